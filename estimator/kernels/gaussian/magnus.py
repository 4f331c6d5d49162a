"""The transition matrix of a linear system whose coefficients vary within the step."""

from estimator.compiler.records import numbers
from estimator.compiler.vectors import Vector, columns, kernel, routine, row_packs, scratch, total

from ..common.memory import PACKS, WIDTH, Memory
from ..model import NX, N, slope_tangent


class MagnusMemory(Memory):
    """F holds the states' rows of the transition matrix. Its other rows are the identity's."""

    F = numbers(NX, WIDTH)
    FP = numbers(NX, WIDTH)
    unit = numbers(N, WIDTH)


GAUSS_POINTS = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)  # shares of the step
BRACKET = 3**0.5 / 12


@kernel
def _exponent(B1: Vector, B2: Vector, h: float, d: Vector, out: Vector) -> None:
    """out = Ω·d, where Ω = h/2·(B1 + B2) + √3/12·h²·(B2·B1 - B1·B2)."""
    one, two, other = scratch(N, d[0]), scratch(N, d[0]), scratch(NX, d[0])
    slope_tangent(B1, d, one)
    slope_tangent(B2, d, two)
    for i in range(NX):
        one[i], two[i] = 0.5 * d[i] + BRACKET * h * one[i], 0.5 * d[i] - BRACKET * h * two[i]
    for i in range(NX, N):
        one[i] = two[i] = 0.5 * d[i]
    slope_tangent(B2, one, out)
    slope_tangent(B1, two, other)
    for i in range(NX):
        out[i] = h * (out[i] + other[i])


@routine
def transition(s: MagnusMemory, B1: Vector, B2: Vector, h: float) -> None:
    """F = exp(Ω), by Magnus's expansion to fourth order. B1 and B2 hold at the `GAUSS_POINTS`."""
    for k in range(PACKS):
        unit, F = columns(s.unit, k), columns(s.F, k)
        term, change = scratch(N, unit[0]), scratch(NX, unit[0])
        for i in range(N):
            term[i] = unit[i]
        for m in range(s.model.order, 0, -1):
            _exponent(B1, B2, h, term, change)
            for i in range(NX):
                term[i] = unit[i] + change[i] * (1 / m)
        for i in range(NX):
            F[i] = term[i]


@routine
def carry(s: MagnusMemory) -> None:
    """P = F·P·F'."""
    F, P, FP = s.F, s.P, s.FP
    for k in range(PACKS):
        source, target = columns(P, k), columns(FP, k)
        for i in range(NX):
            product = F[i, 0] * source[0]
            for j in range(1, N):
                product += F[i, j] * source[j]
            target[i] = product
    for i in range(NX):
        for j in range(i + 1):
            product = row_packs(FP, i)[0] * row_packs(F, j)[0]
            for k in range(1, PACKS):
                product += row_packs(FP, i)[k] * row_packs(F, j)[k]
            P[i, j] = P[j, i] = total(product)
        for j in range(NX, N):
            P[i, j] = P[j, i] = FP[i, j]

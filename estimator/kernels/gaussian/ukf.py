"""The unscented Kalman filter: the scaled transform of Julier (2002), with beta = 2 and kappa = 0."""

from typing import Any

from estimator.compiler.functions import sqrt
from estimator.compiler.records import numbers
from estimator.compiler.vectors import Vector, columns, entry, kernel, row, row_packs, scratch, total, view

from ..common.diffusion import diffuse, random_walk, soften_signs
from ..common.health import finish_sample
from ..common.memory import NV, PACKS, WIDTH, Memory, rolled, signature
from ..common.readings import inputs_at, read_sample
from ..common.runge_kutta import runge_kutta
from ..model import DIVISORS, NX, NY, N, sense
from .correction import correct

ROWS = max(NX, NY)


class UkfMemory(Memory):
    """L is P's Cholesky factor. D and E are a function's scaled first and second differences along L's columns."""

    L = numbers(N, WIDTH)
    D = numbers(ROWS, WIDTH)
    E = numbers(ROWS, WIDTH)
    shift = numbers(ROWS)


STATE, MEMORY = UkfMemory, UkfMemory.layout()

WIDEST = 3**0.5  # sd from the mean to a sigma point; this matches a Gaussian's fourth moment
GUARDED = (*DIVISORS, -1)  # numba cannot loop over an empty tuple


@kernel
def factorise(s: UkfMemory) -> None:
    """L·L' = P. A direction with no variance left gets a column of zeros."""
    P, L = s.P, s.L
    for j in range(rolled(s, N)):
        pivot = P[j, j]
        for k in range(j):
            pivot -= L[j, k] * L[j, k]
        inverse = 1 / sqrt(pivot) if pivot > 1e-14 * P[j, j] else 0.0
        L[j, j] = pivot * inverse
        for i in range(j + 1, N):
            entry = P[i, j]
            for k in range(j):
                entry -= L[i, k] * L[j, k]
            L[i, j] = entry * inverse


@kernel
def reach(s: UkfMemory) -> float:
    """How many sd the sigma points lie from the mean: never so far that a mass nears zero."""
    gamma = WIDEST
    for i in GUARDED:
        if i >= 0:
            gamma = min(gamma, 0.5 * abs(s.z[i]) / sqrt(s.P[i, i]))
    return max(gamma, 1e-3)


@kernel
def sigma_points(s: UkfMemory, k: int, gamma: float, points: Vector) -> None:
    L = columns(s.L, k)
    for i in range(N):
        points[i] = s.z[i] + gamma * L[i]


@kernel
def accumulate(s: UkfMemory, k: int, gamma: float, values: Vector, centre: Vector, rows: int) -> None:
    """Add one side's values to the differences. The side with positive `gamma` comes first."""
    D, E, scale = columns(s.D, k), columns(s.E, k), 0.5 / gamma
    for i in range(rows):
        change = scale * (values[i] - centre[i])
        if gamma > 0:
            D[i], E[i] = change, change
        else:
            D[i], E[i] = D[i] + change, E[i] - change


@kernel
def dot(a: Vector, b: Vector) -> float:
    product = a[0] * b[0]
    for k in range(1, PACKS):
        product += a[k] * b[k]
    return total(product)


@kernel
def moments(s: UkfMemory, gamma: float, rows: int, covariance: Any) -> None:
    """Set `shift`, the mean less the centre's value, and the covariance of the transformed points."""
    D, E, shift = s.D, s.E, s.shift
    for i in range(rolled(s, rows)):
        bend = row_packs(E, i)[0]
        for k in range(1, PACKS):
            bend += row_packs(E, i)[k]
        shift[i] = total(bend) / gamma
    extra = 2 - gamma * gamma / N  # beta - alpha²
    for i in range(rolled(s, rows)):
        for j in range(i + 1):
            value = dot(row_packs(D, i), row_packs(D, j)) + dot(row_packs(E, i), row_packs(E, j))
            covariance[i, j] = covariance[j, i] = value + extra * shift[i] * shift[j]


@kernel
def propagate(s: UkfMemory, u0: Vector, u1: Vector, u2: Vector, h: float) -> None:
    factorise(s)
    gamma, c = reach(s), view(s.c)
    centre, points = scratch(N, h), scratch(N, columns(s.L, 0)[0])
    for i in range(N):
        centre[i] = s.z[i]
    runge_kutta(centre, u0, u1, u2, c, h)
    for n in range(rolled(s, 2 * PACKS)):
        side = -gamma if n & 1 else gamma
        sigma_points(s, n >> 1, side, points)
        runge_kutta(points, u0, u1, u2, c, h)
        accumulate(s, n >> 1, side, points, centre, NX)
    moments(s, gamma, NX, s.P)
    for i in range(rolled(s, NX)):
        s.z[i] = centre[i] + s.shift[i]
        for j in range(NX, rolled(s, N)):
            s.P[i, j] = s.P[j, i] = dot(row_packs(s.D, i), row_packs(s.L, j))


@kernel
def predict(s: UkfMemory) -> None:
    share = 1 / s.model.substeps
    h = share * s.dt
    u0, u1, u2 = scratch(NV, h), scratch(NV, h), scratch(NV, h)
    for n in range(s.model.substeps):
        inputs_at(s, share * n, u0)
        inputs_at(s, share * (n + 0.5), u1)
        inputs_at(s, share * (n + 1), u2)
        diffuse(s, 0.5 * h)
        propagate(s, u0, u1, u2, h)
        diffuse(s, 0.5 * h)


@kernel
def observe(s: UkfMemory) -> None:
    factorise(s)
    gamma, u, c, like = reach(s), view(s.u), view(s.c), columns(s.L, 0)[0]
    centre, points, values = view(s.prediction.expected), scratch(N, like), scratch(NY, like)
    sense(view(s.z), u, c, centre)
    for n in range(rolled(s, 2 * PACKS)):
        side = -gamma if n & 1 else gamma
        sigma_points(s, n >> 1, side, points)
        sense(points, u, c, values)
        accumulate(s, n >> 1, side, values, centre, NY)
    moments(s, gamma, NY, s.prediction.S)
    for j in range(rolled(s, NY)):
        centre[j] += s.shift[j]
        for i in range(rolled(s, N)):
            s.prediction.C[j, i] = dot(row_packs(s.D, j), row_packs(s.L, i))


@entry(signature(MEMORY))
def run(memory: Any, rows: Any, history: Any, out: Any) -> int:
    s: UkfMemory = memory[0]
    for i in range(len(rows)):
        read_sample(s, row(rows, i))
        soften_signs(s)
        if s.count > s.first:
            predict(s)
            random_walk(s)
        observe(s)
        correct(s)
        if finish_sample(s, row(rows, i), history, out, i):
            return i + 1
    return len(rows)

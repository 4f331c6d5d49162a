"""A Kalman filter for given parameters: one filter, or a pack of them side by side.

It covers M variables, the states and then the offsets. P holds the lower triangle of their covariance, row by row.
"""

from typing import Any

from estimator.compiler.functions import log, maximum, signum, sqrt
from estimator.compiler.vectors import Vector, kernel, scratch, view
from estimator.estimates import TINY

from ..common.diffusion import GAINS
from ..common.runge_kutta import runge_kutta
from ..common.stochastic import M
from ..model import NP, NU, NX, NY, N, input_gains, sense_given, slope_given, slope_jacobian
from .cloud import CloudMemory

TRIANGLE = M * (M + 1) // 2
CROSS, SQUARE, ROWS = NY * M, NY * NY, NX * M


@kernel
def at(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j if i >= j else j * (j + 1) // 2 + i


@kernel
def in_z(i: int) -> int:
    return i if i < NX else i + NP


@kernel
def flow(A: Vector, d: Vector, h: float, order: int) -> None:
    """d = exp(A·h)·d, by its series in Horner's form."""
    term, change = scratch(M, d[0]), scratch(NX, d[0])
    for i in range(M):
        term[i] = d[i]
    for m in range(order, 0, -1):
        slope_given(A, term, change)
        step = h * (0.25, 1.0, 0.5, 1 / 3)[m & 3]  # h/m, without a division
        for i in range(NX):
            term[i] = d[i] + step * change[i]
    for i in range(NX):
        d[i] = term[i]


@kernel
def transport(P: Vector, A: Vector, h: float, order: int) -> None:
    """P = F·P·F', with F = exp(A·h): once on P's columns, then once on the rows that changed."""
    T, d = scratch(ROWS, P[0]), scratch(M, P[0])
    for j in range(M):
        for i in range(M):
            d[i] = P[at(i, j)]
        flow(A, d, h, order)
        for i in range(NX):
            T[i * M + j] = d[i]
    for i in range(NX):
        for j in range(M):
            d[j] = T[i * M + j]
        flow(A, d, h, order)
        for j in range(i, M):
            P[at(j, i)] = d[j]


@kernel
def diffuse(s: CloudMemory, z: Vector, P: Vector, h: float) -> None:
    """Add `h` seconds of process noise, of the offsets' walk, and of the inputs' own noise."""
    for i in range(NX):
        P[at(i, i)] += h * s.model.q[i]
    for i in range(NX, M):
        P[at(i, i)] += h / s.dt * s.model.walk[NP + i]
    for j in range(NU):
        if s.inputs.variance[j] > 0:
            g = scratch(GAINS, P[0])
            input_gains(z, view(s.u), view(s.c), g)
            for a in range(NX):
                scaled = (s.inputs.variance[j] * s.dt * h) * g[j * NX + a]
                for b in range(a + 1):
                    P[at(a, b)] += scaled * g[j * NX + b]


@kernel
def predict(s: CloudMemory, z: Vector, P: Vector, u0: Vector, u1: Vector, u2: Vector, h: float, A: Vector) -> None:
    """One substep of z and P. Leaves in A the Jacobian halfway along it."""
    middle = scratch(N, z[0])
    for i in range(N):
        middle[i] = z[i]
    runge_kutta(z, u0, u1, u2, view(s.c), h)
    for i in range(NX):
        middle[i] = 0.5 * (middle[i] + z[i])
    slope_jacobian(middle, u1, view(s.c), A)
    diffuse(s, z, P, 0.5 * h)
    transport(P, A, h, s.model.order)
    diffuse(s, z, P, 0.5 * h)


@kernel
def project(P: Vector, H: Vector, C: Vector, S: Vector) -> None:
    """C = H·P and S = H·P·H', row by row."""
    d, product = scratch(M, P[0]), scratch(NY, P[0])
    for j in range(M):
        for i in range(M):
            d[i] = P[at(i, j)]
        sense_given(H, d, product)
        for m in range(NY):
            C[m * M + j] = product[m]
    for m in range(NY):
        for i in range(M):
            d[i] = C[m * M + i]
        sense_given(H, d, product)
        for n in range(NY):
            S[m * NY + n] = product[n]


@kernel
def condition(s: CloudMemory, P: Vector, C: Vector, S: Vector, inverse: Vector) -> None:
    """Update P, one reading at a time. Leaves each reading's C, S and 1/variance as they were at its turn."""
    for j in range(NY):
        inverse[j] = s.used[j] / (maximum(S[j * NY + j], 0.0) + s.variance[j])
        for m in range(j + 1, NY):
            share = S[j * NY + m] * inverse[j]
            for i in range(M):
                C[m * M + i] -= share * C[j * M + i]
            for n in range(m, NY):
                S[m * NY + n] -= share * S[j * NY + n]
        for a in range(M):
            gain = C[j * M + a] * inverse[j]
            for b in range(a + 1):
                P[at(a, b)] -= gain * C[j * M + b]


@kernel
def shift(z: Vector, e: Vector, C: Vector, S: Vector, inverse: Vector) -> Any:
    """Update z from the innovations e, after `condition`. Returns their squared size, in units of their variance."""
    size = 0.0 * e[0]
    for j in range(NY):
        step = inverse[j] * e[j]
        size += step * e[j]
        for i in range(M):
            z[in_z(i)] += step * C[j * M + i]
        for m in range(j + 1, NY):
            e[m] -= step * S[j * NY + m]
    return size


@kernel
def log_volume(s: CloudMemory, inverse: Vector) -> Any:
    """The log determinant of the innovations' covariance over the noise's. A product saves most of the logs."""
    volume = 0.0 * inverse[0]
    for first in range(0, NY, 8):
        product = 1.0 + 0.0 * volume
        for j in range(first, min(first + 8, NY)):
            product *= inverse[j] * s.variance[j] + (1.0 - s.used[j])
        volume -= log(product)
    return volume


@kernel
def factorise(P: Vector, count: int) -> None:
    """Replace the first `count` columns of P by its Cholesky factor's. One with no variance left becomes zero."""
    for j in range(count):
        pivot = P[at(j, j)]
        for k in range(j):
            pivot -= P[at(j, k)] * P[at(j, k)]
        inverse = signum(maximum(pivot - 1e-12 * P[at(j, j)], 0.0)) / sqrt(maximum(pivot, TINY))
        P[at(j, j)] = pivot * inverse
        for i in range(j + 1, M):
            entry = P[at(i, j)]
            for k in range(j):
                entry -= P[at(i, k)] * P[at(j, k)]
            P[at(i, j)] = entry * inverse

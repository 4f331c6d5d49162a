"""Carries a covariance through the model's sparse Jacobians, without ever forming a matrix of them."""

from estimator.compiler.vectors import Vector, columns, kernel, padded, row, scratch, view

from .diffusion import STATE_PACKS
from .memory import PACKS, Memory, numbers, rolled
from .model import NH, NX, NY, N, sense, sense_jacobian, sense_tangent, slope_tangent

FIELDS = [numbers("T", N, padded(NX))]


@kernel
def flow(A: Vector, d: Vector, h: float, order: int) -> None:
    """d = exp(A·h)·d, by its series in Horner's form. Only the states' rows change."""
    term, change = scratch(N, d[0]), scratch(NX, d[0])
    for i in range(N):
        term[i] = d[i]
    for m in range(order, 0, -1):
        slope_tangent(A, term, change)
        step = h / m
        for i in range(NX):
            term[i] = d[i] + step * change[i]
    for i in range(NX):
        d[i] = term[i]


@kernel
def transport(s: Memory, A: Vector, h: float) -> None:
    """P = F·P·F', with F = exp(A·h): once on P's columns, then once on the transpose of the rows that changed."""
    P, T = s.P, s.T
    for k in range(rolled(s, PACKS)):
        flow(A, columns(P, k), h, s.order)
    for j in range(rolled(s, N)):
        for i in range(NX):
            T[j, i] = P[i, j]
    for k in range(rolled(s, STATE_PACKS)):
        flow(A, columns(T, k), h, s.order)
    for j in range(rolled(s, NX)):
        for i in range(NX):
            P[j, i] = 0.5 * (T[j, i] + T[i, j])
    for j in range(NX, rolled(s, N)):
        for i in range(NX):
            P[j, i] = T[j, i]


@kernel
def observe(s: Memory) -> None:
    """The expected readings h(z), with C = H·P and S = H·P·H'."""
    z, u, c, H = view(s.z), view(s.u), view(s.c), scratch(NH, s.dt)
    sense(z, u, c, view(s.expected))
    sense_jacobian(z, u, c, H)
    for k in range(rolled(s, PACKS)):
        sense_tangent(H, columns(s.P, k), columns(s.C, k))
    for j in range(rolled(s, NY)):
        sense_tangent(H, row(s.C, j), row(s.S, j))

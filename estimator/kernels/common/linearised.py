"""Carries a covariance through the model's sparse Jacobians, without ever forming a matrix of them."""

from typing import Any

from estimator.compiler.vectors import TILE, Vector, kernel, scratch, transpose, view, wide_columns

from ..model import NH, NX, N, sense, sense_jacobian, sense_tangent, slope_tangent
from .memory import MEASURE_TILES, STATE_TILES, TILES, WIDTH, Memory, rolled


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
    P = s.P
    for k in range(rolled(s, TILES)):
        flow(A, wide_columns(P, k), h, s.model.order)
    for k in range(rolled(s, STATE_TILES)):
        for m in range(k, TILES):
            _swap(P, k, m)
    for k in range(rolled(s, STATE_TILES)):
        flow(A, wide_columns(P, k), h, s.model.order)
    for k in range(rolled(s, STATE_TILES)):
        for m in range(k, STATE_TILES):
            _average(P, k, m)


@kernel
def _swap(P: Any, k: int, m: int) -> None:
    """Tile (m, k) becomes the transpose of (k, m); and the other way too, if that holds states."""
    kept = scratch(TILE, wide_columns(P, 0)[0])
    transpose(wide_columns(P, m), k, kept, 0)
    if k < m < STATE_TILES:
        transpose(wide_columns(P, k), m, wide_columns(P, m), k)
    for i in range(TILE):
        wide_columns(P, k)[m * TILE + i] = kept[i]


@kernel
def _average(P: Any, k: int, m: int) -> None:
    """Make tiles (k, m) and (m, k) each other's transposes. Rounding has left them a little apart."""
    mean, lower = scratch(TILE, wide_columns(P, 0)[0]), wide_columns(P, k)
    transpose(wide_columns(P, m), k, mean, 0)
    for i in range(TILE):
        lower[m * TILE + i] = mean[i] = 0.5 * (mean[i] + lower[m * TILE + i])
    if k < m:
        transpose(mean, 0, wide_columns(P, m), k)


@kernel
def observe(s: Memory) -> None:
    """The expected readings h(z), with their covariances."""
    z, u, c, H = view(s.z), view(s.u), view(s.c), scratch(NH, s.dt)
    sense(z, u, c, view(s.prediction.expected))
    sense_jacobian(z, u, c, H)
    project(s, H)


@kernel
def project(s: Memory, H: Vector) -> None:
    """C = H·P, and S = H·C'."""
    C, turned = s.prediction.C, scratch(WIDTH, wide_columns(s.P, 0)[0])
    for k in range(rolled(s, TILES)):
        sense_tangent(H, wide_columns(s.P, k), wide_columns(C, k))
    for m in range(rolled(s, MEASURE_TILES)):
        for k in range(rolled(s, TILES)):
            transpose(wide_columns(C, k), m, turned, k)
        sense_tangent(H, turned, wide_columns(s.prediction.S, m))

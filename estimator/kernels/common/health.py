"""Ends a sample: checks the filter's health, and writes the sample history and the estimates."""

from typing import Any

from estimator.compiler.functions import maximum, minimum
from estimator.compiler.vectors import Vector, kernel, row, scratch, total, view, wide_packs
from estimator.estimates import HUGE
from estimator.kernels.common.flags import DIVERGED, GATE, SURPRISE, TOLERANCE

from ..model import NP, NU, NX, NY, N, datums
from .memory import NO, NR, TILES, Memory

RUNAWAY = 1e8  # an expected reading whose square is this many times any reading's has diverged


@kernel
def finish_sample(s: Memory, readings: Vector, history: Any, out: Any, i: int) -> bool:
    """Returns whether Python has to look at the filter."""
    _check_health(s)
    _sum_surprise(s)
    kept = row(history, s.count & (len(history) - 1))
    for j in range(NR):
        kept[j] = readings[j]
    for j in range(NR):
        if s.screen.out[j]:
            kept[s.channels.column[j]] = float("nan")
    for j in range(NY):
        kept[NR + j] = s.innovations.nu[j]
    if s.innovations.tracing:
        _trace(s, row(out, i))
    elif len(out):
        _report(s, row(out, i))
    s.count += 1
    return s.flags != 0


@kernel
def _check_health(s: Memory) -> None:
    z = wide_packs(s.z)
    squares, trace, least = z[0] * z[0], 0.0, 0.0
    for k in range(1, TILES):
        squares += z[k] * z[k]
    for i in range(N):
        trace, least = trace + s.P[i, i], minimum(s.P[i, i], least)
    sound = (total(squares) + trace < HUGE**2) & (least >= 0)
    for i in range(NX):
        s.health.peak[i] = maximum(abs(s.z[i]), s.health.peak[i])
    for j in range(NY):
        square = s.channels.y[NU + j] ** 2
        if square > s.health.reach[j]:
            s.health.reach[j] = square
        sound &= not (s.prediction.expected[j] ** 2 > RUNAWAY * s.health.reach[j] and square > 0)
    if not sound:
        s.flags |= DIVERGED


@kernel
def _sum_surprise(s: Memory) -> None:
    """Page's cumulative sum, which also dates the start of the trouble."""
    excess = s.health.excess
    for j in range(NY):
        if s.innovations.nu[j] == s.innovations.nu[j]:
            excess += min(s.innovations.nu[j] ** 2, GATE) - TOLERANCE
    s.health.excess = max(excess, 0.0)
    if excess <= 0:
        s.health.calm = s.count
    elif excess > s.health.alarm:
        s.flags |= SURPRISE


@kernel
def _report(s: Memory, out: Vector) -> None:
    datum = scratch(NX, s.dt)
    datums(view(s.u), datum)
    for i in range(NO):
        out[i], out[NO + i] = s.z[i], s.reporting.inflation[i] * s.P[i, i]
    for i in range(NX):
        out[i] -= datum[i]
        out[NO + i] += s.reporting.datum_variance[i]
    for j in range(NY):
        out[2 * NO + j] = (s.prediction.expected[j] + s.channels.offset[NU + j]) / s.channels.size[NU + j]


@kernel
def _trace(s: Memory, out: Vector) -> None:
    """The states, the inputs, the whitened innovations, and the covariance of each of those with the parameters."""
    for i in range(NX):
        out[i] = s.z[i]
    for j in range(NU):
        out[NX + j] = s.u[j]
    for j in range(NY):
        out[NX + NU + j] = s.innovations.nu[j]
        for i in range(NP):
            out[NX + NR + j * NP + i] = s.prediction.C[j, NX + i]

"""Ends a sample: checks the filter's health, and writes the tape and the estimates."""

from typing import Any

from estimator.compiler.vectors import Vector, kernel, row, scratch, view
from estimator.flags import DIVERGED, GATE, SURPRISE, TOLERANCE

from .memory import NO, NR, Memory
from .model import NU, NX, NY, N, datums

RUNAWAY = 1e8  # an expected reading whose square is this many times any reading's has diverged


@kernel
def conclude(s: Memory, readings: Vector, tape: Any, out: Any, i: int) -> bool:
    """Returns whether Python has to look at the filter."""
    _check_health(s)
    _sum_surprise(s)
    kept = row(tape, s.count & (len(tape) - 1))
    for j in range(NR):
        kept[j] = readings[j]
    for j in range(NY):
        kept[NR + j] = s.nu[j]
    if len(out):
        _report(s, row(out, i))
    s.count += 1
    return s.flags != 0


@kernel
def _check_health(s: Memory) -> None:
    sound = True
    for i in range(N):
        sound &= (abs(s.z[i]) < 1e100) & (s.P[i, i] >= 0) & (s.P[i, i] < 1e200)
    for i in range(NX):
        s.peak[i] = max(s.peak[i], abs(s.z[i]))
    for j in range(NY):
        square = s.y[NU + j] ** 2
        if square > s.reach[j]:
            s.reach[j] = square
        sound &= not (s.expected[j] ** 2 > RUNAWAY * s.reach[j] and square > 0)
    if not sound:
        s.flags |= DIVERGED


@kernel
def _sum_surprise(s: Memory) -> None:
    """Page's cumulative sum, which also dates the start of the trouble."""
    excess = s.excess
    for j in range(NY):
        if s.nu[j] == s.nu[j]:
            excess += min(s.nu[j] ** 2, GATE) - TOLERANCE
    s.excess = max(excess, 0.0)
    if excess <= 0:
        s.calm = s.count
    elif excess > s.alarm:
        s.flags |= SURPRISE


@kernel
def _report(s: Memory, out: Vector) -> None:
    datum = scratch(NX, s.dt)
    datums(view(s.u), datum)
    for i in range(NO):
        out[i], out[NO + i] = s.z[i], s.widening[i] * s.P[i, i]
    for i in range(NX):
        out[i] -= datum[i]
        out[NO + i] += s.datum_variance[i]
    for j in range(NY):
        out[2 * NO + j] = (s.expected[j] + s.offset[NU + j]) / s.size[NU + j]

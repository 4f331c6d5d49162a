"""The backward pass of the Rauch-Tung-Striebel smoother, over the motion filter's steps.

It is in the form of Bryson and Frazier, which inverts nothing, so known states and parameters do no harm:
the smoothed mean is z + P·λ, and its covariance is P − P·Λ·P.
"""

from typing import Any

from numba import types

from estimator.compiler.fields import records
from estimator.compiler.records import Record, numbers
from estimator.compiler.vectors import Vector, across, entry, packs, routine, row, row_packs, scratch, view

from ..model import NE, NX, NY, datums
from .demands import elastic_states, error_slopes, find_extras, follow_drifts, is_notable, note_peak, widened
from .dense import dot, times
from .motion_memory import PACKS, SIZE, WIDTH, MotionMemory, Step


class Adjoint(Record):
    """What the later readings say of z."""

    Lambda = numbers(SIZE, WIDTH)
    B = numbers(SIZE, WIDTH)
    lam = numbers(WIDTH)
    g = numbers(2, WIDTH)


STATE, MEMORY = Adjoint, Adjoint.layout()


@routine
def _report(s: MotionMemory, a: Adjoint, step: Step, out: Vector) -> None:
    """The states, their variances, the extras, and theirs."""
    datum, extras, moved = scratch(NX, s.dt), scratch(NE, s.dt), row_packs(a.g, 0)
    times(step.P, view(a.lam), moved)
    for k in range(PACKS):
        packs(step.z)[k] += moved[k]
    for j in range(NY):  # a residual of zero was dropped, and any other must follow the smoothed states
        step.innovation[j] -= dot(row_packs(step.H, j), moved) if step.innovation[j] else 0.0
    datums(view(step.u), datum)
    for i in range(NX + s.zero):
        times(a.Lambda, row(step.P, i), moved)
        variance = step.P[i, i] - dot(row_packs(step.P, i), moved)
        out[i] = step.z[i] - datum[i]
        out[NX + i] = widened(s, step, variance, out[i], i) + s.settings.datum_variance[i]
    elastic_states(s, view(step.z))
    find_extras(s, step, extras)
    for e in range(NE + s.zero):
        slopes, g = error_slopes(s, step, e), row_packs(a.g, 1)
        times(step.P, slopes, g)
        times(a.Lambda, row(a.g, 1), moved)
        variance = dot(across(slopes, 0, 0.0), g) - dot(g, moved)
        out[2 * NX + e] = extras[e]
        out[2 * NX + NE + e] = widened(s, step, variance, extras[e], NX + e)


@routine
def _through_reading(a: Adjoint, step: Step, j: int) -> None:
    h, c, g, precision = row_packs(step.H, j), row_packs(step.K, j), row_packs(a.g, 0), step.precision[j]
    times(a.Lambda, row(step.K, j), g)
    share, half = step.weighted[j] - precision * dot(c, packs(a.lam)), 0.5 * (1 + precision * dot(c, g))
    for k in range(PACKS):
        packs(a.lam)[k] += share * h[k]
        g[k] = precision * (half * h[k] - g[k])
    for i in range(SIZE):
        for k in range(PACKS):
            row_packs(a.Lambda, i)[k] += step.H[j, i] * g[k] + a.g[0, i] * h[k]


@routine
def _through_motion(a: Adjoint, step: Step, zero: int) -> None:
    """λ = F'·λ and Λ = F'·Λ·F."""
    for i in range(SIZE + zero):
        _times_transition(step, row(a.Lambda, i), row_packs(a.B, i))
    for i in range(SIZE + zero):
        for m in range(SIZE):
            a.g[0, m] = a.B[m, i]
        _times_transition(step, row(a.g, 0), row_packs(a.Lambda, i))
    _times_transition(step, view(a.lam), packs(a.lam))


@routine
def _times_transition(step: Step, v: Vector, out: Vector) -> None:
    sums = scratch(PACKS, out[0])
    for k in range(PACKS):
        sums[k] = across(v, 0, 0.0)[k] * packs(step.keep)[k]
    for m in range(NX):
        for k in range(PACKS):
            sums[k] += v[m] * row_packs(step.F, m)[k]
    for k in range(PACKS):
        out[k] = sums[k]


_motion, _table = records(MotionMemory.layout()), types.float64[:, ::1]


@entry(types.void(_motion, records(MEMORY), records(Step.layout()), _table))
def run(motion: Any, memory: Any, steps: Any, out: Any) -> None:
    """Goes back through `steps`, and uses them up. The memory carries on to the steps before them."""
    s, a = motion[0], memory[0]
    for n in range(len(steps) - 1, -1, -1):
        step = steps[n]
        _report(s, a, step, row(out, n))
        if step.restarted:
            for i in range(SIZE):
                a.lam[i] = 0.0
                for k in range(PACKS):
                    row_packs(a.Lambda, i)[k] = 0.0
            continue
        for j in range(NY - 1 + s.zero, -1, -1):
            if step.precision[j]:
                _through_reading(a, step, j)
        _through_motion(a, step, s.zero)


@entry(types.intp(_motion, _table.copy(readonly=True), types.intp))
def find_peaks(motion: Any, smoothed: Any, first: int) -> int:
    """Takes rows from `run`, from sample `first` on. Returns how many, negated if a limit was passed."""
    s: MotionMemory = motion[0]
    for i in range(len(smoothed)):
        blind = smoothed[i, 2 * NX + 2 * NE] != 0
        for e in range(NE):
            s.peaks.value[e] = smoothed[i, 2 * NX + e]
            if blind | is_notable(s, e):
                note_peak(s, e, first + i, smoothed[i, 2 * NX + NE + e], blind)
        follow_drifts(s)
        if s.peaks.any_news:
            return -(i + 1)
    return len(smoothed)

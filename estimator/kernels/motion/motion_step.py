"""Runs the motion filter behind another filter, and keeps the demands. See `estimator.demands.motion_filter`."""

from typing import Any

from numba import types

from estimator.compiler.fields import records
from estimator.compiler.vectors import Vector, across, entry, routine, row, row_packs, scratch, spliced, view

from ..common.memory import NO, NV
from ..common.readings import read_sample
from ..model import NE, NP, NU, NX, NY, N, datums
from .demands import error_slopes, find_extras, follow_drifts, is_notable, note_peak, widened
from .dense import dot, times
from .motion_errors import START_ERROR
from .motion_filter import correct, drop_outliers, linearise, move, observe, predict_covariance, settle, wander
from .motion_levels import is_rough, measure_deformations, measure_readings
from .motion_memory import PACKS, SIZE, MotionMemory, Step

STATE, MEMORY, STEP = MotionMemory, MotionMemory.layout(), Step.layout()


@routine
def _adopt(s: MotionMemory, theirs: Vector, rough: bool) -> None:
    """Take the other filter's estimate as it is. If the model is rough, this filter goes on from there."""
    if s.awake:
        for i in range(SIZE + s.zero):
            s.z[i] = 0.0
            for k in range(PACKS):
                row_packs(s.P, i)[k] = 0.0
        for j in range(NY):
            s.innovation[j] = s.read_slack[j] = s.levels.burst[j] = 0.0
    datums(view(s.u), view(s.slack))
    for i in range(NO):
        s.model[i] = s.z[i] = theirs[i]
        s.P[i, i] = theirs[NO + i]
    for i in range(NX):
        s.model[i] = s.z[i] = s.z[i] + s.slack[i]
        s.slack[i] = 0.0
    for i in range(NP * rough):
        s.P[NX + i, NX + i] += s.settings.rough * min(s.settings.prior[i], (START_ERROR * s.z[NX + i]) ** 2)
    s.band, s.awake, s.outdated, s.stride.reuses = 1.0, rough, 0, 0


@routine
def _begin_stride(s: MotionMemory, theirs: Vector) -> None:
    stride = s.stride
    stride.length = 0
    for i in range(N):
        stride.model[i] = s.model[i]
    for i in range(NV):
        stride.u[i] = s.u[i]
    for i in range(NP):
        stride.followed[i] = theirs[NX + i]
    for j in range(NU):
        stride.input_variance[j] = 0.0
    for j in range(NY):
        stride.innovation[j] = stride.R[j] = stride.readings[j] = 0.0


@spliced
def _filter(s: MotionMemory, theirs: Vector, ending: bool) -> bool:
    """One sample, which may be `ending` a stride. Returns whether the estimate is still sound."""
    if s.count > s.first:
        move(s)
    observe(s)
    sound = True
    if ending:
        linearise(s)
        if s.count > s.first:
            predict_covariance(s)
            wander(s, theirs)
        correct(s)
        sound = settle(s)
    drop_outliers(s)
    return sound


@routine
def _report(s: MotionMemory, out: Vector) -> None:
    datum = scratch(NX, s.dt)
    datums(view(s.u), datum)
    for i in range(NX + s.zero):
        out[i] = s.reported[0, i] = s.z[i] - datum[i]
        out[NO + i] = s.reported[1, i] = widened(s, s, s.P[i, i], out[i], i) + s.settings.datum_variance[i]


@routine
def _find_demands(s: MotionMemory, out: Vector) -> None:
    find_extras(s, s, view(s.peaks.value))
    blind = s.zero != 0
    for j in range(NU):
        blind |= s.inputs.unbroken[j] * s.settings.ready < 0
    for e in range(NE + s.zero):
        out[e] = s.peaks.value[e]
        # Inertial sensors at rest know of no peak, whatever a filter with a poor guess makes of their noise.
        if blind | (is_notable(s, e) & (s.activity.moving | s.geometry.static[e] != 0)):
            slopes = error_slopes(s, s, e)
            times(s.P, slopes, row_packs(s.T, 0))
            variance = dot(across(slopes, 0, 0.0), row_packs(s.T, 0))
            note_peak(s, e, s.count, variance if s.restarted else widened(s, s, variance, out[e], NX + e), blind)
    follow_drifts(s)


_table = types.float64[:, ::1]


@entry(types.intp(records(MEMORY), _table.copy(readonly=True), _table, _table, _table))
def run(memory: Any, rows: Any, estimates: Any, extras: Any, steps: Any) -> int:
    """Takes the other filter's `estimates` for `rows`, and replaces their states where the model is rough.

    Returns how many rows it took, negated if it stopped because a limit was passed. `steps` may be empty.
    """
    s: MotionMemory = memory[0]
    for i in range(len(rows)):
        theirs = row(estimates, i)
        read_sample(s, row(rows, i))
        measure_readings(s)
        rough = is_rough(s, theirs)
        s.stride.length += 1
        ending = s.stride.length >= s.settings.stride
        s.restarted = not (rough and s.awake > s.outdated and _filter(s, theirs, ending))
        if s.restarted:
            _adopt(s, theirs, rough)
        else:
            _report(s, theirs)
        if ending or (rough and s.restarted):
            measure_deformations(s)
            _begin_stride(s, theirs)
        if NE:
            _find_demands(s, row(extras, i))
        for m in range(steps.shape[1]):
            row(steps, i)[m] = view(s.z)[m]
        s.count += 1
        if s.peaks.any_news:
            return -(i + 1)
    return len(rows)

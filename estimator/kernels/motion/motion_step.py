"""Runs the motion filter behind another filter, and keeps the demands. See `estimator.demands.motion_filter`."""

from typing import Any

from numba import types

from estimator.compiler.fields import records
from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import LANES, Vector, entry, kernel, packs, routine, row, row_packs, scratch, view
from estimator.estimates import HUGE, TINY, Z95
from estimator.kernels.common.flags import GATE, LOUD, MODEL_ERROR

from ..common.memory import NO, NR
from ..common.readings import read_sample
from ..model import NE, NU, NX, NY, datums, extras, sense
from .motion_memory import ND, RESULTS, MotionMemory
from .peaks import follow_drifts, note_peak
from .quantities import count_readings, take_reading
from .remainder import MEMORY as LEVEL_MEMORY
from .remainder import OPENING, add_remainder, filter_signals, gather, remember
from .roughness import is_rough, weigh_model

STATE, MEMORY = MotionMemory, MotionMemory.layout()
TURNING = 0.6  # radians of the slowest mode; a swing that large is past its peak within this


@kernel
def _take_states(s: MotionMemory, theirs: Vector, z: Vector, datum: Vector) -> None:
    """The readings come with the sensors' own states undone."""
    datums(view(s.u), datum)
    for i in range(NX):
        z[i] = (theirs[i] + datum[i]) if i < s.geometry.structural and abs(theirs[i]) < HUGE else 0.0


@routine
def _evaluate(s: MotionMemory, theirs: Vector, z: Vector) -> None:
    """The model's results for the other filter's states."""
    g, datum = s.geometry, scratch(NX, s.dt)
    _take_states(s, theirs, z, datum)
    for d in range(ND):
        s.results[d] = 0.0
        for m in range(ND):
            s.results[d] += g.deformations[d, m] * (z[g.displacements[m]] - datum[g.displacements[m]])
    extras(z, view(s.u), view(s.c), view(s.peaks.value))


@routine
def _pass_on(s: MotionMemory, theirs: Vector) -> None:
    """The model leaves only noise, so it knows better than a reading does."""
    for i in range(NX, NO):
        s.exact[i] = theirs[i]
    _evaluate(s, theirs, view(s.exact))
    for j in range(NU, NR):
        take_reading(s, j, 0.0)
    for j in range(NR):
        remember(s, j, s.sensors.value[j])
    for d in range(ND):
        s.remainder.change[d] = s.results[d] - s.remainder.recent[NR + d, 0]
        remember(s, NR + d, s.results[d])


@routine
def _balance_forces(s: MotionMemory, theirs: Vector) -> None:
    """The model's results, put right by what the readings differ from it. Where every mass has a sensor, nothing
    of the model's own motion is left: the shears are the floors' inertia, and the drifts those over the stiffnesses.
    """
    expected, results, trust = scratch(NY, s.dt), packs(s.results), s.misfit.trust
    _evaluate(s, theirs, view(s.model))
    sense(view(s.model), view(s.u), view(s.c), expected)
    for j in range(NY):
        take_reading(s, NU + j, trust * expected[j] if abs(expected[j]) < HUGE else 0.0)
    weigh_model(s, expected)
    trust = s.misfit.trust
    for e in range(NE):
        s.results[ND + e] = s.peaks.value[e]
    for k in range(RESULTS // LANES):
        results[k] = trust * results[k] if trust else 0.0 * row_packs(s.geometry.correction, 0)[k]
    for j in range(NR + s.zero):
        own = (s.u[j] if j < NU else expected[j - NU]) if trust else 0.0
        for k in range(RESULTS // LANES):
            results[k] += (s.sensors.value[j] - trust * own) * row_packs(s.geometry.correction, j)[k]


@routine
def _measure(s: MotionMemory) -> None:
    r, g, rate = s.remainder, s.geometry, 1 / s.dt
    filter_signals(s)
    unsettled = _unsettled(s)
    gather(s)
    for e in range(NE):
        s.peaks.value[e] = s.results[ND + e]
    for d in range(g.count):
        add_remainder(s, d)
        r.variance[d] += unsettled * max(r.level[d], r.value[d] ** 2)
        r.rate[d, 0] += s.settings.smoothing * (r.change[d] * rate - r.rate[d, 0])
        r.rate[d, 1] += s.settings.smoothing * (r.rate[d, 0] - r.rate[d, 1])
        r.rate[d, 2] += s.calibration.angle * (1 / LEVEL_MEMORY) * (r.rate[d, 0] ** 2 - r.rate[d, 2])
    for storey in range(g.storeys):
        drift = 0.0
        for d in range(g.span[storey, 0], g.span[storey, 1]):
            drift += g.sums[storey, d] * r.value[d]
        for j in range(NU):
            drift += g.direct[storey, j] * s.u[j]
        s.peaks.value[g.drifts[storey]] = drift
    r.revised = 0


@kernel
def _unsettled(s: MotionMemory) -> float:
    """The share of the motion's power that is in doubt, until the offsets and the velocities have been found."""
    integrals = _opening(s, s.remainder.age)
    return max(_opening(s, s.sensors.taken), MODEL_ERROR**2 * integrals) if s.calibration.learnt else integrals


@kernel
def _opening(s: MotionMemory, samples: float) -> float:
    return min(0.5 * (OPENING / (samples * s.calibration.angle + TINY)) ** 2, 1.0)


@routine
def _report(s: MotionMemory, out: Vector) -> None:
    """Until a model is found to be rough it keeps its states, but their sd must reach what the sensors show."""
    r, g = s.remainder, s.geometry
    lead = 1 + 0.5 * s.settings.smoothing / (1 - s.settings.smoothing)  # makes up for the low-pass's lag
    sd, rate, rate_sd = scratch(ND, s.dt), scratch(ND, s.dt), scratch(ND, s.dt)
    for d in range(ND):
        sd[d], rate[d] = sqrt(r.variance[d] + r.permanent[d]), r.rate[d, 0] + lead * (r.rate[d, 0] - r.rate[d, 1])
        rate_sd[d] = sqrt(r.rate[d, 2] * min(r.variance[d] / (r.level[d] + TINY), 1.0))
    for m in range(g.count):
        x = v = x_sd = v_sd = 0.0
        for d in range(ND):
            x += g.spread[m, d] * r.value[d]
            v += g.spread[m, d] * rate[d]
            x_sd += abs(g.spread[m, d]) * sd[d]  # the errors of neighbours are much alike
            v_sd += abs(g.spread[m, d]) * rate_sd[d]
        i, n = g.displacements[m], g.velocities[m]
        if s.rough:
            out[i], out[n], out[NO + i], out[NO + n] = x, v, x_sd * x_sd, v_sd * v_sd
        elif s.calibration.learnt or not s.shaken:
            out[NO + i] = max(out[NO + i], (out[i] - x) ** 2 - GATE * x_sd * x_sd)


@kernel
def _variance(s: MotionMemory, theirs: Vector, e: int, blind: bool) -> float:
    """Of an extra. With no readings to go by, the other filter's doubt of its states counts too."""
    g, value, variance = s.geometry, s.peaks.value[e], 0.0
    for i in range(NX * (blind or not s.awake)):
        variance += g.slopes[e, i] * theirs[NO + i]
    if not s.awake:
        return variance + s.settings.doubt[e] * value * value
    variance *= s.misfit.trust
    for storey in range(g.storeys):
        if g.drifts[storey] == e and g.count:
            for d in range(g.span[storey, 0], g.span[storey, 1]):
                variance += g.sums[storey, d] ** 2 * s.remainder.variance[d]
            return variance
    unread = 0.0
    for j in range(NY):
        unread += g.unread[e, j] * sqrt(min(s.misfit.missed[j], s.misfit.seen[j]))
    doubt = s.settings.doubt[e] + (0.0 if g.static[e] else _unsettled(s))
    return variance + unread * unread + s.settings.noise[ND + e] + doubt * value * value


@routine
def _find_demands(s: MotionMemory, theirs: Vector, first_with_variance: int) -> None:
    blind = s.awake != 0 and s.shaken != 0 and Z95**2 * _opening(s, s.remainder.age) > 0.5
    for j in range(NU):
        blind |= s.inputs.unbroken[j] < 0 and (s.geometry.taps[j, 0] != 0 or not s.awake)
    sure = s.settings.ready != 0
    for j in range(NR):  # a floor that has stopped short in mid-swing may be a sensor that has just died
        stopped = s.screen.still[j] * s.calibration.angle > TURNING and not s.screen.out[j]
        sure &= not (stopped and s.activity.energy[j] > LOUD * s.activity.quiet[j])
    for e in range(NE * sure):
        # Inertial sensors at rest know of no peak, whatever is made of their noise.
        beyond = (abs(s.peaks.value[e]) > s.peaks.threshold[e]) & (s.shaken | s.geometry.static[e] != 0)
        if (blind | beyond) and not (s.awake and s.geometry.restated[e]):
            note_peak(s, e, _variance(s, theirs, e, blind), blind)
    for e in range(first_with_variance, NE):
        s.peaks.variance[e] = _variance(s, theirs, e, blind or not s.settings.ready)
    if s.awake and not first_with_variance:
        _add_unseen_drift(s)
    follow_drifts(s)


@kernel
def _add_unseen_drift(s: MotionMemory) -> None:
    """A history's sd holds what a peak's leaves to others: a permanent set, and a drift that is lost in the noise."""
    g, r = s.geometry, s.remainder
    for storey in range(g.storeys):
        for d in range(g.span[storey, 0], g.span[storey, 1]):
            s.peaks.variance[g.drifts[storey]] += g.sums[storey, d] ** 2 * (r.permanent[d] + s.settings.noise[d])


@routine
def _restate(s: MotionMemory, reported: Vector) -> None:
    """Forces alone do not give a virtual channel's motion, so it is read from the states that have been put right."""
    g, r, values = s.geometry, s.remainder, scratch(NE, s.dt)
    _take_states(s, reported, view(s.model), scratch(NX, s.dt))
    extras(view(s.model), view(s.u), view(s.c), values)
    for e in range(g.first_virtual, NE):
        if g.restated[e]:
            variance = s.settings.doubt[e] * values[e] ** 2
            for i in range(NX):
                variance += g.slopes[e, i] * reported[NO + i]
            for d in range(g.count * s.rough):  # neighbours share their errors, which the deformations do not
                variance -= g.slopes[e, g.displacements[d]] * reported[NO + g.displacements[d]]
                variance += g.stretches[e, d] * (r.variance[d] + r.permanent[d])
            s.peaks.value[e], s.peaks.variance[e] = values[e], abs(variance)
            if s.shaken and s.settings.ready:
                note_peak(s, e, abs(variance), False)


@kernel
def _wake(s: MotionMemory) -> None:
    """The model was right until now, so the remainder starts from nothing."""
    r = s.remainder
    for n in range(4 * (NR + ND) + s.zero):
        row_packs(r.filters, n)[0] = 0.0
    for d in range(ND):
        row_packs(r.bands, d)[0] = row_packs(r.power, d)[0] = 0.0
        r.rate[d, 0] = r.rate[d, 1] = r.change[d] / s.dt
    for j in range(NY):
        s.misfit.missed[j], s.misfit.seen[j] = 0.0, s.activity.energy[NU + j]
    s.misfit.trust, r.age = 1.0, s.count - s.first


_table = types.float64[:, ::1]


@entry(types.intp(records(MEMORY), _table.copy(readonly=True), _table, _table))
def run(memory: Any, rows: Any, estimates: Any, extras: Any) -> int:
    """Takes the other filter's `estimates` for `rows`, and replaces their states where the model is rough.

    `extras` gets their values and then their variances, unless it has no columns.
    Returns how many rows it took, negated if it stopped because a limit was passed or a calibration is due.
    """
    s: MotionMemory = memory[0]
    for i in range(len(rows)):
        theirs = row(estimates, i)
        read_sample(s, row(rows, i))
        count_readings(s)
        s.shaken = s.activity.movers >= s.settings.shaken_by
        rough = is_rough(s, theirs)
        awake = s.geometry.count + s.geometry.storeys > 0 and (rough or not s.settings.trusted)
        if awake and not s.awake:
            _wake(s)
        s.awake, s.rough = awake, awake and rough and s.settings.replaces != 0
        for j in range(NU):
            s.u[j] = take_reading(s, j, 0.0)
        if awake:
            _balance_forces(s, theirs)
            _measure(s)
        else:
            _pass_on(s, theirs)
        if NE:
            _find_demands(s, theirs, 0 if extras.shape[1] else s.geometry.first_virtual)
        if awake:
            _report(s, theirs)
            if s.geometry.first_virtual < NE:
                _restate(s, theirs)
            for m in range(NX):
                s.reported[0, m], s.reported[1, m] = theirs[m], theirs[NO + m]
        for e in range(extras.shape[1] // 2):
            extras[i, e], extras[i, NE + e] = s.peaks.value[e], s.peaks.variance[e]
        for m in range(NX, NO):
            theirs[NO + m] += s.settings.systematic[m - NX]
        s.count += 1
        s.sensors.taken += 1
        if s.peaks.any_news | s.evidence.due:
            return -(i + 1)
    return len(rows)

"""States that follow the measurements, whatever the filter that finds the parameters.

That filter counts the model's error as measurement noise. This keeps its modes right, but its states are then little
more than the model running free. So once its residuals hold more than noise, a second filter takes the states over:
see `estimator/kernels/motion`. Nothing flows back, and on an exact model the states pass through untouched.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimator import errors
from estimator.demands import summary as demands
from estimator.demands.kinematics import Kinematics
from estimator.demands.second_pass import mean_forces, second_pass
from estimator.estimates import Array, Demands, Estimate, Estimates, Event
from estimator.kernels.motion.motion_errors import PLASTIC_TIME, PULL_TIME, SLIP_TIME, START_ERROR
from estimator.models.description import as_rows
from estimator.tracking.coordinator import Supervisor
from estimator.tracking.reruns import NEVER, TICK, WarmUp
from estimator.tuning.compiled_filter import MAX_SUBSTEPS, NO_OUTPUT, CompiledFilter, fill
from estimator.tuning.initialiser import USUAL_PERIOD
from estimator.tuning.levels import WINDOW
from estimator.tuning.unknown_forces import allow_for_unknown_forces, has_unknown_forces

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory

FIRST_LOOK = 2 * WINDOW  # samples; by then the other filter has found offsets and noise
LOOK, LATER_LOOK = 512, 2048  # the most samples between looks at those, while reruns go on and afterwards
REFIT = 0.05  # the share by which a parameter moves before the geometry is found again
OTHER_MODES = 0.2  # the share by which two first periods differ, if one is a false fit
LARGEST_ANGLE = 1.0  # radians per sample; a mode that is sampled more coarsely is treated as this slow
LAG = 0.3  # radians of the fastest mode by which a stride's mean innovation may lag; drifts are no worse for it
PIECE_ANGLE = 0.75  # radians in one step of the transition matrix; its fourth-order series is then right to 0.2 %
REUSES = 15  # of a large model's transition matrix, which is most of the work and only sets the gains
MOST_STATES = 30  # of matrices, which give no demands; beyond this, a second filter would halve the speed
LONGEST_STRIDE = 0.1  # radians of the slowest mode, which must stay well within the time that a slip lasts


class MotionFilter:
    """It also keeps the demands, which come from its states."""

    task = "the search for peak drifts and forces"

    def __init__(self, kalman: CompiledFilter, *, particles: bool = False) -> None:
        """`particles` may misfit by their own sampling, so they keep their states unless `kalman` misfits too."""
        self._particles = particles
        self.numeric, self.rate = kalman.numeric, 1 / float(kalman.s.dt)
        self._rounds = self._followed_to = 0
        self._rested = True  # unless the record is found to have begun in motion
        self._overturned = False  # whether the peaks so far were found with a fit that a rerun has since overturned
        self._revisable = True  # whether the peaks so far rest on the fit that the reruns are still improving
        self._ending: WarmUp | None = None  # the other filter's, from Set baseline until a new one has found a fit
        self._due = self._regular = FIRST_LOOK
        model = self.numeric.model
        widths = len(model.sensors), 2 * len(model.names) + len(model.measures), len(model.extras)
        self._row, self._out, self._extras = (np.zeros((1, width)) for width in widths)
        self.kinematics = Kinematics(self.numeric)
        self._unforced = has_unknown_forces(model) and self.numeric.linear
        self._start(kalman, 0)
        self._alarms = self.s.peaks.armed_at > 0  # the limits that were announced before a second pass

    def _start(self, kalman: CompiledFilter, first: int) -> None:
        """With a blank memory, at sample `first`."""
        self._attach()
        model, s, theirs = self.numeric.model, self.s, kalman.s
        self.count = s.count = s.first = first
        s.dt, s.c, s.raw["channels"] = theirs.dt, theirs.c, theirs.channels.raw
        s.activity.gain, s.activity.surge = theirs.activity.gain, math.inf
        if any(None in (sensor.offset, sensor.noise) for sensor in model.sensors):
            s.activity.quiet = math.inf  # until those are found, the estimates are arbitrary and hold no peak
        s.settings.low, s.settings.high, s.settings.noise = theirs.model.low, theirs.model.high, math.inf
        s.settings.unforced = self._unforced
        s.settings.rough, s.settings.white_share = 1.0, _white_share(model.bandwidth, self.rate)
        fill(s.settings.prior, [item.sd**2 for item in model.parameters])
        fill(s.settings.walk, [(item.drift or 0.0) ** 2 * s.dt for item in model.parameters])
        demands.set_limits(s.peaks, model)
        self._offset_variance = np.full(len(kalman.z[self.numeric.offsets]), math.inf)
        self.kinematics.lay_out(s)
        self.fit_to(kalman.parameters[0])

    def _attach(self, contents: bytes | None = None) -> None:
        self.kernels = self.numeric.kernels("motion_step")
        self._run = self.kernels.run
        self.s: MotionMemory
        self.s, self.memory = self.kernels.STATE.zeros(self.kernels.MEMORY)
        if contents is not None:
            self.memory.view(np.uint8)[:] = np.frombuffer(contents, np.uint8)

    def __getstate__(self) -> dict[str, Any]:
        kept = {key: value for key, value in vars(self).items() if key not in ("kernels", "s", "_run")}
        return kept | {"memory": self.memory.view(np.uint8).tobytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach(state["memory"])

    def step(self, inner: Any, row: ArrayLike) -> None:
        inner.step(row, self._out)
        self._row[0] = row
        self.count += 1
        if self._run(self.memory, self._row, self._out, self._extras, NO_OUTPUT) < 0:
            inner.events += demands.limit_events(self.s.peaks, self.numeric.model, (self.count - 1) / self.rate)
        if self.count == self._due:
            self._look(inner.supervisor, inner.events)

    def process(self, inner: Any, rows: ArrayLike) -> Estimates:
        """Takes the rows through the other filter, `inner`, and then through this one."""
        model, first, done = self.numeric.model, self.count, 0
        table, n = as_rows(rows, model), len(model.names)
        out, extras = np.empty((len(table), self._out.size)), np.empty((len(table), self._extras.size))
        while done < len(table):
            part, known = slice(done, done + self._due - self.count), len(inner.events)
            inner.advance(table[part], out[part])
            if passed := self.take(table[part], out[part], extras[part]):
                inner.events[known:] = sorted(inner.events[known:] + passed, key=lambda event: event.time)
            done = self.count - first
            if self.count == self._due:
                self._look(inner.supervisor, inner.events)
        return Estimates(first, self.rate, model.names, out[:, :n], out[:, n : 2 * n], out[:, 2 * n :], extras)

    def take(self, rows: Array, out: Array, extras: Array, steps: Array = NO_OUTPUT) -> list[Event]:
        """Replaces the states in the other filter's `out`, fills `extras`, and returns the limits that were passed."""
        events, end = [], self.count + len(rows)
        while (taken := self._run(self.memory, rows, out, extras, steps)) < 0:
            rows, out, extras, steps = (table[-taken:] for table in (rows, out, extras, steps))
            events += demands.limit_events(self.s.peaks, self.numeric.model, (end - len(rows) - 1) / self.rate)
        self.count = end
        return events

    def keep_demands(self, supervisor: Supervisor) -> None:
        """The other filter is about to begin afresh. The peaks so far stand, and drifts keep their zero."""
        if not self.s.peaks.peak.any():  # there is nothing to keep, and the sensors may not be known yet
            return
        self._revisable, self._ending, self._offset_variance[:] = False, supervisor.warmup, 0.0
        if self.task not in supervisor.failed:
            self._due = min(self._due, self.count + TICK)

    def _look(self, supervisor: Supervisor, events: list[Event]) -> None:
        try:
            self._follow(supervisor, events)
        except errors.NUMERICAL as error:
            self._due = NEVER
            supervisor.note_failure(self.task, error)

    def _follow(self, supervisor: Supervisor, events: list[Event]) -> None:
        """While reruns may replace the other filter, it is looked at often."""
        warmup, kalman, count = supervisor.warmup, supervisor.kalman, self.count
        if self._ending:
            # The first reruns may be far out, and a peak that they left could not be told from the earlier ones.
            if warmup is self._ending or not (warmup.found and warmup.overdue(kalman)):
                self._due = count + TICK
                return
            self._ending, self._rounds = None, 0
            if warmup.found.rest:  # a repair may have tilted an accelerometer
                forces = mean_forces(self.numeric.model, self.kinematics.direct, self._row)
                self._offset_variance[forces.offsets] = math.inf
        rerun, self._rounds = warmup.rounds != self._rounds, warmup.rounds
        if rerun and not self._unforced:
            self._after_rerun(kalman, exact=warmup.at_noise(kalman))
        if rerun or count >= self._regular:
            if self._revisable:
                self._rested = not warmup.found or warmup.found.rest > 0
                events += self._follow_again(supervisor) if self._needs_second_pass(supervisor) else []
            self.synchronise(kalman)
            if self.s.awake and not self._rested and count <= supervisor.history.length:
                self._offsets_from_means(supervisor.history.readings(0, count))
            self._regular = min(2 * count, count + (LATER_LOOK if warmup.settled else LOOK))
            if self._particles and (warmup.at_noise(kalman) or not warmup.overdue(kalman)):
                self.s.settings.ready = 0
        self._due = min(self._regular, max(warmup.due, count + TICK))

    def _after_rerun(self, kalman: CompiledFilter, *, exact: bool) -> None:
        """What was found with a poor guess no longer counts, if the rerun fits exactly or has quite other modes."""
        s, numeric = self.s, self.numeric
        ours = s.z[numeric.parameters] if s.awake else self._fitted_for
        other_modes = abs(math.log(self._period(ours) / self._period(kalman.parameters[0]))) > OTHER_MODES
        if other_modes and self._revisable:
            demands.forget_vague_peaks(s.peaks)
            self._overturned = True
        if exact:
            s.raw["misfit"] = np.zeros((), s.misfit.raw.dtype)
        if exact or other_modes:
            s.outdated, s.z[numeric.parameters] = 1, kalman.parameters[0]
            s.levels.slip = s.levels.missed = s.levels.seen = 0.0
            if self._revisable:
                s.permanent = s.levels.largest = 0.0

    def _needs_second_pass(self, supervisor: Supervisor) -> bool:
        """Whether the peaks rest on an overturned fit, or on offsets that had to be found in motion."""
        if self._unforced or not (self.numeric.model.extras and supervisor.warmup.covers_motion):
            return False
        first, settling = int(supervisor.kalman.s.first), demands.SETTLING / self.s.settings.angle
        offsets_now_known = not self._rested and self.s.awake and self._followed_to < first + settling <= self.count
        return bool(self._overturned or offsets_now_known) and supervisor.warmup.explains(supervisor.kalman)

    def _follow_again(self, supervisor: Supervisor) -> list[Event]:
        """Find the demands afresh, from a second pass. Returns the limits that the first had missed."""
        self._overturned, self._followed_to = False, self.count
        if not (again := second_pass(supervisor, self.kinematics.direct)):
            return []
        earlier, (mean, covariance) = self.s, again.start.parameters
        self._start(again.start, again.start.count)
        self.synchronise(again.start)
        self.wake(again.start, mean, covariance.diagonal())
        if not self._rested:
            self._offsets_from_means(supervisor.history.in_si(again.rows))
        self.s.misfit.unexplained = earlier.misfit.unexplained  # while this is 0, the model is trusted
        passed = self.take(again.rows, again.estimates, np.empty((len(again.rows), self._extras.size)))
        if not self._rested:
            demands.allow_for_unknown_start(self.s.peaks)
        self._alarms |= earlier.peaks.armed_at > 0
        missed = demands.unannounced(passed, self._alarms, self.numeric.model)
        return [replace(event, time=supervisor.time) for event in missed]

    def wake(self, start: CompiledFilter, mean: Array, variance: Array) -> None:
        """Begin where `start` does, at its first sample, but with these parameters."""
        s, nx, part = self.s, self.numeric.nx, self.numeric.parameters
        s.raw["activity"], s.inputs.recent = start.s.activity.raw, start.s.inputs.recent
        s.levels.readings = s.activity.energy  # or a record that begins in motion starts with too little room for error
        s.awake, s.z[:nx], s.P[:nx, :nx], s.z[part] = 1, start.z[:nx], start.P[:nx, :nx], mean
        widest = s.settings.rough * (START_ERROR * mean) ** 2
        s.P[part, part] = np.diag(np.minimum(variance + widest, s.settings.prior[: len(mean)]))
        s.model[: part.stop] = s.z[: part.stop]

    def _offsets_from_means(self, readings: Array) -> None:
        s, forces = self.s, mean_forces(self.numeric.model, self.kinematics.direct, readings)
        offsets, sizes = s.model[self.numeric.offsets], np.sqrt(s.levels.readings[forces.channels] + 1e-300)
        # The peaks so far were found with the earlier offsets.
        share = min((np.abs(forces.means - offsets[forces.offsets]) / sizes).max(initial=0.0), 1.0)
        s.peaks.peak_variance = np.maximum(s.peaks.peak_variance, (share * s.peaks.peak) ** 2)
        offsets[forces.offsets], self._offset_variance[forces.offsets] = forces.means, 0.0

    def _period(self, parameters: Array) -> float:
        return self.numeric.slowest_period(self.numeric.at_rest(parameters)) or USUAL_PERIOD

    def synchronise(self, kalman: CompiledFilter) -> None:
        """Take up what the other filter has learnt of the sensors."""
        s, theirs, numeric = self.s, kalman.s, self.numeric
        settings, awake = s.settings, bool(s.awake)
        if not awake:
            s.activity.level, s.activity.energy = theirs.activity.level, theirs.activity.energy
        s.c, s.activity.quiet, s.inputs.noise = theirs.c, theirs.activity.quiet, theirs.inputs.noise
        settings.q, settings.datum_variance = theirs.model.q * (not self._unforced), theirs.reporting.datum_variance
        settings.substeps = theirs.model.substeps
        if settings.smoothing or not numeric.linear:
            settings.pieces = theirs.model.substeps
        # A misfit raises that filter's noise and loosens its offsets, so the best that it ever had are kept.
        settings.noise = np.minimum(settings.noise, theirs.noise.R) if awake else theirs.noise.R
        variance = kalman.P.diagonal()[numeric.offsets]
        better = variance <= (self._offset_variance if awake else math.inf)
        np.copyto(self._offset_variance, variance, where=better)
        np.copyto(s.model[numeric.offsets], kalman.z[numeric.offsets], where=better)
        parameters = s.z[numeric.parameters]
        if (np.abs(parameters - self._fitted_for) > REFIT * np.abs(self._fitted_for) + self._least_move).any():
            self.fit_to(parameters)
        too_large = numeric.model.matrix and not numeric.model.extras and numeric.model.structural > MOST_STATES
        settings.ready = len(self.kinematics.deformations) > 0 and (settings.smoothing or not too_large)

    def fit_to(self, parameters: Array) -> None:
        """Set all that depends on the structure's modes and stiffnesses."""
        numeric, s = self.numeric, self.s
        self._fitted_for = parameters.copy()
        self._least_move = REFIT * np.sqrt(s.settings.prior[: len(parameters)])
        rest = numeric.at_rest(parameters)
        angle = min(math.tau / (self._period(parameters) * self.rate), LARGEST_ANGLE)
        self.kinematics.lay_out_forces(s, parameters)

        # The smoother needs every sample's step, and a nonlinear model may stiffen without bound.
        stride, places, s.settings.reuses, s.stride.reuses = 1, numeric.kernels("motion_memory"), 0, 0
        if numeric.linear and not s.settings.smoothing:
            fastest = max(numeric.fastest(rest, rest[: numeric.nx]) / self.rate, angle)
            stride = max(int(min(1 + 2 * LAG / fastest, LONGEST_STRIDE / angle)), 1)
            s.settings.pieces = math.ceil(min(stride * fastest / PIECE_ANGLE, MAX_SUBSTEPS))
            s.settings.reuses = REUSES * numeric.kernels("memory").LARGE
        s.settings.angle, s.settings.stride = angle, stride
        if self._unforced:
            allow_for_unknown_forces(s.settings, numeric, parameters, angle * self.rate)
        s.keep[numeric.parameters] = 1 - s.settings.rough * stride * angle / PULL_TIME
        s.keep[places.SLIP : places.PLASTIC] = math.exp(-stride * angle / SLIP_TIME)
        s.keep[places.PLASTIC : places.SIZE] = np.exp(-stride * angle / PLASTIC_TIME * (1 - s.geometry.anchored))

    def states(self, theirs: dict[str, Estimate]) -> dict[str, Estimate]:
        """The latest states, given the other filter's."""
        if self.s.restarted or not self.count:
            return theirs
        pairs = zip(theirs.items(), self.s.reported.T.tolist(), strict=True)
        return {
            name: replace(found, mean=mean, sd=math.sqrt(variance), sd_is_lower_bound=False)
            for (name, found), (mean, variance) in pairs
        }

    @property
    def mostly_rough(self) -> bool:
        """Whether the model missed more of the motion than it explained."""
        return self.s.misfit.balance > 0

    @property
    def demands(self) -> Demands | None:
        """None for a model that has no storeys."""
        model = self.numeric.model
        found = demands.summarise(self.s, model, self.kinematics, self.rate, rested=self._rested)
        if found:
            found.notes.extend(demands.false_alarms(self.s.peaks, self._alarms, model))
        return found


def _white_share(bandwidth: float | None, rate: float) -> float:
    """The variance of white noise, per variance of the second differences of what a band limit leaves of it."""
    top = math.pi * min(2 * bandwidth / rate, 1.0) if bandwidth else math.pi
    return math.pi / (6 * top - 8 * math.sin(top) + math.sin(2 * top))

"""States that follow the measurements, whatever the filter that finds the parameters.

That filter counts the model's error as measurement noise. This keeps its modes right, but its states are then little
more than the model running free. So once its residuals hold more than noise, a second filter takes the states over:
see `estimator/kernels/motion`. Nothing flows back, and on an exact model the states pass through untouched.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimator.demands import summary
from estimator.demands.kinematics import Kinematics
from estimator.estimates import TINY, Array, Demands, Estimate, Event
from estimator.kernels.common.flags import LARGEST
from estimator.kernels.motion.motion_errors import PLASTIC_TIME, PULL_TIME, SLIP_TIME, START_ERROR
from estimator.tuning.compiled_filter import MAX_SUBSTEPS, NO_OUTPUT, CompiledFilter, fill
from estimator.tuning.history import Conversion
from estimator.tuning.initialiser import USUAL_PERIOD
from estimator.tuning.levels import Levels
from estimator.tuning.unknown_forces import allow_for_unknown_forces, has_unknown_forces

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory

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

    def __init__(self, kalman: CompiledFilter, *, particles: bool = False) -> None:
        """`particles` may misfit by their own sampling, so they keep their states unless `kalman` misfits too."""
        self._particles = particles
        self.numeric, self.rate = kalman.numeric, 1 / float(kalman.s.dt)
        self._rested = True  # unless the record is found to have begun in motion
        self._revisable = True  # whether the peaks may be found again, with a better fit
        self._kept = False  # from Set baseline until the other filter has found the specimen again
        model = self.numeric.model
        self.kinematics = Kinematics(self.numeric)
        self._unknown = np.array([sensor.offset is None for sensor in model.sensors])
        self._reads_force = np.append(np.ones(len(model.inputs), bool), ~self.kinematics.direct)  # or an input
        self._unforced = has_unknown_forces(model) and self.numeric.linear
        self._start(kalman, 0)
        self._alarms = self.s.peaks.armed_at > 0  # the limits that were announced before the peaks were found again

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
        summary.set_limits(s.peaks, model)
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

    def step(self, row: Array, out: Array, extras: Array) -> list[Event] | None:
        """`take` for one row, in half the time."""
        self.count += 1
        if self._run(self.memory, row, out, extras, NO_OUTPUT) < 0:
            return summary.limit_events(self.s.peaks, self.numeric.model, (self.count - 1) / self.rate)
        return None

    def take(self, rows: Array, out: Array, extras: Array, steps: Array = NO_OUTPUT) -> list[Event]:
        """Replaces the states in the other filter's `out`, fills `extras`, and returns the limits that were passed."""
        events, end = [], self.count + len(rows)
        while (taken := self._run(self.memory, rows, out, extras, steps)) < 0:
            rows, out, extras, steps = (table[-taken:] for table in (rows, out, extras, steps))
            events += summary.limit_events(self.s.peaks, self.numeric.model, (end - len(rows) - 1) / self.rate)
        self.count = end
        return events

    def keep_demands(self) -> None:
        """The other filter is about to begin afresh. The peaks so far stand, and drifts keep their zero."""
        if self.s.peaks.peak.any():  # or else there is nothing to keep, and the sensors may not be known yet
            self._revisable, self._kept, self._offset_variance[:] = False, True, 0.0

    def follow(
        self,
        kalman: CompiledFilter,
        levels: Levels | None,
        readings: Callable[[], Array] | None,
        *,
        settled: bool,
        exact: bool,
    ) -> None:
        """Take up what the other filter has learnt. `readings` gives all of the record's, while they are held."""
        if self._kept:
            if not (settled and levels):  # its first fits may be far out, and leave a peak among the earlier ones
                return
            self._kept = False
            if levels.rest:  # a repair may have tilted an accelerometer
                self._offset_variance[self._reads_force[self._unknown]] = math.inf
        if self._revisable:
            self._rested = not levels or levels.rest > 0
        if not self._unforced:
            self._leave_false_fit(kalman.parameters[0])
        self.synchronise(kalman)
        if self.s.awake and not self._rested and readings:
            self._offsets_from_means(readings())
        if self._particles and (exact or not settled):
            self.s.settings.ready = 0

    def _leave_false_fit(self, theirs: Array) -> None:
        s, part = self.s, self.numeric.parameters
        if s.awake and abs(math.log(self._period(s.z[part]) / self._period(theirs))) > OTHER_MODES:
            s.outdated, s.z[part] = 1, theirs
            s.levels.slip = s.levels.missed = s.levels.seen = 0.0

    def find_again(
        self, start: CompiledFilter, rows: Array, estimates: Array, *, exact: bool, rested: bool
    ) -> list[Event]:
        """Find the demands afresh, behind a filter that went from `start` over `rows`. Returns new alarms."""
        if self._unforced or not self._revisable:
            return []
        earlier, (mean, covariance), self._rested = self.s, start.parameters, rested
        self._start(start, start.count)
        self.synchronise(start)
        self.wake(start, mean, covariance.diagonal())
        if not rested:
            self._offsets_from_means(Conversion(self.numeric.model)(rows))
        self.s.misfit.unexplained = earlier.misfit.unexplained * (not exact)  # while this is 0, the model is trusted
        passed = self.take(rows, estimates, np.empty((len(rows), len(self.numeric.model.extras))))
        if not rested and self._unknown.any():
            summary.allow_for_unknown_start(self.s.peaks)
        self._alarms |= earlier.peaks.armed_at > 0
        return summary.unannounced(passed, self._alarms, self.numeric.model)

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
        """With no rest, a filter cannot tell an offset from a steady drift. But forces average to zero."""
        s, channels = self.s, self._reads_force & self._unknown
        weights = np.hanning(len(readings))[:, None] * (sound := np.abs(readings) < LARGEST)
        means = ((weights * np.where(sound, readings, 0.0)).sum(axis=0) / (weights.sum(axis=0) + TINY))[channels]
        offsets, places = s.model[self.numeric.offsets], channels[self._unknown]
        # The peaks so far were found with the earlier offsets.
        moved = np.abs(means - offsets[places]) / np.sqrt(s.levels.readings[channels] + TINY)
        s.peaks.peak_variance = np.maximum(s.peaks.peak_variance, (min(moved.max(initial=0.0), 1) * s.peaks.peak) ** 2)
        offsets[places], self._offset_variance[places] = means, 0.0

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
        found = summary.summarise(self.s, model, self.kinematics, self.rate, rested=self._rested)
        if found:
            found.notes.extend(summary.false_alarms(self.s.peaks, self._alarms, model))
        return found


def _white_share(bandwidth: float | None, rate: float) -> float:
    """The variance of white noise, per variance of the second differences of what a band limit leaves of it."""
    top = math.pi * min(2 * bandwidth / rate, 1.0) if bandwidth else math.pi
    return math.pi / (6 * top - 8 * math.sin(top) + math.sin(2 * top))

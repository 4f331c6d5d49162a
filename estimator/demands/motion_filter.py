"""States and demands that never contradict the sensors, whatever the filter that finds the parameters.

That filter counts the model's error as noise, so its states are little more than the model running free. Here they are
put right in two steps: by the forces that the sensors read, and then by the remainder that integration shows. See
`estimator/kernels/motion`. Nothing flows back, and while the model leaves only noise its states pass through untouched.
"""

import contextlib
import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimator import errors
from estimator.demands import layout, summary
from estimator.demands.calibration import UNCALIBRATED, Calibration, assumed, calibrate
from estimator.demands.kinematics import Kinematics, find_kinematics
from estimator.demands.systematic import systematic_sd
from estimator.estimates import TINY, Array, Demands, Estimate, Event, Peak
from estimator.kernels.common.flags import MODEL_ERROR
from estimator.tuning.compiled_filter import CompiledFilter, fill
from estimator.tuning.initialiser import QUIET, SURGE
from estimator.tuning.levels import Levels
from estimator.tuning.screening import arm_like

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory

REFIT, DAMPING_REFIT = 0.03, 0.3  # shares by which a parameter moves before the kinematics are found again
FIRST_LOOK, NEXT_LOOK, GROWTH = 7, 112, 3.0  # calibrate after a period of strides, then 16, or as the energy grows
SELDOM = 0.001  # of the samples; a channel with fewer readings is not there
FAR = 2.0  # a fit whose flexibilities are this many times further from the measured ones has gone astray


class MotionFilter:
    def __init__(self, kalman: CompiledFilter) -> None:
        self.numeric, self.rate = kalman.numeric, 1 / float(kalman.s.dt)
        self._attach()
        model = self.numeric.model
        layout.begin(self.s, kalman)
        self.has_zero = False  # whether a rest has shown the sensors' offsets for good
        self.was_trusted = self.has_model = False  # whether it ever was, and whether a fit has replaced the guesses
        self._has_onset, self._least_power = False, math.inf  # whether the motion has grown, and from how little
        self.revise: summary.Revision = list
        self._start_is_seen = not model.extras
        self._offset_variance, self._present = np.zeros(len(model.sensors)), self._presence()
        self._hold(guesses := kalman.parameters[0].copy(), find_kinematics(self.numeric, guesses, *self._present))
        layout.set_angle(self.s, self._angle)
        self.forget()
        self._assume(0.0, UNCALIBRATED)
        if not any(None in (sensor.offset, sensor.noise) for sensor in model.sensors):
            self.learn_sensors(kalman, None, settled=False)

    def _attach(self, contents: bytes | None = None) -> None:
        kernels = self.numeric.kernels("motion_step")
        self._run = kernels.run
        self.s: MotionMemory
        self.s, self.memory = kernels.STATE.zeros(kernels.MEMORY)
        if contents is not None:
            self.memory.view(np.uint8)[:] = np.frombuffer(contents, np.uint8)

    def __getstate__(self) -> dict[str, Any]:
        kept = {key: value for key, value in vars(self).items() if key not in ("s", "_run")}
        return kept | {"memory": self.memory.view(np.uint8).tobytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach(state["memory"])

    # Every sample

    def step(self, row: Array, out: Array, extras: Array) -> list[Event] | None:
        """`take` for one row, in half the time."""
        return self._attend() if self._run(self.memory, row, out, extras) < 0 else None

    def take(self, rows: Array, out: Array, extras: Array) -> list[Event]:
        """Replaces the states in the other filter's `out`, fills `extras`, and returns the limits that were passed."""
        events = []
        while (taken := self._run(self.memory, rows, out, extras)) < 0:
            rows, out, extras = (table[-taken:] for table in (rows, out, extras))
            events += self._attend()
        return events

    def _attend(self) -> list[Event]:
        s = self.s
        if s.evidence.due:
            s.evidence.due = 0
            with contextlib.suppress(*errors.NUMERICAL):  # the last calibration then stands
                if not self._follow_sensors():
                    self._calibrate()
        if not s.peaks.any_news:
            return []
        return summary.limit_events(s.peaks, self.numeric.model, int(s.count - 1) / self.rate)

    @property
    def period(self) -> float:
        """Of the slowest mode, in samples."""
        return math.tau / float(self.s.calibration.angle)

    # The calibration

    def _calibrate(self) -> None:
        s, model, evidence = self.s, self.numeric.model, self.s.evidence
        channels, signals = len(model.sensors), self.calibration.mix.shape[1]
        gram = evidence.gram[:signals, :signals]
        evidence.due_at = max(evidence.strides + min(evidence.strides, NEXT_LOOK), FIRST_LOOK)
        evidence.due_above = GROWTH * (energy := gram.diagonal()[:channels].sum())
        self._least_power = min(self._least_power, power := energy / max(min(evidence.strides, NEXT_LOOK), 1))
        self._has_onset |= bool(power > SURGE * self._least_power)
        if len(self.kinematics.weights):
            if not (found := calibrate(self.kinematics, gram, evidence.strides, model.tolerances.sensors)):
                return
            self._apply(found)
        if not s.calibration.learnt:  # until now, the remainder was the whole motion
            s.calibration.learnt, s.remainder.power, s.remainder.permanent = 1, 0.0, 0.0

    def _assume(self, scale: Array | float, sd: float) -> None:
        self._apply(assumed(self.kinematics, scale, sd, self.numeric.model.tolerances.sensors))

    def _apply(self, calibration: Calibration) -> None:
        self.calibration = calibration
        layout.set_calibration(self.s, calibration)
        if softening := calibration.softening:  # a motion that was always there may be only mains hum
            layout.set_angle(self.s, self._angle / math.sqrt(softening if self._has_onset else max(softening, 1.0)))

    def forget(self) -> None:
        """The specimen has changed, so its earlier motion says nothing of its flexibilities."""
        evidence = self.s.evidence
        evidence.gram, evidence.strides, evidence.due_at, evidence.due_above = 0.0, 0, FIRST_LOOK, math.inf

    def _presence(self) -> Array:
        return np.array([self.s.sensors.presence > SELDOM, self.s.sensors.often > 0])

    def _follow_sensors(self) -> bool:
        """Returns whether any has left or come back."""
        if ((present := self._presence()) == self._present).all():
            return False
        self._hold(self.parameters, find_kinematics(self.numeric, self.parameters, *present))
        self._present, self.s.remainder.age = present, 0
        self.forget()
        self._assume(self.calibration.scale, MODEL_ERROR if self.s.calibration.learnt else UNCALIBRATED)
        return True

    def _hold(self, parameters: Array, kinematics: Kinematics) -> None:
        self.parameters, self.kinematics = parameters, kinematics
        self._angle = layout.set_model(self.s, self.numeric, parameters, kinematics)
        self._spread_noise()

    def _spread_noise(self) -> None:
        s = self.s
        if s.settings.ready:
            s.settings.noise = (s.activity.quiet / QUIET + self._offset_variance) @ s.geometry.correction**2

    # What the other filter has learnt

    def learn_sensors(self, kalman: CompiledFilter, levels: Levels | None, *, settled: bool) -> None:
        """The offsets at the first rest stand, or a storey that has yielded would lose its zero."""
        s, theirs, numeric = self.s, kalman.s, self.numeric
        unknown = np.array([sensor.offset is None for sensor in numeric.model.sensors])
        rested = bool(levels and levels.rest)
        if levels and rested and not self.has_zero:
            s.settings.offset, self._offset_variance = levels.level * unknown, levels.level_variance * unknown
        elif not self.has_zero and (s.settings.trusted or not settled):
            s.settings.offset[unknown] = kalman.z[numeric.offsets]
            self._offset_variance[unknown] = kalman.P.diagonal()[numeric.offsets]
        self.has_zero |= rested and bool(s.calibration.learnt or settled)
        self._has_onset |= rested
        if not s.settings.ready:
            s.activity.level, s.activity.energy = theirs.activity.level, theirs.activity.energy
        s.activity.quiet, s.inputs.noise, s.settings.ready = theirs.activity.quiet, theirs.inputs.noise, 1
        s.settings.shaken_by = 1 + ((rested or self.has_zero) and len(numeric.model.inputs) > 0)
        arm_like(s.screen, theirs.screen)
        self._spread_noise()

    def learn_model(self, parameters: Array | None, *, exact: bool) -> None:
        """`parameters` are None unless they are roughly the structure's. An `exact` model leaves only noise."""
        s = self.s
        self._follow_sensors()
        if parameters is not None and self._is_worth_taking(parameters):
            self._replace_model(parameters.copy())
        # Wander can be explained too, by a frame with no stiffness. So the measured flexibilities must agree.
        agrees = s.calibration.learnt and self._distance(1.0) < math.log(FAR)
        trusted = (
            exact
            and not (s.settings.unforced or s.settings.set.any())
            and (agrees or not len(self.parameters) or not s.awake)
        )
        if trusted and not s.settings.trusted:
            self.forget()
            self._assume(1.0, 0.0)
        s.settings.trusted, self.was_trusted = bool(trusted), self.was_trusted or bool(trusted)

    def widen(self, parameters: Array, learnt: Array) -> None:
        """Add to the other filter's variances the errors that it cannot see, for the share that it has `learnt`."""
        measured = self.calibration if self.s.awake and self.calibration.softening else None
        sd = systematic_sd(self.numeric.model, parameters, self.parameters, measured)
        fill(self.s.settings.systematic, learnt * sd**2)

    def take_sets(self, sets: Array, sd: Array) -> None:
        """Each storey's permanent set, which neither forces nor integrals show. NaN where none is known."""
        s, known = self.s, np.isfinite(sets) & ~self.kinematics.static
        spread = np.linalg.pinv(self.kinematics.drifts) * known
        fill(s.settings.set, spread @ np.nan_to_num(sets))
        count = len(spread)
        s.remainder.permanent[:count] = np.where(
            spread.any(axis=1), spread**2 @ np.nan_to_num(sd) ** 2, s.remainder.permanent[:count]
        )
        s.settings.trusted &= not s.settings.set.any()

    def _replace_model(self, parameters: Array) -> None:
        s, before, found = self.s, self.kinematics, find_kinematics(self.numeric, parameters, *self._present)
        old, new = (abs(each.correction[: len(each.anchored)]).sum(axis=1) for each in (before, found))
        ratios = np.divide(new, old, out=np.ones(len(old)), where=(old * new > 0) & ~before.anchored)
        measuring = bool(s.awake and len(found.weights))
        if measuring and s.calibration.learnt and self._distance(ratios) > self._distance(1.0) + math.log(FAR):
            return
        self.has_model = True
        self._hold(parameters, found)
        if not (measuring and s.calibration.learnt):
            layout.set_angle(s, self._angle)
        if measuring:
            layout.rescale(s, ratios)
            self._assume(self.calibration.scale / ratios, math.sqrt(self.calibration.doubt.max()))
        else:
            self._assume(1.0, MODEL_ERROR * s.awake)
        if measuring and s.evidence.strides >= FIRST_LOOK:
            self._calibrate()

    def _is_worth_taking(self, parameters: Array) -> bool:
        """Before any evidence, only a far stiffer model is both needed and safe: it raises the corners."""
        numeric, s = self.numeric, self.s
        shares = [DAMPING_REFIT if item.damps or item.plastic else REFIT for item in numeric.model.parameters]
        if (abs(parameters - self.parameters) <= shares * abs(self.parameters)).all():
            return False
        if s.calibration.learnt or not (s.awake and numeric.model.inputs and len(self.kinematics.weights)):
            return True
        period = numeric.slowest_period(numeric.at_rest(parameters)) or math.inf
        return FAR * period * self.rate < math.tau / self._angle

    def _distance(self, ratios: Array | float) -> float:
        """The logarithm of the most by which a model with these `ratios` misses a measured flexibility."""
        return float(abs(np.log(abs(self.calibration.scale / ratios) + TINY)).max(initial=0.0))

    # Another pass

    def rewind(self) -> None:
        layout.rewind(self.s, keep_means=not self.has_zero)  # a settling offset was another at first

    @property
    def has_missed_start(self) -> bool:
        """Whether the record began in motion, and enough is now known to find its first peaks."""
        return not (self._start_is_seen or self.has_zero) and self.s.evidence.strides >= 4 * FIRST_LOOK

    def see_start(self, rows: Array) -> list[Event]:
        """Takes the peaks from another pass over the first `rows`, with the sensors alone. Returns new alarms."""
        self._start_is_seen, model, other = True, self.numeric.model, copy.deepcopy(self)
        other.rewind()
        other.s.settings.trusted = 0
        blank = np.zeros((len(rows), 2 * len(model.names) + len(model.measures)))
        passed = other.take(rows, blank, np.empty((len(rows), 0)))
        return summary.merge(self.s.peaks, other.s.peaks, passed, model, surer=self.kinematics.forces_are_read)

    # Results

    def states(self, theirs: dict[str, Estimate]) -> dict[str, Estimate]:
        """The latest states, given the other filter's."""
        if not (self.s.awake and self.s.count):
            return theirs
        pairs, own = zip(theirs.items(), self.s.reported.T.tolist(), strict=True), bool(self.s.rough)
        return {
            name: replace(found, mean=mean, sd=math.sqrt(variance), sd_is_lower_bound=found.sd_is_lower_bound > own)
            for (name, found), (mean, variance) in pairs
        }

    @property
    def virtual(self) -> dict[str, Estimate]:
        value, variance = self.s.peaks.value.tolist(), self.s.peaks.variance.tolist()
        return {v.name: Estimate(value[v.place], math.sqrt(variance[v.place])) for v in self.numeric.model.virtual}

    @property
    def virtual_peaks(self) -> dict[str, Peak | None]:
        """None for a channel that never stood clear of its own sd."""
        peaks = summary.peaks_of(self.s.peaks, self.rate)
        return {v.name: peaks[v.place] if peaks[v.place].peak else None for v in self.numeric.model.virtual}

    @property
    def demands(self) -> Demands | None:
        """None for a model that has no storeys."""
        found = self.kinematics
        zero_sd = np.sqrt(found.drifts_by_channels**2 @ self._offset_variance)
        return summary.summarise(self.s, self.numeric.model, found, zero_sd, self.rate, self.revise)

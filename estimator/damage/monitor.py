"""The stage that watches for changes, in whichever ways the fit allows.

While the model leaves only noise, any change soon shows in the innovations, and `sudden` alone is needed. The baseline
is then measured only when that fails, from the motion before the alarm.
"""

import copy

import numpy as np

from estimator.damage.baseline_fit import RECENT
from estimator.damage.detector import Watch
from estimator.damage.events import Announcer
from estimator.damage.reference import Reference
from estimator.damage.sudden import ALARM, SuddenChange
from estimator.estimates import AmplitudeDependence, Array
from estimator.tracking.coordinator import REVIEW, Supervisor
from estimator.tracking.reruns import NEVER
from estimator.tuning.motion_record import MotionRecord
from estimator.verdict.misfit import MisfitMonitor

QUIET = 0.005  # the share by which a parameter may have moved, on an exact model, without raising the alarm
AT_NOISE = 2.0  # residuals with more than this many times the noise's variance are mostly the model's error


class ChangeMonitor:
    task = "the watch for damage"

    def __init__(self, supervisor: Supervisor, record: MotionRecord, misfit: MisfitMonitor) -> None:
        self._record, self._misfit, self._start = record, misfit, (0, supervisor.initialiser)
        model = supervisor.numeric.model
        self.announcer = Announcer([item.name for item in model.parameters], len(model.measures))
        self.watch: Watch | None = None
        self._sudden: SuddenChange | None = None
        self._armed = self._was_exact = False
        self._pause = self._rearm = 0  # samples; a bad sensor raises one alarm after another
        self.due = 0
        self.reference: Reference | None = None  # another run's baseline, in place of this run's first steady stretch
        self._resumed = False

    def run(self, supervisor: Supervisor) -> None:
        if (start := (supervisor.warmup.onset, supervisor.initialiser)) != self._start:  # the filter began afresh
            self._start, self._sudden = start, None
            self.watch = self.watch if self.announcer.fixed else None
        if self.reference and not self._resumed and self._is_followed(supervisor):
            self._resume(supervisor, self.reference)
        if self._resumed or not self.reference:
            self._test_for_sudden_change(supervisor)
        if self.watch and supervisor.count >= self.watch.due:
            self.watch.look(supervisor, may_act=self._sudden is None)
            if self.watch.is_stale and not self.reference:  # a new baseline would hide what changed between runs
                self._renew(supervisor, self.watch)
        elif not (self.watch or self._sudden or self._armed) and self._is_followed(supervisor):
            self.watch = Watch(supervisor, self._record, self.announcer)
        idle = supervisor.count + (
            REVIEW if self._armed else min(max(round(supervisor.initialiser.period / 2), 32), 512)
        )
        self.due = min(self.watch.due if self.watch else idle, self._sudden.due if self._sudden else NEVER)

    def change(self, supervisor: Supervisor) -> tuple[Array, Array] | None:
        """Each parameter's change as a share of its healthy value, and the sd of that; None without a baseline."""
        announcer, (mean, covariance) = self.announcer, supervisor.kalman.parameters
        watch, before = self.watch, supervisor.before_change
        measured = watch.change if watch and watch.is_current else None
        # The filter is the more precise on an exact model, and the measured modes are with no input to predict from.
        precise = (self._was_exact and _is_at_noise(supervisor)) or (
            supervisor.measured and not supervisor.numeric.model.inputs
        )
        before = self.reference.healthy if self.reference and self._resumed and (precise or before) else before
        if before and (measured is None or precise):
            inflation = supervisor.kalman.s.reporting.inflation[supervisor.numeric.parameters]
            measured = mean - before[0], np.sqrt(inflation * covariance.diagonal() + before[1].diagonal())
        elif measured is None and self._armed:  # the alarm would have gone
            return 0 * mean, np.hypot(QUIET, np.sqrt(covariance.diagonal()) / (np.abs(mean) + 1e-300))
        size = np.abs(announcer.healthy) + 1e-300
        return measured and (measured[0] / size, measured[1] / size)

    def as_reference(self, supervisor: Supervisor) -> Reference | None:
        """This run's baseline, for other runs. None if it has measured none."""
        watch = self.watch or (self._armed and Watch(supervisor, self._record, copy.deepcopy(self.announcer)))
        if not (watch and (watch := watch.completed(supervisor)).baseline):
            return None
        healthy = copy.deepcopy(supervisor.before_change or supervisor.kalman.parameters)
        return Reference(watch, healthy, _levels(supervisor), supervisor.rate)

    def _resume(self, supervisor: Supervisor, reference: Reference) -> None:
        self.watch, self._resumed = copy.deepcopy(reference.watch), True
        self.announcer = self.watch.announcer
        self.announcer.begin_run()
        self.watch.resume(supervisor, self._record, _levels(supervisor) - reference.levels)

    def unresolved(self) -> Array | None:
        """The covariance of what the filter may not have followed, such as a stiffening as the motion fades."""
        return self.watch.unresolved() if self.watch and self.watch.baseline else None

    @property
    def seconds_unwatched(self) -> float:
        """Of motion that was unlike the baseline's, if there was enough to matter."""
        watch = self.watch
        return watch.unwatched * watch.sampling.seconds if watch and watch.unwatched > watch.watched / 4 + RECENT else 0

    def amplitude_dependence(self) -> AmplitudeDependence | None:
        """Of the parameters that give a large share of some force."""
        if not (self.watch and (curve := self.watch.curve)):
            return None
        model = self.watch.specimen.numeric.model
        names = {item.name: j for j, item in enumerate(model.parameters) if self.announcer.major[j]}
        mean, sd = (
            {name: part[curve.seen, j].tolist() for name, j in names.items()} for part in (curve.mean, curve.sd)
        )
        state = model.states[self.watch.specimen.largest_state].name
        return AmplitudeDependence(state, curve.amplitudes[curve.seen].tolist(), mean, sd)

    def _renew(self, supervisor: Supervisor, stale: Watch) -> None:
        """Measure a baseline under the new excitation. What had changed before still counts."""
        if stale.has_moved:
            self.announcer.earlier = stale.change[0] / self.announcer.units
        self.watch = Watch(supervisor, self._record, self.announcer)
        self.watch.watched, self.watch.unwatched = stale.watched, stale.unwatched

    def _test_for_sudden_change(self, supervisor: Supervisor) -> None:
        health, now = supervisor.kalman.s.health, supervisor.count
        if self._armed and health.excess > ALARM and not self._misfit.channels:  # or the model's error may be the cause
            self._armed, self._sudden = False, SuddenChange(supervisor, self.announcer)
        elif (sudden := self._sudden) and now >= sudden.due:
            sudden.look(supervisor)
            if sudden.large:
                self.watch = None  # the specimen's new state is the baseline for the next change
                self._record.clear(now)
            if sudden.over:
                self._pause = 0 if sudden.accepted else min(2 * self._pause + 32, 2048)
                self._sudden, self._rearm = None, now + self._pause
                if not (sudden.large or self.watch) and self._is_followed(supervisor):
                    self.watch = Watch(supervisor, self._record, self.announcer, since=sudden.before.count)
                if sudden.accepted and self.watch:
                    self.watch.stop_learning()
        elif not sudden and now >= self._rearm and (health.alarm > ALARM or not self._is_exact(supervisor)):
            self._armed = self._is_exact(supervisor)
            if self._armed and not (self._was_exact or self.reference):
                self.watch = None
            self._was_exact |= self._armed
            health.alarm = ALARM if self._armed else np.inf
            health.excess, health.calm = 0.0, now

    def _is_exact(self, supervisor: Supervisor) -> bool:
        moved = self.watch and self.watch.has_moved
        white = self._misfit.white and not self._misfit.channels
        return supervisor.warmup.steady and white and not moved and _is_at_noise(supervisor)

    def _is_followed(self, supervisor: Supervisor) -> bool:
        kalman, s = supervisor.kalman, supervisor.kalman.s
        learnt = s.noise.evidence and supervisor.warmup.overdue(kalman) and not s.model.held
        return bool(self._record.motion and ((learnt and supervisor.predicts) or supervisor.measured))


def _is_at_noise(supervisor: Supervisor) -> bool:
    kalman = supervisor.kalman
    return not supervisor.held and bool((kalman.s.noise.residual < AT_NOISE * supervisor.warmup.floor(kalman)).all())


def _levels(supervisor: Supervisor) -> Array:
    """Each channel's offset as the filter found it, in the rig's order and units; 0 where the rig gives it."""
    sensors, found = supervisor.numeric.model.sensors, supervisor.kalman.s.activity.level
    levels = np.zeros(len(sensors))
    levels[[s.column for s in sensors]] = [(s.offset is None) * found[j] / s.size for j, s in enumerate(sensors)]
    return levels

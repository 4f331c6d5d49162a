"""Finds a sudden change within a fraction of a period, while the model leaves nothing but noise.

The filter's own estimate is then the best baseline there can be. When its innovations grow, it is wound back and run
again with every parameter free to jump. The jump is believed if it makes the innovations ordinary again.
"""

import numpy as np

from estimator.damage import sensor_screen as sensors
from estimator.damage.amplitude import PRIOR_SD
from estimator.damage.events import LEAST_CHANGE, LOCATED, Announcer, Finding
from estimator.damage.residuals import Specimen
from estimator.damage.window import SLOPE_ERROR
from estimator.estimates import Array
from estimator.tracking.coordinator import Supervisor
from estimator.tuning.compiled_filter import CompiledFilter

ALARM = 40.0  # of the innovations' cumulative excess; white ones reach it about once in a million samples
THRESHOLD = 5.0  # sd; one alarm in a million passes it by chance
FIRST_LOOK, LAST_LOOK = 0.125, 3.0  # periods after the alarm
FEWEST = 24  # samples that the innovations are judged on
STRONGER = 3.0  # times the motion so far: that may show errors of the model which noise had hidden
SIZED = 0.05  # for a third of a period, the event waits until the change is known to this share of itself
SPILL = 0.4  # every parameter is reopened by this times the share of the change, for what the jump left unsaid


class SuddenChange:
    """One alarm. `look` at sample `due`, until it is `over`."""

    def __init__(self, supervisor: Supervisor, announcer: Announcer) -> None:
        self._announcer, self._alarm = announcer, supervisor.count
        self._onset = int(supervisor.kalman.s.health.calm) + 1
        specimen = Specimen.of(supervisor.kalman, supervisor.initialiser.period / supervisor.rate)
        self._period = specimen.period * supervisor.rate
        # A change shows only after it has begun, and the more so if it shows slowly.
        self.before = supervisor.rewound(2 * self._onset - self._alarm - max(round(self._period / 2), 8))
        self._units = announcer.refer_to(Specimen.of(self.before, specimen.period))
        self.due = self._alarm + max(min(round(FIRST_LOOK * self._period), supervisor.history.length // 16), FEWEST)
        self.over = self.accepted = self.large = False  # a small change may be the start of a gradual one

    def look(self, supervisor: Supervisor) -> None:
        now, waited = supervisor.count, supervisor.count - self._alarm
        self.due = now + max(waited // (4 if waited < self._period / 2 else 2), 1)
        self.over = waited > min(max(LAST_LOOK * self._period, 4 * FEWEST), supervisor.history.length / 8)
        first = max(self.before.count - 1024, int(self.before.s.first), supervisor.history.oldest)
        readings = supervisor.history.readings(first, now)
        if sensors.has_gone_flat(supervisor.numeric.model, readings, self.before.count - first):
            self.over = True
        elif (kalman := self._rerun(supervisor, self._parameter_jumps())) and not self._is_offset(supervisor, kalman):
            self._judge(supervisor, kalman)

    def _parameter_jumps(self) -> Array:
        """Per entry of the filter's state, the variance of what it may have jumped by."""
        part, variances = self.before.numeric.parameters, np.zeros(len(self.before.z))
        variances[part] = np.maximum(
            self._announcer.major * (PRIOR_SD * self._units) ** 2, self.before.s.model.ceiling[part]
        )
        return variances

    def _is_offset(self, supervisor: Supervisor, changed: CompiledFilter) -> bool:
        """For a fraction of a period, a step in a sensor's offset looks like a change. Is it about as likely?"""
        numeric, variances = self.before.numeric, np.zeros(len(self.before.z))
        unknown = [sensor.offset is None for sensor in numeric.model.sensors]
        if offsets := len(variances) - numeric.parameters.stop:
            variances[-offsets:] = self.before.s.activity.energy[: len(unknown)][unknown][-offsets:]
        shifted = self._rerun(supervisor, variances) if offsets and not self.accepted else None
        return bool(shifted and shifted.s.innovations.cost < changed.s.innovations.cost + THRESHOLD**2)

    def _rerun(self, supervisor: Supervisor, jumps: Array) -> CompiledFilter | None:
        """The onset is uncertain, so the jumps are spread until just after the alarm. None if that fails."""
        kalman, history = self.before.copy(), supervisor.history
        s, now, held = kalman.s, supervisor.count, self._alarm + (supervisor.count - self._alarm) // 4
        s.model.walk[: len(jumps)] += jumps / (held - kalman.count)
        s.innovations.scoring, s.innovations.cost = 1, 0.0
        s.noise.fixed, onto = 1, history.blank(now - kalman.count)
        sound = history.replay(kalman, held, onto)
        s.model.walk = self.before.s.model.walk
        if not (sound and history.replay(kalman, now, onto)):
            return None
        s.noise.fixed = s.innovations.scoring = 0
        squares = np.nan_to_num(onto.innovations(held, now)) ** 2
        ordinary = squares.mean(axis=0).max() < 1.1 + THRESHOLD * (2 / len(squares)) ** 0.5
        stronger = (s.health.peak > STRONGER * self.before.s.health.peak).all()
        return kalman if ordinary and not stronger else None

    def _judge(self, supervisor: Supervisor, kalman: CompiledFilter) -> None:
        announcer, units = self._announcer, self._units
        step = (kalman.parameters[0] - self.before.parameters[0]) / units
        covariance = (kalman.parameters[1] + self.before.parameters[1]) / np.outer(units, units)
        if not self.accepted and step @ np.linalg.solve(covariance, step) < THRESHOLD**2 + len(step):
            return
        self.accepted = announcer.fixed = True
        supervisor.before_change = supervisor.before_change or self.before.parameters
        sd = np.sqrt(covariance.diagonal())
        self.large |= bool((np.abs(step) - 2 * sd > LEAST_CHANGE).any())
        spilt = np.eye(len(sd)) * (SLOPE_ERROR * np.abs(step).max()) ** 2  # a large jump is linearised roughly
        found = Finding((kalman.parameters[0] - announcer.healthy) / units, step, sd, covariance + spilt, self.over)
        largest = int(np.argmax(np.abs(step) * announcer.major))
        sized = sd[largest] < max(SIZED * abs(step[largest]), LEAST_CHANGE / THRESHOLD)
        if sized or self.over or supervisor.count - self._onset > self._period / 3:
            supervisor.events += announcer.changes(found, THRESHOLD, self._onset / supervisor.rate, supervisor.time)
            self.over |= bool((THRESHOLD * sd < np.maximum(LEAST_CHANGE, np.abs(step) / 2)).all())
        if self.over:
            kalman = self._simplest(supervisor, np.abs(step) > LOCATED * sd) or kalman
            _reopen(kalman, SPILL * np.abs(step * announcer.major).max() * np.abs(self.before.parameters[0]))
        if self.large:
            announcer.earlier = (kalman.parameters[0] - announcer.healthy) / units
        supervisor.continue_with(kalman)

    def _simplest(self, supervisor: Supervisor, jumped: np.ndarray) -> CompiledFilter | None:
        """The rerun in which only these jumped, if that is enough. Later motion may not tell the others from them."""
        jumps = self._parameter_jumps()
        jumps[self.before.numeric.parameters] *= jumped
        return self._rerun(supervisor, jumps) if jumped.any() else None


def _reopen(kalman: CompiledFilter, sd: Array) -> None:
    covariance, ceiling = kalman.parameters[1], kalman.s.model.ceiling[kalman.numeric.parameters]
    covariance += np.diag(np.minimum(sd**2, np.maximum(ceiling - covariance.diagonal(), 0.0)))

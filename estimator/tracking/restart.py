"""What follows Set baseline: the specimen may have been repaired, so its next motion begins as a new run would."""

import math
from collections.abc import Callable

import numpy as np

from estimator.estimates import Array
from estimator.signals.spectra import centred
from estimator.tracking.coordinator import Supervisor
from estimator.tracking.reruns import SURGE
from estimator.tuning.levels import WINDOW


class Restart:
    """A stage that waits for motion. Until then the last fit stands, since rest says nothing of the specimen."""

    task = "the wait for a new baseline"

    def __init__(self, since: int, begin_monitoring: Callable[[int], None]) -> None:
        """No sample before `since` is used again. `begin_monitoring` is told the first that is."""
        self._since, self._begin_monitoring = since, begin_monitoring
        self.due = since + WINDOW
        self._least: Array | float = math.inf  # of each channel's energy

    def run(self, supervisor: Supervisor) -> None:
        self.due = supervisor.count + WINDOW
        if self._is_shaken(supervisor):
            self._begin_monitoring(supervisor.learn_afresh(self._since))

    def _is_shaken(self, supervisor: Supervisor) -> bool:
        """A ring-down makes a poor baseline, so an input must move or a response grow. Ambient motion never stops."""
        activity, now = supervisor.kalman.s.activity, supervisor.count
        if not (inputs := len(supervisor.numeric.model.inputs)):
            return True
        self._least = np.minimum(self._least, activity.energy)
        grown = activity.energy > np.maximum(SURGE * self._least, activity.quiet)
        # The running energy takes some periods to forget a table that has stopped.
        latest = supervisor.history.readings(max(now - round(1 / activity.gain), self._since), now)[:, :inputs]
        return bool(grown.any() or (centred(latest).var(axis=0) > activity.quiet[:inputs]).any())

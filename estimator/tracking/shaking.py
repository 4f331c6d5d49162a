"""After Set baseline: whether the specimen is being shaken again."""

import math

import numpy as np

from estimator.estimates import Array
from estimator.signals.spectra import centred
from estimator.tracking.tracker import Tracker
from estimator.tuning.initialiser import SURGE


class Shaking:
    def __init__(self, since: int) -> None:
        self.since = since  # no sample before this one is used again
        self._least: Array | float = math.inf  # of each channel's energy

    def has_begun(self, tracker: Tracker) -> bool:
        """A ring-down makes a poor baseline, so an input must move or a response grow. Ambient motion never stops."""
        activity, now = tracker.kalman.s.activity, tracker.count
        if not (inputs := len(tracker.numeric.model.inputs)):
            return True
        self._least = np.minimum(self._least, activity.energy)
        grown = activity.energy > np.maximum(SURGE * self._least, activity.quiet)
        # The running energy takes some periods to forget a table that has stopped.
        latest = tracker.history.readings(max(now - round(1 / activity.gain), self.since), now)[:, :inputs]
        return bool(grown.any() or (centred(latest).var(axis=0) > activity.quiet[:inputs]).any())

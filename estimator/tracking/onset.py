"""Where the motion that is being learnt from began."""

import math
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.signals.spectra import centred
from estimator.tracking.tracker import Tracker
from estimator.tuning.initialiser import SURGE


class Onset(NamedTuple):
    origin: int  # the first sample that a rerun takes
    sample: int  # the first of the motion; or, until the specimen is shaken, that of Set baseline
    covers_motion: bool = True  # whether the rig moved far less before the origin
    fitted: bool = False  # whether the tracker has been run from a fit since
    agreed: bool = False  # whether the last fit explained the readings, and changed nothing
    input_share: float = 1.0  # of the measured input noise, as the last rerun chose it
    least: Array | float = math.inf  # of each channel's energy since Set baseline


def is_shaken(tracker: Tracker, since: Onset) -> bool:
    """A ring-down makes a poor baseline, so an input must move or a response grow. Ambient motion never stops."""
    activity, now = tracker.kalman.s.activity, tracker.count
    if not (inputs := len(tracker.numeric.model.inputs)):
        return True
    grown = activity.energy > np.maximum(SURGE * since.least, activity.quiet)
    # The running energy takes some periods to forget a table that has stopped.
    latest = tracker.history.readings(max(now - round(1 / activity.gain), since.sample), now)[:, :inputs]
    return bool(grown.any() or (centred(latest).var(axis=0) > activity.quiet[:inputs]).any())

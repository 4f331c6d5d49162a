"""Names a sensor that the tracker's screen has long left out, if the others show that it should have moved."""

import numpy as np

from estimator.estimates import Event
from estimator.kernels.common.flags import LOUD
from estimator.tracking.tracker import Tracker


def newly_dead(tracker: Tracker, known: set[int]) -> list[int]:
    """Places among the model's sensors. A record that is padded with zeros has no dead sensor: all are flat."""
    s, now = tracker.kalman.s, tracker.count
    wait = int(s.screen.wait)
    silent = [j for j in np.flatnonzero(s.screen.out >= wait).tolist() if j not in known]
    if not silent:
        return []
    # Differences take out a settling offset, which also moves.
    readings, lag = tracker.history.readings(max(now - wait // 2, tracker.history.oldest), now), wait // 12 + 1
    steps = np.ma.masked_invalid(readings[lag:] - readings[:-lag])
    return silent if (steps.var(axis=0) > LOUD**0.5 * s.activity.quiet).filled(False).any() else []


def sensor_event(tracker: Tracker, j: int) -> Event:
    screen, model = tracker.kalman.s.screen, tracker.numeric.model
    stuck, name = screen.equal[j] >= screen.out[j], model.sensors[j].name
    onset = (tracker.count - 1 - (screen.equal[j] if stuck else screen.out[j] + screen.patience)) / tracker.rate
    finding = "has been stuck at one value" if stuck else "has read only noise, while other channels moved,"
    cost = "Nothing more is learnt of the parameters without it." if j < len(model.inputs) else "The others go on."
    message = f"'{name}' {finding} since {onset:.2f} s, and is left out until it moves. {cost} Check its cable."
    return Event("sensor", tracker.time, message, {"channel": name, "onset": float(onset)})

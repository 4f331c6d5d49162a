"""Whether a sensor, and not the specimen, has changed."""

import numpy as np

from estimator.estimates import Array
from estimator.models.description import Model
from estimator.monitoring.change.baseline import Baseline, Comparison
from estimator.signals.spectra import centred

STUCK = 4  # equal readings in a row


def has_gone_flat(model: Model, readings: Array, since: int) -> bool:
    """Whether a sensor is clipped or dead from row `since` on. A coarse converter's pauses do not count."""
    repeats = readings[1:] == readings[:-1]
    if len(readings) <= STUCK or not repeats.any():
        return False
    runs = np.asarray(np.lib.stride_tricks.sliding_window_view(repeats, STUCK - 1, axis=0).all(axis=2))
    values, since = readings[STUCK - 1 :], max(since - STUCK, 0)
    at_an_end = (values >= np.fmax.reduce(values)) | (values <= np.fmin.reduce(values))
    new = runs[since:].any(axis=0) & ~runs[:since].any(axis=0)
    clipped = (runs & at_an_end)[since:].any(axis=0) & ~(runs & ~at_an_end)[since:].any(axis=0)
    exact = np.array([sensor.hold or sensor.noise == 0 for sensor in model.sensors])
    return bool(((new | clipped | runs[since:].all(axis=0)) & ~exact).any())


def explains_better(baseline: Baseline, rows: Array, onset: float, judged: int, accepted: Array) -> bool:
    """Whether one sensor's gain and offset explain the last `judged` rows better than the parameters do.

    The fault may have begun `onset` rows before the end, or before these rows.
    """

    def terms(readings: Array) -> Array:
        comparison = Comparison(baseline)
        found = comparison.whitened(*comparison.residuals(readings))[-judged:]
        return found.reshape(-1, found.shape[2])

    def left(slopes: Array) -> float:
        return float(((errors - slopes @ np.linalg.lstsq(slopes, errors)[0]) ** 2).sum())

    plain = terms(rows)
    errors = plain[:, 0] - plain[:, 1:] @ accepted
    by_parameters, since = left(plain[:, 1:]), np.arange(len(rows)) >= len(rows) - onset
    for column, values in enumerate(rows.T):
        swing = centred(values)
        slopes = []
        for fault in (swing, swing * since, swing.std() * since):
            faulty = rows.copy()
            faulty[:, column] += 0.01 * fault
            slopes.append(terms(faulty)[:, 0] - plain[:, 0])
        if left(np.column_stack(slopes)) < by_parameters:
            return True
    return False

"""Whether a sensor or the record, and not the specimen, has changed."""

import numpy as np

from estimator.damage.baseline import Baseline, Comparison
from estimator.estimates import Array
from estimator.models.description import Model
from estimator.signals.readings import medians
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
    plain = _terms(baseline, rows, judged, accepted)
    errors = plain[:, 0] - plain[:, 1:] @ accepted
    by_parameters, since = _left(errors, plain[:, 1:]), np.arange(len(rows)) >= len(rows) - onset
    for column, values in enumerate(rows.T):
        swing = centred(values)
        slopes = []
        for fault in (swing, swing * since, swing.std() * since):
            faulty = rows.copy()
            faulty[:, column] += 0.01 * fault
            slopes.append(_terms(baseline, faulty, judged, accepted)[:, 0] - plain[:, 0])
        if _left(errors, np.column_stack(slopes)) < by_parameters:
            return True
    return False


def was_cut(baseline: Baseline, rows: Array, judged: int) -> bool:
    """Whether the record jumps from motion to rest at the start of its last `judged` rows, as where two were joined.

    The generator then rings on with no force to match, which looks like the loss of nearly all stiffness. But with the
    earlier motion taken away, no error is left. A specimen that really softened would still be moving.
    """
    plain, since = _terms(baseline, rows, judged), judged - baseline.block  # the onset is known to within a block
    afresh = rows.copy()
    afresh[:-since] = medians(rows[-since:])
    errors = _terms(baseline, afresh, judged)[:, 0]
    return bool(errors @ errors < _left(plain[:, 0], plain[:, 1:]))


def _terms(baseline: Baseline, rows: Array, judged: int, accepted: Array | None = None) -> Array:
    """The whitened errors of the last `judged` rows, each with its slopes."""
    comparison = Comparison(baseline) if accepted is None else Comparison(baseline).moved(accepted)
    found = comparison.whitened(*comparison.residuals(rows))[-judged:]
    return found.reshape(-1, found.shape[2])


def _left(errors: Array, slopes: Array) -> float:
    return float(((errors - slopes @ np.linalg.lstsq(slopes, errors)[0]) ** 2).sum())

"""Whether a sensor or the record, and not the specimen, has changed."""

from collections.abc import Iterable

import numpy as np

from estimator.damage.baseline import Baseline, Comparison
from estimator.estimates import Array
from estimator.kernels.common.flags import GATE, TOLERANCE
from estimator.models.description import Model
from estimator.signals.readings import medians
from estimator.signals.spectra import centred

NUDGE = 0.01  # share of a reading's swing, for a fault's slopes
STUCK = 4  # equal readings in a row


def has_gone_flat(model: Model, readings: Array, since: int) -> bool:
    """Whether a sensor is clipped or dead from row `since` on. A coarse converter's pauses do not count."""
    repeats = readings[1:] == readings[:-1]
    if len(readings) <= STUCK or not repeats.any():
        return False
    runs = np.asarray(np.lib.stride_tricks.sliding_window_view(repeats, STUCK - 1, axis=0).all(axis=2))
    values, since = readings[STUCK - 1 :], max(since - STUCK, 0)
    values = np.where(np.logical_or.accumulate(runs), values, np.nan)  # before it was first flat, it may have read more
    at_an_end = (values >= np.fmax.reduce(values)) | (values <= np.fmin.reduce(values))
    new = runs[since:].any(axis=0) & ~runs[:since].any(axis=0)
    clipped = (runs & at_an_end)[since:].any(axis=0) & ~(runs & ~at_an_end)[since:].any(axis=0)
    exact = np.array([sensor.hold or sensor.noise == 0 for sensor in model.sensors])
    return bool(((new | clipped | runs[since:].all(axis=0)) & ~exact).any())


def first_large_error(baseline: Baseline, rows: Array, judged: int, accepted: Array) -> int:
    """How many of the last `judged` rows ago the errors grew, whatever their cause, by Page's cumulative sum."""
    squares = (_errors(baseline, rows, judged, accepted)[:, 0] ** 2).reshape(-1, baseline.errors).mean(axis=1)
    return int(np.cumsum(np.minimum(squares[::-1], GATE) - TOLERANCE).argmax()) + 1


def explains_better(
    baseline: Baseline, rows: Array, onsets: Iterable[float], judged: int, accepted: Array, left: float | None
) -> bool:
    """Whether one sensor's gain and offset explain the last `judged` rows better than the parameters do.

    The fault began one of `onsets` rows before the end, or before these rows. `left` is the sum of the squared errors
    that the parameters leave, if the errors are not in proportion to them.
    """
    plain = _errors(baseline, rows, judged, accepted)
    left = _left(plain[:, 0], plain[:, 1:]) if left is None else left

    def slope(column: int, fault: Array) -> Array:
        faulty = rows.copy()
        faulty[:, column] += NUDGE * fault
        return _errors(baseline, faulty, judged, accepted)[:, 0] - plain[:, 0]

    for column, swing in enumerate(centred(rows).T):
        always = slope(column, swing)
        for onset in onsets:
            since = np.arange(len(rows)) >= len(rows) - onset
            faults = [always, slope(column, swing * since), slope(column, swing.std() * since)]
            if _left(plain[:, 0], np.column_stack(faults)) < left:
                return True
    return False


def was_cut(baseline: Baseline, rows: Array, judged: int, accepted: Array) -> bool:
    """Whether the record jumps from motion to rest at the start of its last `judged` rows, as where two were joined.

    The generator then rings on with no force to match, which looks like the loss of nearly all stiffness. But with the
    earlier motion taken away, no error is left. A specimen that really softened would still be moving.
    """
    plain, afresh = _errors(baseline, rows, judged, accepted), rows.copy()
    since = judged - baseline.block  # the onset is known to within a block
    afresh[:-since] = medians(rows[-since:])
    errors = _errors(baseline, afresh, judged, accepted)[:, 0]
    return bool(errors @ errors < _left(plain[:, 0], plain[:, 1:]))


def _errors(baseline: Baseline, rows: Array, judged: int, accepted: Array) -> Array:
    return Comparison(baseline).moved(accepted).errors(rows)[-judged * baseline.errors :]


def _left(errors: Array, slopes: Array) -> float:
    return float(((errors - slopes @ np.linalg.lstsq(slopes, errors)[0]) ** 2).sum())

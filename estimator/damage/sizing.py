"""How large an accepted change is, and where the tracker goes on from."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimator.damage.amplitude import PRIOR_SD
from estimator.damage.baseline import Baseline, Comparison, shifted
from estimator.damage.events import LEAST_CHANGE, Announcer
from estimator.damage.observer import Observer
from estimator.estimates import Array
from estimator.fitting.least_squares import NEAREST, least_squares
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.initialiser import AT_NOISE
from estimator.tuning.specimen import Specimen


class Step(NamedTuple):
    change: Array  # beyond the one that had been accepted
    onset: int  # rows before the end
    rows: Array  # without the measures at that moment
    gram: Array  # of the errors that it explains and their slopes, as `Evidence` has them
    left: float  # the sum of the squared errors that it leaves
    comparison: Comparison  # that has followed it to the last row


def fit_step(baseline: Baseline, rows: Array, onsets: Iterable[int], reach: int, before: Array, guess: Array) -> Step:
    """The sudden change that best explains an observer's errors. It began near one of `onsets` rows before the end.

    `reach` is the most. Those errors are not in proportion to a large change, and they take a while to build up.
    """
    observer, onsets = baseline.generator, {min(onset, reach) for onset in onsets}
    assert isinstance(observer, Observer)
    earliest = min(max(onsets) + baseline.block, reach)
    lead, prior = Comparison(baseline).moved(before), (before, PRIOR_SD**2 * np.eye(len(before)))
    lead.errors(rows[:-earliest])
    start = np.clip(before + guess / 2, *(1 - NEAREST) * np.array(observer.bounds))

    @functools.cache
    def fitted(onset: int) -> tuple[float, Step]:
        seen, branch = rows.copy(), lead.moved(before)
        seen[-onset, observer.measures] = np.nan  # the change came within this row, so neither model fits all of it
        earlier = branch.errors(seen[-earliest:-onset])[:, 0] if onset < earliest else np.zeros(0)

        def terms(change: Array) -> Array:
            return branch.moved(change).errors(seen[-onset:])[:, None]

        worth = onset * baseline.errors / baseline.scatter
        change = least_squares(terms, start, prior, observer.bounds, worth, in_sd=True).belief[0]
        found = (comparison := branch.moved(change)).errors(seen[-onset:])
        gram = found.T @ found
        step = Step(change - before, onset, seen, shifted(gram, before - change), gram[0, 0], comparison)
        return float(earlier @ earlier) + step.left, step

    best = None
    while (onset := min(onsets, key=lambda onset: fitted(onset)[0])) != best:
        best, onsets = onset, set(range(max(onset - 2, 1), min(onset + 2, earliest) + 1))
    return fitted(onset)[1]


def rivals(baseline: Baseline, step: Step, before: Array, major: np.ndarray) -> np.ndarray:
    """Marks the other parameters whose change explains the errors about as well, as it may with few sensors."""
    largest, found = int(np.argmax(np.abs(step.change) * major)), np.zeros(len(before), bool)
    for j in np.flatnonzero(major & (np.arange(len(major)) != largest)):
        guess = 2 * step.change[largest] * (np.arange(len(major)) == j)
        other = fit_step(baseline, step.rows, [step.onset], step.onset, before, guess)
        found[j] = np.argmax(np.abs(other.change) * major) == j and other.left < AT_NOISE * step.left
    return found


def belief_after(
    change: Array, sd: Array, announcer: Announcer, healthy: Belief, now: Specimen, applied: Array, *, exact: bool
) -> tuple[Belief, Array]:
    """The changed parameters, with room to refine them; and the next value of `applied`, their move in SI."""
    units, (mean, covariance), model = announcer.units, healthy, now.numeric.model
    moved, sd = np.abs(change) > np.minimum(2 * sd, LEAST_CHANGE), sd * units
    if now.anchored:  # the measured modes may have corrected them since
        mean, covariance = now.parameters - applied, now.covariance + np.diag((moved * sd) ** 2 / now.inflation)
    else:
        opened = np.where(moved, 3 * sd, np.minimum(3 * sd, [item.sd for item in model.parameters])) ** 2
        # Left free, the storeys that did not change would trade stiffness to make up for the model's errors.
        pinned = announcer.major & ~moved & (announcer.can_locate and not exact)
        tightest = units**2 / np.linalg.pinv(covariance / np.outer(units, units)).diagonal()
        covariance = covariance * np.outer(~pinned, ~pinned) + np.diag(np.where(pinned, tightest, opened))
    bounds = np.array([[item.low, item.high] for item in model.parameters]).T
    low, high = (1 - NEAREST) * bounds + NEAREST * healthy[0]
    return (np.clip(mean + moved * change * units, low, high), covariance), moved * change * units

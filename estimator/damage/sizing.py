"""How large an accepted change is, and where the tracker goes on from."""

import numpy as np

from estimator.damage.amplitude import PRIOR_SD
from estimator.damage.baseline import Baseline, Comparison
from estimator.damage.events import LEAST_CHANGE, Announcer
from estimator.damage.observer import Observer
from estimator.estimates import Array
from estimator.fitting.least_squares import NEAREST, least_squares
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.specimen import Specimen


def resized(baseline: Baseline, rows: Array, judged: int, before: Array, step: Array) -> Array:
    """The whole change, of which a `step` has shown in the last `judged` rows, to first order.

    Forces are in proportion to stiffness, however large its change. An observer's errors are not, so they are fitted.
    """
    if not isinstance(observer := baseline.generator, Observer):
        return before + step
    lead, judged = Comparison(baseline).moved(before), min(judged, len(rows) - 1)
    lead.residuals(rows[:-judged])

    def terms(change: Array) -> Array:
        comparison = lead.moved(change)
        found = comparison.whitened(*comparison.residuals(rows[-judged:]))
        found[:, :, 0] -= found[:, :, 1:] @ change
        return found.reshape(-1, 1, found.shape[2])

    start = np.clip(before + step / 2, *(1 - NEAREST) * np.array(observer.bounds))
    prior, worth = (before, PRIOR_SD**2 * np.eye(len(step))), judged * baseline.errors / baseline.scatter
    return least_squares(terms, start, prior, observer.bounds, worth).belief[0]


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

"""Gauss-Newton least squares, for errors that come with their slopes and whose sizes are not known beforehand."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimator.estimates import TINY, Array
from estimator.tuning.compiled_filter import Belief

MOST_TRIALS = 12
SETTLED = 0.01  # a step that promises to remove less than this share of the errors' variance is the last
NEAREST = 0.1  # of the way from a bound, for one step: a stiffness of zero makes no structure

# Gives (samples, channels, 1 + parameters): each error, then its prediction's slopes. None if that fails.
Terms = Callable[[Array], Array | None]


class Solution(NamedTuple):
    belief: Belief
    cost: float  # twice the negative log of the posterior; infinite if the start gave no errors
    first_cost: float  # at the start
    errors: float  # how many counted as independent


class _Point(NamedTuple):
    """Its `curvature` and `gradient` are per prior sd."""

    values: Array
    cost: float
    curvature: Array
    gradient: Array
    errors: float  # how many count as independent


def least_squares(
    terms: Terms,
    start: Array,
    prior: Belief,
    bounds: tuple[Array, Array],
    worth: float = np.inf,
    *,
    in_sd: bool = False,
) -> Solution:
    """Each channel is weighted by its own errors, and counts as no more than `worth` independent samples.

    Errors that are `in_sd` already are weighted as they are, but a channel's that are far larger count only by size.
    """
    scale = np.sqrt(prior[1].diagonal())
    precision = np.linalg.inv(prior[1] / np.outer(scale, scale))

    def evaluate(values: Array) -> _Point | None:
        if (found := terms(values)) is None or not np.isfinite(grams := _grams(found, scale)).all():
            return None
        counts = np.count_nonzero(found[:, :, 0], axis=0)
        variance, counted = grams[:, 0, 0] / np.maximum(counts, 1) + TINY, np.minimum(counts, worth)
        divisor = np.sqrt(1 + variance) if in_sd else variance
        gram = np.tensordot(counted / np.maximum(counts, 1) / divisor, grams, 1)
        pull = precision @ (away := (values - prior[0]) / scale)
        cost = counted @ (2 * divisor if in_sd else np.log(variance)) + away @ pull
        return _Point(values, cost, gram[1:, 1:] + precision, gram[1:, 0] - pull, counted.sum())

    if (best := evaluate(start)) is None:
        return Solution(prior, np.inf, np.inf, 0)
    reach, mean, first = 1.0, start, best.cost
    for _ in range(MOST_TRIALS):
        low, high = ((1 - NEAREST) * (bound - best.values) / scale for bound in bounds)
        step = reach * _step_within(best.curvature, best.gradient, low, high)
        if step @ best.gradient < SETTLED * best.errors:
            mean = best.values + scale * step
            break
        if (trial := evaluate(best.values + scale * step)) and trial.cost < best.cost:
            best, mean, reach = trial, trial.values, min(2 * reach, 1.0)
        else:
            reach /= 4
    return Solution((mean, np.linalg.inv(best.curvature) * np.outer(scale, scale)), best.cost, first, best.errors)


def _grams(terms: Array, scale: Array) -> Array:
    by_channel, units = terms.transpose(1, 0, 2), np.append(1.0, scale)
    with np.errstate(all="ignore"):
        return by_channel.transpose(0, 2, 1) @ by_channel * np.outer(units, units)


def _step_within(curvature: Array, gradient: Array, low: Array, high: Array) -> Array:
    """A parameter that would pass a bound stops there, and the others are solved for again."""
    step, free = np.linalg.solve(curvature, gradient).astype(float), np.ones(len(gradient), bool)
    while (passed := (step < low) | (step > high)).any():
        step, free = step.clip(low, high), free & ~passed
        step[free] += np.linalg.solve(curvature[np.ix_(free, free)], (gradient - curvature @ step)[free])
    return step

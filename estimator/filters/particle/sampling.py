"""Drawing, resampling and renewing particles. An array of particles has a row per variable and a column for each."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from estimator.estimates import TINY, Array
from estimator.models.description import Parameter

Indices = NDArray[np.intp]
RANK = 1e-12  # directions with less than this share of the largest variance have none


def draw_prior(parameters: Sequence[Parameter], count: int, rng: Generator, correlation: ArrayLike = ()) -> Array:
    """A Latin hypercube: each parameter's prior is covered evenly, within its bounds."""
    from scipy.special import ndtr, ndtri

    draws = np.array([(rng.permutation(count) + 0.5) / count for _ in parameters]).reshape(-1, count)
    if np.size(correlation):
        draws = ndtr(np.linalg.cholesky(np.array(correlation)) @ ndtri(draws))
    for row, share, item in zip(draws, draws.copy(), parameters, strict=True):
        if item.uniform:
            row[:] = item.low + share * (item.high - item.low)
        else:
            low, high = ndtr((np.array([item.low, item.high]) - item.guess) / item.sd)
            row[:] = item.guess + item.sd * ndtri(low + share * (high - low))
    return draws


def systematic(weights: Array, shift: float) -> Indices:
    """The parents of as many equal particles. `shift` is uniform between 0 and 1."""
    count, sums = len(weights), weights.cumsum()
    ends = np.minimum((sums / sums[-1] * count + shift).astype(np.intp), count)
    return np.bincount(ends, minlength=count + 1)[:count].cumsum()


def quantiles(values: Array, weights: Array, shares: Sequence[float]) -> Array:
    order = np.argsort(values)
    order = order[weights[order] > 0]
    sums = weights[order].cumsum()
    return np.interp(shares, (sums - weights[order] / 2) / sums[-1], values[order])


def roots(covariance: Array) -> tuple[Array, Array]:
    """L and its left inverse, where L·L' is the covariance. That may be singular, and in any mix of units."""
    scale = np.sqrt(np.maximum(np.diag(covariance), TINY))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > RANK * values.max(initial=1.0)
    sizes = np.sqrt(np.where(kept, values, 1.0))
    return scale[:, None] * vectors * (kept * sizes), (vectors * (kept / sizes)).T / scale


def regression(covariance: Array, on: Indices) -> tuple[Array, Array]:
    """The slopes of every variable on those at `on`, and the covariance that they leave unexplained."""
    whiten = roots(covariance[np.ix_(on, on)])[1]
    explained = covariance[:, on] @ whiten.T
    return explained @ whiten, covariance - explained @ explained.T


def bandwidth(count: int, dimensions: int) -> float:
    """Silverman's rule, as a share of the cloud's sd. A much narrower kernel cannot keep six parameters diverse."""
    return float((4 / (count * (dimensions + 2))) ** (1 / (dimensions + 4)))


def shrink(values: Array, covariance: Array, width: float, rng: Generator) -> Array:
    """Kernel shrinkage (Liu and West, 2001): a jitter, and a pull to the mean that keeps the covariance as it was."""
    mean = values.mean(axis=1, keepdims=True)
    jitter = rng.standard_normal((len(values), (values.shape[1] + 1) // 2))
    jitter = np.hstack([jitter, -jitter])[:, : values.shape[1]]
    return mean + (1 - width**2) ** 0.5 * (values - mean) + width * roots(covariance)[0] @ jitter


def within_bounds(values: Array, low: Array, high: Array) -> Array:
    """Reflect strays back inside. That narrows a cloud, which would pass for knowledge, so its moments are restored."""
    values = values.copy()
    for i in np.flatnonzero((values.min(axis=1) < low) | (values.max(axis=1) > high)):
        row, mean, sd = _reflect(values[i], low[i], high[i]), values[i].mean(), values[i].std()
        for _ in range(2 if low[i] < mean < high[i] else 0):
            row = _reflect(mean + (row - row.mean()) * (sd / (row.std() or 1.0)), low[i], high[i])
        values[i] = row
    return values


def _reflect(values: Array, low: float, high: float) -> Array:
    values = np.maximum(values, 2 * low - values)
    return np.maximum(np.minimum(values, 2 * high - values), low)

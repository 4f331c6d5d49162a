"""A least-squares fit that outlying spectral lines cannot dominate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from estimator.estimates import TINY, Array

MOST_TRIALS = 24  # a start that needs more is a poor one, and the search has others

Residuals = Callable[[Array, bool], tuple[np.ndarray, Any]]  # of p; with their (residuals, p) slopes, if asked


def robust_fit(residuals: Residuals, p: Array, pull: Array, limit: Array, tolerance: float) -> tuple[Array, float]:
    """Lower Σ log(1 + |r|²) + Σ (pull·p)², with each |p| within its `limit`. What has a limit of zero stays at zero.

    scipy's own Cauchy loss would soften the pull too, and treat the two parts of a complex residual separately. So each
    residual is scaled until its square is its cost, and the slopes are scaled to give that cost's exact gradient.
    """
    start, free = np.clip(p, -limit, limit), limit > 0

    def moved(step: Array) -> Array:
        return start + np.bincount(np.flatnonzero(free), step, len(start))

    def values(step: Array) -> Array:
        r = residuals(moved(step), False)[0]
        return np.concatenate([_real(r * _softening(r)), (pull * moved(step))[free]])

    def slopes(step: Array) -> Array:
        r, J = residuals(moved(step), True)
        J = _real(J[:, free] / ((1 + np.abs(r) ** 2) * _softening(r))[:, None])
        return np.concatenate([np.nan_to_num(J, posinf=0, neginf=0), np.diag(pull[free])])

    zero = np.zeros(free.sum())
    cost = float(np.sum(values(zero) ** 2))
    if not (free.any() and 0 < cost < np.inf):
        return start, cost if np.isfinite(cost) else np.inf
    scale = np.sqrt(cost) / np.sqrt(np.sum(slopes(zero) ** 2, axis=0) + TINY)  # a first step may remove the whole cost
    bounds = (-limit - start)[free], (limit - start)[free]
    found = least_squares(values, zero, slopes, bounds, ftol=tolerance / cost, x_scale=scale, max_nfev=MOST_TRIALS)
    return moved(found.x), 2 * float(found.cost)


def _softening(r: np.ndarray) -> Array:
    squares = np.abs(r) ** 2 + TINY
    return np.sqrt(np.log1p(squares) / squares)


def _real(values: np.ndarray) -> Array:
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values

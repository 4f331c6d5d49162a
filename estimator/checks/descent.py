"""Levenberg-Marquardt descent on a cost that wild lines cannot lead."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimator.estimates import Array

Residuals = Callable[[Array, bool], tuple[np.ndarray, Any]]  # of p; with their (residuals, p) slopes, if asked


def cost_of(residuals: np.ndarray) -> float:
    total = float(np.log1p(np.abs(residuals) ** 2).sum())
    return total if np.isfinite(total) else np.inf


def descend(
    residuals: Residuals, p: Array, pull: Array, limit: Array, steps: int, tolerance: float
) -> tuple[Array, float]:
    """Lower Σ log(1 + |r|²) + Σ (pull·p)², with each |p| within its `limit`. What has a limit of zero stays at zero."""
    p, free, damping = np.clip(p, -limit, limit), limit > 0, 1e-3
    cost = np.inf
    for _ in range(steps):
        r, J = residuals(p, True)
        cost = cost_of(r) + float(np.sum((pull * p) ** 2))
        if not (free.any() and np.isfinite(cost) and np.isfinite(J).all()):
            break
        weight = (1 + np.abs(r) ** 2) ** -0.5
        r, J = r * weight, J[:, free] * weight[:, None]
        if np.iscomplexobj(J):
            r, J = np.concatenate([r.real, r.imag]), np.concatenate([J.real, J.imag])
        curvature, slope = J.T @ J + np.diag(pull[free] ** 2), J.T @ r + (pull**2 * p)[free]
        scale = np.sqrt(curvature.diagonal()) + 1e-150
        curvature, before = curvature / np.outer(scale, scale), cost
        while cost >= before and damping < 1e3:
            step = np.zeros(len(p))
            step[free] = -np.linalg.solve(curvature + damping * np.eye(len(scale)), slope / scale) / scale
            start = p
            for stretch in (1, 2.5):  # reweighted steps fall short while most residuals are large
                trial = np.clip(start + stretch * step, -limit, limit)
                if (found := cost_of(residuals(trial, False)[0]) + float(np.sum((pull * trial) ** 2))) >= cost:
                    break
                p, cost = trial, found
            damping = max(damping / 10, 1e-7) if cost < before else damping * 30
        if before - cost < tolerance:
            break
    return p, cost

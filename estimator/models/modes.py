"""The modes of a linear system x' = A·x, with the uncertainty that its parameters pass on to them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array, Mode

_ROUNDING = 1e-6  # poles closer than this share of their size are one repeated pole


class Sensitivity(NamedTuple):
    """The derivatives of A's entries at (`rows`, `columns`) by each parameter."""

    rows: np.ndarray
    columns: np.ndarray
    values: Array  # (entries, parameters)


class Points(NamedTuple):
    """Where a mode's shape is reported."""

    names: Sequence[str]
    weights: Array  # (names, states)


def solve_modes(
    A: Array, sensitivity: Sensitivity, covariance: Array, points: Points, limit: int | None = None
) -> list[Mode]:
    """The lowest `limit` oscillating modes, ascending.

    Each pole's sensitivity comes from its left and right eigenvectors, so this takes two eigenvalue problems however
    many parameters there are.
    """
    poles, right = np.linalg.eig(A)
    order = [i for i in np.argsort(np.abs(poles)) if poles[i].imag > _ROUNDING * np.abs(poles).max()]
    if not order:
        return []
    # A free integrator makes `right` singular, so the left eigenvectors come from the transposed problem.
    left_poles, left = np.linalg.eig(A.T)
    poles, right = poles[order], right[:, order]
    rows, columns, values = sensitivity
    scale = np.sqrt(np.abs(covariance.diagonal())) + 1e-300
    variances, axes = np.linalg.eigh(covariance / scale / scale[:, None])
    root = scale[:, None] * axes * np.sqrt(np.maximum(variances, 0))  # independent errors of the parameters

    modes: list[Mode] = []
    apart = np.abs(np.diff(poles)) > _ROUNDING * np.abs(poles[1:])
    for group in np.split(np.arange(len(poles)), np.flatnonzero(apart) + 1)[:limit]:
        pole, R = poles[group[0]], right[:, group]
        L = left[:, np.argsort(np.abs(left_poles - pole))[: len(group)]]
        L = L @ np.linalg.pinv(R.T @ L)
        # A repeated pole splits by the eigenvalues of Lᵀ·ΔA·R, and its modes share the mean square of those shifts.
        pairs = (L[rows, :, None] * R[columns, None]).reshape(len(rows), -1)
        projected = (values.T @ pairs.real + 1j * (values.T @ pairs.imag)).T @ root
        shifts = np.linalg.eigvals(projected.T.reshape(-1, len(group), len(group))) / pole
        frequency, damping = abs(pole) / (2 * np.pi), -pole.real / abs(pole)
        frequency_sd = frequency * np.sqrt((shifts.real**2).sum() / len(group))
        damping_sd = np.sqrt((1 - damping**2) * (shifts.imag**2).sum() / len(group))
        if damping_sd < _ROUNDING * frequency_sd / frequency:  # a ratio that is given, which no parameter moves
            damping_sd = 0.0
        for vector in R.T:
            shape = dict(zip(points.names, _real_shape(points.weights @ vector).tolist(), strict=True))
            modes.append(Mode(float(frequency), float(damping), float(frequency_sd), float(damping_sd), shape))
    return modes[:limit]


def _real_shape(amplitudes: np.ndarray) -> Array:
    """The part of each amplitude that is in phase with the largest, which becomes 1."""
    if not amplitudes.any():
        return amplitudes.real
    largest = np.abs(amplitudes).argmax()
    shape = np.clip((amplitudes / amplitudes[largest]).real, -1, 1)
    shape[largest] = 1.0
    return shape

"""What a test's sensors should read, and how that changes with each unknown."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import get_lapack_funcs

from estimator.estimates import Array
from estimator.models.description import Value
from estimator.models.structure import K, Slopes, Structure

_CHUNK = 2**17  # numbers solved for at once: few calls, and yet they stay in the cache


@dataclass(frozen=True)
class Experiment:
    """A static test or a frequency response. A row is one load position, load step or frequency."""

    sensors: Array  # (channels, free motions)
    forces: Array  # (rows, free motions); a frequency response has one row, its unit force
    local: Array  # (channels, rows of forces): what a load right beside a sensor adds, times `rigidities`
    rigidities: tuple[Value, ...]  # per channel
    omega: Array | None = None  # rad/s per row; None for a static test
    orders: tuple[int, ...] = ()  # per channel: 0 for receptance, 1 for mobility, 2 for accelerance

    def rows(self, kept: np.ndarray) -> "Experiment":
        if self.omega is not None:
            return replace(self, omega=self.omega[kept])
        return replace(self, forces=self.forces[kept], local=self.local[:, kept])


def respond(structure: Structure, experiment: Experiment, theta: Array) -> np.ndarray:
    """(channels, rows): the readings, which are complex for a frequency response."""
    return _solve(structure, experiment, theta, None)[0]


def linearise(structure: Structure, experiment: Experiment, theta: Array) -> tuple[np.ndarray, np.ndarray]:
    """The readings, and their derivatives (unknowns, channels, rows).

    To first order in the Neumann series, (Z + ΔZ)⁻¹ = Z⁻¹ − Z⁻¹·ΔZ·Z⁻¹. So a reading sᵀZ⁻¹f changes by −λᵀ·ΔZ·u, with
    u = Z⁻¹f and λ = Z⁻¹s. One factorisation of Z serves every load, sensor and unknown.
    """
    return _solve(structure, experiment, theta, structure.slopes(theta))


def _solve(
    structure: Structure, experiment: Experiment, theta: Array, slopes: Slopes | None
) -> tuple[np.ndarray, np.ndarray]:
    solver = _static if experiment.omega is None else _harmonic
    y, H = solver(structure.bands(theta), experiment, slopes)
    for channel in np.flatnonzero(experiment.local.any(axis=1)):
        value = experiment.rigidities[channel]
        rigidity = structure.value(value, theta)
        y[channel] += experiment.local[channel] / rigidity
        if slopes is not None and isinstance(value, str):
            H[structure.parameters.index(value), channel] -= experiment.local[channel] / rigidity**2
    if experiment.omega is not None and any(experiment.orders):
        gain = (1j * experiment.omega) ** np.array(experiment.orders)[:, None]
        y *= gain
        H *= gain
    return y, H


def _static(bands: Array, experiment: Experiment, slopes: Slopes | None) -> tuple[Array, Array]:
    channels, size = experiment.sensors.shape
    loads = experiment.sensors if slopes is None else np.vstack([experiment.sensors, experiment.forces])
    solved = _solve_bands(bands[K], loads.copy())
    adjoint, u = solved[:channels], solved[channels:].T
    y = adjoint @ experiment.forces.T
    if slopes is None:
        return y, np.empty((0, *y.shape))
    pushes = -slopes.rows[:, :size] @ u
    return y, np.reshape(
        [adjoint[:, slopes.motions[a:b]] @ pushes[a:b] for a, b in pairwise(slopes.starts)], (-1, *y.shape)
    )


def _harmonic(bands: Array, experiment: Experiment, slopes: Slopes | None) -> tuple[np.ndarray, np.ndarray]:
    assert experiment.omega is not None
    channels, size = experiment.sensors.shape
    loads = experiment.forces if slopes is None else np.vstack([experiment.forces, experiment.sensors])
    y = np.empty((channels, len(experiment.omega)), complex)
    H = np.zeros((0 if slopes is None else len(slopes.starts) - 1, *y.shape), complex)
    step = max(1, _CHUNK // (size * (len(loads) + bands.shape[2])))
    for first in range(0, len(experiment.omega), step):
        lines = slice(first, first + step)
        omega = experiment.omega[lines]
        weights = np.array([np.ones_like(omega), -(omega**2), 1j * omega])
        # Laid end to end, the lines' dynamic stiffnesses are one band matrix, which one call factorises.
        Z = (weights.T @ bands.reshape(3, -1)).reshape(-1, bands.shape[2])
        solved = _solve_bands(Z, np.tile(loads.astype(complex), len(omega))).reshape(len(loads), len(omega), size)
        u = solved[0].T
        y[:, lines] = experiment.sensors @ u
        if slopes is not None:
            adjoint = np.ascontiguousarray(solved[1:].transpose(2, 0, 1))
            pushes = slopes.rows @ (-weights[:, None] * u).reshape(3 * size, -1)
            for unknown, (a, b) in enumerate(pairwise(slopes.starts)):
                H[unknown, :, lines] = (adjoint[slopes.motions[a:b]] * pushes[a:b, None]).sum(axis=0)
    return y, H


def _solve_bands(bands: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Solves for each row of `loads`, and overwrites both arguments. A singular matrix gives NaN."""
    width = bands.shape[1] // 3
    (gbsv,) = get_lapack_funcs(("gbsv",), (bands,))
    *_, solution, failed = gbsv(width, width, bands.T, loads.T, overwrite_ab=True, overwrite_b=True)
    return np.full_like(loads, np.nan) if failed else solution.T

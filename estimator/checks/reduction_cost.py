"""What a reduced model misses of the whole one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from estimator.estimates import Array
from estimator.models.matrices import MEASURES, Dynamics, Tap
from estimator.models.reduction import System, factorise, lowest_modes

FURTHER = 20  # modes that stand for all those left out; what each adds falls with the square of its frequency
RATIO = 0.02  # the damping at which responses are compared
STILL = 1e-6  # a sensor that moves less than this share of what it could is on a line of symmetry


class Cost(NamedTuple):
    frequencies: Array  # Hz, of the reduced model
    errors: Array  # the share by which each is too high
    next_frequency: float | None  # of the lowest mode that is left out
    band: float  # Hz
    missed: Array  # per measure, the share of its rms that is missed under white noise up to `band`


def reduction_cost(
    system: System,
    dynamics: Dynamics,
    theta: Array,
    inputs: Sequence[Tap],
    measures: Sequence[Tap],
    band: float | None,
) -> Cost | None:
    """None if `theta` makes no structure. By default, `band` ends at the highest mode that is kept."""
    (K, M), n = system.at(theta), dynamics.kept
    if not np.isfinite(theta).all() or factorise(K)[0] is None or not M.diagonal().any():
        return None
    whole, shapes = lowest_modes(K, M, n + FURTHER)
    if len(whole) < n:
        return None
    _, _, stiffness, mass = dynamics.reduced(theta[None])
    reduced = np.sqrt(linalg.eigh(stiffness[0], mass[0], eigvals_only=True)) / (2 * np.pi)
    shapes = shapes / np.sqrt((shapes * (M @ shapes)).sum(axis=0))
    band = band or float(whole[n - 1])
    missed = np.array([_missed(M, whole, shapes, n, band, inputs, tap) for tap in measures])
    next_frequency = float(whole[n]) if len(whole) > n else None
    return Cost(reduced, np.maximum(reduced / whole[:n] - 1, 0.0), next_frequency, band, missed)


def _missed(M: Any, hertz: Array, shapes: Array, n: int, band: float, inputs: Sequence[Tap], sensor: Tap) -> float:
    """By modal superposition. `shapes` have unit mass, and the first `n` are kept."""
    natural = 2 * np.pi * hertz
    omega = np.geomspace(natural[0] / 10, 2 * np.pi * band, 2000)[:, None]
    H = 1 / (natural**2 - omega**2 + 2j * RATIO * natural * omega)
    order = {"velocity": 1, "acceleration": 2, "force": 2}.get(MEASURES[sensor.kind], 0)
    left_out = (H - (order == 0) / natural**2)[:, n:] * (1j * omega) ** order  # their static part is modelled
    H = H * (1j * omega) ** order
    weights = M @ sensor.weights if sensor.kind == "base_shear" else sensor.weights
    reach = np.abs(weights).sum() * np.abs(shapes).max(axis=0)
    power = np.zeros(3)
    for tap in inputs:
        of_base = tap.kind != "force"
        loads = shapes.T @ (-(M @ tap.weights) if of_base else tap.weights)
        gains, table = loads * (weights @ shapes), weights @ tap.weights * (of_base and order == 2)
        responses = left_out @ gains[n:], H @ gains + table, H @ (loads * reach)
        power += np.abs(responses) ** 2 @ omega[:, 0]  # the grid's spacing grows with the frequency
    return float(np.sqrt(power[0] / power[1])) if power[1] > STILL**2 * power[2] else 0.0

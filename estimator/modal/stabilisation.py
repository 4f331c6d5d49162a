"""Finds the poles that stay put as the model's order grows."""

import numpy as np

from estimator.estimates import Array
from estimator.modal.poles import ALIKE, MOST_DAMPING, Pole, mac
from estimator.modal.subspace import Poles, Subspace

OVERLAP = 1.04  # bands reach this far into their neighbours, so that no mode falls between two
NEAR = 0.7  # of a pole's decay rate
STABLE = 0.3  # of the orders


def all_orders(subspace: Subspace) -> list[Poles]:
    step = (1 if subspace.band.centre else 2) * (2 if subspace.highest > 12 else 1)
    return [subspace.poles(order) for order in range(step, subspace.highest + 1, step)]


def stable_poles(subspace: Subspace, orders: list[Poles]) -> tuple[list[Pole], Array]:
    """The stable poles, and the diagram's rows: frequency, order, and whether stable."""
    band = subspace.band
    found = [(poles, i) for poles in orders for i in np.flatnonzero(_plausible(poles, subspace))]
    if not found:
        return [], np.zeros((0, 3))
    s, order = np.array([poles.s[i] for poles, i in found]), np.array([poles.order for poles, _ in found])
    shapes = np.array([poles.shapes[i] for poles, i in found])
    width = np.maximum(np.abs(s.real), 2 * band.rate / len(band.values))
    apart = np.abs(s[:, None] - s) / np.minimum.outer(width, width) / NEAR + (1 - mac(shapes, shapes)) / (1 - ALIKE)
    free, stable, chosen = np.ones(len(s), bool), np.zeros(len(s), bool), []
    starts = np.flatnonzero(np.diff(order, prepend=0))
    while free.any():
        nearest = np.minimum.reduceat(np.where(free, apart, np.inf), starts, axis=1)
        support = (nearest < 1).sum(axis=1) * free
        if support.max() < max(STABLE * len(orders), 2):
            break
        best = int(np.argmax((1 - nearest.clip(max=1)).sum(axis=1) * (support >= max(STABLE * len(orders), 2))))
        members = free & (apart[best] < 1) & (apart[best] == nearest[best, np.searchsorted(order[starts], order)])
        free &= ~members
        stable |= members
        poles, i = found[best]
        chosen.append(Pole(poles.s[i], poles.shapes[i], poles.energy[i]))
    return chosen, np.column_stack([np.abs(s) / (2 * np.pi), order / (1 if band.centre else 2), stable])


def _plausible(poles: Poles, subspace: Subspace) -> np.ndarray:
    band, frequency = subspace.band, poles.s.imag / (2 * np.pi)
    inside = (frequency > band.low / OVERLAP) & (frequency < band.high * OVERLAP)
    return inside & (np.abs(poles.s.real) < MOST_DAMPING * np.abs(poles.s))

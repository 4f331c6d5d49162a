"""Finds the half cycles that leave a storey deformed when its shear is back at zero.

A lost stiffness does not do that, nor does a spring that softens elastically. A damper does, but as much in gentle
motion as in strong.
"""

from typing import NamedTuple

import numpy as np

from estimator.estimates import TINY, Array
from estimator.yielding.loops import Loops

GENTLE = 0.5  # of the largest shear; steel and concrete are elastic below about 0.6 of their strength
FAINT = 0.1  # of the largest shear; such half cycles are ripples of higher modes
CLEAR = 2.0  # times the largest error
EDGE = 0.25  # periods at either end of the loops, where the integrals are unsure


class SensorErrors(NamedTuple):
    weights: Array  # of the channels' displacements, in the drift
    scale: float  # sd of each one's, as a share
    lag: float  # sd, in rows


class Slips(NamedTuple):
    """One entry to a half cycle of the shear."""

    start: np.ndarray  # rows
    stop: np.ndarray
    size: Array  # m
    share: Array  # of the half cycle's elastic drift, beyond what dampers and the sensors' errors explain

    def beyond(self, share: float) -> "Slips":
        return Slips(*(part[self.share > share] for part in self))


def find_slips(loops: Loops, column: int, stiffness: float, errors: SensorErrors, carried: float) -> Slips:
    """The storey has `carried` so large a shear before, and does not yield far below that."""
    V, d, edge = loops.shear[:, column], loops.drift[:, column], EDGE * loops.period
    zeros = np.flatnonzero(np.diff(V > 0)) + 1
    zeros = zeros[(zeros > edge) & (zeros < len(V) - edge)]
    if len(zeros) < 2:
        return Slips(zeros[:0], zeros[:0], np.empty(0), np.empty(0))
    weights, scale, lag = errors
    start, stop, plastic = zeros[:-1], zeros[1:], d - V / stiffness
    peak = np.maximum.reduceat(np.abs(V), zeros)[:-1] + TINY
    work = np.add.reduceat(V * np.gradient(plastic), zeros)[:-1]
    slip = np.sign(V[start]) * (plastic[stop] - plastic[start])
    share = np.minimum(slip, 2 * work / peak) * stiffness / peak
    moved, speed = (np.diff(each[zeros], axis=0) * weights for each in (loops.moved, np.gradient(loops.moved, axis=0)))
    leaked = np.hypot(scale * np.linalg.norm(moved, axis=1), lag * np.linalg.norm(speed, axis=1)) * stiffness / peak

    gentle = (peak > FAINT * peak.max()) & (peak < GENTLE * peak.max())
    usual = max(np.average(share[gentle], weights=peak[gentle] ** 2), 0.0) if gentle.any() else 0.0
    # No storey slips against its shear, so what seems to shows how large the errors are.
    against = np.maximum(usual * peak - slip * stiffness, 0.0) * (peak > FAINT * peak.max())
    counts = (peak > GENTLE * max(peak.max(), carried)) & (share * peak > CLEAR * against.max())
    counts &= np.logical_and.reduceat(loops.sound, zeros)[:-1]
    return Slips(start, stop, slip, np.where(counts, share - usual - 2 * leaked, 0.0))

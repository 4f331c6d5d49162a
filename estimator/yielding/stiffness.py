"""Each storey's stiffness in a stretch of elastic motion, and the share of it that a later stretch has kept.

A drift is regressed on its storey's shear. Sensors' errors of scale and lag add a share of the floors' whole motion to
it, and flexible beams a share of other storeys' shears. Those stay the same, so both stretches are fitted together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimator.demands.kinematics import Mask
from estimator.estimates import TINY, Array
from estimator.yielding.loops import Gauges, Loops

SPAN = 0.2  # periods; differences over this leave out the table's slow motion, and average out noise
FEWEST = 0.5  # periods of motion in a stretch
# Of the drift's rms. Loops that miss a straight line by more are noise or are wired wrongly; or later, when a crushed
# storey may be far from linear, are noise.
MISSED = np.array([0.5, 0.8])
SCALE, LAG, COUPLING = 0.03, 0.02, 0.05  # sd: of a sensor's scale, its lag in radians, and another storey's share
UNLIKE = 0.01  # sd, as a share: joints slip more at one amplitude than at another
MASING = 2.4  # loops that are fatter by a damping ratio are softer by so many times that, which does not last
FAINT = 0.1  # of the largest amplitude; gentler motion is left out, as it may be noise or hum
WORTH = 10  # independent errors in a period: several in each of its modes
WIDE = 100  # times its rough size: a flexibility has no prior to speak of


class Stretch(NamedTuple):
    gram: Array  # mean products of the drifts, the shears, their rates, the channels' displacements and their rates
    periods: float  # of motion that it is worth


class Measure(NamedTuple):
    """Per storey. NaN where the loops show none."""

    mean: Array
    sd: Array


def stretch_of(loops: Loops, chosen: Mask) -> Stretch:
    """Of the `chosen` rows. Gentler cycles count for more than their energy, or a few would decide everything."""
    lag, radian = max(round(SPAN * loops.period), 1), loops.period / math.tau
    rows, n = np.flatnonzero((chosen & loops.sound)[lag:]), loops.shear.shape[1]
    shear, moved = (np.hstack([part, radian * np.gradient(part, axis=0)]) for part in (loops.shear, loops.moved))
    terms = uniform_filter1d(np.hstack([loops.drift, shear, moved]), lag // 2 | 1, axis=0)
    terms = terms[rows + lag] - terms[rows]
    power = (terms[:, n : 2 * n] ** 2).sum(axis=1)
    drift = uniform_filter1d((terms[:, :n] ** 2).sum(axis=1), round(loops.period))
    weight = (drift > FAINT**2 * drift.max(initial=0.0)) * (
        uniform_filter1d(power, round(loops.period)).clip(0) + FAINT**2 * power.max(initial=0.0) + TINY
    ) ** -0.5
    power = power * weight
    worth = 1.5 * power.sum() ** 2 / (power @ power + TINY)  # a steady sine's is its length
    return Stretch((terms.T * weight) @ terms / (power.sum() + TINY), worth / loops.period)


def stiffness_of(gauges: Gauges, stretch: Stretch) -> Array:
    return 1 / np.array([_flexibilities(gauges, i, [stretch])[0][0] for i in range(len(gauges.storeys))])


def share_kept(gauges: Gauges, before: Stretch, after: Stretch) -> Measure:
    found = []
    for i in range(len(gauges.storeys)):
        flexibility, damping, covariance = _flexibilities(gauges, i, [before, after])
        kept, slopes = flexibility[0] / flexibility[1], np.array([1, -1]) / flexibility
        rounded = MASING * max(damping[1] - damping[0], 0.0)
        found.append((kept, kept * np.sqrt(slopes @ covariance @ slopes + UNLIKE**2 + rounded**2)))
    return Measure(*np.transpose(found))


def _flexibilities(gauges: Gauges, i: int, stretches: list[Stretch]) -> tuple[Array, Array, Array]:
    """Storey i's in each stretch, its damping ratios, and the flexibilities' covariance."""
    n, count = len(gauges.storeys), len(stretches)
    unknown = np.full(count, np.nan), np.full(count, np.nan), np.full((count, count), np.nan)
    d, V, powers = i, n + i, [each.gram.diagonal() for each in stretches]
    if min(each.periods for each in stretches) < FEWEST or not all(power[d] * power[V] > 0 for power in powers):
        return unknown
    size = np.sqrt(powers[0][d] / powers[0][V])
    # Unknowns are in units of their prior sd: each stretch's flexibility, then its damping, and then what they share.
    # The two floors count as one, or their difference would explain the drift by itself.
    unit, floors = np.eye(len(powers[0])), np.abs(gauges.integrated[i])
    moved, rates = np.split(unit[3 * n :], 2)
    shared = [*(COUPLING * size * np.delete(unit[n : 2 * n], i, axis=0)), SCALE * floors @ moved, LAG * floors @ rates]
    designs = np.array(
        [
            np.vstack([np.outer(own, WIDE * size * unit[V]), np.outer(own, size * unit[V + n]), shared]).T
            for own in np.eye(count)
        ]
    )
    missed = np.full(count, SCALE**2)
    for _ in range(3):
        weights = [
            WORTH * each.periods / (each.gram[d, d] * left) for each, left in zip(stretches, missed, strict=True)
        ]
        pulls = [w * X.T @ each.gram for w, X, each in zip(weights, designs, stretches, strict=True)]
        covariance = np.linalg.inv(np.eye(designs.shape[2]) + sum(p @ X for p, X in zip(pulls, designs, strict=True)))
        mean = covariance @ sum(pull[:, d] for pull in pulls)
        errors = unit[d] - designs @ mean
        missed = (
            np.array([e @ each.gram @ e / each.gram[d, d] for e, each in zip(errors, stretches, strict=True)])
            + UNLIKE**2
        )
    if (missed > MISSED[:count] ** 2).any() or (mean[:count] <= 0).any():
        return unknown
    return (
        WIDE * size * mean[:count],
        -mean[count : 2 * count] / (2 * WIDE * mean[:count]),
        (WIDE * size) ** 2 * covariance[:count, :count],
    )

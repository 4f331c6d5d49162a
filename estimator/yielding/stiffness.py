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

SPAN = 0.15  # periods; differences over this leave out the table's slow motion, and average out noise
LAGS, ROUNDS = 4, 4  # a span apart: enough to predict one mode's ringing; and of weighing the errors anew
RIDGE = 0.2  # of the errors' power: the least that their past can leave
FEWEST = 0.5  # periods of motion in a stretch
# Of the drift's rms. Loops that miss a straight line by more are noise or are wired wrongly; or later, when a crushed
# storey may be far from linear, are noise.
MISSED = np.array([0.5, 0.8])
SCALE, LAG, COUPLING = 0.03, 0.02, 0.05  # sd: of a sensor's scale, its lag in radians, and another storey's share
UNLIKE = 0.01  # sd, as a share: joints slip more at one amplitude than at another
MASING = 2.4  # loops that are fatter by a damping ratio are softer by so many times that, which does not last
VAGUE = 0.2  # sd, as a share. Under a slow sine, the table's motion dwarfs a drift, and leaves its slope less sure
FAINT = 0.1  # of the largest amplitude; gentler motion is left out, as it may be noise or hum
WORTH = 10  # independent errors in a period: several in each of its modes
WIDE = 100  # times its rough size: a flexibility has no prior to speak of


class Stretch(NamedTuple):
    """Its signals are the drifts, the shears, their rates, the channels' displacements, and their rates."""

    gram: Array  # (lags, signals, lags, signals): their mean products
    periods: float  # of motion that it is worth


class Measure(NamedTuple):
    """Per storey. NaN where the loops show none."""

    mean: Array
    sd: Array


def stretch_of(loops: Loops, chosen: Mask, lags: int = LAGS) -> Stretch:
    """Of the `chosen` rows. Gentler cycles count for more than their energy, or a few would decide everything."""
    lag, radian, n = max(round(SPAN * loops.period), 1), loops.period / math.tau, loops.shear.shape[1]
    shear, moved = (np.hstack([part, radian * np.gradient(part, axis=0)]) for part in (loops.shear, loops.moved))
    signals = uniform_filter1d(np.hstack([loops.drift, shear, moved]), lag // 2 | 1, axis=0)
    rows = np.flatnonzero(chosen & loops.sound)
    rows = rows[rows >= lags * lag]
    terms = -np.diff(signals[rows[:, None] - lag * np.arange(lags + 1)], axis=1)
    drift, power = ((terms[:, 0, part] ** 2).sum(axis=1) for part in (slice(n), slice(n, 2 * n)))
    drift, level = (uniform_filter1d(each, round(loops.period)).clip(0) for each in (drift, power))
    weight = (drift > FAINT**2 * drift.max(initial=0.0)) / np.sqrt(level + FAINT**2 * power.max(initial=0.0) + TINY)
    power = power * weight
    worth = 1.5 * power.sum() ** 2 / (power @ power + TINY)  # a steady sine's is its length
    gram = np.tensordot(terms * weight[:, None, None], terms, (0, 0))
    return Stretch(gram / (power.sum() + TINY), worth / loops.period)


def stiffness_of(gauges: Gauges, loops: Loops, chosen: Mask) -> Array:
    """To a few per cent, which needs no lags."""
    stretch = stretch_of(loops, chosen, lags=1)
    found = [_flexibilities(gauges, i, [stretch]) for i in range(len(gauges.storeys))]
    return np.array([1 / mean[0] if variance[0, 0] < (VAGUE * mean[0]) ** 2 else np.nan for mean, _, variance in found])


def share_kept(gauges: Gauges, before: Stretch, after: Stretch) -> Measure:
    found = []
    for i in range(len(gauges.storeys)):
        flexibility, damping, covariance = _flexibilities(gauges, i, [before, after])
        kept, slopes = flexibility[0] / flexibility[1], np.array([1, -1]) / flexibility
        rounded = MASING * max(damping[1] - damping[0], 0.0)
        found.append((kept, kept * np.sqrt(slopes @ covariance @ slopes + UNLIKE**2 + rounded**2)))
    return Measure(*np.transpose(found))


def _flexibilities(gauges: Gauges, i: int, stretches: list[Stretch]) -> tuple[Array, Array, Array]:
    """Storey i's in each stretch, its damping ratios, and the flexibilities' covariance.

    A twist rings at one frequency in every reading, so what the errors' own past predicts of them is taken out.
    """
    count, d, V = len(stretches), i, len(gauges.storeys) + i
    powers = np.array([each.gram[0, :, 0].diagonal() for each in stretches])
    unknown = np.full(count, np.nan), np.full(count, np.nan), np.full((count, count), np.nan)
    if min(each.periods for each in stretches) < FEWEST or not powers[:, [d, V]].all():
        return unknown
    size = math.sqrt(powers[0, d] / powers[0, V])
    designs = _designs(gauges, i, size, count, unit := np.eye(powers.shape[1]))
    grams = [each.gram / power for each, power in zip(stretches, powers[:, d], strict=True)]
    whitening, missed = np.eye(len(grams[0]))[[0] * count], np.full(count, SCALE**2)
    for _ in range(ROUNDS):
        weights = WORTH * np.array([each.periods for each in stretches]) / missed
        pulls = [
            w * X.T @ (a @ np.tensordot(a, G, 1)) for w, X, a, G in zip(weights, designs, whitening, grams, strict=True)
        ]
        covariance = np.linalg.inv(np.eye(designs.shape[2]) + sum(p @ X for p, X in zip(pulls, designs, strict=True)))
        mean = covariance @ sum(pull[:, d] for pull in pulls)
        errors = np.array([e @ (G @ e) for e, G in zip(unit[d] - designs @ mean, grams, strict=True)])
        inverse = np.linalg.inv(errors + np.eye(len(grams[0])) * (UNLIKE**2 + RIDGE * errors[:, :1, :1]))[:, 0]
        whitening, missed = inverse / inverse[:, :1], 1 / inverse[:, 0]
    if (errors[:, 0, 0] > MISSED[:count] ** 2).any() or (mean[:count] <= 0).any():
        return unknown
    damping = -mean[count : 2 * count] / (2 * WIDE * mean[:count])
    return WIDE * size * mean[:count], damping, (WIDE * size) ** 2 * covariance[:count, :count]


def _designs(gauges: Gauges, i: int, size: float, count: int, unit: Array) -> Array:
    """(stretches, signals, unknowns), in units of the prior sd: the flexibilities, the dampings, and what is shared.

    The storey's two floors count as one, or their difference would explain the drift by itself.
    """
    n, floors = len(gauges.storeys), np.abs(gauges.integrated[i])
    shears, shear_rates, (moved, rates) = unit[n : 2 * n], unit[2 * n : 3 * n], np.split(unit[3 * n :], 2)
    shared = [*(COUPLING * size * np.delete(shears, i, axis=0)), SCALE * floors @ moved, LAG * floors @ rates]
    own = WIDE * size * shears[i], size * shear_rates[i]
    return np.array([np.vstack([*(np.outer(mark, each) for each in own), shared]).T for mark in np.eye(count)])

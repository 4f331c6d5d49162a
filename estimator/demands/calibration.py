"""Each deformation's true flexibility and each sensor's scale, by least squares on the integrated motion.

A drift is the difference of two floors' displacements, so in a tall frame a sensor that is 2 % out spoils it by 10 %.
But that error follows the floor's whole motion, whereas a true drift follows the storey's shear. That tells them apart.
"""

from typing import NamedTuple

import numpy as np

from estimator.demands.kinematics import Kinematics
from estimator.estimates import HUGE, ROUNDING, TINY, Array
from estimator.kernels.common.flags import MODEL_ERROR

LEAST_ERROR = 0.01  # of a deformation, and of a sensor's motion: no remainder proves either to be truer
UNCALIBRATED = 0.4  # the sd of plain integration, while the corner may be far from the right one
ALONE = 1e-3  # of a channel's power; in a real motion, some other channel has more
STRIDES, MOST_WORTH = 3, 12  # that count as one independent sample; and the most, since a model's errors persist


class Calibration(NamedTuple):
    """Signals are the channels and then the deformations that the forces give."""

    scale: Array  # per deformation: the measured one over the model's
    scale_variance: Array
    mix: Array  # (deformations, signals): the remainder that `scale` leaves
    doubt: Array  # per deformation: its variance, as a share of its square
    softening: float | None  # the scale of the motion as a whole, if it was measured


def assumed(kinematics: Kinematics, scale: Array | float, sd: float, tolerance: float) -> Calibration:
    """Without evidence. A `scale` of zero is plain integration, wherever there are sensors to integrate."""
    count, free = len(kinematics.deformations), ~kinematics.anchored
    measured = free & (len(kinematics.weights) > 0)
    scale = np.where(measured, scale, 1.0)
    rows = np.hstack([kinematics.integrals, -kinematics.weights * scale])
    mix = _sharing(kinematics.weights, np.ones(count)) @ rows * measured[:, None]
    return Calibration(scale, np.zeros(count), mix, sd**2 * free + tolerance**2, None)


def calibrate(kinematics: Kinematics, gram: Array, strides: int, tolerance: float) -> Calibration | None:
    """`gram` sums the signals' products over so many `strides`. `tolerance` is the sd of a sensor's scale.

    None if the forces give no motion, or if one sensor alone contradicts the model, as one that wanders does.
    """
    A, w, free = kinematics.integrals, kinematics.weights, ~kinematics.anchored
    channels, worth, rows = A.shape[1], min(strides / STRIDES, MOST_WORTH), np.hstack([A, -w])
    motion, level = np.split(gram.diagonal() + TINY, [channels])
    if not TINY**0.5 < level.sum() < HUGE:
        return None
    sharing = _sharing(w, np.sqrt(level))
    seen, deformed = np.maximum((sharing @ w).diagonal(), ROUNDING), sharing @ rows

    def unexplained(factors: Array) -> Array:
        """Per deformation, the mean square of its error, if those that share a sensor are alike."""
        return _squares(deformed * factors, gram) / seen + (LEAST_ERROR * factors[channels:]) ** 2 * level

    # Each deformation alone gives a start. Where that is clearly far from the model, the model was no guide.
    modelled = deformed * (np.arange(len(gram)) >= channels)
    power = _squares(modelled, gram) + TINY
    start = 1 - (deformed @ gram * modelled).sum(axis=1) / power
    factors = np.append(np.ones(channels), start)
    sd = np.sqrt(_squares(deformed * factors, gram) / power / worth)
    far = np.abs(start - 1) > 2 * np.hypot(sd, MODEL_ERROR)
    if far.any() and (motion > ALONE * motion.max()).sum() < 2:
        return None
    mean = np.append(np.ones(channels), np.where(far, start, 1.0))
    widths = MODEL_ERROR * np.abs(mean[channels:]) + sd * far
    prior = np.zeros_like(gram)
    used = (kinematics.orders >= 0) * 1.0  # an error that all the sensors share cannot be seen
    prior[:channels, :channels] = tolerance**2 * (np.diag(used) - np.outer(used, used) / used.sum())
    prior[channels:, channels:] = np.diag(widths**2) + np.outer(widths, widths)

    for _ in range(2):
        noise = (w * unexplained(factors)) @ w.T + np.diag(A**2 @ motion) * (LEAST_ERROR**2 / worth)
        curvature = worth * (rows.T @ np.linalg.solve(noise, rows)) * gram
        covariance = np.linalg.solve(np.eye(len(gram)) + prior @ curvature, prior)
        factors = mean - covariance @ curvature @ mean

    scale, mix = np.where(free, factors[channels:], 1.0), deformed * factors * free[:, None]
    slopes = deformed + np.eye(len(level), len(gram), channels)  # of the result, by the factors
    own = scale**2 * level + _squares(mix, gram)
    doubt = _squares(slopes, covariance * gram) + unexplained(factors) * (1 - seen).clip(0)
    softening = float(np.abs(scale) @ level / level.sum())
    variance, doubt = covariance.diagonal()[channels:] * free, doubt / own * free + tolerance**2
    return Calibration(scale, variance, mix, doubt, softening) if np.isfinite(mix.sum() + doubt.sum()) else None


def _sharing(weights: Array, sizes: Array) -> Array:
    """How a remainder in each of these sums is shared among the deformations: in proportion to their `sizes`."""
    spread = weights * sizes
    normal = spread @ weights.T
    return np.linalg.solve(normal + np.diag(ROUNDING * normal.diagonal() + TINY), spread).T.astype(float)


def _squares(rows: Array, gram: Array) -> Array:
    return (rows @ gram * rows).sum(axis=1).clip(0)

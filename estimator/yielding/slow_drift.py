"""Restores the slow drift that integration loses, by fitting a yielding law to one storey's loops.

A storey deforms for good only while it yields, which is brief. The law finds those moments from the fast drift. Its
permanent deformation then has a slow part, which is added to the drift, and so on until the two agree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array

SLIDERS = np.array([0.6, 1.0, 1.4])  # of the yield drift; three in parallel round the corner
ROUNDS = 50  # each finds about a tenth of the slow drift that is still missing
# The stiffness as a share of the gentle motion's, the strength as one of the largest shear, hardening and degrading.
GUESS, SD = np.array([1.0, 0.8, 0.08, 0.05]), np.array([0.05, 0.3, 0.1, 0.1])
LOW, HIGH = np.array([0.5, 0.2, -0.1, 0.0]), np.array([2.0, 1.2, 0.7, 1.0])
DEGRADING_ERROR = 0.025  # its sd on drawn frames, where it trades against the corner's shape
NUDGE = 0.01
WORTH = 30  # independent samples that the loops count as, since a law's errors recur in every cycle


class Restored(NamedTuple):
    drift: Array
    shear: Array  # without the part that goes with the drift's rate
    set: float  # the drift that is left in the end, at zero shear
    degrading: float  # as the law `yields` has it
    degrading_sd: float
    misfit: float  # the rms of the shear that the law misses, over the largest
    linear_misfit: float  # and that a spring and damper would


def trailing(low: Array, high: Array) -> Array:
    """A value that starts at zero and moves only as far as these bounds push it, along the last axis.

    Two clips in a row are one clip, so the recursion takes log₂ steps over whole arrays.
    """
    low, high, span = low.astype(np.float32), high.astype(np.float32), 1  # twice as fast, and ample
    while span < low.shape[-1]:
        earlier = [
            np.minimum(np.maximum(bound[..., :-span], low[..., span:]), high[..., span:]) for bound in (low, high)
        ]
        low[..., span:], high[..., span:] = earlier
        span *= 2
    return np.minimum(np.maximum(0.0, low), high)


def law(d: Array, thetas: Array, most: Array) -> tuple[Array, Array]:
    """The force and the plastic deformation, for each row of `thetas`. `most` is the largest of that so far."""
    k, strength, hardening, degrading = thetas.T[:, :, None]
    softening = 1 + degrading * most * k / strength
    play = SLIDERS[:, None, None] * (strength / k * softening)
    plastic = trailing(d - play, d + play).mean(axis=0, dtype=float)
    return k * ((d - plastic) / softening + hardening * plastic), plastic


def restore(
    shear: Array, fast: Array, stiffness: float, slow_part: Callable[[Array], Array], leak: Array | float = 0.0
) -> Restored:
    """`fast` is the measured drift, and `slow_part` gives what that lacks of any deformation.

    Sensors of unequal scale add a share of their floors' whole motion to a drift, and so to each slip. That share is
    fitted too: `leak` is what one sd of it adds.
    """
    largest = np.abs(shear).max()
    V, measured, leak = shear / largest, fast * stiffness / largest, leak * stiffness / largest
    theta, d, most, damping, leaked = GUESS, measured, np.zeros(len(V)), 0.0, 0.0
    weight, nudges = np.abs(V) ** 0.5, NUDGE * np.eye(6, 5, -1)
    prior = np.append(SD**-2, [1.0, 1.0])  # of the law, the leak and the damping
    for _ in range(ROUNDS):
        forces, plastic = law(d - nudges[:, 4:] * leak, theta + nudges[:, :4], most)
        rate = np.gradient(d)
        errors, slopes = (V - forces[0]) * weight, np.vstack([(forces[1:] - forces[0]) / NUDGE, rate]) * weight
        variance = np.mean((errors - damping * slopes[-1]) ** 2) * len(V) / WORTH
        covariance = np.linalg.inv(slopes @ slopes.T / variance + np.diag(prior))
        step = covariance @ (slopes @ errors / variance + prior * np.append(GUESS - theta, [-leaked, 0.0]))
        slack, most = d - forces[0] / theta[0], np.maximum.accumulate(np.abs(plastic[0]))
        theta, leaked, damping = (theta + step[:4]).clip(LOW, HIGH), leaked + step[4], step[5]
        d = measured - leaked * leak + slow_part(slack)
    size, misfit = largest / stiffness, float(np.sqrt(variance * WORTH / (weight @ weight)))
    X = np.array([measured, np.gradient(measured)]) * weight
    linear = float(np.linalg.norm(V * weight - np.linalg.lstsq(X.T, V * weight)[0] @ X) / np.linalg.norm(weight))
    degrading = float(theta[3]), float(np.hypot(np.sqrt(covariance[3, 3]), DEGRADING_ERROR))
    return Restored(d * size, shear - damping * rate * largest, float(slack[-1] * size), *degrading, misfit, linear)

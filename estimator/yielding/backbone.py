"""A storey's backbone: the two straight lines that its shear follows whenever its drift goes further than before."""

import math
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array

BEYOND = 0.3  # of the elastic drift: a point that is so far off the first slope is past the corner
HARDENING, HARDENING_SD = 0.08, 0.12  # as is usual, until the loops show it
STRENGTH_SD = 0.3  # about the largest shear, and as a share of it
SCATTER = 0.03  # sd of the shear along the backbone, as a share, for each yield drift of it
SLOPE_ERROR = 0.015  # sd of the hardening: a backbone is not straight, and the slow drift is unsure
CORNER = 0.04  # sd of the strength, as a share: a rounded corner has no one place


class Backbone(NamedTuple):
    stiffness: float
    strength: float  # where the lines meet
    strength_sd: float
    hardening: float  # the second slope, over the first
    hardening_sd: float

    @property
    def yield_drift(self) -> float:
        return self.strength / self.stiffness


def backbone_of(shear: Array, drift: Array, stiffness: float) -> Backbone:
    """Reloading is softer than first loading in steel and concrete alike, so only new ground counts."""
    largest = float(np.abs(shear).max())
    V, d = np.concatenate([[shear, drift * stiffness], [-shear, -drift * stiffness]], axis=1) / largest
    gained = np.concatenate(
        [np.diff(np.maximum.accumulate(side.clip(0)), prepend=np.inf).clip(0) for side in np.split(d, 2)]
    )
    weights = gained * (d - V > BEYOND * V) * (V > 0.5) / SCATTER**2
    # V = strength + slope·(d − V). With no ground past the corner, the strength is about the largest shear.
    X, prior = np.array([np.ones(len(V)), d - V]), np.array([STRENGTH_SD, HARDENING_SD]) ** -2.0
    covariance = np.linalg.inv(X * weights @ X.T + np.diag(prior))
    strength, slope = (covariance @ (X * weights @ V + prior * [1.0, HARDENING])).tolist()
    sd = np.sqrt(covariance.diagonal()).tolist()
    return Backbone(
        stiffness,
        strength * largest,
        math.hypot(sd[0], CORNER) * largest,
        slope / (1 + slope),
        math.hypot(sd[1], SLOPE_ERROR),
    )

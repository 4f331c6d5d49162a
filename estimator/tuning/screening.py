"""Sets up the screen for dead and stuck sensors, which `estimator/kernels/common/screen.py` runs."""

from typing import TYPE_CHECKING

import numpy as np

from estimator.estimates import TINY
from estimator.models.description import Model
from estimator.tuning.levels import WINDOW, Levels

if TYPE_CHECKING:
    from estimator.kernels.common.memory import Screen

BAND = 8.0  # sd of a channel's noise; a moving floor leaves such a band within half a period
WAIT = 3  # periods that a channel is left out for, before it is named


def arm(screen: "Screen", model: Model, levels: Levels, period: float) -> None:
    """`period` is in samples. An input that has shown no noise may be computed, and stop at exactly zero."""
    noisy = levels.noise > np.maximum(levels.round_off, levels.least_noise)
    inputs = [levels.rest > 0 and not sensor.hold and sensor.noise != 0 for sensor in model.inputs]
    screen.armed = np.append(noisy[: len(inputs)] & np.array(inputs, bool), np.ones(len(model.measures), bool))
    # Elsewhere a response may well be still: a direction that is not shaken, or a displacement that is held.
    floors = [model.planar and output.role == "acceleration" for output in model.measured]
    if levels.rest:
        screen.band[len(inputs) :] = (BAND * np.sqrt(levels.noise[len(inputs) :]) + TINY) * floors
    if not screen.wait:
        screen.repeats = 1.0
    screen.patience, screen.wait = max(round(period / 2), WINDOW), max(round(WAIT * period), 2 * WINDOW)


def arm_like(screen: "Screen", other: "Screen") -> None:
    if not screen.wait:
        screen.repeats = 1.0
    screen.armed, screen.band, screen.patience, screen.wait = other.armed, other.band, other.patience, other.wait

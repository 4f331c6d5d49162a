"""Tells a sensor that is dead or stuck, soon enough to keep its readings from every filter."""

from typing import Any

from estimator.compiler.vectors import kernel
from estimator.kernels.common.flags import LOUD, STILL

from .memory import NR

UNLIKELY = 1e-6  # the chance of so many equal readings, from a sound sensor
RARELY = 0.009  # the least chance of one repeat, so that it takes three
FADED = 100.0  # times the quiet level. A floor that fades away below this, as high in a sweep, has not died
MEMORY = 1 / 32  # of `repeats`, per change of reading


@kernel
def is_dead(s: Any, j: int, value: float) -> bool:
    """It repeats itself more than its converter explains, or reads only noise while two other channels move."""
    own = s.screen
    if value != own.last[j]:
        own.repeats[j] += MEMORY * (own.equal[j] / (own.equal[j] + 1) - own.repeats[j])
        own.last[j], own.equal[j], own.chance[j] = value, 0, 1.0
    else:
        own.equal[j] += 1
        own.chance[j] *= max(own.repeats[j], RARELY)
        if not s.activity.moving:  # at rest, a coarse converter may stay on one level for ever
            own.repeats[j] += MEMORY * (1 - own.repeats[j])
    if abs(value - own.anchor[j]) >= own.band[j]:
        weak = s.activity.energy[j] < FADED * s.activity.quiet[j] and not own.out[j]
        own.anchor[j], own.still[j], own.faded[j] = value, 0, weak
    elif own.faded[j]:
        own.faded[j] = s.activity.moving
    elif _others_are_loud(s, j):
        own.still[j] += 1
    if own.chance[j] > UNLIKELY and own.still[j] <= own.patience:
        own.out[j] = 0
        return False
    own.out[j] += 1
    s.flags |= STILL * (own.out[j] % own.wait == 0)
    return True


@kernel
def _others_are_loud(s: Any, j: int) -> bool:
    count = 0
    for m in range(NR * s.activity.moving):
        loud = s.activity.energy[m] > LOUD * max(s.activity.quiet[m], s.activity.quiet[j])
        count += loud & (m != j) & (s.screen.out[m] == 0)
    return count > 1

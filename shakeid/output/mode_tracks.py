"""Follows measured modes from run to run. A faint mode is found in some runs only, so their numbers are no guide."""

import math
from collections.abc import Sequence

import numpy as np

from shakeid.output.measured import MeasuredMode

LONGEST_FALL = 0.35  # of a frequency's logarithm from one run to the next: half the stiffness lost
LONGEST_RISE = 0.05  # a specimen stiffens only a little, as when its motion is gentler; unless it has been repaired
LEAST_MAC = 0.8
SAME_MAC = 0.97  # with this, in enough channels, a mode is known by its shape after a repair too
TELLING = 3  # channels; with fewer, unrelated modes often have the same shape


def follow(runs: Sequence[Sequence[MeasuredMode]], count: int) -> list[list[MeasuredMode | None]]:
    """For each of the `count` strongest modes of the first run that has any, ascending: that mode in every run.

    Its other modes are followed too, so that none of them is taken for one that has vanished.
    """
    latest = list(next(modes for modes in runs if modes))
    strongest = sorted(range(len(latest)), key=lambda i: -latest[i].share)[:count]
    tracks: dict[int, list[MeasuredMode | None]] = {i: [] for i in sorted(strongest, key=lambda i: latest[i].frequency)}
    for modes in runs:
        pairs = _pairs(latest, modes)
        for i, track in tracks.items():
            track.append(modes[pairs[i]] if i in pairs else None)
        latest = [modes[pairs[i]] if i in pairs else mode for i, mode in enumerate(latest)]
        latest += [mode for j, mode in enumerate(modes) if j not in pairs.values()]
    return list(tracks.values())


def _pairs(earlier: Sequence[MeasuredMode], later: Sequence[MeasuredMode]) -> dict[int, int]:
    """The likest pairs are made first, and no mode is in two."""
    distances = sorted((_distance(one, other), i, j) for i, one in enumerate(earlier) for j, other in enumerate(later))
    pairs: dict[int, int] = {}
    for distance, i, j in distances:
        if distance < math.inf and i not in pairs and j not in pairs.values():
            pairs[i] = j
    return pairs


def _distance(one: MeasuredMode, other: MeasuredMode) -> float:
    a, b = (np.array([mode.shape[name] for name in one.shape if name in other.shape]) for mode in (one, other))
    mac, step = (a @ b) ** 2 / (a @ a * (b @ b) or 1.0), math.log(other.frequency / one.frequency)
    rise = LONGEST_FALL if mac > SAME_MAC and len(a) >= TELLING else LONGEST_RISE
    if mac < LEAST_MAC or not -LONGEST_FALL < step < rise:
        return math.inf
    return abs(step) / LONGEST_FALL + (1 - mac) / (1 - LEAST_MAC)

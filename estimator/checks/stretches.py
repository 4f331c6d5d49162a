"""Chooses the part of a record that is judged."""

import numpy as np

from estimator.estimates import TINY, Array
from estimator.signals.readings import mended, runs

LEAST_SHARE = 0.25  # of the record's motion: an unbroken stretch with less is not worth keeping to


def strongest_stretch(columns: Array, length: int, longest_hole: int) -> slice:
    """At most `length` samples with the most motion; if that costs little, clear of holes too long to bridge."""
    filled = mended(columns)
    power = (filled - np.median(filled, axis=0)) ** 2
    energy = np.cumsum(np.append(0.0, (power / (power.sum(axis=0) + TINY)).sum(axis=1)))
    whole = np.ones(len(columns), bool)
    for y in columns.T:
        holes = runs(~np.isfinite(y))
        for start, stop in holes[holes[:, 1] - holes[:, 0] > longest_hole]:
            whole[start:stop] = False

    def best(start: int, stop: int) -> tuple[float, int, int]:
        size = min(length, stop - start)
        sums = energy[start + size : stop + 1] - energy[start : stop + 1 - size]
        first = start + int(np.argmax(sums >= 0.9 * sums.max()))  # the earliest that is nearly best may start at rest
        return float(sums.max()), first, first + size

    anywhere = best(0, len(columns))
    unbroken = max((best(start, stop) for start, stop in runs(whole).tolist()), default=anywhere)
    return slice(*(unbroken if unbroken[0] >= LEAST_SHARE * anywhere[0] else anywhere)[1:])

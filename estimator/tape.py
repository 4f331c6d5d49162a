"""The recent samples, kept for second thoughts."""

import numpy as np

from estimator.estimates import Array
from estimator.flags import DIVERGED
from estimator.model import Model
from estimator.track import Track

MOST_NUMBERS = 1 << 20  # bounds the memory, and the size of a checkpoint
LONGEST = 1 << 15
SHORTEST = 1 << 12


class Tape:
    """A ring that the kernels write: each sample's row as it came, then its normalised innovations."""

    def __init__(self, model: Model) -> None:
        self._channels = len(model.sensors)
        width = self._channels + len(model.measures)
        self.length = min(max(1 << (MOST_NUMBERS // width).bit_length() - 1, SHORTEST), LONGEST)
        self.ring = np.zeros((self.length, width))
        self._columns = [sensor.column for sensor in model.sensors]
        self._sizes = np.array([sensor.size for sensor in model.sensors])
        self._offsets = np.array([sensor.offset or 0.0 for sensor in model.sensors])

    def rows(self, start: int, stop: int) -> Array:
        first = start % self.length
        if first + stop - start <= self.length:
            return self.ring[first : first + stop - start]
        return np.concatenate([self.ring[first:], self.ring[: stop % self.length]])

    def in_si(self, rows: Array) -> Array:
        """The inputs and then the measures of `rows`, less any given offsets."""
        with np.errstate(over="ignore"):
            return rows[:, self._columns] * self._sizes - self._offsets

    def readings(self, start: int, stop: int) -> Array:
        return self.in_si(self.rows(start, stop))

    def innovations(self, start: int, stop: int) -> Array:
        return self.rows(start, stop)[:, self._channels :]

    def play(self, track: Track, stop: int, *, overwrite: bool = False) -> bool:
        """Bring `track` up to sample `stop`. Returns False if it diverges. `overwrite` keeps its innovations."""
        ring = self.ring if overwrite else np.empty((1, self.ring.shape[1]))
        while (start := track.count) < stop and not track.s["flags"] & DIVERGED:
            track.s["flags"] = 0
            track.run(self.rows(start, stop), ring)
        return not track.s["flags"] & DIVERGED

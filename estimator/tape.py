"""The recent samples, kept for second thoughts."""

import copy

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
            return (rows.T[self._columns] * self._sizes[:, None] - self._offsets[:, None]).T  # columns are contiguous

    def readings(self, start: int, stop: int) -> Array:
        return self.in_si(self.rows(start, stop))

    def innovations(self, start: int, stop: int) -> Array:
        return self.rows(start, stop)[:, self._channels :]

    def blank(self, length: int) -> "Tape":
        """An empty tape for at least `length` samples, to take the innovations of a track that is on trial."""
        tape = copy.copy(self)
        tape.length = 1 << max(length - 1, 0).bit_length()
        tape.ring = np.zeros((tape.length, self.ring.shape[1]))
        return tape

    def adopt(self, other: "Tape", start: int, stop: int) -> None:
        self.ring[np.arange(start, stop) % self.length] = other.rows(start, stop)

    def play(self, track: Track, stop: int, onto: "Tape") -> bool:
        """Bring `track` up to sample `stop`, and write `onto` another tape. Returns False if it diverges."""
        while (start := track.count) < stop and not track.flags[0] & DIVERGED:
            track.flags[0] = 0
            track.run(self.rows(start, stop), onto.ring)
        track.flags[0] &= DIVERGED
        return not track.flags[0]

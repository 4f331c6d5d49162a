"""The recent samples, kept so that a filter can run over them again."""

import numpy as np

from estimator.estimates import Array
from estimator.kernels.common.flags import DIVERGED
from estimator.models.description import Model
from estimator.tuning.compiled_filter import CompiledFilter

MOST_NUMBERS = 1 << 20  # bounds the memory, and the size of a checkpoint
LONGEST = 1 << 15
SHORTEST = 1 << 12


class Conversion:
    """Turns rows in the rig's order and units into the inputs and then the measures in SI, less any given offsets."""

    def __init__(self, model: Model) -> None:
        self._columns = np.array([sensor.column for sensor in model.sensors])
        self._sizes = np.array([[sensor.size] for sensor in model.sensors])
        self._offsets = np.array([[sensor.offset or 0.0] for sensor in model.sensors])

    def __call__(self, rows: Array) -> Array:
        with np.errstate(over="ignore"):
            return (rows.T[self._columns] * self._sizes - self._offsets).T  # columns are contiguous


class SampleHistory:
    """A ring that the kernels write: each sample's row as it came, then its normalised innovations."""

    def __init__(self, model: Model) -> None:
        self._channels = len(model.sensors)
        width = self._channels + len(model.measures)
        self.length = min(max(1 << (MOST_NUMBERS // width).bit_length() - 1, SHORTEST), LONGEST)
        self.ring = np.zeros((self.length, width))
        self.in_si = Conversion(model)
        self.end = 0  # the ring is known to have been written up to this sample

    @property
    def oldest(self) -> int:
        """The first sample that is still held."""
        return max(self.end - self.length, 0)

    def rows(self, start: int, stop: int) -> Array:
        """It refuses rows that have been overwritten, since later ones would pass for them."""
        if start < max(stop, self.end) - self.length:
            raise ValueError(f"samples {start} to {stop} are no longer held")
        first = start % self.length
        if first + stop - start <= self.length:
            return self.ring[first : first + stop - start]
        return np.concatenate([self.ring[first:], self.ring[: stop % self.length]])

    def readings(self, start: int, stop: int) -> Array:
        return self.in_si(self.rows(start, stop))

    def innovations(self, start: int, stop: int) -> Array:
        return self.rows(start, stop)[:, self._channels :]

    def blank(self, length: int) -> "SampleHistory":
        """An empty history for at least `length` samples, to take the innovations of a filter that is on trial."""
        history = object.__new__(SampleHistory)
        vars(history).update(vars(self))
        history.length = 1 << max(length - 1, 0).bit_length()
        history.ring = np.zeros((history.length, self.ring.shape[1]))
        return history

    def since(self, start: int) -> "SampleHistory":
        """A copy of the samples from `start` on, for a job to keep."""
        history = self.blank(self.end - start)
        history.adopt(self, start, self.end)
        return history

    def adopt(self, other: "SampleHistory", start: int, stop: int) -> None:
        rows, first = other.rows(start, stop), start % self.length
        before_wrap = min(len(rows), self.length - first)
        self.ring[first : first + before_wrap], self.ring[: len(rows) - before_wrap] = np.split(rows, [before_wrap])

    def replay(self, kalman: CompiledFilter, stop: int) -> bool:
        """Bring `kalman` up to sample `stop`. Its innovations replace those held. Returns False if it diverges."""
        while (start := kalman.count) < stop and not kalman.flags[0] & DIVERGED:
            kalman.flags[0] = 0
            kalman.run(self.rows(start, stop), self.ring)
        kalman.flags[0] &= DIVERGED
        return not kalman.flags[0]

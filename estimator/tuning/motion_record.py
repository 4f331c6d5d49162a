"""The specimen's latest motion, kept for the jobs that need a stretch of it."""

from typing import NamedTuple, Self

import numpy as np

from estimator.estimates import Array
from estimator.kernels.common.flags import LARGEST
from estimator.models.description import Model
from estimator.tuning.history import Conversion, SampleHistory
from estimator.tuning.levels import WINDOW

MOST_NUMBERS = 1 << 18  # bounds the memory, and the size of a checkpoint
CHUNK = 512  # rows that are kept or dropped together
RINGING = 0.05  # of a channel's largest swing
SAMPLES_PER_PERIOD = 12  # of the fastest mode: averaging down to this keeps a model's free run right to 1 %


def averaged(rows: Array, step: int) -> Array:
    """The mean of each `step` rows. It is NaN only where all of them are missing."""
    if step == 1 and np.abs(rows).max(initial=0.0) < LARGEST:
        return rows.copy()
    groups = rows.reshape(-1, step, rows.shape[1])
    total = np.einsum("ijk->ik", groups)
    if np.abs(total).max(initial=0.0) < LARGEST:
        return total / step
    known = np.abs(groups) < LARGEST
    with np.errstate(invalid="ignore"):
        return np.where(known, groups, 0.0).sum(axis=1) / known.sum(axis=1)


class Window(NamedTuple):
    """Readings in the rig's order and units. Each row is the mean of `step` samples."""

    rows: Array
    step: int
    rate: float  # of the rows
    end: int  # the sample after the last
    motion: int  # samples, counting those that are no longer held
    in_si: Conversion

    def latest(self, rows: int) -> Self:
        return self._replace(rows=self.rows[-rows:])

    def averaged_for(self, frequency: float) -> Self:
        """As few rows as will do for modes up to this many Hz. A window far shorter than a period keeps some."""
        step = max(min(int(self.rate / (SAMPLES_PER_PERIOD * frequency)), len(self.rows) // WINDOW), 1)
        rows = averaged(self.rows[len(self.rows) % step :], step)
        return self._replace(rows=rows, step=self.step * step, rate=self.rate / step)


class MotionRecord:
    """It reads the history at each sample `due`, and leaves out long rests."""

    def __init__(self, model: Model, history: SampleHistory, rate: float) -> None:
        self._history, self._rate, self._channels = history, rate, len(model.sensors)
        self._keeps_rest = not model.inputs  # ambient motion looks like rest
        self._most_rows = min(MOST_NUMBERS // self._channels, history.length)
        self._longest = history.length // 2  # samples in a chunk, which must all be held when it is read
        self._largest, self._resting = np.zeros(self._channels), not self._keeps_rest
        self.step = 1
        self.clear(0)

    @property
    def span(self) -> int:
        """The most samples that it holds, at its present step."""
        return self._most_rows * self.step

    def clear(self, first: int) -> None:
        """Begin again at this sample, which the history must still hold."""
        self._chunks: list[Array] = []
        self._rows = self.motion = 0  # `motion` is in samples
        self._begin_chunk(first)

    def window(self, now: int) -> Window:
        end = now - (now - self._end) % self.step
        rows = np.concatenate([*self._chunks, self._read(end)])
        motion = self.motion + (end - self._end) * (not self._resting)
        return Window(rows, self.step, self._rate / self.step, end, motion, self._history.in_si)

    def take(self, now: int, *, moving: bool) -> None:
        """`moving` is the tracker's own judgement."""
        end = now - (now - self._end) % self.step
        chunk = self._read(end)
        moving = self._keeps_rest or self._rings(chunk, moving)
        if self._resting and not moving and self._chunks:  # one chunk of rest is kept, for the motion to start from
            self._rows -= len(self._chunks.pop())
        self._chunks.append(chunk)
        self._rows, self._resting = self._rows + len(chunk), not moving
        self.motion += (end - self._end) * moving
        self._begin_chunk(end)

    @property
    def is_full(self) -> bool:
        return self._rows > self._most_rows

    def make_room(self, fastest: float) -> None:
        """Just after `take`: halve the rate if a mode of `fastest` Hz allows it, or else drop the oldest quarter."""
        rows = np.concatenate(self._chunks)
        if self._rate / (2 * self.step) > SAMPLES_PER_PERIOD * fastest and 4 * self.step <= self._longest:
            rows, self.step = averaged(rows[len(rows) % 2 :], 2), 2 * self.step
        else:
            rows = rows[len(rows) // 4 :]
        self._chunks, self._rows, self._resting = [rows], len(rows), False
        self._begin_chunk(self._end)

    def _begin_chunk(self, first: int) -> None:
        self._end, self.due = first, first + min(CHUNK, self._longest // self.step) * self.step

    def _rings(self, chunk: Array, moving: bool) -> bool:
        """To a filter that never saw rest, a ring-down soon stops `moving`. A cut there would spoil the record."""
        columns = np.ascontiguousarray(chunk.T)  # far quicker to reduce
        swing = np.fmax.reduce(columns, axis=1) - np.fmin.reduce(columns, axis=1)
        if moving:
            self._largest = np.fmax(self._largest, swing)
        return moving or bool((swing > RINGING * self._largest).any() and self._largest.any() and not self._resting)

    def _read(self, stop: int) -> Array:
        return averaged(self._history.rows(self._end, stop)[:, : self._channels], self.step)

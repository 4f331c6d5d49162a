"""The specimen's latest motion, kept for the checks that need a stretch of it."""

import numpy as np

from estimator.estimates import Array
from estimator.kernels.common.flags import LARGEST
from estimator.tracking.coordinator import Supervisor

MOST_NUMBERS = 1 << 18  # bounds the memory, and the size of a checkpoint
MOST_ROWS = 1 << 15
CHUNK = 512  # samples that are kept or dropped together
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


class MotionRecord:
    """Readings in the rig's order and units, averaged over `step` samples. Long rests are left out."""

    task = "the record of the latest motion"

    def __init__(self, supervisor: Supervisor, first: int = 0) -> None:
        model = supervisor.numeric.model
        self._channels, self._keeps_rest = len(model.sensors), not model.inputs  # ambient motion looks like rest
        self._most_rows = min(MOST_NUMBERS // self._channels, MOST_ROWS)
        self._chunks: list[Array] = []
        self._rows, self._largest = 0, np.zeros(self._channels)
        self._resting = True
        self._longest = supervisor.history.length // 2  # samples in a chunk, which must all be held when it is read
        self.step, self.due = 1, first + CHUNK
        self.end = first  # the sample after the last that was taken
        self.motion = 0  # samples of motion since the record was cleared

    @property
    def span(self) -> int:
        """The most samples that it holds, at its present step."""
        return self._most_rows * self.step

    def clear(self, now: int) -> None:
        self._chunks, self._rows, self.motion = [], 0, 0
        self._begin_chunk(now)

    def rows(self, supervisor: Supervisor) -> Array:
        """Up to the latest whole step."""
        whole = (supervisor.count - self.end) // self.step * self.step
        return np.concatenate([*self._chunks, self._read(supervisor, self.end + whole)])

    def run(self, supervisor: Supervisor) -> None:
        now, activity = supervisor.count, supervisor.kalman.s.activity
        chunk = self._read(supervisor, now)
        moving = self._keeps_rest or self._moves(chunk, bool(activity.moving))
        if self._resting and not moving and self._chunks:  # one chunk of rest is kept, for the motion to start from
            self._rows -= len(self._chunks.pop())
        self._chunks.append(chunk)
        self._rows, self._resting = self._rows + len(chunk), not moving
        self.motion += (now - self.end) * bool(moving)
        if not self._keeps_rest:
            self.motion = min(self.motion, now - supervisor.warmup.onset)
        if self._rows > self._most_rows:
            self._make_room(supervisor)
        self._begin_chunk(now)

    def _begin_chunk(self, now: int) -> None:
        self.end, self.due = now, now + min(CHUNK, self._longest // self.step) * self.step

    def _moves(self, chunk: Array, learning: bool) -> bool:
        """A filter that never saw rest stops `learning` early in a ring-down, where a cut would spoil the record."""
        columns = np.ascontiguousarray(chunk.T)  # far quicker to reduce
        swing = np.fmax.reduce(columns, axis=1) - np.fmin.reduce(columns, axis=1)
        if learning:
            self._largest = np.fmax(self._largest, swing)
        return learning or bool((swing > RINGING * self._largest).any() and self._largest.any() and not self._resting)

    def _read(self, supervisor: Supervisor, stop: int) -> Array:
        return averaged(supervisor.history.rows(self.end, stop)[:, : self._channels], self.step)

    def _make_room(self, supervisor: Supervisor) -> None:
        """Halve the rate if the modes allow it, or else drop the oldest quarter."""
        numeric, kalman = supervisor.numeric, supervisor.kalman
        fastest = numeric.fastest(kalman.z, kalman.s.health.peak) / (2 * np.pi)
        rows, halved_rate = np.concatenate(self._chunks), supervisor.rate / (2 * self.step)
        if halved_rate > SAMPLES_PER_PERIOD * fastest and 4 * self.step <= self._longest:
            rows, self.step = averaged(rows[len(rows) % 2 :], 2), 2 * self.step
        else:
            rows = rows[len(rows) // 4 :]
        self._chunks, self._rows, self._resting = [rows], len(rows), False

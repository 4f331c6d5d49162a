"""One filter's outputs, kept on disk until the run ends."""

import bisect
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from estimator.estimates import Array, Estimates
from estimator.models.description import Model
from replay.disk_space import Ration

if TYPE_CHECKING:
    from shakeid.output.blocks import Output

PIECE = 2**19  # numbers read at a time
NUMBER = 8  # bytes


class Rows(NamedTuple):
    """Consecutive samples of a spool."""

    time: Array
    mean: Array
    sd: Array
    extras: Array
    extra_sd: Array
    readings: Array
    predicted: Array


def rows_of(estimates: Estimates, *more: Array) -> Array:
    extras = estimates.extras, np.sqrt(estimates.extra_variance)
    return np.column_stack([estimates.time, estimates.mean, estimates.sd, *extras, *more])


class Spool:
    """Rows of time, means, sds, extras, their sds and, if `signals`, readings and predictions.

    `add` never raises for a full disk or a spent `ration`, which must not stop a filter: the spool ends there, and
    `complete` says so.
    """

    def __init__(self, path: Path, model: Model, *, signals: bool, ration: Ration | None = None) -> None:
        self.complete = True
        self._path = path
        self._signals = signals
        self._ration, self._allowed = ration or Ration(path.parent), 0  # bytes; a new pass takes none anew
        widths = [1, *[len(model.names)] * 2, *[len(model.extras)] * 2, len(model.sensors), len(model.measures)]
        self._edges = np.cumsum(widths[:-1]).tolist()
        self.width = sum(widths if signals else widths[:-2])
        self._file: BinaryIO | None = None
        self._latest = np.inf
        path.touch()

    def __len__(self) -> int:
        return self._path.stat().st_size // (NUMBER * self.width)

    def add(self, output: "Output") -> None:
        """Append a block. One that starts earlier, from a restarted filter or a new pass, replaces what came after."""
        estimates = output.estimates
        if not len(estimates) or not self.complete or (self._file and self._file.closed):
            return
        rows = rows_of(estimates, *[output.readings.values, estimates.predicted] * self._signals)
        try:
            self._file = self._file or self._path.open("r+b", buffering=0)
            if rows[0, 0] <= self._latest:
                self._file.truncate(self._file.seek(self.index_of(rows[0, 0]) * NUMBER * self.width))
            if (growth := self._file.tell() + rows.nbytes - self._allowed) > 0:
                self._ration.take(growth)
                self._allowed += growth
            if self._file.write(rows.tobytes()) != rows.nbytes:
                raise OSError("the disk is full")
            self._latest = rows[-1, 0]
        except OSError:
            self._cut_short()

    def empty(self) -> None:
        """End it, and give its space back."""
        self._cut_short()
        os.truncate(self._path, 0)

    def _cut_short(self) -> None:
        self.complete = False
        self.close()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def index_of(self, time: float) -> int:
        """The first row that is not before `time`."""
        return bisect.bisect_left(range(len(self)), time, key=lambda row: next(self.pieces(row, row + 1))[0, 0])

    def pieces(self, start: int = 0, stop: int | None = None) -> Iterator[Array]:
        stop, step = len(self) if stop is None else min(stop, len(self)), max(PIECE // self.width, 1)
        with self._path.open("rb") as file:
            file.seek(start * NUMBER * self.width)
            for first in range(start, stop, step):
                yield np.fromfile(file, count=min(step, stop - first) * self.width).reshape(-1, self.width)

    def split(self, piece: Array) -> Rows:
        time, *others = np.split(piece, self._edges, axis=1)
        return Rows(time[:, 0], *others)

    def columns(self, places: Sequence[int]) -> Iterator[Array]:
        """These columns, one at a time. They are turned over on disk, so that it takes just two passes."""
        length, done = len(self), 0
        Ration(self._path.parent).take(NUMBER * len(places) * length)
        with tempfile.TemporaryFile(dir=self._path.parent) as turned:
            for piece in self.pieces():
                for column, place in enumerate(places):
                    turned.seek(NUMBER * (column * length + done))
                    turned.write(piece[:, place].tobytes())
                done += len(piece)
            turned.seek(0)
            for _ in places:
                yield np.frombuffer(turned.read(NUMBER * length))

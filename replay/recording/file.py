"""A recording's TDMS file. It grows by whole segments and has no index to finish, so it can be read at any moment."""

import io
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import ChannelObject, GroupObject, RootObject, TdmsWriter

from daq.blocks import Block

FORMAT = 1
READINGS, GAPS, NOTICES = "readings", "gaps", "notices"
ROWS = 2**16  # in one segment, at the most


class RecordingFile:
    """Creating it raises `FileExistsError` rather than overwrite. `units` is by channel name, in column order."""

    def __init__(self, path: Path, units: Mapping[str, str], rate: float, properties: Mapping[str, Any]) -> None:
        self.path, self.rate, self.width = path, float(rate), len(units)
        self.size = 0  # bytes of whole segments
        self.started: float | None = None  # Unix time of sample 0
        self._names = list(units)
        self._origin: int | None = None  # the sample in the first row
        self._end = 0
        self._buffer = io.BytesIO()
        self._encoder = TdmsWriter(self._buffer)
        self._file = path.open("xb", buffering=0)
        timing = {"rate": self.rate, "wf_increment": 1 / self.rate, "wf_start_offset": 0.0, "wf_samples": 1}
        header = [RootObject({"shakeid_format": FORMAT, **properties}), *map(GroupObject, (READINGS, GAPS, NOTICES))]
        header += [ChannelObject(READINGS, n, np.empty(0), {"unit_string": u, **timing}) for n, u in units.items()]
        try:
            self._write(header)
        except OSError:
            self.close()
            raise

    def append(self, block: Block, *, from_zero: bool = True) -> None:
        """Store a block, and any gap before it. After an `OSError`, call it again with the same block."""
        if self._origin is None:
            self._begin(0 if from_zero else block.first)
        assert self._origin is not None
        if block.first > self._end:
            gap = {"first": [self._end - self._origin], "samples": [block.first - self._end]}
            entry = [ChannelObject(GAPS, name, np.array(value, np.int64)) for name, value in gap.items()]
            while (size := min(block.first - self._end, ROWS)) > 0:
                self._rows(np.full((size, self.width), np.nan), entry if self._end + size == block.first else [])
        while len(rest := block.values[self._end - block.first :]):
            self._rows(rest[:ROWS], [])
        if block.notices:
            self._write(
                [
                    ChannelObject(NOTICES, "row", np.array([n.sample - self._origin for n in block.notices], np.int64)),
                    ChannelObject(NOTICES, "type", [notice.type for notice in block.notices]),
                    ChannelObject(NOTICES, "message", [notice.message for notice in block.notices]),
                ]
            )

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """A file that never got a row is removed, so that the next attempt can have its name."""
        with self._file:
            if keep := self._end > (self._origin or 0):
                self.sync()
        if not keep:
            self.path.unlink(missing_ok=True)

    def _begin(self, origin: int) -> None:
        timing = {}
        if self.started is not None:
            timing["wf_start_time"] = np.datetime64(round(1e6 * (self.started + origin / self.rate)), "us")
        channels = [ChannelObject(READINGS, name, np.empty(0), timing) for name in self._names]
        self._write([RootObject({"first_sample": origin}), *channels])
        self._origin = self._end = origin

    def _rows(self, values: np.ndarray, extra: list[ChannelObject]) -> None:
        columns = np.ascontiguousarray(values.T, np.float64)
        self._write([ChannelObject(READINGS, *named) for named in zip(self._names, columns, strict=True)] + extra)
        self._end += len(values)

    def _write(self, objects: list[Any]) -> None:
        """One segment, whole or not at all."""
        self._buffer.seek(0)
        self._buffer.truncate()
        self._encoder.write_segment(objects)
        rest = segment = memoryview(self._buffer.getvalue())
        try:
            self._file.seek(self.size)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with suppress(OSError):
                self._file.truncate(self.size)
            raise
        self.size += len(segment)

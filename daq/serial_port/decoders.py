"""Bytes to rows of numbers, for text lines and binary frames. Neither depends on how the bytes are cut up."""

import math
import re
import struct
from binascii import crc_hqx
from collections.abc import Callable, Sequence
from typing import NamedTuple

SYNC = b"\xa5\x5a"
HEADER = struct.Struct("<2sBBI")  # sync, type, count of readings, counter
TYPES = {1: "h", 2: "i", 3: "f"}
MAX_LINE = 8192  # bytes
AGREEING = 3  # lines in a row with one number of columns, which then is the board's
_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")
_LABEL = re.compile(rb"([A-Za-z_]\w{0,63})\s?[:=]\s*")
_NUMBER = re.compile(rb"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_MISSING = (b"", b"nan", b"-nan", b"inf", b"-inf", b"ovf")  # as Arduino's print writes them


class Row(NamedTuple):
    counter: int | None
    values: Sequence[float] | None  # None: a sample that could not be read


class FrameDecoder:
    names = None

    def __init__(self) -> None:
        self.skipped = 0  # bytes since the first sample that were not part of any
        self._sync = SYNC  # after the first sound frame it takes in the type and count, so noise is rejected sooner
        self.restart()

    def restart(self) -> None:
        self._bytes = b""
        self._cut = True  # the stream is joined in mid-frame, so what comes before the next frame is no damage

    def feed(self, data: bytes) -> list[Row]:
        data, rows, at, used = self._bytes + data, [], 0, 0
        while (start := data.find(self._sync, at)) >= 0 and len(data) - start >= HEADER.size:
            _, kind, count, counter = HEADER.unpack_from(data, start)
            at = start + 1
            if kind not in TYPES or not count:
                continue
            layout = f"<{count}{TYPES[kind]}"
            end = start + HEADER.size + struct.calcsize(layout)
            if end + 2 > len(data):
                break
            if crc_hqx(data[start + 2 : end], 0xFFFF) == int.from_bytes(data[end : end + 2], "little"):
                rows.append(Row(counter, struct.unpack_from(layout, data, start + HEADER.size)))
                self._skip(start - used)
                at = used = end + 2
                self._sync, self._cut = data[start : start + 4], False
        keep = start if start >= 0 else max(at, len(data) - len(self._sync) + 1)
        self._skip(keep - used)
        self._bytes = data[keep:]
        return rows

    def _skip(self, count: int) -> None:
        if not self._cut:
            self.skipped += count


class LineDecoder:
    """`counter` is the 1-based column that counts samples, if one does.

    Lines whose width and names do not `fit` the rig are taken for a greeting, until `insisting` of them come in a row.
    """

    def __init__(
        self,
        counter: int | None = None,
        fit: Callable[[int, list[str] | None], bool] | None = None,
        insisting: int = AGREEING,
    ) -> None:
        self._fit, self._insisting = fit, insisting
        self._labels: list[bytes] = []  # of the board's samples, or of the early lines
        self.skipped = 0
        self.names: list[str] | None = None  # from a header line, or from labels such as a1:0.25
        self._counter = counter
        self._width: int | None = None
        self._length = 1  # of the last sound line
        self._header: list[str] | None = None
        self.restart()

    def restart(self) -> None:
        self._bytes = b""
        self._early: list[list[float]] = []  # rows from before the width was known
        self._cut = True  # the next line may have lost its start, and would still read as numbers

    def feed(self, data: bytes) -> list[Row]:
        *lines, self._bytes = (self._bytes + data).replace(b"\r", b"\n").split(b"\n")
        self._bytes = self._bytes[: MAX_LINE + 1]
        rows = []
        for line in lines:
            if (line := line[: MAX_LINE + 1].strip()) and not line.startswith(b"#"):
                rows += self._take(line)
            self._cut = False
        return rows

    def _take(self, line: bytes) -> list[Row]:
        parts = _LABEL.split(line)
        labels = parts[1::2]
        fields = _SEPARATOR.split(b"".join(parts[::2]).removesuffix(b",").removesuffix(b";").rstrip())
        values = _numbers(fields) if len(line) <= MAX_LINE else None
        if values is None and line.isascii() and all(field[:1].isalpha() for field in fields):
            self._header = [field.decode() for field in fields]  # or a greeting; neither is a sample
            return []
        if self._cut:
            return []
        # A separator at the end of a line means nothing, unless the line is then a reading short.
        width = self._width or len(self._header or ())
        if values is not None and len(values) == width - 1 and line.endswith((b",", b";")):
            values.append(math.nan)
        if self._width is None:
            return self._learn(line, values, labels) if values else []
        if values is None or len(values) != self._width or (labels and labels != self._labels):
            self.skipped += len(line)
            return [Row(None, None)] * max(1, round(len(line) / self._length))
        self._length = len(line)
        return [self._row(values)]

    def _learn(self, line: bytes, values: list[float], labels: list[bytes]) -> list[Row]:
        if self._early and (len(self._early[0]), self._labels) != (len(values), labels):
            self._early = []
        self._early.append(values)
        self._labels, words = labels, [label.decode() for label in labels]
        names = next((names for names in (words, self._header) if names and len(names) == len(values)), None)
        # Samples have a label on every number or on none; "gains: 1, 1, 1" is a remark.
        likely = len(labels) in (0, len(values)) and (not self._fit or self._fit(len(values), names))
        if len(self._early) < (AGREEING if likely else self._insisting):
            return []
        self._width, self._length, self.names = len(values), len(line), names
        return [self._row(row) for row in self._early]

    def _row(self, values: list[float]) -> Row:
        if self._counter is None or self._counter > len(values):
            return Row(None, values)
        count = values[self._counter - 1]
        if not count.is_integer():
            self.skipped += self._length
            return Row(None, None)
        return Row(int(count), values)


def _numbers(fields: list[bytes]) -> list[float] | None:
    values = []
    for field in fields:
        if _NUMBER.fullmatch(field):
            values.append(float(field))
        elif field.lower() in _MISSING:
            values.append(math.nan)
        else:
            return None
    return values

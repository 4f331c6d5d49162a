"""Bytes to rows of numbers, for text lines and binary frames. Neither depends on how the bytes are cut up."""

import math
import re
import struct
from binascii import crc_hqx
from collections.abc import Sequence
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
        self._bytes = b""
        self._sync = SYNC  # after the first sound frame it takes in the type and count, so noise is rejected sooner

    def restart(self) -> None:
        self._bytes = b""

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
                self._sync = data[start : start + 4]
        keep = start if start >= 0 else max(at, len(data) - len(self._sync) + 1)
        self._skip(keep - used)
        self._bytes = data[keep:]
        return rows

    def _skip(self, count: int) -> None:
        if self._sync != SYNC:
            self.skipped += count


class LineDecoder:
    """`counter` is the 1-based column that counts samples, if one does."""

    def __init__(self, counter: int | None = None) -> None:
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
        fields = _SEPARATOR.split(_LABEL.sub(b"", line).removesuffix(b",").removesuffix(b";").rstrip())
        values = _numbers(fields) if len(line) <= MAX_LINE else None
        if values is None and line.isascii() and all(field[:1].isalpha() for field in fields):
            self._header = [field.decode() for field in fields]  # or a greeting; neither is a sample
            return []
        if self._cut:
            return []
        if self._width is None:
            return self._learn(line, values) if values else []
        if values is None or len(values) != self._width:
            self.skipped += len(line)
            return [Row(None, None)] * max(1, round(len(line) / self._length))
        self._length = len(line)
        return [self._row(values)]

    def _learn(self, line: bytes, values: list[float]) -> list[Row]:
        self._early = [row for row in self._early if len(row) == len(values)] + [values]
        if len(self._early) < AGREEING:
            return []
        self._width, self._length = len(values), len(line)
        labels = [label.decode() for label in _LABEL.findall(line)]
        self.names = next((names for names in (labels, self._header) if names and len(names) == len(values)), None)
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

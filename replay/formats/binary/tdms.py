"""TDMS, by npTDMS, which also applies DAQmx scales. shakeid's own recordings are TDMS."""

import io
import logging
import math
import re
import struct
import weakref
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager
from nptdms.scaling import get_scaling
from numpy.typing import NDArray

from daq.errors import InputError
from replay.formats.binary.tdms_segments import WATCHED, Changes, changes_in, history
from replay.formats.errors import naming_file
from replay.names import SECONDS_IN, time_unit
from replay.recording.file import FORMAT, READINGS
from replay.recording.marks import read_baselines, read_marks
from replay.spool import Spool, Spooled
from replay.table import ROWS_AT_ONCE, Column, Contents, Table, Values, check_channels

_LEAD_IN = 28  # bytes
_BIG_ENDIAN = 1 << 6
_WATCHED = re.compile("|".join(map(re.escape, WATCHED)).encode())
_MAX_METADATA = 1 << 24  # bytes
_YEAR = 365 * 86400.0  # an earlier start is no date
_LABVIEW_EPOCH = -2082844800.0  # 1904, in seconds from 1970
_EPOCH = np.datetime64("1970-01-01")


class _Prefix(io.FileIO):
    """A file that seems to end where its sound segments do."""

    size: int

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return super().seek(self.size + offset) if whence == io.SEEK_END else super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int | None:
        return super().readinto(memoryview(buffer)[: max(self.size - self.tell(), 0)])


class _Readings:
    """One channel, read as it is asked for."""

    def __init__(self, path: Path, file: TdmsFile, channel: Any) -> None:
        self._path, self._file, self._channel = path, file, channel  # holding the file keeps it open

    def __len__(self) -> int:
        return len(self._channel)

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        with naming_file(self._path):
            return _as_numbers(self._source[rows]) if len(self) else np.empty(0)

    @cached_property
    def _source(self) -> Values:
        """npTDMS reads a whole chunk for any slice of it, so a channel saved in vast chunks is copied out once."""
        if len(next(iter(self._channel.data_chunks()))) <= 4 * ROWS_AT_ONCE:
            return self._channel
        spool = Spool(1, complex if self._channel.dtype.kind == "c" else float)
        for chunk in self._channel.data_chunks():
            values = chunk[:]
            for start in range(0, len(values), ROWS_AT_ONCE):
                spool.append(_as_numbers(values[start : start + ROWS_AT_ONCE]))
        return Spooled(spool, 0, spool.rows)


def _as_numbers(values: Any) -> Any:
    return (values - _EPOCH) / np.timedelta64(1, "s") if values.dtype.kind == "M" else values


def read(path: Path) -> Contents:
    log_manager.set_level(logging.CRITICAL)  # it warns of a cut-off file on standard error; our notes do that
    size, notes, changing = _survey(path)
    raw = _Prefix(path)  # an open file also keeps npTDMS from trusting a stale .tdms_index
    raw.size = size
    try:
        file = TdmsFile.open(stream := io.BufferedReader(raw))
        changes = changes_in(stream) if changing and "shakeid_format" not in file.properties else {}
    except BaseException:
        raw.close()
        raise
    weakref.finalize(file, raw.close)
    version = file.properties.get("shakeid_format")
    if version not in (None, FORMAT):
        raise InputError(
            f"it is a shakeid recording of format {version}, and this shakeid reads format {FORMAT}. Upgrade shakeid."
        )
    groups = [group for group in file.groups() if version is None or group.name == READINGS]
    check_channels(sum(len(group) for group in groups))
    tables = [table for group in groups for table in _tables(path, file, group, changes)]
    # Without a date, the starts only say how the channels lie to one another.
    if len({table.start for table in tables if table.rate}) == 1:
        for table in tables:
            table.start = table.start if not table.rate or (table.start or 0) > _YEAR else None
    if version and tables:
        notes += read_marks(file, tables[0].rate)
        tables[0].baselines = read_baselines(file)
    contents = Contents(tables, notes, is_recording=version is not None)
    _qualify_repeated_names(contents.columns)
    return contents


def _tables(path: Path, file: TdmsFile, group: Any, changes: dict[str, Changes]) -> Iterator[Table]:
    """Channels share a table if they share their timing."""
    by_timing = defaultdict(list)
    for channel in group.channels():
        if len(channel) and channel.dtype.kind in "fiubcM":
            unit = str(channel.properties.get("unit_string") or "") or None
            column = Column(channel.name, _Readings(path, file, channel), unit, (f"{group.name}/{channel.name}",))
            column.is_stamp = channel.dtype.kind == "M"
            properties = {**file.properties, **group.properties, **channel.properties}
            rate, _, line_spacing = _timing(properties)
            past = history({} if line_spacing else changes.get(channel.path, {}), len(channel), rate and 1 / rate)
            timing = _timing(properties | past.first)
            if fault := past.fault or _unknown_scale(channel.properties):
                column.fault, column.unit, timing = f"'{channel.name}' {fault}", None, (None, None, None)
            by_timing[timing, None if timing[0] else len(channel), tuple(past.skips.items()), fault].append(column)
    for ((rate, start, line_spacing), _, skips, fault), columns in by_timing.items():
        table = Table(columns, rate, start=start, skips=dict(skips), timed_by_header=bool(rate or fault))
        if line_spacing:
            table.frequencies = (start or 0) + line_spacing * np.arange(len(columns[0].values))
        yield table


def _unknown_scale(properties: dict[str, Any]) -> str | None:
    """npTDMS gives the raw values where it does not know a scale."""
    types = [str(value) for key, value in properties.items() if re.fullmatch(r"NI_Scale\[\d+\]_Scale_Type", key)]
    unscaled = properties.get("NI_Scaling_Status") != "scaled" and properties.get("NI_Number_Of_Scales") != 0
    if types and unscaled and get_scaling(properties, {}, {}) is None:
        return f"has a scale ({', '.join(types)}) that cannot be applied, so its values are raw. Save it scaled."
    return None


def _survey(path: Path) -> tuple[int, list[str], bool]:
    """How many bytes are sound, notes, and whether segments may differ in their timing or scales.

    A power cut can leave zeros or rubbish after the last segment.
    """
    size, position, described, previous = path.stat().st_size, 0, set[bytes](), b""
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            lead_in = file.read(_LEAD_IN)
            if len(lead_in) < _LEAD_IN or lead_in[:4] != b"TDSm":
                note = f"it is cut off or damaged at byte {position} of {size}; what comes before is read."
                return position, [note], len(described) > 1
            length, metadata = struct.unpack(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in[12:])
            if len(described) < 2 and (text := file.read(min(metadata, _MAX_METADATA))) != previous:
                described.update([text] if _WATCHED.search(text) else [])
                previous = text
            position += _LEAD_IN + length
    notes = ["it is cut off; what was written before the cut is read."] if position > size else []
    return size, notes, len(described) > 1


def _timing(properties: dict[str, Any]) -> tuple[float | None, float | None, float | None]:
    """The rate and start of a waveform, or the first line and line spacing of a spectrum."""

    def positive(key: str) -> float | None:
        value = properties.get(key)
        return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None

    step, offset = positive("wf_increment"), properties.get("wf_start_offset")
    offset = float(offset) if isinstance(offset, int | float) and math.isfinite(offset) else 0.0
    unit = str(properties.get("wf_xunit_string", ""))
    if step and unit.lower() == "hz":
        return None, offset, step
    size = SECONDS_IN[time_unit(unit) or "s"]
    rate = 1 / (step * size) if step and step * size != 1 else None  # LabVIEW writes 1 when it does not know
    if (exact := positive("rate")) and ("shakeid_format" in properties or (rate and math.isclose(exact, rate))):
        rate = exact
    moment = properties.get("wf_start_time")
    since_1970 = float(_as_numbers(moment)) if isinstance(moment, np.datetime64) else 0.0
    if since_1970 < 0:  # LabVIEW's relative times count from 1904
        since_1970 -= _LABVIEW_EPOCH
    return rate, since_1970 + offset * size if rate else None, None


def _qualify_repeated_names(columns: list[Column]) -> None:
    names = [column.name for column in columns]
    for column in columns:
        if names.count(column.name) > 1:
            column.name, column.aliases = column.aliases[0], (column.name,)

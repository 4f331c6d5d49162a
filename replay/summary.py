"""What a file holds, in a few figures per channel, found in bounded memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from replay.channels.lookup import Found, columns_of
from replay.formats import read_file
from replay.formats.errors import naming_file
from replay.options import Options
from replay.table import ROWS_AT_ONCE, Contents, Table
from replay.timing.clock import find_clock, is_time, time_column


@dataclass(frozen=True)
class Channel:
    """What the file does not say is None. For complex values, `first` and `peak` are magnitudes."""

    name: str
    unit: str | None
    samples: int
    rate: float | None
    first: float | None
    peak: float | None  # the value of largest magnitude
    column: int
    missing: int  # of the samples
    spectrum: bool


@dataclass(frozen=True)
class Summary:
    channels: list[Channel]
    clocks: list[str]  # the columns taken for time, which are not among the channels
    notes: list[str]
    how_read: list[str]  # sentences: the format, the lines of the names, those skipped, and the clock


def summarise(path: Path, options: Options | None = None) -> Summary:
    return summarise_contents(path, read_file(path, options))


def summarise_contents(path: Path, contents: Contents) -> Summary:
    notes, rates, clocks = list(contents.notes), {}, []
    with naming_file(path):
        for table in contents.tables:
            if (best := time_column(table)) is not None:
                clocks += [column for column in table.columns if column is best or is_time(column)]
            try:
                clock = find_clock(table, None, exact=contents.is_recording, may_resample=True)
                rates[id(table)] = clock.rate
                notes += clock.notes
            except InputError as error:  # the columns are worth showing all the same
                notes.append(str(error))
        notes += [column.fault for column in contents.columns if column.fault]
        channels = [
            _channel(found, rates.get(id(found.table)))
            for found in columns_of([(path, contents)])
            if not (found.column.is_text or found.column.is_stamp or any(found.column is clock for clock in clocks))
        ]
    channels = [channel for channel in channels if channel.samples or channel.name != f"column {channel.column}"]
    account = [*contents.account, *(_clock_source(table, rates.get(id(table))) for table in contents.tables)]
    names = (clock.name for clock in clocks)
    return Summary(channels, *(list(dict.fromkeys(filter(None, texts))) for texts in (names, notes, account)))


def _clock_source(table: Table, rate: float | None) -> str | None:
    if table.frequencies is not None:
        return None
    if (column := time_column(table)) is None:
        return f"The rate of {rate:.7g} Hz is the one that the file states." if rate else "No clock was found."
    return f"The clock is the column '{column.name}'" + (f": {rate:.7g} Hz." if rate else ", which gives no rate.")


def _channel(found: Found, rate: float | None) -> Channel:
    column, spectrum = found.column, found.table.frequencies is not None
    first: Any = None
    peak: Any = None
    readings = samples = 0
    for number, piece in enumerate(column.pieces()):
        if piece.dtype.kind == "c":
            piece, spectrum = np.abs(piece), True
        if len(known := np.flatnonzero(~np.isnan(piece))):
            largest = float(piece[np.nanargmax(np.abs(piece))])
            first = float(piece[known[0]]) if first is None else first
            peak = largest if peak is None or abs(largest) > abs(peak) else peak
            readings += len(known)
            samples = number * ROWS_AT_ONCE + int(known[-1]) + 1  # blank cells below a short column are no samples
    if found.contents.is_recording:
        samples = len(column.values)
    return Channel(column.name, column.unit, samples, rate, first, peak, found.number, samples - readings, spectrum)

"""Delimited text, as people and instruments save it."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from daq.errors import InputError
from replay.clock import is_time, time_column
from replay.decoding import open_text
from replay.formats.cells import number
from replay.formats.layout import SPACES, Layout, is_comment, kind_of
from replay.formats.rows import Rows, pieces_of
from replay.formats.sniffing import find_layout
from replay.formats.spool import Spool, Spooled
from replay.names import SECONDS_IN, is_unit, names_time, split_unit, time_unit
from replay.table import Column, Contents, Table

_NUMBER = r"(\d*[.,]?\d+(?:e[-+]?\d+)?)"
_BETWEEN = r"""(?:(?: *[(\[]|_)(\w+)[)\]]?)?(?:[\s:=,;"]|of|is)+"""
_RATE = re.compile(
    rf"\b(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|(?:scan|data|output|update)[ _]?rate|fs){_BETWEEN}"
    rf"{_NUMBER}[ ,;\t]*(\w*)",
    re.IGNORECASE,
)
_PERIOD = re.compile(
    rf"\b(?:dt|delta[ _]?t|time[ _]?(?:step|interval)|sampl(?:e|ing)[ _]?(?:interval|period)|spacing){_BETWEEN}"
    rf"{_NUMBER}[ ,;\t]*(\w*)",
    re.IGNORECASE,
)
_HERTZ = {"": 1.0, "hz": 1.0, "sps": 1.0, "samples": 1.0, "s": 1.0, "khz": 1e3, "ks": 1e3}


def read(path: Path) -> Contents:
    with open_text(path) as file:
        return read_pieces(pieces_of(file))


def read_pieces(pieces: Iterator[str], separator: str | None = None) -> Contents:
    lines = next(pieces, "").split("\n")
    layout = find_layout(lines, separator)
    body = chain(["\n".join(lines[layout.first :])], pieces)
    preamble = "\n".join(line[:200] for line in layout.preamble[-200:])
    if _is_wrapped(lines, layout, preamble):
        return _unwrapped(body, layout, preamble)
    rows = Rows(layout)
    columns = rows.read(body)
    for at, column in enumerate(columns):
        _name_column(column, at, layout)
    if len(columns) == 1:
        columns[0].unit = columns[0].unit or _stated_unit(preamble)
    tables, notes = _by_time_columns(columns), rows.notes
    if len(tables) == 1 and (rate := _stated_rate(preamble)):
        tables[0].rate = rate
        if time_column(tables[0]) is None:
            notes.append(f"its rate of {rate:g} Hz is taken from the text above the table.")
    unread = next((column for column in columns if column.is_text and names_time(column.name)), None)
    if unread and time_column(tables[0]) is None:
        notes.append(
            f"'{unread.name}' holds text that is not read as times, so gaps cannot be seen. "
            "Write plain numbers, or times such as 2024-03-05 12:00:01.250."
        )
    return Contents(tables, notes)


def _name_column(column: Column, at: int, layout: Layout) -> None:
    heading = layout.headings[at] if at < len(layout.headings) else ""
    column.name, column.unit = split_unit(heading)
    column.aliases = (heading,) if heading != column.name else ()
    if at < len(layout.units) and layout.units[at] not in ("", "-"):
        column.unit = layout.units[at]
    if not heading:
        column.name, column.named = f"column {at + 1}", False


def _by_time_columns(columns: list[Column]) -> list[Table]:
    """Where time columns alternate with signals, as in t1 a1 t2 a2, each clock times the signals after it."""
    times = [is_time(column) for column in columns]
    signals = [not time and not column.is_text for time, column in zip(times, columns, strict=True)]
    starts = [at for at in range(1, len(columns) - 1) if times[at] and signals[at - 1] and signals[at + 1]]
    starts = [at for at in starts if any(times[:at]) and not columns[at].is_stamp]
    return [Table(columns[start:stop]) for start, stop in zip([0, *starts], [*starts, len(columns)], strict=True)]


def _stated_rate(preamble: str) -> float | None:
    for pattern in (_RATE, _PERIOD):
        found = pattern.search(preamble)
        if found and isinstance(value := number(found[2]), float) and 0 < value < 1e9:
            unit = (found[1] or found[3]).lower()
            if pattern is _RATE and unit in _HERTZ:
                return value * _HERTZ[unit]
            if pattern is _PERIOD and (name := time_unit(unit or ("s" if value < 1 else ""))):
                return 1 / (value * SECONDS_IN[name])
    return None


def _stated_unit(preamble: str) -> str | None:
    found = re.search(r"\bunits?\b(?: are| of| in)?[ :=(\[]+([^\s)\],]+)", preamble, re.IGNORECASE)
    return found[1] if found and is_unit(found[1]) else None


def _is_wrapped(lines: list[str], layout: Layout, preamble: str) -> bool:
    """Whether one signal runs along the rows, several values to a line, as old strong-motion files have it."""
    width = len(layout.kinds)
    if layout.separator != SPACES or width < 3 or set(layout.kinds) != {"number"}:
        return False
    rows = [line.split() for line in lines[layout.first :][:2000] if not is_comment(line)]
    full = [[number(cell, layout.marks[0]) for cell in row] for row in rows if len(row) == width]
    values = np.array([row for row in full if all(isinstance(value, float) for value in row)])
    if len(values) < 2 or any((np.diff(column) > 0).all() for column in values.T[: 1 if len(values) < 8 else None]):
        return False
    total = sum(len(row) for row in rows if row and kind_of(row[0]) == "number")
    counts = re.findall(r"(\d{1,9}) +(?:data )?(?:points|values|samples)|n?pts\W+(\d{1,9})", preamble, re.IGNORECASE)
    if any(abs(int(before or after) - total) < width for before, after in counts):
        return True
    # Read along the rows such a signal is smooth, also from the end of one row to the start of the next.
    along = np.abs(np.diff(values, axis=1)).mean()
    around = np.abs(values[1:, 0] - values[:-1, -1]).mean()
    down = np.abs(np.diff(values, axis=0)).mean()
    return bool(len(values) >= 20 and max(along, around) < 0.7 * down and around < 1.5 * along)


def _unwrapped(body: Iterator[str], layout: Layout, preamble: str) -> Contents:
    spool, line_number = Spool(1, float), layout.first
    for text in body:
        values = []
        for line in text.removesuffix("\n").split("\n"):
            line_number += 1
            row = [] if is_comment(line) or line.startswith("*") else line.split()
            values += (found := [number(cell, layout.marks[0]) for cell in row])
            if not all(isinstance(value, float) for value in found):
                raise InputError(f"line {line_number} holds more than numbers. Correct it, or start it with #.")
        spool.append(np.array(values, dtype=float))
    column = Column("column 1", Spooled(spool, 0, spool.rows), _stated_unit(preamble), named=False)
    note = f"it is read as one signal that runs along the rows, {len(layout.kinds)} values to a line."
    return Contents([Table([column], _stated_rate(preamble))], [note])

"""LabVIEW measurement files. The rows are delimited text; the headers around them give names, units and timing.

lvm_read is not used: it returns nothing for ragged channels, drops accented letters and reads the file whole.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, pairwise, takewhile

import numpy as np

from daq.errors import InputError
from replay.formats.text.cells import number, stamp
from replay.formats.text.layout import Kind, Layout
from replay.formats.text.rows import Rows
from replay.names import split_unit, tidy
from replay.options import Options
from replay.spool import Spool, Spooled
from replay.table import Column, Contents, Table, check_channels

_AXIS = "X_Value"
_DATA = re.compile(r"[\t, ]*(?:[-+.]?\d|-?Inf\b|NaN\b)")
_WORDY = re.compile(r"^(?![-+.\d]|[\t,][-+\d])", re.MULTILINE)


@dataclass
class _Segment:
    """A header and the rows under it."""

    row: int
    fields: dict[str, list[str]] = field(default_factory=dict)  # each field has a cell per column, after its name

    def text(self, key: str, column: int) -> str:
        cells = self.fields.get(key, [])
        return cells[column].strip() if column < len(cells) else ""

    def value(self, key: str, column: int) -> float | None:
        text = self.text(key, column).replace(",", ".")
        value = number(text)
        return value if isinstance(value, float) and value == value else None

    def moment(self, column: int) -> float | None:
        return stamp(f"{self.text('Date', column)} {self.text('Time', column)}")


class _Scanner:
    """Takes the headers out of the text, leaving blank lines so that line numbers hold."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        self.segments = [_Segment(0)]
        self._rows = 0
        self._special = False
        self._closed = False  # the last line of text ended a header

    def rows_of(self, text: str) -> str:
        if self._rows and not self._special and not _WORDY.search(text, 0, len(text) - 1):
            self._rows += text.count("\n")
            return text
        *lines, last = text.split("\n")
        return "\n".join([*map(self._row, lines), last if _DATA.match(last) else ""])

    def _row(self, line: str) -> str:
        if line.startswith("***") and "_Special" in line:
            self._special = "Start" in line
        elif _DATA.match(line) and not self._special and (self._closed or _AXIS in self.segments[0].fields):
            self._rows += 1
            return line
        elif line.strip(self.separator + " ") and not self._special:
            cells = [tidy(cell) for cell in line.split(self.separator)]
            if self._rows > self.segments[-1].row:
                if cells[0] not in ("Channels", "Notes", _AXIS) and not cells[0].startswith("LabVIEW"):
                    return line  # damage, for the row parser to report
                self.segments.append(_Segment(self._rows))
            self.segments[-1].fields[cells[0]] = cells
            self._closed = cells[0].startswith("***End_of_Header")
        return ""


def read(pieces: Iterator[str], options: Options) -> Contents:
    head = next(pieces)
    scanner = _Scanner("," if re.search(r"^Separator\WComma", head, re.MULTILINE) else "\t")
    body = scanner.rows_of(head)
    first = scanner.segments[0]
    names = first.fields.get(_AXIS) or _made_up_names(first, body, scanner.separator)
    while len(names) > 1 and names[-1] in ("", "Comment"):
        names.pop()
    check_channels(len(names))
    kinds: list[Kind] = ["number"] * len(names)
    if not re.search(r"^ *[-+.\d]", body, re.MULTILINE):
        kinds[0] = "text"  # no X values
    stated = first.text("Decimal_Separator", 1)
    mark = stated or ("," if scanner.separator == "\t" and re.search(r"\t-?\d+,\d", body) else ".")
    rows = Rows(Layout(scanner.separator, 0, [*kinds, "text"], [mark] * (len(names) + 1)))
    columns = rows.read(chain([body], map(scanner.rows_of, pieces)))[:-1]
    for segment in scanner.segments[1:]:
        if segment.fields.get(_AXIS, names)[: len(names)] != names and segment.row < len(columns[0].values):
            raise InputError(f"its channels change at data row {segment.row + 1}. Save each test in a file of its own.")
        _check_steps(first, segment, len(names), len(columns[0].values))
    for at, (name, column) in enumerate(zip(names, columns, strict=True)):
        column.name, column.aliases = name or f"column {at + 1}", (split_unit(name)[0],)
        column.unit = "s" if name == _AXIS else first.text("Y_Unit_Label", at) or split_unit(name)[1]
    return Contents(list(_tables(columns, scanner.segments, rows.notes)), rows.notes)


def _made_up_names(first: _Segment, body: str, separator: str) -> list[str]:
    """For a file with no X_Value row."""
    if not (row := re.search(r"^.*\d.*$", body, re.MULTILINE)):
        raise InputError("its headers are followed by no rows. Save it again.")
    width = len(list(takewhile(lambda cell: number(cell) is not None, row[0].rstrip().split(separator))))
    step = 2 if first.text("X_Columns", 1) == "Multi" else width
    return [f"column {at + 1}" if at % step else _AXIS for at in range(width)]


def _check_steps(first: _Segment, later: _Segment, width: int, rows: int) -> None:
    for at in range(width if later.row < rows else 0):
        old, new = first.value("Delta_X", at), later.value("Delta_X", at)
        if old and new and abs(new - old) > 1e-3 * old + 1.01e-6 * (old > 1e-5):  # it is written to six places
            raise InputError(
                f"its rate changes at data row {later.row + 1}: Delta_X goes from {old:g} to {new:g}. "
                "Save each part in a file of its own."
            )


def _tables(columns: list[Column], segments: list[_Segment], notes: list[str]) -> Iterator[Table]:
    """Neighbouring channels share a table while they share an X column and a time step."""
    first, table, axis, timing = segments[0], Table([]), None, None
    most = max(first.value("Samples", at) or 0 for at in range(len(columns)))
    for at, column in enumerate(columns):
        if column.name == _AXIS:
            yield table
            table, axis, timing = Table([column]), column, None
            continue
        step = first.value("Delta_X", at)
        step = step if step and step > 0 and step != 1 else None  # LabVIEW writes 1 when it does not know
        if timing and step and step != timing:
            yield table
            table, axis, timing = Table([]), None, None
        table.columns.append(column)
        if step and not timing:
            timing = step
            if 0 < (first.value("Samples", at) or 0) < most and not any(c.values for c in table.columns[1:-1]):
                table.columns[:] = map(_without_blanks, table.columns)
            _time(table, axis, segments, at, step, notes)
        elif step and 0 < (first.value("Samples", at) or 0) < most and axis is None:
            _without_blanks(column)
    yield table


def _time(table: Table, axis: Column | None, segments: list[_Segment], at: int, step: float, notes: list[str]) -> None:
    """Use the X column where it runs on from segment to segment, and otherwise the headers."""
    first = segments[0]
    if first.text("X_Dimension", at).lower() == "frequency":
        table.frequencies = (first.value("X0", at) or 0) + step * np.arange(len(table.columns[-1].values))
        if axis:
            axis.unit = "Hz"
        return
    last_place = Decimal(first.text("Delta_X", at).replace(",", ".")).as_tuple().exponent
    table.rate, table.rounding = 1 / step, min(0.5 * 10.0 ** int(last_place) / step, 0.03)
    if axis and not axis.is_text and not _restarts(axis):
        return
    table.timed_by_header = True
    if axis and not axis.is_text and len(segments) == 1:
        notes.append("its X values start again in each block. The blocks are taken to follow one another.")
    for before, after in pairwise(segments):
        elapsed = (after.value("X0", at) or 0) - (before.value("X0", at) or 0)
        if elapsed <= 0 and (end := after.moment(at)) and (start := before.moment(at)):
            elapsed = end - start
        rows = after.row - before.row
        if elapsed / step - rows > 1 + 2 * table.rounding * rows:
            table.skips[after.row] = round(elapsed / step - rows)


def _restarts(axis: Column) -> bool:
    """Whether it comes back to its first value."""
    origin = axis.read(0, 1)
    return sum(int((piece == origin).sum()) for piece in axis.pieces()) > 1 and any(
        (np.diff(piece) < 0).any() for piece in axis.pieces()
    )


def _without_blanks(column: Column) -> Column:
    """A slower channel fills only the first rows of each segment."""
    spool = Spool(1, float)
    for piece in column.pieces():
        spool.append(piece[~np.isnan(piece)])
    column.values = Spooled(spool, 0, spool.rows)
    return column

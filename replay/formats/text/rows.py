"""Parses the rows of a text table: in bulk where they are clean, and cell by cell where they are not."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from replay.formats.text.cells import number, stamp
from replay.formats.text.fixed_width import spaced
from replay.formats.text.layout import COMMENTS, SPACES, Layout, Skipped, is_comment, kind_of, split
from replay.names import folded
from replay.spool import Spool, Spooled
from replay.table import MAX_SENSORS, Column

_PIECE = 1 << 20  # characters
MAX_LINE = 1 << 20
_BROKEN_CELL = re.compile(  # a row from its first quoted cell with a line break in it
    r""""(?<![^,;\t\n]")[^"\n]{0,200}(?:\n[^"\n]{0,200}){1,4}"(?![^,;\t\n])(?:"[^"]{0,200}"|[^"\n])*"""
)


def pieces_of(file: TextIO) -> Iterator[str]:
    """The text in pieces that end where lines do."""
    while text := file.read(_PIECE):
        rest = "" if text.endswith("\n") else file.readline(MAX_LINE)
        if len(rest) == MAX_LINE:
            raise InputError(f"it has a line of over {MAX_LINE:,} characters. Save it with one sample to a row.")
        text += rest
        yield _BROKEN_CELL.sub(_rejoined, text) if '"' in text else text


def _rejoined(found: re.Match[str]) -> str:
    """Blank lines stand in for the line breaks, so that line numbers hold."""
    return found[0].replace("\n", " ") + "\n" * found[0].count("\n")


def _without_figures(line: str) -> str:
    """A header that comes again may have another time in it."""
    return re.sub(r"(?<=[^\W\d]{3})(\W*)\d[\d.,:/]*", r"\1", folded(line[:2000]))


class Rows:
    """Takes the text under a header, and gives its columns."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.notes = list(layout.notes)
        self._width = len(layout.kinds)
        self._dtype = complex if "complex" in layout.kinds else float
        self._spool = Spool(self._width, self._dtype)
        self._line = layout.first + 1  # of the next piece's first line
        self._stray: tuple[int, str] | None = None  # text that is a footer if no row follows it
        self._faults: dict[int, str] = {}
        self._blank_inside = False
        self._short: list[int] = []
        self._imaginary = np.zeros(self._width, dtype=bool)
        self._numeric = [at for at, kind in enumerate(layout.kinds) if kind not in ("text", "blank")]
        self._header = set(map(_without_figures, layout.preamble))
        self._labels: dict[int, dict[str, int]] = {at: {} for at in layout.labelled}
        self.skipped = Skipped()
        for number_above, line in enumerate(layout.preamble, 1):
            if line.strip() and number_above not in (layout.names_line, layout.units_line):
                self.skipped.add(number_above)

    def read(self, pieces: Iterable[str]) -> list[Column]:
        for text in pieces:
            self.feed(text, self._line)
        return self.columns()

    def feed(self, text: str, line: int) -> None:
        """Take a piece that starts at this line of the file."""
        layout, self._line = self.layout, line
        lines = whole_lines(text, line, layout, self.notes)
        self._blank_inside |= self._width == 1 and "\n\n" in text.strip()
        rows = self._in_bulk(lines)
        if rows is None and layout.separator == SPACES:
            lines = [spaced(line, layout.field_ends) for line in lines]
            rows = self._in_bulk(lines)
        self._append(self._one_by_one(lines) if rows is None else rows)
        self._line += len(lines)

    def columns(self) -> list[Column]:
        if self._stray:
            self.notes.append(f"the table ends at line {self._stray[0]} ({self._stray[1]!r}); the rest is left out.")
        if self._width == 1 and not self._stray and self._blank_inside:
            self.notes.append("its blank lines are passed over. If they stand for missing readings, write NaN there.")
        if self._short:
            self.notes.append(f"rows from line {self._short[0]} on lack cells, taken to be the last ones in each row.")
        return [self._column(at) for at in range(self._width)]

    def _append(self, rows: NDArray[Any]) -> None:
        if len(rows):
            self._imaginary |= (rows.imag != 0).any(axis=0) if self._dtype is complex else False
            self._spool.append(rows)

    def _column(self, at: int) -> Column:
        kind = self.layout.kinds[at]
        values = Spooled(self._spool, at, self._spool.rows, real=not self._imaginary[at])
        fault = self._faults.get(at)
        is_text = kind == "text" or (kind == "blank" and fault is not None)
        column = Column("", values, is_text=is_text, is_stamp=kind == "stamp", fault=None if is_text else fault)
        column.labels = tuple(self._labels.get(at, ()))
        return column

    def _label(self, at: int, cell: str) -> float:
        """Its number among the column's different cells, which are counted up to one more than may be sensors."""
        labels, cell = self._labels[at], cell.strip()
        if cell and cell not in labels and len(labels) <= MAX_SENSORS:
            labels[cell] = len(labels)
        return labels.get(cell, np.nan)

    def _in_bulk(self, lines: list[str]) -> NDArray[Any] | None:
        """None unless every line is a full row whose numbers are plain."""
        layout, text = self.layout, "\n".join(lines)
        marks = {layout.marks[at] for at in self._numeric}
        if self._stray or not {*layout.kinds} <= {"number", "text"} or len(marks) > 1 or not re.search(r"\d", text):
            return None
        if marks == {","}:
            if self._labels or "." in text or layout.separator == ",":
                return None
            text = text.replace(",", ".")
        if layout.separator != SPACES and lines[0].endswith(layout.separator):
            text = f"{text}\n".replace(f"{layout.separator}\n", "\n")
        delimiter = None if layout.separator == SPACES else layout.separator
        # Choosing columns makes loadtxt blind to surplus cells, so other columns are read and thrown away.
        remarks = layout.kinds[-1] == "text"
        ignored: dict[Any, Any] = {at: len for at, kind in enumerate(layout.kinds) if kind == "text" and not remarks}
        ignored |= {at: partial(self._label, at) for at in self._labels}
        chosen = sorted([*self._numeric, *self._labels]) if remarks else None
        if "text" in layout.kinds and any(mark in text for mark in COMMENTS):
            return None
        try:
            rows = np.loadtxt(
                text.split("\n"),
                delimiter=delimiter,
                comments=None,
                quotechar='"',
                usecols=chosen,
                converters=ignored or None,
                ndmin=2,
            )
        except ValueError:
            return None
        if '"' in text and len(rows) < sum(map(bool, lines)):
            return None  # a stray quote has swallowed lines
        if chosen:
            full = np.full((len(rows), self._width), np.nan)
            full[:, chosen] = rows
            return full
        return rows if rows.shape[1] == self._width else None

    def _one_by_one(self, lines: list[str]) -> NDArray[Any]:
        rows, numbers = [], []
        for line_number, line in enumerate(lines, self._line):
            if (row := self._cells(line, line_number)) is not None:
                rows.append(row)
                numbers.append(line_number)
            elif line.strip():
                self.skipped.add(line_number)
        values = np.full((len(rows), self._width), np.nan, dtype=self._dtype)
        for at, cells in enumerate(zip(*rows, strict=True)):
            if at in self._labels:
                values[:, at] = [self._label(at, cell) for cell in cells]
            elif self.layout.kinds[at] != "text":
                values[:, at] = self._values(at, cells, numbers)
        return values

    def _cells(self, line: str, line_number: int) -> list[str] | None:
        """None for a line that is no row."""
        if not line.strip(' \t,;|"\x1a\xa0\ufeff') or is_comment(line):
            return None
        row = split(line, self.layout.separator)
        lead = row[self._numeric[0]] if self._numeric[0] < len(row) else "?!"
        wordy = not lead[-1:].isdigit() and kind_of(lead) == "text"
        if wordy and _without_figures(line) in self._header:
            if not any("header" in note for note in self.notes):
                self.notes.append(f"the header comes again at line {line_number}; the rows after it are joined on.")
            return None
        too_long = any(cell.strip() for cell in row[self._width :]) and self.layout.kinds[-1] != "text"
        too_short = len(row) <= self._numeric[-1]
        if wordy or too_long or (too_short and self.layout.separator == SPACES):
            if too_long and not wordy:
                raise InputError(
                    f"line {line_number} has {len(row)} cells, but the table has {self._width} columns. "
                    "Correct or remove that line."
                )
            self._stray = self._stray or (line_number, line.strip()[:60])
            return None
        if self._stray:
            raise InputError(
                f"line {self._stray[0]} ({self._stray[1]!r}) is not a row of {self._width} number(s), and rows follow "
                "it. Correct it, or start it with # to have it passed over; write a missing reading as NaN."
            )
        if too_short and not self._short:
            self._short.append(line_number)
        return row if len(row) == self._width else [*row, *[""] * self._width][: self._width]

    def _values(self, at: int, cells: tuple[str, ...], line_numbers: list[int]) -> list[Any]:
        mark, values = self.layout.marks[at], list[Any]()
        if self.layout.kinds[at] == "stamp":
            values = _stamps(cells)
        else:
            try:
                if mark == "." and "_" not in "".join(cells):
                    return [float(cell or "nan") for cell in cells]
            except ValueError:
                pass
            values = [number(cell, mark) for cell in cells]
        for row, value in enumerate(values):
            if value is None or (isinstance(value, complex) and self._dtype is float):
                values[row] = np.nan
                if kind_of(cells[row]) != "blank":
                    self._faults.setdefault(
                        at,
                        f"line {line_numbers[row]}, column {at + 1}: {cells[row].strip()[:40]!r} is not a "
                        f"{'time' if self.layout.kinds[at] == 'stamp' else 'number'}. Correct it, or leave the cell "
                        "blank for a missing reading.",
                    )
        return values


def _stamps(cells: tuple[str, ...]) -> list[float | None]:
    """Day first or month first matters only past midnight, where the order that spans the least time is right."""

    def span(day_first: bool) -> float:
        ends = [time for cell in (*cells[:3], *cells[-3:]) if (time := stamp(cell, day_first)) is not None]
        return max(ends, default=0) - min(ends, default=0)

    day_first = span(True) <= span(False)
    return [stamp(cell, day_first) for cell in cells]


def whole_lines(text: str, first: int, layout: Layout, notes: list[str]) -> list[str]:
    """The lines of a piece that starts at line `first`. One that is cut off goes to the `notes` instead."""
    *lines, last = text.split("\n")
    if (last := last.rstrip("\0\x1a")) and _is_cut(last, lines[-30:], layout):
        notes.append(f"line {first + len(lines)} is cut off, and is left out.")
    elif last:
        lines.append(last)
    return lines


def _is_cut(last: str, before: list[str], layout: Layout) -> bool:
    """Whether a last line with no line end stops short of the form that all the rows before it have."""
    if layout.separator == SPACES:
        last, *before = (spaced(line, layout.field_ends) for line in (last, *before))
    rows = [split(line, layout.separator) for line in before if line.strip()]
    row = split(last, layout.separator)
    if not rows or not row or (kind_of(row[0]) == "text" and len(row[0]) > 2 and row[0][0].isalpha()):
        return False
    if len(row) < min(map(len, rows)):
        return layout.separator != SPACES or bool(layout.headings) or _ends_short(row[-1], rows)
    return _ends_short(row[-1], rows)


def _ends_short(cell: str, rows: list[list[str]]) -> bool:
    def form(text: str) -> str:
        return re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", text.strip())).replace("+", "-")

    forms = {form(row[-1]) for row in rows if kind_of(row[-1]) == "number"}
    if forms and kind_of(cell) != "number" and re.fullmatch(r"\s*[-+]?[\d.,]*([eE][-+]?)?", cell):
        return bool(cell.strip()) or all(row[-1].strip() for row in rows)
    padded = any(re.search(r"[.,]\d+0\b|\d[eE]", row[-1]) for row in rows)
    usual = forms.pop() if len(forms) == 1 and (padded or len(rows) >= 5) else ""
    return kind_of(cell) == "number" and usual != form(cell) and usual.startswith(form(cell))

"""What a serial terminal saves: lines that start with the terminal's time stamp, and lines such as `ax: 0.1 ay: 9.8`.

A line's form is its text without its numbers. The forms that keep coming back hold readings, and the rest are messages.
"""

import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import nan

import numpy as np

from daq.errors import InputError
from replay.formats.text.cells import plain_signs, stamp
from replay.formats.text.layout import Skipped, is_comment, kind_of
from replay.names import is_unit, split_unit, tidy
from replay.spool import Spool, Spooled
from replay.table import Column, Contents, Table, check_channels

Form = tuple[str, ...]

_MOMENT = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[ T_,]+)?\d{1,2}:\d\d:\d\d(?:[.,:]\d{1,9}(?![.\d]))?(?: ?[AP]M)?"
_STAMP = re.compile(
    rf"\s*(?:\[ *(?:[A-Za-z]{{3}} [A-Za-z]{{3}} +\d\d? )?({_MOMENT}|\d+ {_MOMENT}|\d+\.\d+)(?: \d{{4}})?\]"
    rf"|({_MOMENT})(?: *(->|>|→|: )|[\s,;]|$))"
)
_VALUE = r"(?<![\w.^/*])(?>[-+]?(?:\d+{0}?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?(?:nan|inf|ovf)\b)(?! *[:=]|\.\d)"
_NUMBERS = {mark: re.compile(f"({_VALUE.format(re.escape(mark))})", re.IGNORECASE) for mark in ".,"}
_LABELLED = re.compile(r"[^\W\d_].*[:=]\W*$")
_UNIT_FIRST = re.compile(r"([^\s,;|:=]+(?: [CF]\b)?)(?:[\s,;|]+|$)(?![:=])")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_LOOKED_AT = 400  # lines
_MOST_SKIPPED = 0.2  # of the lines; with more, the forms have not been understood


@dataclass
class _Line:
    time: str | None
    text: str
    form: Form
    numbers: list[str]


def _parsed(line: str, mark: str) -> _Line:
    line = _COLOURS.sub("", line) if "\x1b" in line else line
    line = line if line.isascii() else plain_signs(line)
    found = _STAMP.match(line)
    text = line[found.end() if found else 0 :].strip(" \t\0\x1a")
    parts = _NUMBERS[mark].split(text)
    form = [part.strip() for part in parts[::2]]
    if len(form) > 1 and form[-1] and form[-2].endswith((":", "=")):
        form[-1] = _unit_at_start(form[-1])  # a word such as OK after the last value makes no other form
    return _Line(found and (found[1] or found[2]), text, tuple(form), parts[1::2])


@lru_cache(maxsize=256)
def _unit_at_start(text: str) -> str:
    return found[1] if (found := _UNIT_FIRST.match(text)) and is_unit(found[1]) else ""


def _later(lines: list[str], count: int) -> list[str]:
    lines = lines[:-1] or lines
    return [line for line in lines[len(lines) // 2 :][:count] if len(line) < 2000 and not is_comment(line)]


def is_serial_log(lines: list[str]) -> bool:
    """Whether the later of these lines are no plain table, but have a terminal's stamps or labels."""
    votes = []
    for line in _later(lines, 40):
        if (parsed := _parsed(line, ".")).numbers:
            found = _STAMP.match(line)
            # A stamp and a space before a row of commas was put there by another program than the row's.
            foreign = found and found[0][-1] in " \t" and re.match(r"[-+\d]+(\.\d+[,;]|,[-\d.]+,)", parsed.text)
            labels = [bool(_LABELLED.search(text)) for text in parsed.form[:-1]]
            labelled = (labels[0] or 2 * sum(labels) >= len(labels)) and not re.search(r"\b\d\d?:\d\d:", parsed.text)
            labelled = labelled and not _fits_a_header(line, lines[:30])
            votes.append(bool(labelled or foreign or (found and (found[1] or found[3]))))
    return len(votes) >= 3 and sum(votes) > 0.7 * len(votes)


def _fits_a_header(line: str, top: list[str]) -> bool:
    """Whether it is a row of a table, with labels only in a column of remarks."""
    cells = re.split(r"[,;\t]", line)
    if len(cells) < 2 or 2 * sum(kind_of(cell) == "number" for cell in cells) < len(cells):
        return False
    headers = (re.split(r"[,;\t]", other) for other in top if len(other) < 2000)
    return any(len(names) == len(cells) and {*map(kind_of, names)} == {"text"} for names in headers)


def read_log(lines: list[str], pieces: Iterator[str], decimal: str | None) -> Contents:
    """`lines` are those of the first piece, and `pieces` the whole text."""
    later = _later(lines, _LOOKED_AT)
    mark = decimal or _decimal_mark([_parsed(line, ".").text for line in later])
    sample = [_parsed(line, mark) for line in later]
    forms = _forms(sample, lines, mark)
    stamped = 2 * sum(line.time is not None for line in sample if line.numbers) > sum(bool(x.numbers) for x in sample)
    columns = [Column("time stamp", np.empty(0), is_stamp=True, is_arrival=True)] * stamped
    places = {}
    for form in forms:
        places[form] = len(columns)
        columns += _columns(form, len(columns))
    check_channels(len(columns))
    rows = _Rows(places, len(columns), stamped, mark)
    for text in pieces:
        rows.feed(text)
    rows.finish()
    for at, column in enumerate(columns):
        column.values = Spooled(rows.spool, at, rows.spool.rows)
    account = ["Each line starts with a terminal's time stamp."] * stamped
    if any(column.named for column in columns[stamped:]):
        account.append("The names are the labels beside the values.")
    elif names_line := _name_from_header(columns[stamped:], lines[: max(rows.first - 1, 0)], mark):
        account.append(f"Line {names_line} gives the names.")
    return Contents([Table(columns)], rows.notes, account=account + rows.skipped.account())


def _decimal_mark(texts: list[str]) -> str:
    """A comma between digits parts two values, unless what follows it could not start one."""
    text = "\n".join(texts)
    return "," if re.search(r"\d,0\d|-0,\d", text) and not re.search(r"\d\.\d|\d,-?\d+,-?\d", text) else "."


def _forms(sample: list[_Line], lines: list[str], mark: str) -> list[Form]:
    """The forms of one sample's lines, in the order in which the log first has them."""
    counts = Counter(line.form for line in sample if line.numbers)
    most = max(counts.values(), default=0)
    forms = {form for form, count in counts.items() if count > 0.6 * most}
    if most < 2 or sum(counts[form] for form in forms) < 0.5 * counts.total():
        raise InputError("its lines have stamps or labels, but no two are alike. Print the same values on every line.")
    bare = [form for form in forms if not re.search(r"[^\W\d_]", "".join(form))]
    if len(bare) > 1:
        raise InputError("its lines hold different numbers of values. Print the same values on every line.")
    ordered: dict[Form, None] = {}
    for line in lines:
        if len(ordered) < len(forms) and len(line) < 2000 and (form := _parsed(line, mark).form) in forms:
            ordered[form] = None
    return list(ordered)


def _columns(form: Form, before: int) -> list[Column]:
    """The text between two numbers holds the unit of the one, and then the label of the other."""
    columns: list[Column] = []
    heading = label = name = ""
    unit: str | None = None
    run = 1
    for at, text in enumerate(form):
        found = _UNIT_FIRST.match(text) if at else None
        if found and is_unit(found[1]) and (at == len(form) - 1 or not re.match(r"\W*[:=]", text[found.end() :])):
            columns[-1].unit, text = columns[-1].unit or found[1], text[found.end() :]
        if at == len(form) - 1:
            break
        words = tidy(re.sub(r"[:=]+", " ", re.sub(r"^\W+|[^\w)\]]+$", "", text)))
        if words:
            label, run = " ".join(words.split()), 1
            # In "Acceleration X: 1, Y: 2", the first words belong to every label of the line.
            if not at and (split := re.fullmatch(r"(.+) [xX]", label)):
                heading = split[1]
            elif heading and label in ("Y", "Z", "y", "z"):
                label = f"{heading} {label}"
            name, unit = split_unit(label) if "/" not in label or label[-1] in ")]" else (label, None)
            columns.append(Column(name, np.empty(0), unit))
        elif label:  # as in "acc: 1, 2, 3"
            columns[-1].name = f"{name}[{run}]"
            columns.append(Column(f"{name}[{(run := run + 1)}]", np.empty(0), unit))
        else:
            columns.append(Column(f"column {before + at + 1}", np.empty(0), named=False))
    axes = [column for column in columns if re.search(r"(\b[xyz]|\[\d\])$", column.name, re.IGNORECASE)]
    if len(axes) == len(columns) and not any(column.unit for column in axes[:-1]):
        for column in axes:  # one unit after the last axis is that of them all
            column.unit = axes[-1].unit
    return columns


def _name_from_header(columns: list[Column], above: list[str], mark: str) -> int | None:
    """Name the columns from the line before the first row, if it has a word for each. Returns that line's number."""
    texts = [(at, text) for at, line in enumerate(above[-50:], max(len(above) - 50, 0) + 1) if (text := line.strip())]
    for at, line in texts[-1:]:
        text = _parsed(line, mark).text
        for pattern in (r" *[,;\t|] *", r"\s+(?![(\[])"):
            names = [tidy(name) for name in re.split(pattern, text.rstrip(",;|"))]
            if (
                len(names) == len(columns)
                and all(re.match(r"[^\W\d]", name) for name in names)
                and not text.endswith((".", "!"))
            ):
                for column, name in zip(columns, names, strict=True):
                    (column.name, column.unit), column.named = split_unit(name), True
                return at
    return None


class _Rows:
    """Gathers lines into rows. A row ends when a form comes that does not follow the ones in it."""

    def __init__(self, places: dict[Form, int], width: int, stamped: bool, mark: str) -> None:
        self._places, self._width, self._stamped, self._mark = places, width, stamped, mark
        self.spool, self.skipped, self.notes = Spool(width, float), Skipped(), list[str]()
        self.first = 0  # the line of the first row
        self._line = self._read = 0
        self._damaged: list[int] = []  # how many lines, and the first
        self._pending = 0  # the numbers on damaged lines since the last row
        self._place = width
        self._recent: deque[_Line] = deque(maxlen=5 * len(places))
        self._rows: list[list[float]] = []
        self._labels = {text for form in places for text in form if re.search(r"[^\W\d_]", text)}

    def feed(self, text: str) -> None:
        *lines, last = text.split("\n")
        for line in lines:
            self._line += 1
            if line.strip() and len(line) < 2000:
                self._take(_parsed(line, self._mark))
        if last.strip(" \0\x1a"):
            self._line += 1
            if self._is_whole(ending := _parsed(last[:2000], self._mark)):
                self._take(ending)
            else:
                self.notes.append(f"line {self._line} may be cut off, and is left out.")
        self.spool.append(np.array(self._rows[:-1]).reshape(-1, self._width))
        del self._rows[:-1]

    def _is_whole(self, line: _Line) -> bool:
        """Whether a line with no line end finishes as those before it do: in a unit, or in as many decimals."""
        before = [other for other in self._recent if other.form == line.form]
        decimals = {len(each.numbers[-1].partition(self._mark)[2]) for each in (*before, line) if each.numbers}
        return bool(before) and (bool(line.form[-1]) or (len(decimals) == 1 and decimals != {0}))

    def _take(self, line: _Line) -> None:
        if (place := self._places.get(line.form)) is None:
            if line.text:
                self.skipped.add(self._line)
            if self.first and line.numbers and self._is_damaged(line):
                self._damaged = [self._damaged[0] + 1, self._damaged[1]] if self._damaged else [1, self._line]
                self._pending += len(line.numbers)
            return
        self.first, self._read = self.first or self._line, self._read + 1
        self._recent.append(line)
        if place <= self._place:
            # Damaged lines were samples, whole or split or run together. Their rows stay, or later ones would be early.
            lost = max(round(self._pending / len(line.numbers)), 1) if self._pending and len(self._places) == 1 else 0
            self._rows += [[nan] * self._width for _ in range(1 + lost)]
            if self._stamped:
                self._rows[-1][0] = _seconds(line.time)
        self._place, self._pending = place, 0
        self._rows[-1][place : place + len(line.numbers)] = [
            nan if cell[-1] in "fF" else float(cell.replace(",", ".")) for cell in line.numbers
        ]

    def _is_damaged(self, line: _Line) -> bool:
        if self._labels:
            return not self._labels.isdisjoint(line.form)
        return not re.search(r"[^\W\d_]{3}", line.text)

    def finish(self) -> None:
        self.spool.append(np.array(self._rows).reshape(-1, self._width))
        if self._read < (1 - _MOST_SKIPPED) * len(self._places) * self.spool.rows:
            raise InputError("its kinds of line do not come in turn. Print all of a sample's values on one line.")
        if not self._damaged:
            return
        count, first = self._damaged
        if count > _MOST_SKIPPED * self._read:
            raise InputError(
                f"{count} lines, from line {first} on, do not hold the same values as the others. "
                "Print the same values on every line, or save each part of the log by itself."
            )
        self.notes.append(f"{count} line(s) are damaged, the first being line {first}. Their readings are missing.")


def _seconds(text: str | None) -> float:
    if text is None:
        return nan
    if ":" not in text:
        return float(text)
    seconds = stamp(re.sub(r"^(\d+) ", r"\1 days ", text))  # Tera Term counts elapsed time in days
    return nan if seconds is None else seconds

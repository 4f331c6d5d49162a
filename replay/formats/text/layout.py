"""How a text table is laid out, and how its lines divide into cells."""

import csv
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from replay.formats.text.cells import number, stamp

Kind = Literal["number", "complex", "stamp", "text", "blank"]
SPACES = " "
COMMENTS = ("#", "%", "//", "!")


@dataclass
class Layout:
    separator: str  # SPACES is any run of white space
    first: int  # the line that the data start on, from 0
    kinds: list[Kind]
    marks: list[str]  # each column's decimal mark
    headings: list[str] = field(default_factory=list)  # empty when there is no header
    units: list[str] = field(default_factory=list)
    preamble: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    names_line: int | None = None  # from 1
    units_line: int | None = None
    field_ends: tuple[int, ...] = ()  # where numbers of a fixed width end
    labelled: tuple[int, ...] = ()  # text columns that may say which sensor a row is from


class Skipped:
    """Line numbers, of which the first few stretches are kept."""

    _KEPT = 8

    def __init__(self) -> None:
        self._stretches: list[list[int]] = []
        self._others = 0

    def add(self, line: int) -> None:
        if self._stretches and self._stretches[-1][1] == line - 1:
            self._stretches[-1][1] = line
        elif len(self._stretches) < self._KEPT:
            self._stretches.append([line, line])
        else:
            self._others += 1

    def account(self, what: str = "Skipped") -> list[str]:
        listed = ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in self._stretches)
        return [f"{what}: line(s) {listed}{f', and {self._others} more' * bool(self._others)}."] if listed else []


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled(row: list[str]) -> int:
    """Its width without trailing separators."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(COMMENTS) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?])", line)


@lru_cache(maxsize=1 << 14)
def kind_of(cell: str) -> Kind:
    if (value := number(cell)) is not None:
        return "complex" if isinstance(value, complex) else "number" if value == value else "blank"
    return "text" if stamp(cell) is None else "stamp"

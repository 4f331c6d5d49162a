"""What the user says of how to read a file. Whatever is None is worked out from the file."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from daq.errors import InputError, suggest
from replay.names import SECONDS_IN, folded, time_unit
from replay.table import Column

NONE = "none"  # in place of a column
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "spaces": " "}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass
class Options:
    files: str = "*"  # the names of the files that these options are for
    encoding: str | None = None
    header_row: int | None = None  # from 1; 0 if there are no names
    data_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    wrapped: bool | None = None
    sheet: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    sensor_column: str | None = None
    resample: bool | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"{self.encoding!r} is no encoding. Give one such as utf-8, cp1251 or gbk.") from None
        if self.separator is not None:
            self.separator = _SEPARATORS.get(self.separator.lower(), self.separator)
            if len(self.separator) != 1 or self.separator.isalnum() or self.separator in '"\r\n.-+':
                raise InputError(f"{self.separator!r} is no separator. Give comma, semicolon, tab, space or one sign.")
        if self.decimal is not None:
            if self.decimal.lower() not in _MARKS:
                raise InputError(f"{self.decimal!r} is no decimal mark. Give point or comma.")
            self.decimal = _MARKS[self.decimal.lower()]
        if self.time_unit is not None:
            if not (unit := time_unit(self.time_unit)):
                raise InputError(f"{self.time_unit!r} is no unit of time. Give one of {', '.join(SECONDS_IN)}.")
            self.time_unit = unit
        if self.header_row and self.data_row and self.data_row <= self.header_row:
            raise InputError("the data row must come after the header row.")

    @property
    def describe_text(self) -> bool:
        return any(given is not None for given in (self.header_row, self.data_row, self.separator, self.wrapped))


def options_for(path: Path, options: Sequence[Options]) -> Options:
    """The first whose `files` fits."""
    return next((each for each in options if fnmatch(path.name.lower(), each.files.lower())), Options())


def columns_named(wanted: str, columns: list[Column], key: str) -> list[Column]:
    """The columns that an option's name or number means."""
    found = [column for column in columns if folded(wanted) in map(folded, (column.name, *column.aliases))]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= len(columns):
        return [columns[int(wanted) - 1]]
    if not found:
        hint = suggest(wanted, [column.name for column in columns])
        raise InputError(f"it has no column '{wanted}' for `{key}`. {hint}")
    return found

"""Delimited text, as people and instruments save it."""

import re
from collections.abc import Iterator
from itertools import chain

from replay.formats.text.cells import number
from replay.formats.text.layout import SPACES, Layout
from replay.formats.text.rows import Rows
from replay.formats.text.serial_log import is_serial_log, read_log
from replay.formats.text.sniffer import find_layout
from replay.formats.text.wrapped_signal import find_wrapping, unwrap
from replay.names import SECONDS_IN, is_unit, names_time, split_unit, time_unit
from replay.options import Options
from replay.table import Column, Contents, Table
from replay.timing.clock import is_time, time_column

_NUMBER = r"(\d*[.,]?\d+(?:e[-+]?\d+)?)"
_BETWEEN = r"""(?:(?: *[(\[]|_)(\w+)[)\]]?)?(?:[\s:=,;"]|- |of|is)+"""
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
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", SPACES: "spaces"}
_HERTZ = {"": 1.0, "hz": 1.0, "sps": 1.0, "samples": 1.0, "s": 1.0, "khz": 1e3, "ks": 1e3}


def read(pieces: Iterator[str], options: Options) -> Contents:
    head = next(pieces, "")
    if not options.describe_text and is_serial_log(lines := head.split("\n")):
        return read_log(lines, chain([head], pieces), options.decimal)
    return read_pieces(chain([head], pieces), options)


def read_pieces(pieces: Iterator[str], options: Options, units_row: int | None = None) -> Contents:
    lines = next(pieces, "").split("\n")
    layout = find_layout(lines, options, units_row)
    body = chain(["\n".join(lines[layout.first :])], pieces)
    preamble = "\n".join(line[:200] for line in layout.preamble[-200:])
    if wrapping := find_wrapping(lines, layout, preamble, options.wrapped):
        layout.names_line = layout.units_line = None
        columns, notes = unwrap(body, layout, wrapping)
        columns[-1].unit = _stated_unit(preamble)
        return Contents([Table(columns, _stated_rate(preamble))], notes, account=_account(Rows(layout)))
    rows = Rows(layout)
    columns = name_columns(rows.read(body), layout)
    if len(columns) == 1:
        columns[0].unit = columns[0].unit or _stated_unit(preamble)
    tables, notes = [Table(columns)] if options.time_column else _by_time_columns(columns), rows.notes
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
    return Contents(tables, notes, account=_account(rows))


def name_columns(columns: list[Column], layout: Layout) -> list[Column]:
    for at, column in enumerate(columns):
        heading = layout.headings[at] if at < len(layout.headings) else ""
        column.name, column.unit = split_unit(heading)
        column.aliases = (heading,) if heading != column.name else ()
        if at < len(layout.units) and layout.units[at] not in ("", "-"):
            column.unit = layout.units[at]
        if not heading:
            column.name, column.named = f"column {at + 1}", False
    return columns


def _account(rows: Rows) -> list[str]:
    layout = rows.layout
    separator = _SEPARATORS.get(layout.separator, repr(layout.separator))
    commas = ", with decimal commas" * ("," in layout.marks)
    names = f"Line {layout.names_line} gives the names" if layout.names_line else "No line gives names"
    units = f", and line {layout.units_line} the units" * bool(layout.units_line)
    start = f"The rows start at line {layout.first + 1}, and are separated by {separator}{commas}."
    return [f"{names}{units}.", start, *rows.skipped.account()]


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

"""One signal that runs along the rows, several values to a line, as old strong-motion files and drive files have it."""

import re
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from replay.formats.text.cells import number
from replay.formats.text.fixed_width import spaced, stated_format
from replay.formats.text.layout import SPACES, Layout, filled, is_comment, kind_of, split
from replay.formats.text.rows import whole_lines
from replay.spool import Spool, Spooled
from replay.table import Column

# Values only; a time or a count and then values; or a time before each value.
Wrapping = Literal["values", "led", "pairs"]

_STRETCH = 200  # lines
_COUNT = re.compile(
    r"(?<![\d.])(\d{1,9}) +(?:data )?(?:points|values|samples|pts)|(?:pts|points|samples|values)\W{1,9}(\d{1,9})", re.I
)
_PER_LINE = re.compile(
    r"(\d{1,3}) +(?:\w+ +)?(?:values?|points?|samples?|numbers?|data|entries) *(?:across|(?:/|per|to a|in a|in each|on "
    r"each) *(?:line|row))|(?:values|points|samples) per (?:line|row)\W+(\d{1,3})",
    re.IGNORECASE,
)


def find_wrapping(lines: list[str], layout: Layout, preamble: str, given: bool | None) -> Wrapping | None:
    """None for a table of columns. `given` is the user's `wrapped`."""
    kinds = layout.kinds[: -1 if layout.kinds[-1] == "blank" else None]
    width = len(kinds)
    if given is False or (not given and (width < 2 or set(kinds) != {"number"})):
        return None
    if not given and layout.headings and layout.separator != SPACES:
        return None
    # Stretches from all along it, since a record starts quietly, and quiet is not smooth.
    starts = range(layout.first, len(lines), max((len(lines) - layout.first) // 10, _STRETCH))
    rows = (_cells(line, layout) for start in starts for line in lines[start : start + _STRETCH])
    full = [[number(cell, layout.marks[0]) for cell in row] for row in rows if len(row) == width]
    values = np.array([row for row in full if all(isinstance(value, float) for value in row)])
    if len(values) < 2:
        return "values" if given else None
    unnamed = given or not layout.headings
    if unnamed and width >= 4 and width % 2 == 0 and len(values) >= 4 and _rises(values[:, ::2].ravel()):
        return "pairs"
    rising = [_rises(column) for column in values.T[: 1 if len(values) < 8 else None]]
    if (
        rising[0]
        and not any(rising[1:])
        and width > 2
        and unnamed
        and (given or (width > 3 and _runs_on(values[:, 1:])))
    ):
        return "led"
    if given:
        return "values"
    if any(rising) or (width == 2 and layout.headings):
        return None
    return "values" if _runs_on(values) or _header_says_so(lines, layout, preamble, width) else None


def _header_says_so(lines: list[str], layout: Layout, preamble: str, width: int) -> bool:
    counts = [int(before or after) for before, after in _COUNT.findall(preamble)]
    per_line = any(int(before or after) == width for before, after in _PER_LINE.findall(preamble))
    formatted = (stated_format(preamble) or (0, 0))[0] == width
    last = _cells(lines[-2], layout) if len(lines) > 20 and not lines[-1] else []
    ragged = bool(layout.field_ends) and 0 < len(last) < width > 3 and kind_of(last[0]) == "number"
    if not (counts or per_line or formatted or ragged):
        return False
    sizes = [len(row) for line in lines[layout.first :] if (row := _cells(line, layout)) and kind_of(row[0]) != "text"]
    if any(abs(count - sum(sizes)) < width < count for count in counts):
        return True
    if layout.headings or len(sizes) in counts or not (per_line or formatted or ragged):
        return False
    if (sizes[-1] < width and (per_line or formatted)) or (
        per_line and width > 3
    ):  # three values to a line may well be three axes
        return True
    raise InputError(
        f"it has {width} values to a line, which may be {width} channels or one signal wrapped along the "
        "rows. Set `wrapped` to true or false."
    )


def _rises(values: NDArray[np.float64]) -> bool:
    return bool((np.diff(values) > 0).all())


def _runs_on(values: NDArray[np.float64]) -> bool:
    """Read along the rows such a signal is smooth, also from the end of one row to the start of the next."""
    if len(values) < 20:
        return False
    along = np.abs(np.diff(values, axis=1)).mean()
    around = np.abs(values[1:, 0] - values[:-1, -1]).mean()
    down = np.abs(np.diff(values, axis=0)).mean()
    return bool(max(along, around) < 0.7 * down and around < 1.5 * along)


def _cells(line: str, layout: Layout) -> list[str]:
    if is_comment(line) or line.startswith("*"):
        return []
    row = split(spaced(line, layout.field_ends) if layout.separator == SPACES else line, layout.separator)
    return row[: filled(row)]


def unwrap(body: Iterator[str], layout: Layout, wrapping: Wrapping) -> tuple[list[Column], list[str]]:
    """The signal, after its times if the file has them; and what to tell the user."""
    spool = Spool(2 if wrapping == "pairs" else 1, float)
    line_number, width, short, footer = layout.first, 0, 0, 0
    notes: list[str] = []
    for text in body:
        values: list[float] = []
        lines = whole_lines(text, line_number + 1, layout, notes)
        for line in lines:
            line_number += 1
            row = [number(cell, layout.marks[0]) for cell in _cells(line, layout)]
            if not row:
                continue
            if row[0] is None and line.lstrip()[0].isalpha():
                footer = footer or line_number
                continue
            found = [value for value in row if isinstance(value, float)]
            if footer or len(found) < len(row):
                where = footer or line_number
                raise InputError(f"line {where} holds more than numbers. Correct it, or start it with #.")
            width = width or len(found)
            if short or len(found) > width or (wrapping == "pairs" and len(found) % 2):
                raise InputError(f"line {short or line_number} lacks the {width} values of the others. Correct it.")
            short = line_number if len(found) < width else 0
            values += found[wrapping == "led" :]
        spool.append(np.array(values).reshape(-1, 2 if wrapping == "pairs" else 1))
    if footer:
        notes.append(f"the values end at line {footer}; the rest is left out.")
    if wrapping == "pairs":
        notes.append(f"it is read as one signal that runs along the rows, {width // 2} times and values to a line.")
        columns = [Column(f"column {at + 1}", Spooled(spool, at, spool.rows), named=False) for at in range(2)]
        return columns, notes
    count = width - (wrapping == "led")
    notes.append(f"it is read as one signal that runs along the rows, {count} values to a line.")
    if wrapping == "led":
        notes.append("the first number of each line, a time or a count, is not used.")
    return [Column("column 1", Spooled(spool, 0, spool.rows), named=False)], notes

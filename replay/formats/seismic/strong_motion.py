"""What the strong-motion formats share: a stated count of values, several to a line."""

import re

import numpy as np

from daq.errors import InputError
from replay.formats.text.cells import number
from replay.table import Column, Table

Cells = list[tuple[int, str]]  # each value's line number and text


def plain_unit(text: str) -> str:
    """CM/SEC/SEC as cm/s^2, and IN/SEC as in/s."""
    return re.sub(r"/s(/s|\^?2|\*\*2)$", "/s^2", text.lower().strip(". ").replace("sec", "s"))


def cells_of(lines: list[str], at: int, width: int) -> Cells:
    """The values of one line, which fill fixed fields and may touch."""
    line = lines[at].rstrip()
    if at == len(lines) - 1:  # cut off
        line = line[: len(line) - len(line) % width]
    cells = [line[start : start + width] for start in range(0, len(line), width)]
    if len(line) % width or any(" " in cell.lstrip() for cell in cells):  # an editor has changed the spacing
        cells = re.split(r"\s+|(?<=\d)(?=-)", line.strip())
    return [(at + 1, cell) for cell in cells if cell]


def fields(lines: list[str], first: int, count: int, per_line: int, width: int) -> Cells:
    """Up to `count` values from line `first` on, counted from 0. Fewer means that the file is cut off."""
    cells: Cells = []
    for at in range(first, min(first + -(-count // per_line), len(lines))):
        row = cells_of(lines, at, width)
        short = len(row) < min(per_line, count - len(cells))
        if len(row) > per_line or (short and any(line.strip() for line in lines[at + 1 : at + 3]) and row):
            raise InputError(f"line {at + 1} does not hold {per_line} numbers. Correct it, or fetch the file again.")
        cells += row
        if short:
            break
    return cells[:count]


def header_values(lines: list[str], first: int, count: int, per_line: int, width: int) -> dict[int, float]:
    """By their place from 1, as the formats' manuals count. One that overflowed its field is 0."""
    if len(cells := fields(lines, first, count, per_line, width)) < count:
        raise InputError(f"its header is cut off or damaged after line {first}. Fetch the file again.")
    values = (number(cell) for _, cell in cells)
    return {place: value if isinstance(value, float) and value == value else 0 for place, value in enumerate(values, 1)}


def series(
    name: str, unit: str | None, cells: Cells, count: int, period: str | float, notes: list[str], scale: float = 1.0
) -> Table:
    values = [number(cell) for _, cell in cells[:count]]
    for (line, cell), value in zip(cells, values, strict=False):
        if not isinstance(value, float):
            raise InputError(
                f"line {line}: {cell.strip()[:40]!r} is not a number. Correct it, or fetch the file again."
            )
    if len(values) < count:
        notes.append(f"it is cut off: '{name}' has {len(values)} of its {count} values.")
    elif any(number(cell) for _, cell in cells[count:]):
        notes.append(f"'{name}' has more than the {count} values that its header states; the rest are left out.")
    step = number(period.rstrip(".,")) if isinstance(period, str) else period
    if not isinstance(step, float) or not step > 0:
        raise InputError(f"its time step of {period!r} is not a positive number. Correct the header.")
    rate = float(f"{1 / step:.14g}")  # without the rounding of one over one over a rate
    return Table([Column(name, scale * np.array(values, dtype=float), unit)], rate, timed_by_header=True)

"""What the PEER and CSMIP formats share: a stated count of values, several to a line."""

import re

import numpy as np

from daq.errors import InputError
from replay.formats.cells import number
from replay.table import Column, Table


def plain_unit(text: str) -> str:
    """CM/SEC/SEC as cm/s^2."""
    return re.sub(r"(/s|\^?2|\*\*2)$(?<!m/s)", "^2", text.lower().strip(". ").replace("sec", "s"))


def series(
    name: str, unit: str | None, cells: list[tuple[int, str]], count: int, period: str, notes: list[str]
) -> Table:
    """`cells` holds each value's line number and text."""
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
    step = number(period.rstrip(".,"))
    if not isinstance(step, float) or not step > 0:
        raise InputError(f"its time step of {period!r} is not a positive number. Correct the header.")
    return Table([Column(name, np.array(values, dtype=float), unit)], 1 / step, timed_by_header=True)

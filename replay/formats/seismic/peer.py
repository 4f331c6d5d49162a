"""PEER ground motions: AT2, and the VT2 and DT2 files beside them."""

import re

from daq.errors import InputError
from replay.formats.seismic.strong_motion import plain_unit, series
from replay.table import Contents

_STEP = r"(\d*[.,]?\d+(?:E[-+]?\d+)?)"
_COUNTS = re.compile(rf"NPTS\s*=\s*(\d+)[\s,]*DT\s*=\s*{_STEP}|^\s*(\d+)[\s,]+{_STEP}\s+NPTS", re.IGNORECASE)
_BOUNDARY = re.compile(r"\s+|(?<=\d)(?=-\d*\.)")  # a minus sign may take the place of the space


def read(lines: list[str]) -> Contents:
    last, counts = next(
        ((at, found) for at, line in enumerate(lines[:12]) if (found := _COUNTS.search(line))), (0, None)
    )
    if counts is None:
        raise InputError("its header gives no count and time step. Write them as in 'NPTS= 4096, DT= 0.01 SEC'.")
    header = "\n".join(lines[:last]).lower()
    quantity = re.search(r"(acceleration|velocity|displacement) time", header)
    unit = re.search(r"units of +([\w/^*]+)", header)
    cells = [
        (at, cell) for at, line in enumerate(lines[last + 1 :], last + 2) for cell in _BOUNDARY.split(line) if cell
    ]
    if len(cells) > 1 and not lines[-1][-1:].isspace() and lines[-1] and _is_cut(cells[-1][1], cells[-2][1]):
        cells.pop()
    notes: list[str] = []
    name, count = quantity[1] if quantity else "acceleration", int(counts[1] or counts[3])
    table = series(name, plain_unit(unit[1]) if unit else None, cells, count, counts[2] or counts[4], notes)
    return Contents([table], notes)


def _is_cut(cell: str, before: str) -> bool:
    return len(cell.partition(".")[2]) < len(before.partition(".")[2])

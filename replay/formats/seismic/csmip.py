"""CSMIP accelerograms: corrected (V2), in the old upper-case style and the present one, and uncorrected (V1)."""

import re

from daq.errors import InputError
from replay.formats.seismic.strong_motion import Cells, cells_of, plain_unit, series
from replay.table import Contents, check_channels

_CHANNEL = re.compile(
    r"^\s*(?:corrected accelerogram.*?)?chan\s*(\d+):\s*(.*?)(?:\s{2,}|\s+from|\s*\(|$)", re.IGNORECASE
)
_BLOCK = re.compile(r"\s*(\d+)\s+points of (accel|veloc|displ)\w* data equally spaced at\s+([\d.,]+)\s*sec(.*)", re.I)
_RAW_BLOCK = re.compile(r"\s*(\d+)\s+(accel)erogram points at\s+([1-9][\d.]*)\s*pts/sec(.*)", re.IGNORECASE)
_UNIT = re.compile(r"(?:units:|units of|\bin(?! units))\s*([\w/^*]+)", re.IGNORECASE)
_WIDTH = re.compile(r"\(\d+[fe](\d+)\.\d+\)", re.IGNORECASE)
_QUANTITIES = {"accel": "acceleration", "veloc": "velocity", "displ": "displacement"}


def read(lines: list[str]) -> Contents:
    contents, channel, direction = Contents([]), "1", ""
    for at, line in enumerate(lines):
        if found := _CHANNEL.match(line):
            channel, direction = found[1], found[2].strip()
        elif block := _BLOCK.match(line) or _RAW_BLOCK.match(line):
            quantity, unit, width = _QUANTITIES[block[2].lower()], _UNIT.search(block[4]), _WIDTH.search(block[4])
            cells = _cells(lines, at + 1, max(int(width[1]), 1) if width else 10)
            name = f"{quantity}_{channel}"
            step = block[3] if block.re is _BLOCK else 1 / float(block[3])
            table = series(name, plain_unit(unit[1]) if unit else None, cells, int(block[1]), step, contents.notes)
            table.columns[0].aliases = (quantity, direction) if quantity == "acceleration" else (quantity,)
            contents.tables.append(table)
            check_channels(len(contents.tables))
    if not contents.tables and "uncorrected" in lines[0].lower():
        raise InputError("it is an uncorrected CSMIP record (V1) with no even time step. Use the station's V2 file.")
    return contents


def _cells(lines: list[str], first: int, width: int) -> Cells:
    cells = []
    for at in range(first, len(lines)):
        if lines[at].lstrip().startswith("/&") or "points" in lines[at].lower():
            break
        cells += cells_of(lines, at, width)
    return cells

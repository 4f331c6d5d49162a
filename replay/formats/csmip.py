"""CSMIP corrected accelerograms (Volume 2), in the old upper-case style and the present one."""

import re
from pathlib import Path

from replay.decoding import decode
from replay.formats.strong_motion import plain_unit, series
from replay.table import Contents, check_channels, check_size

_CHANNEL = re.compile(
    r"^\s*(?:corrected accelerogram.*?)?chan\s*(\d+):\s*(.*?)(?:\s{2,}|\s+from|\s*\(|$)", re.IGNORECASE
)
_BLOCK = re.compile(r"\s*(\d+)\s+points of (accel|veloc|displ)\w* data equally spaced at\s+([\d.,]+)\s*sec(.*)", re.I)
_UNIT = re.compile(r"(?:units:|\bin)\s*([\w/^*]+)", re.IGNORECASE)
_WIDTH = re.compile(r"\(\d+[fe](\d+)\.\d+\)", re.IGNORECASE)
_QUANTITIES = {"accel": "acceleration", "veloc": "velocity", "displ": "displacement"}


def read(path: Path) -> Contents:
    check_size(16 * path.stat().st_size)
    lines = decode(path.read_bytes()).split("\n")
    contents, channel, direction = Contents([]), "1", ""
    for at, line in enumerate(lines):
        if found := _CHANNEL.match(line):
            channel, direction = found[1], found[2].strip()
        elif block := _BLOCK.match(line):
            quantity, unit, width = _QUANTITIES[block[2].lower()], _UNIT.search(block[4]), _WIDTH.search(block[4])
            cells = _cells(lines, at + 1, max(int(width[1]), 1) if width else 10)
            name = f"{quantity}_{channel}"
            table = series(name, plain_unit(unit[1]) if unit else None, cells, int(block[1]), block[3], contents.notes)
            table.columns[0].aliases = (quantity, direction) if quantity == "acceleration" else (quantity,)
            contents.tables.append(table)
            check_channels(len(contents.tables))
    return contents


def _cells(lines: list[str], first: int, width: int) -> list[tuple[int, str]]:
    """Values fill fixed fields, and may touch."""
    cells = []
    for at in range(first, len(lines)):
        line = lines[at].rstrip()
        if line.lstrip().startswith("/&") or "points" in line.lower():
            break
        if at == len(lines) - 1:  # cut off
            line = line[: len(line) - len(line) % width]
        if len(line) % width:  # an editor has changed the spacing
            cells += [(at + 1, cell) for cell in re.split(r"\s+|(?<=\d)(?=-)", line) if cell]
        else:
            cells += [(at + 1, line[start : start + width]) for start in range(0, len(line), width)]
    return cells

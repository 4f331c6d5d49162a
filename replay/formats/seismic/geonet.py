"""GeoNet accelerograms, uncorrected (V1A) and corrected (V2A). Each component has 26 lines of header."""

import re

from daq.errors import InputError
from replay.formats.seismic.strong_motion import fields, header_values, plain_unit, series
from replay.table import Contents, check_channels

_START = re.compile(r"\s*(un)?corrected accelerogram", re.IGNORECASE)
_RAW_UNIT = re.compile(r"units of +(\d+\.?\d*) +([\w/]+)", re.IGNORECASE)
_INTERVAL = re.compile(r"intervals of +(\d*\.\d+)|at +(\d*\.\d+) +s\w* intervals", re.IGNORECASE)
_INTEGERS, _REALS, _VALUES = 16, 20, 26  # lines into a component
_SERIES = {34: ("acceleration", "mm/s^2"), 35: ("velocity", "mm/s"), 36: ("displacement", "mm")}  # by their counts
_DIGITISED, _STEP = 31, 26  # places among the integers and the reals, from 1


def read(lines: list[str]) -> Contents:
    contents, directions = Contents([]), list[str]()
    for start in (at for at, line in enumerate(lines) if _START.match(line)):
        if directions and start + _VALUES >= len(lines):
            contents.notes.append(f"it is cut off in the header at line {start + 1}.")
            break
        text = "\n".join(lines[start : start + _INTEGERS])
        counts = header_values(lines, start + _INTEGERS, 40, 10, 8)
        counts[34] = counts[34] or counts[_DIGITISED]
        step = _step(header_values(lines, start + _REALS, 30, 10, 8)[_STEP], text)
        direction = found[1] if (found := re.search(r"^Component +(\S+)", text, re.MULTILINE)) else ""
        directions.append(direction if direction and direction not in directions else str(len(directions) + 1))
        first, raw = start + _VALUES, _RAW_UNIT.search(text)
        for place, (quantity, unit) in _SERIES.items():
            if (count := int(counts[place])) > 0:
                unit, scale = (plain_unit(raw[2]), float(raw[1])) if raw and place == 34 else (unit, 1.0)
                name, cells = f"{quantity}_{directions[-1]}", fields(lines, first, count, 10, 8)
                contents.tables.append(table := series(name, unit, cells, count, step, contents.notes, scale))
                table.columns[0].aliases = (quantity, direction) if place == 34 else (quantity,)
                first += -(-count // 10)
        check_channels(len(contents.tables))
    return contents


def _step(in_header: float, text: str) -> float:
    """The header has more digits than the text, unless its writer rounded it."""
    in_text = float(found[1] or found[2]) if (found := _INTERVAL.search(text)) else 0.0
    step = in_header if in_header > 0 and (not in_text or abs(in_header - in_text) < 0.00051) else in_text
    if not step:
        raise InputError("its header gives no time step. Use the corrected record (V2A).")
    return step

"""COSMOS strong-motion records, version 1.20: raw (V0), uncorrected (V1) and corrected (V2)."""

import re

import numpy as np

from daq.errors import InputError
from replay.formats.seismic.strong_motion import fields, header_values, plain_unit, series
from replay.formats.text.fixed_width import stated_format
from replay.table import Contents, Table, check_channels

_REALS = re.compile(r"\s*(\d+)\s+Real.header values", re.IGNORECASE)
_DATA = re.compile(r"\s*(\d+)\s+([a-z][^|]*?)\s*(?:pts|points)\b.*units *= *([^\s(,]+)", re.IGNORECASE)
_CHANNEL = re.compile(r"Sta\w* Chan\w* *(\d+) *: *([^(]*)", re.IGNORECASE)
_QUANTITIES = {"vel": "velocity", "dis": "displacement"}
# Places in the real header, from 1.
_MICROVOLTS_PER_COUNT, _RAW_STEP, _VOLTS_PER_G, _GAIN, _STEP_IN_MS, _DURATION = 22, 34, 42, 47, 62, 63
_UNSET = -999.0


def read(lines: list[str]) -> Contents:
    contents, reals, channel = Contents([]), dict[int, float](), None
    for at, line in enumerate(lines):
        if found := _CHANNEL.match(line):
            channel = found
        elif found := _REALS.match(line):
            values = header_values(lines, at + 1, int(found[1]), *_format(line, at))
            reals = {place: value for place, value in values.items() if value > 0}
        elif block := _DATA.match(line):
            quantity = next((name for word, name in _QUANTITIES.items() if word in block[2].lower()), "acceleration")
            name = f"{quantity}_{channel[1] if channel else len(contents.tables) + 1}"
            count, unit = int(block[1]), plain_unit(block[3])
            cells = fields(lines, at + 1, count, *_format(line, at))
            table = series(name, unit, cells, count, _step(reals, count), contents.notes)
            table.columns[0].aliases = (quantity, *([channel[2].strip()] if channel else []))
            contents.notes += _counts_note(name, reals) if unit.startswith("count") else _blank_unset(table)
            contents.tables.append(table)
            check_channels(len(contents.tables))
    if not contents.tables:
        contents.notes.append("It has no time series; COSMOS response spectra (V3) are not read.")
    return contents


def _format(line: str, at: int) -> tuple[int, int]:
    if not (found := stated_format(re.sub(r"\( *(?=[FEI])", "(1", line, flags=re.IGNORECASE))):
        raise InputError(f"line {at + 1} states no format such as (8F10.5). Fetch the file again.")
    return found


def _step(reals: dict[int, float], count: int) -> float:
    """That of this series; failing that, or if only the recorder's fits the stated duration, the recorder's."""
    steps = [reals[place] * size for place, size in ((_STEP_IN_MS, 1e-3), (_RAW_STEP, 1.0)) if place in reals]
    if not steps:
        raise InputError("its header gives no time step, so it may be unevenly digitised. Use the corrected record.")
    return next((step for step in steps if 0.9 < step * count / reals.get(_DURATION, step * count) < 1.1), steps[0])


def _counts_note(name: str, reals: dict[int, float]) -> list[str]:
    if not {_MICROVOLTS_PER_COUNT, _VOLTS_PER_G} <= reals.keys():
        return [f"'{name}' is in counts, and its header gives no scale. Set the channel's `scale`."]
    size = 1e-6 * reals[_MICROVOLTS_PER_COUNT] / reals[_VOLTS_PER_G] / reals.get(_GAIN, 1.0)
    return [f"'{name}' is in counts. By its header, the channel needs `unit: g` and `scale: {size:.7g}`."]


def _blank_unset(table: Table) -> list[str]:
    values = np.asarray(table.columns[0].values)
    values[unset := values == _UNSET] = np.nan
    return [f"{unset.sum()} value(s) of {_UNSET:g} mean unknown, and are read as missing."] if unset.any() else []

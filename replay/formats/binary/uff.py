"""Universal files, data set 58, by pyuff: time histories and spectra, ASCII or binary."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from daq.units import find_unit
from replay.decoding import decode
from replay.disk_space import Ration
from replay.names import SECONDS_IN, time_unit
from replay.options import Options
from replay.spool import filling_temporary_folder
from replay.table import Column, Contents, Table, check_channels, check_size

_DELIMITER = "    -1"
_HEADER_LINES = 12
_TIME, _FREQUENCY = 17, 18  # abscissa types
# By data type: displacement, velocity, acceleration, and reaction and excitation forces.
_QUANTITIES = {8: ("length", ""), 11: ("length", "/s"), 12: ("length", "/s^2"), 9: ("force", ""), 13: ("force", "")}
_NAMES = {"length": ("m", "mm", "cm", "in", "ft"), "force": ("N", "kN", "mN", "lbf", "kgf", "kip")}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def read(path: Path, options: Options) -> Contents:
    check_size(4 * path.stat().st_size)
    data = path.read_bytes()
    if re.search(rb"-1 *\r?\n +58b", data, re.IGNORECASE):
        functions, whole = _functions(path), data.rstrip(b" \r\n\0\x1a").endswith(b"  -1")
    else:
        text, whole = _regular(decode(data, options.encoding))
        with tempfile.TemporaryDirectory() as folder:
            with filling_temporary_folder():
                Ration(Path(folder)).take(len(text))
                (copy := Path(folder, "regular.uff")).write_bytes(text.encode())
            functions = _functions(copy)
    notes = [] if whole else ["it is cut off; what was written before the cut is read."]
    if not functions:
        notes.append("It has no complete function (data set 58).")
    names = _names(functions)
    tables = [_table(function, name, notes) for function, name in zip(functions, names, strict=True)]
    return Contents(tables, notes)


def _regular(text: str) -> tuple[str, bool]:
    """The text as pyuff needs it (headers padded, values not, the last set closed), and whether it was whole."""
    lines: list[str] = []
    depth = None  # how many lines into a data set
    *complete, last = text.split("\n")
    for line in [*complete, last] if last.strip(" \x1a") == "-1" else complete:
        line = line.rstrip(" \t\x1a")
        if line.strip() == "-1" and len(line) <= len(_DELIMITER):
            lines.append(_DELIMITER)
            depth = 0 if depth is None else None
        elif depth is not None:
            depth += 1
            if depth <= _HEADER_LINES:
                lines.append(line.ljust(80))
            elif line:
                lines.append(line)
    if depth is not None and depth > _HEADER_LINES:
        lines.append(_DELIMITER)
    return "\n".join(lines) + "\n", depth is None


def _functions(path: Path) -> list[dict[str, Any]]:
    file = pyuff.UFF(str(path))
    places = np.flatnonzero(np.asarray(file.get_set_types()) == 58)
    check_channels(len(places))
    systems = np.flatnonzero(np.asarray(file.get_set_types()) == 164)
    units = [file.read_sets(int(place)) for place in systems]
    return [
        file.read_sets(int(place)) | {"system": units[max(int((systems < place).sum()), 1) - 1] if units else None}
        for place in places
    ]


def _unit(function: dict[str, Any], axis: str, notes: list[str]) -> tuple[str, float]:
    """An axis's unit, and the factor that brings the values to it. Its own label comes before data set 164."""
    label, system = _label(function, f"{axis}_axis_units_lab"), function["system"]
    if not system or (kind := function[f"{axis}_spec_data_type"]) not in _QUANTITIES:
        return label, 1.0
    base, per_time = _QUANTITIES[kind]
    # Rotations, moments and pressures share these data types, and show in the direction and the powers.
    powers = tuple(function[f"{axis}_{part}_unit_exp"] for part in ("len", "force"))
    turning = abs(function.get("rsp_dir" if axis == "ordinate" else "ref_dir") or 0) > 3
    squared = function["func_type"] not in (0, 1, 4, 12)  # time histories, frequency responses and spectra are not
    if turning or squared or powers not in ((0, 0), (1, 0) if base == "length" else (0, 1)) or not system[base] > 0:
        return label, 1.0
    size, names = 1 / system[base], _NAMES[base]
    name = next((name for name in names if (unit := find_unit(name)) and abs(unit.size / size - 1) < 1e-4), None)
    if not label:
        return (name or names[0]) + per_time, 1.0 if name else size
    if (own := find_unit(label)) and abs(own.size / size - 1) > 1e-4:
        notes.append(f"a function is labelled {label}, which is not the unit of its data set 164. The label is used.")
    return label, 1.0


def _label(function: dict[str, Any], key: str) -> str:
    text = str(function.get(key) or "").strip().replace("/s\ufffd", "/s²")  # pyuff takes binary files for UTF-8
    return "" if text.upper() == "NONE" else text


def _point(function: dict[str, Any], end: str) -> str:
    """A node and direction, such as 12+Z."""
    node, direction = function.get(f"{end}_node") or 0, function.get(f"{end}_dir") or 0
    axis = f"{'+' if direction > 0 else '-'}{_DIRECTIONS[abs(direction)]}" if 0 < abs(direction) <= 6 else ""
    return _label(function, f"{end}_ent_name") + axis if not node else f"{node}{axis}"


def _names(functions: list[dict[str, Any]]) -> list[str]:
    """The first way of naming them that tells them all apart."""
    ways = (
        [_label(function, "id1") for function in functions],
        [_label(function, "rsp_ent_name") for function in functions],
        [_point(function, "rsp") for function in functions],
        [f"{_point(function, 'rsp')}/{_point(function, 'ref')}".strip("/") for function in functions],
        [_label(function, "ordinate_axis_lab") for function in functions],
    )
    numbered = [f"{name or 'function'} {number}" for number, name in enumerate(ways[0], 1)]
    return next((names for names in ways if all(names) and len(set(names)) == len(names)), numbered)


def _table(function: dict[str, Any], name: str, notes: list[str]) -> Table:
    count = function["num_pts"]
    values, axis = function["data"][:count], function["x"][:count]  # pyuff keeps the last line's padding
    if len(values) < count:
        notes.append(f"'{name}' has {len(values)} of its {count} values.")
    (unit, size), (per, per_size) = _unit(function, "ordinate", notes), _unit(function, "orddenom", notes)
    if function["func_type"] == 4 and not per and not _label(function, "ordinate_axis_units_lab"):
        unit, size = "", 1.0  # a ratio, of which only half is known
    values = values * (size / per_size)
    if unit and per:
        unit = "/".join(f"({part})" if "/" in part else part for part in (unit, per))
    labels = (_label(function, key) for key in ("id1", "rsp_ent_name", "ordinate_axis_lab"))
    column = Column(name, values, unit or None, tuple(filter(None, (*labels, _point(function, "rsp")))))
    kind, axis_unit = function["abscissa_spec_data_type"], _label(function, "abscissa_axis_units_lab")
    in_time = kind == _TIME or time_unit(axis_unit) or function["func_type"] in (0, 1)
    if kind == _FREQUENCY or axis_unit.lower() == "hz" or not in_time:
        to_hertz = 1 / (2 * np.pi) if axis_unit.lower().startswith("rad") else 1.0
        return Table([column], frequencies=axis[: len(values)] * to_hertz)
    seconds = time_unit(axis_unit) or "s"
    if not function["abscissa_spacing"]:
        return Table([Column("time", axis[: len(values)], seconds), column])
    step, start = (function[key] * SECONDS_IN[seconds] for key in ("abscissa_inc", "abscissa_min"))
    return Table([column], 1 / step if step > 0 else None, start=start, timed_by_header=True)

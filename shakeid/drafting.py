"""Drafts a commented rig file: a shear frame whose channels are guessed from a record's names and units."""

import json
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.units import find_unit
from replay.names import names_counter
from replay.opening import open_record
from replay.record import Wanted
from replay.summary import Channel, summarise
from replay.table import ROWS_AT_ONCE

_MAX_FLOORS = 20
_HINTS = {
    "acceleration": r"acc|^a[_ ]?\d*$",
    "displacement": r"disp|dist|lvdt|pos|^[xd][_ ]?\d*$",
    "velocity": r"vel|^v$",
    "force": r"forc|load|^f[_ ]?\d*$",
}
_BASE = re.compile(r"table|ground|base|shaker|platen|input|excit|drive|bottom", re.IGNORECASE)
_NO_MOTION = re.compile(r"euler|gyr|quat|^mag|temp|status|^true_", re.IGNORECASE)


@dataclass
class _Line:
    """One channel of the draft."""

    name: str
    quantity: str | None
    unit: str | None = None
    origin: str | int | None = None
    rate: float | None = None
    file: Path | None = None
    floor: int = 0
    is_input: bool = False
    used: bool = False


def draft(files: Sequence[Path], folder: Path) -> str:
    """The text of a rig file that will be saved in `folder`."""
    lines = [line for file in files for line in _lines_of(file, several=len(files) > 1)]
    if not files:
        lines = [_Line(name, "acceleration", "g", rate=1000.0) for name in ("table", "a1", "a2", "a3")]
    _choose(lines, one_per_file=len(files) > 1)
    _name_apart(lines)
    floors = max(line.floor for line in lines)
    rate = next((line.rate for line in lines if line.used and line.rate), None)
    frequency = _strongest_frequency(lines, rate)
    # A uniform frame of unit masses with this first mode, damped by about 2 %.
    omega = 2 * math.pi * (frequency or 3.0)
    k = (omega / (2 * math.sin(math.pi / (4 * floors + 2)))) ** 2
    c = 0.04 * k / omega
    basis = f"{frequency:.3g} Hz, the record's strongest response" if frequency else "3 Hz, which is only a placeholder"
    numbers = range(1, floors + 1)
    text = [
        "# A draft. Check each line marked CHECK, then run: shakeid check THIS_FILE",
        f"name: {_scalar(files[0].stem if files else 'My frame')}",
        f"rate: {rate:.10g}  # Hz" if rate else "# rate: 1000  # CHECK: the record has no clock. Set its rate in Hz.",
        "model:",
        "  type: shear_frame",
        "  storeys:  # from the bottom up. CHECK: weigh each floor (kg); stiffness comes out in proportion to mass",
        *(f"    - {{mass: 1.0, spring: k{n}, damper: c{n}}}" for n in numbers),
        f"parameters:  # the unknowns, in N/m and N*s/m. CHECK: these suit floors of 1 kg and a first mode at\n"
        f"  # {basis}. Multiply them by your floor mass.",
        *(f"  k{n}: {{guess: {_round(k)}, sd: {_round(k / 2)}}}" for n in numbers),
        *(f"  c{n}: {{guess: {_round(c)}, sd: {_round(c)}}}" for n in numbers),
        "channels:  # CHECK: what each reads, and on which floor, is guessed from its name and unit",
        *map(_written, lines),
    ]
    if files:
        paths = ", ".join(_scalar(_relative(file, folder)) for file in files)
        text += ["source:", "  type: replay", f"  files: [{paths}]  # relative to this file"]
    return "\n".join(text) + "\n"


def _lines_of(file: Path, *, several: bool) -> list[_Line]:
    channels = [channel for channel in summarise(file).channels if channel.samples and not channel.spectrum]
    if not channels:
        raise InputError(f"{file}: it holds no time histories to draft channels from. Run 'shakeid init' without it.")
    names, lines = [channel.name for channel in channels], []
    for channel in channels:
        unnamed = names.count(channel.name) > 1 or channel.name == f"column {channel.column}"
        origin = channel.column if unnamed else channel.name
        name = f"{file.stem}_{channel.name}" if several else channel.name
        line = _Line(name, _quantity(channel), channel.unit, f"{file.stem}:{origin}" if several else origin)
        line.rate, line.file = channel.rate, file
        lines.append(line)
    return lines


def _quantity(channel: Channel) -> str | None:
    """What it reads; "" when nothing tells, and None when it is no motion or force."""
    unit = find_unit(channel.unit or "")
    if unit and unit.quantity in _HINTS:
        return unit.quantity
    if (channel.unit and not (unit and unit.quantity == "voltage")) or names_counter(channel.name):
        return None
    if _NO_MOTION.search(channel.name):
        return None
    return next((quantity for quantity, hint in _HINTS.items() if re.search(hint, channel.name, re.IGNORECASE)), "")


def _choose(lines: list[_Line], *, one_per_file: bool) -> None:
    """Pick the input, and give each response a floor."""
    chosen = [line for line in lines if line.quantity is not None] or lines[:1]
    if one_per_file:
        best: dict[Path | None, _Line] = {}
        for line in sorted(chosen, key=lambda line: not line.quantity):
            if best.setdefault(line.file, line) is line and line.file:
                line.name = line.file.stem
        chosen = [line for line in chosen if best[line.file] is line]
    chosen = [line for line in chosen if line.rate == chosen[0].rate or one_per_file][: _MAX_FLOORS + 1]
    driver = min(chosen, key=lambda line: (not _BASE.search(line.name), line.quantity != "force"))
    driver.is_input = driver.used = True
    responses = [line for line in chosen if line is not driver and line.quantity != "force"]
    if not responses:  # a ground motion alone
        lines.append(_Line("response", "acceleration", "g"))
        responses = lines[-1:]
    digits = [re.search(r"(?<!\d)(\d\d?)\D*$", line.name) for line in responses]
    stated = [int(found[1]) for found in digits if found and 1 <= int(found[1]) <= _MAX_FLOORS]
    by_name = len(stated) == len(responses) and min(stated) == 1
    for at, line in enumerate(responses):
        line.used, line.floor = True, stated[at] if by_name else at + 1


def _name_apart(lines: list[_Line]) -> None:
    taken: set[str] = set()
    for line in lines:
        line.name = base = re.sub(r"\W+", "_", line.name).strip("_") or "channel"
        while line.name in taken:
            line.name = f"{base}_{len(taken) + 1}" if line.name == base else f"{line.name}_"
        taken.add(line.name)


def _written(line: _Line) -> str:
    quantity = line.quantity or "acceleration"
    if line.is_input:
        keys = ["input: force", "floor: 1"] if quantity == "force" else [f"input: base_{quantity}"]
    else:
        keys = (
            ["measures: base_shear"] if quantity == "force" else [f"measures: {quantity}", f"floor: {line.floor or 1}"]
        )
    unit, remark = find_unit(line.unit or ""), ""
    if line.unit and unit and unit.quantity == quantity:
        keys.append(f"unit: {_scalar(line.unit)}")
    elif line.used:
        stated = f"it is in {_scalar(line.unit)}: add `scale` and `unit`" if line.unit else "add `unit` unless it is SI"
        remark = f"  # CHECK: {stated}"
    if line.origin not in (None, line.name):
        keys.append(f"from: {_scalar(line.origin) if isinstance(line.origin, str) else line.origin}")
    elif line.origin is None and line.rate is None:
        remark = "  # CHECK: this is not in the record"
    return f"  {'' if line.used else '# '}{_scalar(line.name)}: {{{', '.join(keys)}}}{remark}"


def _strongest_frequency(lines: list[_Line], rate: float | None) -> float | None:
    top = max(lines, key=lambda line: line.floor)
    if top.file is None or top.origin is None or rate is None:
        return None
    try:
        blocks = open_record([top.file], [Wanted(top.name, top.origin, None)], rate).blocks(ROWS_AT_ONCE)
        values = max((block.values[:, 0] for block in blocks), key=lambda values: np.nansum(np.diff(values) ** 2))
    except InputError:  # the draft is still of use, and running it will say what is wrong
        return None
    if np.isfinite(values).sum() < 64:
        return None
    sizes = np.abs(np.fft.rfft(np.nan_to_num(values - np.nanmean(values)) * np.hanning(len(values))))
    return float(np.argmax(sizes[3:]) + 3) * rate / len(values) if sizes.any() else None


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def _round(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _scalar(text: str) -> str:
    """The user's text, quoted unless YAML is sure to leave it alone."""
    if re.fullmatch(r"[A-Za-z][\w./^-]*", text) and text.lower() not in ("true", "false", "null"):
        return text
    escaped = (
        letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in json.dumps(text, ensure_ascii=False)
    )
    return "".join(escaped)

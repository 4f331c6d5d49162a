"""Drafts a commented rig file: a shear frame whose channels are guessed from a record's names and units."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.units import find_unit
from estimator.estimates import Array
from estimator.signals.spectra import centred
from replay.channels.assembly import open_record
from replay.channels.counters import only_counts
from replay.channels.origins import Loaded, load
from replay.channels.selection import names_input, names_no_motion
from replay.names import names_counter
from replay.options import Options
from replay.record import Wanted
from replay.stretch import arrays
from replay.summary import Channel, summarise_contents
from shakeid.analysis.first_guesses import DAMPING, Guess, find_input, guess_frame

_MAX_FLOORS = 20
_MAX_RATIOS = 3  # a record seldom tells the damping of higher modes apart
_HINTS = {
    "acceleration": r"acc|^a[_ ]?\d*$",
    "displacement": r"disp|dist|lvdt|pos|^[xd][_ ]?\d*$",
    "velocity": r"vel|^v$",
    "force": r"forc|load|^f[_ ]?\d*$",
}
_AXIS = re.compile(r"(?:^|[\W_]|acc|^a)([xyz])(?:$|[\W_\d]|axis)", re.IGNORECASE)
_GROUND_MOTIONS = (".at2", ".v2")
_MOST_READINGS = 4_000_000
_STRENGTH_SD, _HARDENING_SD = 0.3, 0.1  # the first is a share; floors of unequal mass put the guess well out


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
    values: Array | None = None


def draft(files: Sequence[Path], folder: Path, reading: Mapping[str, Any] | None = None) -> str:
    """The text of a rig file that will be saved in `folder`. `reading` says how to read the files."""
    loaded = load(files, [Options(**reading or {})])
    lines = [line for file in loaded for line in _lines_of(file, several=len(loaded) > 1)]
    if not files:
        lines = [_Line(name, "acceleration", "g", rate=1000.0) for name in ("table", "a1", "a2", "a3")]
    _choose(lines, loaded)
    _name_apart(lines)
    floors = max(line.floor for line in lines)
    rate = next((line.rate for line in lines if line.used and line.rate), None)
    driver = next((line for line in lines if line.is_input), None)
    guess = _guess(lines, driver, floors, rate)
    text = [
        "# A draft. Check each line marked CHECK, then run: shakeid check THIS_FILE",
        f"name: {_scalar(files[0].stem if files else 'My frame')}",
        f"rate: {rate:.10g}  # Hz" if rate else "# rate: 1000  # CHECK: the record has no clock. Set its rate in Hz.",
        *_model(guess),
        "channels:  # CHECK: what each reads, and on which floor, is guessed from its name and unit",
        *["  # CHECK: none seems to be an input. If one is the table's, make it `input: base_acceleration`."]
        * (not driver),
        *map(_written, lines),
    ]
    if files:
        paths = ", ".join(_scalar(_relative(file, folder)) for file in files)
        text += ["source:", "  type: replay", f"  files: [{paths}]  # relative to this file"]
    if reading:
        values = (_scalar(value) if isinstance(value, str) else json.dumps(value) for value in reading.values())
        text += ["reading:", *(f"  {key}: {value}" for key, value in zip(reading, values, strict=True))]
    return "\n".join(text) + "\n"


def _guess(lines: list[_Line], driver: _Line | None, floors: int, rate: float | None) -> Guess:
    responses = sorted((line for line in lines if line.floor and line.values is not None), key=lambda line: line.floor)
    alike, numbers = len({(line.quantity, line.unit) for line in responses}) == 1, list(range(1, floors + 1))
    stacked = alike and [line.floor for line in responses] == numbers
    guess = guess_frame(floors, _columns(responses), rate, _columns([driver] if driver else []), stacked=stacked)
    # Loops need the acceleration of the table and of every floor.
    read = [line for line in [driver, *responses] if line and line.quantity in ("acceleration", "")]
    if rate and [line.floor for line in read] == [0, *numbers] and (rows := _columns(read)) is not None:
        from shakeid.analysis.first_strengths import with_strengths  # it takes half a second

        return with_strengths(guess, rows, [line.unit if _has_unit(line) else None for line in read], rate)
    return guess


def _model(guess: Guess) -> list[str]:
    """The lines of `model` and `parameters`."""
    numbers = range(1, len(guess.springs) + 1)
    ratios = [f"zeta{n}" for n in numbers[:_MAX_RATIOS]]
    laws = {n: f", yields: {{force: Fy{n}, hardening: alpha}}" for n in guess.strengths}
    text = [
        "model:",
        "  type: shear_frame",
        "  storeys:  # from the bottom up. CHECK: weigh each floor (kg); stiffness comes out in proportion to mass",
        *(f"    - {{mass: 1.0, spring: k{n}{laws.get(n, '')}}}" for n in numbers),
        f"  damping: {{modal: [{', '.join(ratios)}]}}  # a ratio for each mode; the last serves all higher modes",
        "parameters:  # the unknowns. CHECK: multiply the springs (N/m) by your floor mass in kg.",
        f"  # They suit floors of 1 kg and {guess.basis}.",
        *(_unknown(f"k{n}", k, k / 2) for n, k in enumerate(guess.springs, 1)),
        *(_unknown(name, guess.damping, max(guess.damping, DAMPING)) for name in ratios),
    ]
    if guess.strengths:
        text.append("  # The storeys that yielded in the record. CHECK: multiply their forces (N) by that mass too,")
        text.append("  # and by 9.81 if the channels are in g and the record does not say so.")
        text += [_unknown(f"Fy{n}", force, _STRENGTH_SD * force) for n, force in guess.strengths.items()]
        text.append(f"{_unknown('alpha', guess.hardening, _HARDENING_SD)}  # the share of stiffness left after yield")
    return text


def _unknown(name: str, guess: float, sd: float) -> str:
    return f"  {name}: {{guess: {_round(guess)}, sd: {_round(sd)}}}"


def _lines_of(loaded: Loaded, *, several: bool) -> list[_Line]:
    file = loaded.path
    channels = [each for each in summarise_contents(*loaded).channels if each.samples and not each.spectrum]
    names, lines = [channel.name for channel in channels], []
    channels = [each for each in channels if not only_counts(loaded.contents.columns[each.column - 1])]
    if not channels:
        raise InputError(f"{file}: it holds no time histories to draft channels from. Run 'shakeid init' without it.")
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
    if names_no_motion(channel.name):
        return None
    return next((quantity for quantity, hint in _HINTS.items() if re.search(hint, channel.name, re.IGNORECASE)), "")


def _choose(lines: list[_Line], files: list[Loaded]) -> None:
    """Pick the input, if there is one, and give each response a floor."""
    one_per_file = len(files) > 1
    chosen = [line for line in lines if line.quantity is not None] or lines[:1]
    if one_per_file:
        best: dict[Path | None, _Line] = {}
        for line in sorted(chosen, key=lambda line: not line.quantity):
            if best.setdefault(line.file, line) is line and line.file:
                line.name = line.file.stem
        chosen = [line for line in chosen if best[line.file] is line]
    chosen = [line for line in chosen if line.rate == chosen[0].rate or one_per_file][: _MAX_FLOORS + 1]
    _read(chosen, files)
    driver = _driver(chosen := _one_axis(chosen))
    if driver:
        driver.is_input = driver.used = True
    responses = [line for line in chosen if line is not driver and line.quantity != "force"][:_MAX_FLOORS]
    if not responses:  # a ground motion alone
        lines.append(_Line("response", "acceleration", "g"))
        responses = lines[-1:]
    digits = [re.search(r"(?<!\d)(\d\d?)\D*$", line.name) for line in responses]
    stated = [int(found[1]) for found in digits if found and 1 <= int(found[1]) <= _MAX_FLOORS]
    by_name = len(stated) == len(responses) and min(stated) == 1
    for at, line in enumerate(responses):
        line.used, line.floor = True, stated[at] if by_name else at + 1


def _read(lines: list[_Line], files: list[Loaded]) -> None:
    """Give the lines their readings: of a long record, the liveliest part."""
    wanted = [Wanted(line.name, line.origin or line.name, None) for line in lines]
    try:
        parts = arrays(open_record(files, wanted, lines[0].rate or 1.0), _MOST_READINGS // len(lines))
        values = max(parts, key=lambda part: np.nansum(np.diff(part[:, -1]) ** 2), default=None)
    except InputError:  # the draft is still of use, and running it will say what is wrong
        return
    for j, line in enumerate(lines):
        line.values = None if values is None else values[:, j]


def _columns(lines: Sequence[_Line]) -> Array | None:
    columns = [line.values for line in lines if line.values is not None]
    return np.column_stack(columns) if columns else None


def _one_axis(lines: list[_Line]) -> list[_Line]:
    """A sensor's three axes are not three floors, so only the axis that moves most is kept."""
    axes = [found[1].lower() if (found := _AXIS.search(line.name)) else None for line in lines]
    motion: dict[str | None, float] = {}
    for line, axis in zip(lines, axes, strict=True):
        if axis and line.values is not None:
            motion[axis] = motion.get(axis, 0) + float(np.sum(centred(line.values) ** 2))
    if len(motion) < 2:
        return lines
    return [line for line, axis in zip(lines, axes, strict=True) if axis in (None, max(motion, key=motion.__getitem__))]


def _driver(lines: list[_Line]) -> _Line | None:
    """The input: by its name, its quantity, its file's format, or else its readings."""
    named = [line for line in lines if names_input(line.name) or line.quantity == "force"]
    named += [line for line in lines if line.file and line.file.suffix.lower() in _GROUND_MOTIONS]
    if named:
        return min(named, key=lambda line: line.quantity == "force")
    values = _columns(lines)
    found = None if values is None else find_input(values)
    return None if found is None else lines[found]


def _name_apart(lines: list[_Line]) -> None:
    taken: set[str] = set()
    for line in lines:
        line.name = base = re.sub(r"\W+", "_", line.name).strip("_") or "channel"
        while line.name in taken:
            line.name = f"{base}_{len(taken) + 1}" if line.name == base else f"{line.name}_"
        taken.add(line.name)


def _has_unit(line: _Line) -> bool:
    """Whether the record states a unit of what the line reads."""
    unit = find_unit(line.unit or "")
    return bool(unit and unit.quantity == (line.quantity or "acceleration"))


def _written(line: _Line) -> str:
    quantity = line.quantity or "acceleration"
    if line.is_input:
        keys = ["input: force", "floor: 1"] if quantity == "force" else [f"input: base_{quantity}"]
    else:
        keys = (
            ["measures: base_shear"] if quantity == "force" else [f"measures: {quantity}", f"floor: {line.floor or 1}"]
        )
    remark = ""
    if line.unit and _has_unit(line):
        keys.append(f"unit: {_scalar(line.unit)}")
    elif line.used:
        stated = f"it is in {_scalar(line.unit)}: add `scale` and `unit`" if line.unit else "add `unit` unless it is SI"
        remark = f"  # CHECK: {stated}"
    if line.origin not in (None, line.name):
        keys.append(f"from: {_scalar(line.origin) if isinstance(line.origin, str) else line.origin}")
    elif line.origin is None and line.rate is None:
        remark = "  # CHECK: this is not in the record"
    return f"  {'' if line.used else '# '}{_scalar(line.name)}: {{{', '.join(keys)}}}{remark}"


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

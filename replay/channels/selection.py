"""Opens files with no rig: columns are chosen by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from daq.errors import InputError, suggest
from daq.units import find_unit
from replay.channels.assembly import assemble
from replay.channels.counters import only_counts
from replay.channels.lookup import Files, Found, columns_of, matching, unusable
from replay.channels.origins import Origin, load
from replay.names import names_counter
from replay.record import Record
from replay.timing.clock import is_time, time_column

_NO_MOTION = re.compile(r"euler|gyr|quat|^mag|temp|status|^true_", re.IGNORECASE)
_DRIVE = re.compile(r"table|ground|base|shaker|platen|input|excit|drive|bottom|forc|hammer|^u$", re.IGNORECASE)


@dataclass(frozen=True)
class Chosen:
    record: Record  # the inputs, then the responses
    units: dict[str, str | None]  # by name, in the record's order
    inputs: int


def names_no_motion(name: str) -> bool:
    return names_counter(name) or bool(_NO_MOTION.search(name))


def names_input(name: str) -> bool:
    return bool(_DRIVE.search(name))


def open_columns(
    paths: Sequence[Origin],
    inputs: Sequence[str],
    responses: Sequence[str],
    rate: float | None,
    *,
    only_motion: bool = True,
) -> Chosen:
    """With no `responses`, every other column that may hold motion is one."""
    files = load(paths)
    labels = _labels(files)
    drives = {labels[id(found.column)]: found for found in (_one("--input", name, files, labels) for name in inputs)}
    rest = [_one("--channel", name, files, labels) for name in responses]
    if both := [label for found in rest if (label := labels[id(found.column)]) in drives]:
        raise InputError(f"'{both[0]}' is given as both --input and --channel. Choose one.")
    notes = []
    if not responses:
        others = [found for found in columns_of(files) if _is_signal(found) and labels[id(found.column)] not in drives]
        readings = [found for found in others if not (only_motion and only_counts(found.column))]
        rest = [found for found in readings if _may_move(found) or not only_motion] or readings
        if left := [labels[id(found.column)] for found in others if not any(found is one for one in rest)]:
            notes.append(f"These seem to be no motion, and are left out: {', '.join(left)}. --channel takes them in.")
    if not rest:
        besides = " besides the input" if drives else ""
        raise InputError(
            f"{', '.join(str(path) for path, _ in files)}: there is no time history{besides} to find modes in."
        )
    chosen = drives | {labels[id(found.column)]: found for found in rest}
    record = assemble(files, [(found, []) for found in chosen.values()], rate, notes, "Give --rate, in Hz")
    return Chosen(record, {label: found.column.unit for label, found in chosen.items()}, len(drives))


def _labels(files: Files) -> dict[int, str]:
    """What each column is called, by its id: its name, with its file and its number only if they are needed."""
    everything = columns_of(files)
    labels = [found.column.name for found in everything]
    if len(files) > 1:
        labels = [f"{found.path.stem}:{found.column.name}" for found in everything]
    return {
        id(found.column): label if labels.count(label) == 1 else f"{label} ({number})"
        for number, (found, label) in enumerate(zip(everything, labels, strict=True), 1)
    }


def _one(flag: str, name: str, files: Files, labels: dict[int, str]) -> Found:
    matches = [found for found in columns_of(files) if labels[id(found.column)] == name] or matching(name, files)
    where = ", ".join(str(path) for path, _ in files)
    if not matches:
        names = [labels[id(found.column)] for found in columns_of(files) if _is_signal(found)]
        raise InputError(f"{where}: there is no channel '{name}' for {flag}. {suggest(name, names)}")
    if len(matches) > 1:
        options = " or ".join(f"'{labels[id(found.column)]}'" for found in matches[:6])
        raise InputError(f"{where}: '{name}' fits {len(matches)} columns. Give {flag} {options}.")
    if problem := unusable(matches[0]) or (_is_clock(matches[0]) and "is the clock"):
        raise InputError(f"{where}: '{matches[0].column.name}' {problem}. Give {flag} another channel.")
    return matches[0]


def _is_clock(found: Found) -> bool:
    clock = time_column(found.table)
    return found.column.is_stamp or found.column is clock or (clock is not None and is_time(found.column))


def _is_signal(found: Found) -> bool:
    return not (found.column.is_text or _is_clock(found) or unusable(found))


def _may_move(found: Found) -> bool:
    unit = find_unit(found.column.unit or "")
    return bool(unit and unit.quantity != "voltage") or not names_no_motion(found.column.name)

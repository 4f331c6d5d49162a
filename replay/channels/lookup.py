"""Finds the column that each of the rig's channels asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError, suggest
from daq.units import find_unit
from replay.names import folded
from replay.record import Wanted
from replay.table import Column, Contents, Table
from replay.timing.clock import time_column

Files = Sequence[tuple[Path, Contents]]


@dataclass(frozen=True)
class Found:
    path: Path
    contents: Contents
    table: Table
    column: Column
    number: int


def columns_of(files: Files) -> list[Found]:
    found = []
    for path, contents in files:
        pairs = [(table, column) for table in contents.tables for column in table.columns]
        found += [Found(path, contents, *pair, number) for number, pair in enumerate(pairs, 1)]
    return found


def matching(origin: str | int, files: Files) -> list[Found]:
    """The columns that a name, a "stem:name" or a number may mean."""
    origin, candidates = _within_file(origin, columns_of(files))
    matches = _named(origin, candidates) if isinstance(origin, str) else []
    if not matches and str(origin).strip().isdecimal():
        matches = [found for found in candidates if found.number == int(origin)]
    return matches


def find(channel: Wanted, files: Files) -> Found:
    everything = columns_of(files)
    for found in everything:
        if found.contents.is_recording and len(files) == 1 and found.column.name == channel.name:
            return found
    origin, candidates = _within_file(channel.origin, everything)
    if candidates is everything and isinstance(origin, str) and not _named(origin, everything):
        _refuse_stem(channel, origin, everything)
    matches = matching(channel.origin, files)
    if len(matches) == 1:
        return _usable(channel, matches[0])
    where = ", ".join(dict.fromkeys(str(found.path) for found in matches or candidates))
    if matches:
        options = " or ".join(f"`from: {_address(found, found.number, files)}`" for found in matches[:6])
        raise InputError(f"{where}: '{origin}' fits {len(matches)} columns. Give channel '{channel.name}' {options}.")
    names = [str(_address(found, found.column.name, files)) for found in candidates if not found.column.is_text]
    shown = ", ".join(names[:40]) + (", …" if len(names) > 40 else "")
    hint = suggest(str(channel.origin), names)
    raise InputError(
        f"{where}: there is no column '{origin}' for the rig's channel '{channel.name}'. The columns are: {shown}. "
        + (f"{hint} " if hint.startswith("Did") else "")
        + "If those names are garbled, set `encoding` under `reading`. " * (not "".join(names).isascii())
        + "Set the channel's `from` to one of those names, or to a column number counted from 1."
    )


def _address(found: Found, label: str | int, files: Files) -> str | int:
    return f'"{found.path.stem}:{label}"' if len(files) > 1 else label


def _named(name: str, candidates: list[Found]) -> list[Found]:
    """The matches of the strictest kind that has any."""
    loose = folded(name)
    kinds: tuple[Callable[[Column], bool], ...] = (
        lambda column: name == column.name,
        lambda column: name in column.aliases,
        lambda column: loose in map(folded, (column.name, *column.aliases)),
    )
    for fits in kinds:
        if matches := [found for found in candidates if fits(found.column)]:
            return matches
    return []


def _within_file(origin: str | int, everything: list[Found]) -> tuple[str | int, list[Found]]:
    """Split "stem:name". A stem by itself will do for a file with one signal."""
    if isinstance(origin, int) or _named(origin, everything):
        return origin, everything
    stem, colon, name = origin.partition(":")
    inside = [found for found in everything if stem in (found.path.stem, found.path.name)] or [
        found for found in everything if folded(stem) in (folded(found.path.stem), folded(found.path.name))
    ]
    if inside and colon:
        return name.strip(), inside
    if inside:
        signals = [found for found in inside if not found.column.is_text]
        signals = [found for found in signals[:3] if found.column is not time_column(found.table)]
        if len(signals) == 1:
            return signals[0].column.name, signals
    return origin, everything


def _refuse_stem(channel: Wanted, origin: str, everything: list[Found]) -> None:
    stem, colon, name = origin.partition(":")
    if colon and _named(name, everything):
        stems = dict.fromkeys(found.path.stem for found in everything)
        raise InputError(
            f"channel '{channel.name}' has `from: \"{origin}\"`, but no file named '{stem}' was given. "
            f"Give that file too, or change the stem. {suggest(stem, stems)}"
        )


def unusable(found: Found) -> str | None:
    """Why the column cannot be a channel."""
    column = found.column
    if column.fault:
        return f"cannot be read: {column.fault.rstrip('.')}"
    if column.is_text:
        return "holds text"
    if found.table.frequencies is not None or column.read(0, 1).dtype.kind == "c":
        return "is a spectrum, not a time history"
    if not any((piece == piece).any() for piece in column.pieces()) and not found.contents.is_recording:
        return "holds no readings"
    return None


def _usable(channel: Wanted, found: Found) -> Found:
    if found.column.fault:
        raise InputError(f"{found.path}: {found.column.fault}")
    if problem := unusable(found):
        raise InputError(
            f"{found.path}: column {found.number} ('{found.column.name}') {problem}. "
            f"Point the `from` of channel '{channel.name}' at another."
        )
    return found


def remarks(channel: Wanted, found: Found) -> list[str]:
    """Signs that the rig and the file do not mean the same thing."""
    column, notes = found.column, []
    if column is time_column(found.table):
        notes.append(f"channel '{channel.name}' reads '{column.name}', which is the clock. Check its `from`.")
    stated, expected = find_unit(column.unit or ""), find_unit(channel.unit or "")
    if stated and expected and stated != expected:
        notes.append(
            f"'{column.name}' is in {column.unit}, but the rig reads channel '{channel.name}' in {channel.unit}. "
            "The rig's unit is used; if the file is right, correct the channel's `unit` or `scale`."
        )
    return [f"{found.path.name}: {note}" for note in notes]

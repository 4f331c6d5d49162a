"""Opens files of any format: as a record for a rig, or as plain signals."""

from collections.abc import Sequence
from pathlib import Path

from daq.errors import InputError
from replay.aligning import Track, align
from replay.clock import find_clock, time_column
from replay.formats import blaming, read_file
from replay.matching import Found, columns_of, find, remarks
from replay.record import Record, Wanted
from replay.table import Signal, check_size

__all__ = ["Signal", "open_record", "read_signals"]


def open_record(paths: Sequence[Path], wanted: Sequence[Wanted], rate: float | None) -> Record:
    """The rig's channels from these files, on one clock. `rate` is the rig's, if it has one."""
    if not paths or not wanted:
        raise InputError("A record needs at least one file, and a rig with at least one channel.")
    files = [(path, read_file(path)) for path in dict.fromkeys(map(Path, paths))]
    notes = [f"{path.name}: {note}" for path, contents in files for note in contents.notes]
    chosen = [find(channel, files) for channel in wanted]
    tracks: dict[int, Track] = {}
    for place, (channel, found) in enumerate(zip(wanted, chosen, strict=True)):
        if id(found.table) not in tracks:
            tracks[id(found.table)] = _track(found, rate, notes)
        tracks[id(found.table)].columns[place] = found.column
        notes += remarks(channel, found)
    used = {found.path for found in chosen}
    notes += [f"{path.name}: no channel of the rig comes from this file." for path, _ in files if path not in used]
    is_recording = all(found.contents.is_recording for found in chosen)
    notes = list(dict.fromkeys(notes))
    return align(list(tracks.values()), notes, several_files=len(used) > 1, is_recording=is_recording)


def _track(found: Found, rate: float | None, notes: list[str]) -> Track:
    with blaming(found.path):
        clock = find_clock(found.table, rate, exact=found.contents.is_recording)
        if clock.rate is None:
            raise InputError(
                "nothing says how fast it was sampled. Set `rate` (in Hz) in the rig file, "
                "or give the file a time column with its unit, such as 'time (s)'."
            )
    notes += [f"{found.path.name}: {note}" for note in clock.notes]
    return Track(f"'{found.column.name}' of {found.path}", {}, float(clock.rate), clock.runs, clock.start)


def read_signals(path: Path) -> list[Signal]:
    """Every numeric column of a file, in order and row for row, a time column included."""
    path = Path(path)
    contents = read_file(path)
    clocks = {}
    for table in contents.tables:
        try:
            rate = find_clock(table, None, exact=contents.is_recording).rate
        except InputError:  # a plain table need not have a sound clock
            rate = None
        clocks[id(table)] = rate, time_column(table)
    signals = []
    with blaming(path):
        check_size(sum(8 * len(column.values) for column in contents.columns))
        for found in columns_of([(path, contents)]):
            column, (rate, clock) = found.column, clocks[id(found.table)]
            if column.fault:
                raise InputError(column.fault)
            if not column.is_text:
                axis = found.table.frequencies
                signals.append(
                    Signal(column.name, column.unit, column.read(), rate, found.number, column is clock, axis)
                )
    return signals

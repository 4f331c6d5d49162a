"""Opens files of any format: as a record for a rig, or as plain signals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from daq.errors import InputError
from replay.channels.lookup import Files, Found, columns_of, find, remarks
from replay.channels.origins import Origin, load
from replay.formats import read_file
from replay.formats.errors import naming_file
from replay.options import Options
from replay.record import Record, Wanted
from replay.table import Column, Signal, check_size
from replay.timing.alignment import SAME_RATE, Track, align
from replay.timing.clock import Clock, find_clock, time_column
from replay.timing.mixed_rates import has_times, row_times, scatter


def open_record(paths: Sequence[Origin], wanted: Sequence[Wanted], rate: float | None) -> Record:
    """The rig's channels from these files, on one clock. `rate` is the rig's, if it has one."""
    if not paths or not wanted:
        raise InputError("A record needs at least one file, and a rig with at least one channel.")
    files = load(paths)
    chosen = [(found := find(channel, files), remarks(channel, found)) for channel in wanted]
    return assemble(files, chosen, rate, [], "Set `rate` (in Hz) in the rig file", wanted)


def assemble(
    files: Files,
    chosen: Sequence[tuple[Found, list[str]]],
    rate: float | None,
    notes: list[str],
    rate_cure: str,
    wanted: Sequence[Wanted] = (),
) -> Record:
    """These columns on one clock. Each comes with what the user should be told of it.

    That is the clock of the tables which need an even one, or else the fastest. `wanted` says which do not need it.
    """
    notes = notes + [f"{path.name}: {note}" for path, contents in files for note in contents.notes]
    tables: dict[int, _Used] = {}
    for place, (found, _) in enumerate(chosen):
        used = tables.setdefault(id(found.table), _Used(found))
        used.columns[place] = found.column
        used.rates.add(wanted[place].rate if wanted else None)
        used.any_rate &= bool(wanted) and wanted[place].any_rate
    for used in tables.values():
        used.read_clock(rate, rate_cure, alone=len(tables) == 1)
    even = [used for used in tables.values() if used.clock]
    if not even:
        next(iter(tables.values())).read_clock(rate, rate_cure, alone=True)
    base = max(even, key=lambda used: (not used.any_rate, used.rate))
    tracks, others = [], []
    for used in tables.values():
        if used.clock and (not used.any_rate or abs(used.rate / base.rate - 1) <= SAME_RATE):
            label = f"'{used.found.column.name}' of {used.found.path}"
            grid = used.clock.grid
            columns = {place: grid.resampled(column) if grid else column for place, column in used.columns.items()}
            tracks.append(
                Track(label, columns, used.rate, used.clock.runs, used.clock.start, used.found.table.baselines)
            )
            notes += [f"{used.found.path.name}: {note}" for note in used.clock.notes]
        else:
            others.append(used)
    paths = {found.path for found, _ in chosen}
    notes += [note for _, told in chosen for note in told]
    notes += [f"{path.name}: no channel comes from this file." for path, _ in files if path not in paths]
    is_recording = all(found.contents.is_recording for found, _ in chosen)
    several = len(paths - {used.found.path for used in others if used.found.path != base.found.path}) > 1
    record = align(tracks, list(dict.fromkeys(notes)), several_files=several, is_recording=is_recording)
    for used in others:
        with naming_file(used.found.path):
            times, stated = row_times(used.found.table, used.clock, 1 / record.rate, record.samples / record.rate)
            table, note = scatter(used.columns, times, stated, record.start, record.rate, record.samples)
        record.scattered.append(table)
        record.notes.append(f"{used.found.path.name}: {note}")
    return record


@dataclass
class _Used:
    """A table that some channels come from."""

    found: Found
    columns: dict[int, Column] = field(default_factory=dict)
    rates: set[float | None] = field(default_factory=set)  # its channels' own
    any_rate: bool = True
    clock: Clock | None = None  # None if its times are uneven
    rate: float = 0.0

    def read_clock(self, rate: float | None, rate_cure: str, *, alone: bool) -> None:
        table = self.found.table
        own = next(iter(self.rates)) if len(self.rates) == 1 and not alone else None
        with naming_file(self.found.path):
            try:
                exact, needs_even = self.found.contents.is_recording, alone or not self.any_rate
                self.clock = find_clock(table, own or rate, exact=exact, may_resample=needs_even)
            except InputError:
                if alone or not (self.any_rate and has_times(table)):
                    raise
                return
            if self.clock.rate is None:
                if self.any_rate and not alone and has_times(table):
                    self.clock = None
                    return
                raise InputError(
                    f"nothing says how fast it was sampled. {rate_cure}, "
                    "or give the file a time column with its unit, such as 'time (s)'."
                )
        self.rate = float(self.clock.rate)


def read_signals(path: Path, options: Options | None = None) -> list[Signal]:
    """Every numeric column of a file, in order and row for row, a time column included."""
    path = Path(path)
    contents = read_file(path, options)
    clocks = {}
    for table in contents.tables:
        try:
            rate = find_clock(table, None, exact=contents.is_recording).rate
        except InputError:  # a plain table need not have a sound clock
            rate = None
        clocks[id(table)] = rate, time_column(table)
    signals = []
    with naming_file(path):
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

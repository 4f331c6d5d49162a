"""Writes a simulated record as a CSV file that its rig can read back."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from daq.errors import InputError
from shakeid.output.export.delimited import heading_line, number_lines
from shakeid.output.export.paths import check_path, new_file
from shakeid.rig import Rig
from shakeid.rig.simulator.record import SimulatedRecord

MAX_VALUES = 10**9  # about 20 GB
MAX_COLUMNS = 4096


def check_free(path: Path) -> None:
    check_path(path, (".csv",))
    if path.exists():
        raise InputError(f"{path}: it exists, and simulate never overwrites. Choose a new name with --out.")


def write_record(record: SimulatedRecord, path: Path, truth: bool, progress: Callable[[int], None]) -> None:
    """A file is whole or absent. `progress` hears how many samples are done."""
    headings, places = _layout(record.rig)
    width = len(headings)
    if record.samples * (width + truth * len(record.names)) > MAX_VALUES:
        raise InputError(f"{path}: a file holds {MAX_VALUES:,} values at the most. Give a shorter --duration.")
    headings += [f"true_{name}" for name in record.names if truth]
    with new_file(path, path) as file:
        file.write(heading_line(headings, guard="\u200b"))  # unlike a quote, a zero-width space reads back
        for piece in record.pieces():
            rows = np.zeros((len(piece.readings), width))
            rows[:, places[0]] = (piece.first + np.arange(len(rows))) / record.rate
            rows[:, places[1:]] = piece.readings
            rows = np.hstack([rows, piece.truth]) if truth else rows
            file.writelines(number_lines(rows[start:stop]) for start, stop in record.between_gaps(piece))
            progress(piece.first + len(rows))


def _layout(rig: Rig) -> tuple[list[str], list[int]]:
    """The headings, and the columns of the time and of each channel, such that each channel's `from` finds it."""
    origins = {name: channel.origin or name for name, channel in rig.spec.channels.items()}
    numbered = {origin - 1 for origin in origins.values() if isinstance(origin, int)}
    free: Iterator[int] = (place for place in itertools.count() if place not in numbered)
    headings = {next(free): "time"}
    for name, origin in origins.items():
        place, heading = (origin - 1, name) if isinstance(origin, int) else (next(free), origin)
        if place in headings or heading in headings.values() or place >= MAX_COLUMNS:
            message = f"a simulated file needs a column of its own for each channel, among its first {MAX_COLUMNS}."
            raise rig.error(("channels", name, "from"), f"{message} Change this 'from'.")
        headings[place] = heading
    return [headings.get(place, f"unused{place + 1}") for place in range(max(headings) + 1)], list(headings)

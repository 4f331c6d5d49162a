"""Writes a simulated record as a CSV file that its rig can read back."""

import csv
import io
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from daq.errors import InputError
from shakeid.export.paths import check_path
from shakeid.export.writers import harmless
from shakeid.rig import Rig
from shakeid.simulation.record import SimulatedRecord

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
    header = io.StringIO()
    headings += [f"true_{name}" for name in record.names if truth]
    # A zero-width space keeps a spreadsheet from running a name such as +X, and unlike a quote it reads back.
    csv.writer(header).writerow(name if harmless(name) == name else f"\u200b{name}" for name in headings)
    try:
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another name with --out.") from None
    try:
        with file:
            file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
            for piece in record.pieces():
                rows = np.zeros((len(piece.readings), width))
                rows[:, places[0]] = (piece.first + np.arange(len(rows))) / record.rate
                rows[:, places[1:]] = piece.readings
                rows = np.hstack([rows, piece.truth]) if truth else rows
                for start, stop in record.between_gaps(piece):
                    text = msgspec.json.encode(rows[start:stop].tolist())
                    file.write(text[2:-2].replace(b"],[", b"\n").replace(b"null", b"NaN") + b"\n")
                progress(piece.first + len(rows))
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
        raise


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

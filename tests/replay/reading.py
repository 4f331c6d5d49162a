"""Helpers for the readers' tests."""

import numpy as np

from replay.channels.assembly import open_record, read_signals
from replay.record import Wanted


def opened(paths, *origins, rate=None, unit=None):
    paths = paths if isinstance(paths, list) else [paths]
    return open_record(paths, [Wanted(f"ch{at}", origin, unit) for at, origin in enumerate(origins)], rate)


def replayed(record, size=1000):
    """The readings by sample number, with NaN in the gaps, and the numbers that the blocks held."""
    blocks = list(record.blocks(size))
    assert all(len(block.values) <= size for block in blocks)
    values = np.full((record.samples, blocks[0].values.shape[1]), np.nan)
    for block in blocks:
        values[block.first : block.end] = block.values
    return values, np.concatenate([np.arange(block.first, block.end) for block in blocks])


def signals(path):
    return {signal.name: signal for signal in read_signals(path)}


def written(folder, text, name="record.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def timed(folder, times, heading="time", name="record.csv", values=None):
    """A CSV whose signal `row` is the row number, unless `values` are given."""
    values = range(len(times)) if values is None else values
    rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
    return written(folder, f"{heading},row\n{rows}", name)

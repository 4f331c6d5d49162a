"""miniSEED and SAC, by ObsPy."""

import warnings
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from replay.formats.errors import needed
from replay.table import Column, Contents, Table, check_channels, check_size

_TIME_SERIES = 1  # SAC's iftype


def read(path: Path) -> Contents:
    check_size(8 * path.stat().st_size)  # Steim's compression packs several samples into four bytes
    with path.open("rb") as file, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        obspy = needed("obspy", "seismic", "miniSEED and SAC files")
        is_sac = file.read(308)[304:] in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7")
        file.seek(0)
        stream = obspy.read(file, format="SAC" if is_sac else "MSEED")
    channels = defaultdict(list)
    for trace in stream:
        if trace.data.dtype.kind in "fiu" and len(trace.data) and trace.stats.sampling_rate > 0:
            channels[trace.id].append(trace)
    check_channels(len(channels))
    notes = ["its values are as recorded: no instrument response is removed. Set each channel's `scale`."]
    if damage := [str(each.message) for each in caught if "MSEED" in each.category.__name__]:
        if any("integrity" in text for text in damage):
            raise InputError("it is damaged: its compressed samples fail their check. Copy it again.")
        notes.append(f"it is cut off or damaged, and part of it is left out ({' '.join(damage[0].split())[:150]}).")
    return Contents([_table(name, traces) for name, traces in channels.items()], notes)


def _table(name: str, traces: list[Any]) -> Table:
    traces.sort(key=lambda trace: trace.stats.starttime)
    stats = traces[0].stats
    values = np.concatenate([trace.data for trace in traces])
    column = Column(name.strip(".") or "column 1", values, "counts" if values.dtype.kind != "f" else None)
    column.aliases = (stats.channel, f"{stats.station}.{stats.channel}")
    table = Table([column], stats.sampling_rate, start=stats.starttime.timestamp, timed_by_header=True)
    if sac := stats.get("sac"):
        if sac.get("iftype", _TIME_SERIES) != _TIME_SERIES or not sac.get("leven", True):
            raise InputError("it is a SAC file of a spectrum or of uneven times. Save an evenly sampled time series.")
        # ObsPy rounds the step to a microsecond, which is not enough at 128 Hz. It is stored to seven digits.
        table.rate = float(f"{1 / float(sac['delta']):.7g}")
    row = 0
    for before, after in pairwise(traces):
        row += len(before.data)
        skipped = round((after.stats.starttime - before.stats.endtime) * stats.sampling_rate) - 1
        if skipped < 0 or abs(after.stats.sampling_rate / stats.sampling_rate - 1) > 1e-4:
            cause = "overlaps itself" if skipped < 0 else "changes its rate"
            column.fault, table.rate = f"'{name}' {cause} at {after.stats.starttime}. Merge or split it first.", None
        elif skipped:
            table.skips[row] = skipped
    return table

"""Sensors with a rate or an uneven clock of their own. Each reading goes, unchanged, to the record's nearest sample."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from replay.names import SECONDS_IN, time_unit, unit_in_time_name
from replay.table import Column, Table, check_size
from replay.timing.clock import Clock, is_time, time_column

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Scattered:
    columns: dict[int, Column]  # by place in the rig's channel order
    samples: NDArray[np.int64]  # ascending: those that have a reading
    rows: NDArray[np.intp]  # the row of each

    def fill(self, values: Floats, start: int) -> None:
        """Put the readings in `values`, whose first row is sample `start`."""
        first, stop = np.searchsorted(self.samples, [start, start + len(values)])
        if len(rows := self.rows[first:stop]):
            for place, column in self.columns.items():
                read = column.read(int(rows[0]), int(rows[-1]) + 1)
                values[self.samples[first:stop] - start, place] = read[rows - rows[0]]


def has_times(table: Table) -> bool:
    """Whether a column gives each row's time, and does not just count the rows."""
    column = time_column(table)
    return column is not None and (is_time(column) or np.nanmedian(np.diff(column.read(0, 1000))) != 1)


def row_times(table: Table, clock: Clock | None, period: float, duration: float) -> tuple[Floats, bool]:
    """Each row's time in seconds, and whether those are on a stated clock.

    `clock` is the table's even clock, if it has one. `period` and `duration` are the record's.
    """
    rows = max(len(column.values) for column in table.columns)
    check_size(8 * rows)
    even = clock.runs.samples_of(np.arange(rows)) / clock.rate if clock and clock.rate else None
    if not has_times(table):
        assert clock and even is not None
        return even + (clock.start or 0.0), clock.start is not None
    column = time_column(table)
    assert column
    times = column.read()
    known = np.flatnonzero(np.isfinite(times))
    for at in known[1:][np.diff(times[known]) < 0][:1]:
        cure = "Correct that time, or if the file holds several tests, save each by itself."
        raise InputError(f"'{column.name}' goes back to {times[at]:.12g} at data row {at + 1}. {cure}")
    span = float(np.ptp(times[known])) or 1.0
    unit = "s" if column.is_stamp else time_unit(column.unit) or unit_in_time_name(column.name)
    size = SECONDS_IN[
        unit or min(("s", "ms", "us", "ns"), key=lambda u: abs(math.log(span * SECONDS_IN[u] / duration)))
    ]
    times *= size
    # Times that were printed with too few digits say less than the even clock through them.
    digit = next(
        (d for d in (1.0, 0.1, 0.01, 0.001) if np.allclose(times[known] / d, np.rint(times[known] / d), 0, 1e-3)), 0
    )
    if digit > period / 2 and even is not None and np.ptp((times - even[: len(times)])[known]) <= 1.01 * digit:
        return even + np.mean((times - even[: len(times)])[known]), True
    return times, True


def scatter(
    columns: dict[int, Column], times: Floats, stated: bool, start: float | None, rate: float, samples: int
) -> tuple[Scattered, str]:
    """The readings at `times` on the record that begins at `start`, and what to tell the user."""
    rows = np.flatnonzero(np.isfinite(times))
    rows = rows[rows < min(len(column.values) for column in columns.values())]
    first, last, duration = times[rows[0]], times[rows[-1]], samples / rate
    shared = (
        stated
        and start is not None
        and min(last, start + duration) - max(first, start) >= min(last - first, duration) / 2
    )
    exact = (times[rows] - (start if shared and start is not None else first)) * rate
    nearest = np.rint(exact).astype(np.int64)
    order = np.lexsort((np.abs(exact - nearest), nearest))
    order = order[np.diff(nearest[order], prepend=-1) > 0]  # where several share a sample, the nearest to it
    order = order[(nearest[order] >= 0) & (nearest[order] < samples)]
    errors = 1e3 * (nearest - exact)[order] / rate
    own_rate = (len(rows) - 1) / (last - first) if last > first else 0.0
    note = f"it has a clock of its own, at about {own_rate:.4g} Hz. {len(order)} of its {len(rows)} readings are used, "
    note += f"each at the nearest of the {rate:.6g} samples a second, and none is interpolated."
    if np.abs(errors).max(initial=0) > 0.005:
        note += (
            f" That moves them by {np.sqrt(np.mean(errors**2)):.2g} ms rms, and by {errors.mean():+.2g} ms on average."
        )
    if not shared:
        note += " Its clock is unrelated to the record's, so the two are taken to start together. If not, set `delay`."
    return Scattered(columns, nearest[order], rows[order]), note

"""A logger that samples when it can, and stamps each row truly, is interpolated to an even clock.

Stamps that only scatter about an even clock (rounding, or a PC's delays) say nothing of when the samples were taken,
and using them would add noise. The two are told apart by whether a late row leaves all later rows late.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from replay.table import ROWS_AT_ONCE, Column, check_size
from replay.timing.timeline import Floats, Runs, Timeline, elapsed_times

_LONGEST_STEP = 2.5  # periods; a longer one is a gap, since a cubic would miss the motion in it
_BIAS = 3e-4  # of a frequency: less than that is not worth changing any reading for
_COARSEST = 0.3  # periods; times that are rounded more coarsely say less than the count of rows
_WIDE = 0.1  # periods rms from step to step; milliseconds scatter by less up to 200 Hz
_MARGIN = 16  # rows, over which a spline forgets where it ends


def keeps_uneven_time(column: Column, line: Timeline) -> bool:
    """Whether taking its rows as evenly spaced would bias the frequencies in them."""
    if line.jitter < 0.01 and line.wander < 2 and len(line.runs.rows) == 1:
        return False
    times = elapsed_times(column, line, 4 * ROWS_AT_ONCE)
    steps = np.diff(times)
    if len(steps) < 200 or np.quantile(steps, 0.01) < 0.2 * line.period or line.repeats > 0.001 * len(steps):
        return False  # too few to tell, or stamped in bunches
    digits = steps / 10.0 ** np.ceil(np.log10(_COARSEST * line.period))
    if np.abs(digits - np.rint(digits)).max() < 0.01:
        return False
    rows = np.arange(len(times))
    run = np.searchsorted(line.runs.rows, rows, side="right") - 1
    late = times / line.period - line.runs.samples_of(rows)
    # Among stamps that scatter widely, a long step being followed by a short one, lost rows get miscounted.
    # That looks like a drift, but the samples were even.
    slips = np.diff(late)
    if np.std(slips) > _WIDE and slips[1:] @ slips[:-1] < -0.2 * (slips @ slips):
        return False
    # Scatter is no wider over a long lag than over a short one. A drift is, as the square root of the lag or faster.
    lag = min(len(late) // 8, 256)
    scatter, short, long = (float(np.std(late[by:] - late[:-by])) for by in (1, lag // 16, lag))
    if (long > 2 * short and np.ptp(late) > 1.5) or line.wander > 4 + 20 * scatter:
        return True
    # Stalls that are no whole number of periods leave the stretches between them at another rate than the mean.
    along, across = (x - np.bincount(run, x)[run] / np.bincount(run)[run] for x in (rows.astype(float), late))
    spread = float(along @ along)
    slope = abs(along @ across) / spread if spread else 0.0
    return bool(run[-1] >= 3 and slope > _BIAS and slope * spread**0.5 > 10 * scatter)


@dataclass(frozen=True)
class Grid:
    """Even times among a table's own. All times are in its clock's unit, from the first."""

    times: Floats
    rows: NDArray[np.intp]  # the row of each time
    period: float
    runs: Runs  # of the new rows, which leave out the gaps

    def resampled(self, column: Column) -> Column:
        return Column(column.name, _Interpolated(self, column), column.unit)


def usual_step(column: Column, line: Timeline) -> float:
    """The mean of the steps near the commonest, so that stalls do not count and rounding cancels."""
    steps = np.diff(elapsed_times(column, line, 4 * ROWS_AT_ONCE))
    middle = np.quantile(steps[steps > 0], 0.5, method="lower")
    return float(steps[np.abs(steps / middle - 1) < 0.4].mean())


def grid_of(column: Column, line: Timeline, period: float) -> Grid:
    check_size(32 * len(column.values))
    times = elapsed_times(column, line, len(column.values))
    # Two rows at nearly one time would make a spline swing.
    rows = np.flatnonzero(times - np.concatenate([[-np.inf], np.maximum.accumulate(times)[:-1]]) > 0.05 * period)
    if len(rows) < 0.95 * len(times) or len(rows) < 4:
        raise InputError(f"too many rows share a time in '{column.name}' to interpolate by it. Remove `resample`.")
    times = times[rows]
    breaks = np.flatnonzero(np.diff(times) > _LONGEST_STEP * period)
    firsts = np.ceil(times[np.concatenate([[0], breaks + 1])] / period - 1e-6).astype(np.int64)
    lengths = np.floor(times[np.append(breaks, -1)] / period + 1e-6).astype(np.int64) + 1 - firsts
    firsts, lengths = firsts[lengths > 0], lengths[lengths > 0]
    return Grid(times, rows, period, Runs(np.cumsum(lengths) - lengths, firsts, lengths))


@dataclass(frozen=True)
class _Interpolated:
    grid: Grid
    column: Column

    def __len__(self) -> int:
        return int(self.grid.runs.lengths.sum())

    def __getitem__(self, wanted: slice) -> Floats:
        from scipy.interpolate import CubicSpline

        grid, new = self.grid, np.arange(*wanted.indices(len(self)))
        if not len(new):
            return np.empty(0)
        at = grid.runs.samples_of(new) * grid.period
        low, high = np.searchsorted(grid.times, at[[0, -1]])
        near = slice(max(low - _MARGIN, 0), high + _MARGIN)
        times, rows = grid.times[near], grid.rows[near]
        values = self.column.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        if (known := ~np.isnan(values)).sum() < 2:
            return np.full(len(new), np.nan)
        beside_missing = np.interp(at, times, ~known) > 1e-3
        return np.where(beside_missing, np.nan, CubicSpline(times[known], values[known])(at))

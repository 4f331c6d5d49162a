"""From a column of times to sample numbers: the period, and where times skip or repeat.

Rounding and jitter move a time and the next ones move back. A skip or a repeat moves all later times for good.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from replay.table import ROWS_AT_ONCE, Column

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

_WRAPS = (2.0**32, 2.0**16, 86400.0, 3600.0)  # counters overflow, and times of day and of the hour start again
_MAX_GAP = 10_000_000  # samples; a longer skip is a wrong time or another test


@dataclass(frozen=True)
class Runs:
    """Stretches of consecutive rows that are consecutive samples."""

    rows: Counts
    samples: Counts
    lengths: Counts

    @classmethod
    def of(cls, rows: int, places: ArrayLike, extras: ArrayLike) -> "Runs":
        """`extras` are the samples skipped before the rows at `places`, or -1 where such a row is a repeat."""
        places, extras = np.asarray(places, dtype=np.int64), np.asarray(extras, dtype=np.int64)
        starts = np.concatenate([[0], places + (extras < 0)])
        lengths = np.concatenate([places, [rows]]) - starts
        samples = starts + np.concatenate([[0], np.cumsum(extras)])
        kept = (lengths > 0) | (starts == 0)
        return cls(starts[kept], samples[kept], lengths[kept])

    def span(self, rows: int) -> int:
        """How many sample periods the first `rows` rows cover."""
        run = max(int(np.searchsorted(self.rows, rows)) - 1, 0)
        return int(self.samples[run] + min(rows - self.rows[run], self.lengths[run]))

    def samples_of(self, rows: Counts) -> Counts:
        run = np.searchsorted(self.rows, rows, side="right") - 1
        return self.samples[run] + rows - self.rows[run]

    def rows_of(self, samples: Counts) -> Counts:
        """The row of each sample, or -1 in a gap."""
        run = np.searchsorted(self.samples, samples, side="right") - 1
        into = samples - self.samples[run]
        return np.where(into < self.lengths[run], self.rows[run] + into, -1)


@dataclass(frozen=True)
class Timeline:
    """In the time column's own unit."""

    start: float
    period: float
    uncertainty: float  # of the period, as a share of it
    jitter: float  # the most that an ordinary step differs from the period, in periods
    wander: float  # how far the times stray from an even clock beyond their jitter, in periods
    runs: Runs
    repeats: int
    reach: int  # the rows that it takes to tell jitter from a skip


def trace(column: Column, expected: tuple[float, ...] = ()) -> Timeline:
    """`expected` holds the periods that the rig's rate would mean; they tell regular skips from coarse rounding."""
    rows = _timed_rows(column)
    head = np.diff(_times(column, 0, min(rows, 4 * ROWS_AT_ONCE)))
    if not (head > 0).any():
        raise InputError(f"the times in '{column.name}' never advance. Remove that column and set `rate` in the rig.")
    bunched = column.is_arrival and np.mean(head <= 0) > 0.1
    period, reach, least_skip = _bunches(head) if bunched else (*_period(head, expected), 0.0)
    places, extras, elapsed, jitter = [], [], 0.0, 0.0
    stride, lateness = 1 << min(max(rows.bit_length() - 12, 0), 16), [np.zeros(1)]
    for first in range(0, rows - 1, ROWS_AT_ONCE):
        low = max(first - 2 * reach, 0)
        steps = _steps(column, low, min(first + ROWS_AT_ONCE + 1 + reach, rows), period, reach) / period
        extra = _lasting_changes(steps, reach) if reach else np.rint(steps) - 1
        if bunched:
            extra[extra < least_skip] = 0
        mine = slice(first - low, first - low + ROWS_AT_ONCE)
        steps, extra = steps[mine], extra[mine]
        places.append(first + 1 + np.flatnonzero(extra))
        extras.append(extra[extra != 0].astype(np.int64))
        lateness.append(np.add.reduceat(steps - 1 - extra, np.arange(0, len(steps), stride)))
        elapsed += steps.sum() * period
        jitter = max(jitter, float(np.abs(steps - 1)[extra == 0].max(initial=0)))
    changes = np.concatenate(extras)
    runs = Runs.of(rows, np.concatenate(places), changes)
    periods = max(runs.span(rows) - 1, 1)
    start = float(_times(column, 0, min(rows, ROWS_AT_ONCE))[0])
    uncertainty = 2 * jitter / periods + 4 * float(np.spacing(abs(start) + elapsed)) / elapsed + 1e-12
    late = np.cumsum(np.concatenate(lateness))
    even = late[-1] * np.minimum(np.arange(len(late)) * stride / (rows - 1), 1)
    wander = max(float(np.abs(late - even).max()) - 2 * jitter, 0)
    return Timeline(start, elapsed / periods, uncertainty, jitter, wander, runs, int((changes < 0).sum()), reach)


def elapsed_times(column: Column, line: Timeline, rows: int) -> Floats:
    """The time of each of the first rows since the first, running on where a counter overflows."""
    steps = _steps(column, 0, min(rows, _timed_rows(column)), line.period, line.reach or 32)
    return np.concatenate([[0.0], np.cumsum(steps)])


def _timed_rows(column: Column) -> int:
    """Up to the last row that has a time, since a shorter channel's cells are left blank."""
    for stop in range(len(column.values), 0, -ROWS_AT_ONCE):
        start = max(stop - ROWS_AT_ONCE, 0)
        if len(known := np.flatnonzero(np.isfinite(column.read(start, stop)))):
            return start + int(known[-1]) + 1
    return 0


def _times(column: Column, start: int, stop: int) -> Floats:
    """A row with a blank time lies evenly between its neighbours."""
    times = column.read(start, stop).real
    if np.isfinite(times).all():
        return times
    low = max(start - ROWS_AT_ONCE, 0)
    around = column.read(low, stop + ROWS_AT_ONCE).real
    known = np.flatnonzero(np.isfinite(around))
    if len(known) < 2:
        raise InputError(f"'{column.name}' has no times near data row {start + 1}. Fill them in, or remove the column.")
    rows = np.arange(start, stop) - low
    slope = (around[known[1]] - around[known[0]]) / (known[1] - known[0])
    return np.interp(rows, known, around[known]) + slope * np.minimum(rows - known[0], 0)


def _steps(column: Column, start: int, stop: int, period: float, reach: int) -> Floats:
    times = _times(column, start, stop)
    steps = np.diff(times)
    for wrap in _WRAPS:
        steps[(steps < -wrap / 2) & (np.abs(steps + wrap - period) <= (reach + 4) * period)] += wrap
    wrong = np.flatnonzero((steps < (-2 if reach else -0.5) * period) | ~(steps < _MAX_GAP * period))
    if len(wrong):
        at = int(wrong[0])
        raise InputError(
            f"'{column.name}' {'goes back' if steps[at] < 0 else 'leaps'} from {times[at]:.12g} to "
            f"{times[at + 1]:.12g} at data row {start + at + 2}. Correct that time, or if the file holds several "
            "tests, save each by itself."
        )
    return steps


def _period(steps: Floats, expected: tuple[float, ...]) -> tuple[float, int]:
    """The period, and how many rows it takes to tell jitter from a skip: 0 where each step speaks for itself."""
    forward = np.sort(steps[steps > 0])
    typical = float(forward[(len(forward) - 1) // 2])
    steps = steps[steps > -2 * typical]
    usual = np.abs(steps / typical - 1) < 0.45
    period = float(steps[usual].mean())
    only_skips = steps.min() > 0.55 * typical and any(abs(period / other - 1) < 1e-3 for other in expected)
    if not only_skips and (even := _even_period(steps, int((~usual).sum()))):
        return even, int(np.clip(4 * np.quantile(steps, 0.999, method="lower") / even, 32, ROWS_AT_ONCE))
    short = steps[steps < 8 * period] / period
    return period, 0 if np.abs(short - np.rint(short)).max() < 0.2 else 32


def _bunches(steps: Floats) -> tuple[float, int, float]:
    """The period and reach of rows that arrive in bunches, and the fewest lost samples that such stamps can show."""
    longest = 2 * float(np.quantile(steps[steps > 0], 0.95, method="lower"))
    period = float(steps[np.abs(steps) <= longest].mean())
    return period, int(np.clip(4 * steps.max() / period, 32, ROWS_AT_ONCE)), longest / period


def _even_period(steps: Floats, unusual: int) -> float | None:
    """The mean step, if the unusual steps cancel as they come. Coarse rounding and bursts do that; losses do not."""
    pieces = min(unusual // 6, 8)
    slopes = []
    for piece in np.array_split(steps, pieces) if pieces else ():
        times, ordered = np.cumsum(piece), np.sort(piece)
        rows = np.arange(len(times))
        ticks = piece > piece.mean() / 2
        slope = np.polyfit(rows[ticks], times[ticks], 1)[0] if ticks.sum() > 2 else 0
        outliers = min(2, int((piece > 0).sum()) // 3)
        if slope > 0 and np.ptp(times - slope * rows) <= 1.25 * (ordered[-1 - outliers] - ordered[0]):
            slopes.append(slope)
    return float(np.median(slopes)) if 2 * len(slopes) > pieces else None


def _lasting_changes(steps: Floats, reach: int) -> Floats:
    """Per step, the samples skipped, or -1 for a repeat."""
    lateness = np.concatenate([[0.0], np.cumsum(steps - 1)])
    # A host's stamps are late by chance but never early, so a repeat must lower the least lateness as well as the most.
    lowered = _lowest_ahead(lateness, reach)[1:] < _lowest_ahead(lateness[::-1], reach)[::-1][:-1] - 0.5
    repeats = np.minimum(_lasting_rises(-lateness, lowered & (steps < 0.25), reach), 1)
    return _lasting_rises(lateness, steps > 1.2, reach) - repeats


def _lowest_ahead(level: Floats, reach: int) -> Floats:
    lowest, width = level.copy(), 1
    while width < reach:
        lowest[:-width] = np.minimum(lowest[:-width], lowest[width:])
        width *= 2
    return lowest


def _lasting_rises(level: Floats, possible: NDArray[np.bool_], reach: int) -> Floats:
    """Per step, by how many whole units the lowest level after it lies above the lowest level before it."""
    floor, rises = _lowest_ahead(level, reach), np.zeros(len(possible))
    for step in np.flatnonzero(possible & (np.diff(floor) > 0.2)):
        low = max(step + 1 - reach, 0)
        before = level[low : step + 1] + np.cumsum(rises[low : step + 1][::-1])[::-1]
        # Near either end there are too few rows to see the lowest level, so a rise must clear all that is seen.
        at_end = step < reach or step + reach > len(possible)
        if not at_end or floor[step + 1] > np.max(before) + 0.5:
            rises[step] = max(np.rint(floor[step + 1] - before.min()), 0)
    return rises

"""A table's clock: which column it is, its unit, its rate, and how that compares with the rig's."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from daq.errors import InputError
from replay.names import SECONDS_IN, mentions_time, names_counter, names_time, time_unit, unit_in_time_name
from replay.table import ROWS_AT_ONCE, Column, Table
from replay.timing.resampling import Grid, grid_of, keeps_uneven_time, usual_step
from replay.timing.timeline import Runs, Timeline, trace

_UNSTATED = ("s", "ms", "us", "ns")
_CRYSTAL = 1e-4  # two good clocks differ by up to this share


@dataclass
class Clock:
    rate: float | None  # None when neither the file nor the rig says
    runs: Runs
    start: float | None = None  # seconds
    notes: list[str] = field(default_factory=list)
    grid: Grid | None = None  # if the columns are to be interpolated; `runs` then counts its rows


@np.errstate(all="ignore")  # a damaged file can hold any bits
def is_time(column: Column) -> bool:
    """Whether its heading or its cells say that it holds times."""
    by_name = names_time(column.name) or mentions_time(column.name)
    if column.is_text or not (column.is_stamp or by_name or time_unit(column.unit) in _UNSTATED):
        return False
    steps = _first_steps(column)
    if not (steps > 0).any():
        return False  # a date, or a constant such as a time step
    # "T" may be a temperature and "delay (ms)" a reading, but a column called "time" is the clock even if faulty.
    if column.is_stamp or (names_time(column.name) and re.search("time|X_Value", column.name, re.IGNORECASE)):
        return True
    if (column.unit and not time_unit(column.unit)) or (steps < 0).sum() > 0.02 * len(steps):
        return False
    if column.unit and names_time(column.name):
        return True
    return _mostly_even(steps) or bool(np.corrcoef(np.cumsum([0, *steps]), np.arange(len(steps) + 1))[0, 1] > 0.999)


@np.errstate(all="ignore")
def time_column(table: Table) -> Column | None:
    """The best of the columns that could be the clock."""
    if table.clock is not None:
        return table.clock
    if table.timed_by_header or table.frequencies is not None or len(table.columns) < 2:
        return None
    if times := [column for column in table.columns if is_time(column)]:
        return max(times, key=lambda column: (round(np.mean(_first_steps(column) > 0), 1), not column.is_stamp))
    ramps = [column for column in table.columns if not column.named or names_counter(column.name)]
    ramps = [column for column in ramps if not column.is_text and _rises_evenly(column)]
    if ramps and any(column.read(0, 1).dtype.kind == "c" for column in table.columns):
        return None  # a spectrum, whose evenly rising column is frequency
    # A time says more than a row number does.
    return min(ramps, key=lambda column: bool(np.median(_first_steps(column)) == 1), default=None)


def _first_steps(column: Column) -> np.ndarray:
    values = column.read(0, ROWS_AT_ONCE)
    return np.empty(0) if values.dtype.kind == "c" else np.diff(values[np.isfinite(values)])


def _mostly_even(steps: np.ndarray) -> bool:
    typical = np.median(steps)
    return bool(typical > 0 and np.mean(np.abs(steps / typical - 1) < 0.55) >= 0.7)


def _rises_evenly(column: Column) -> bool:
    """A named counter must also count in ones."""
    steps = _first_steps(column)
    if len(steps) < 2 or (steps < 0).sum() > 0.002 * len(steps) + column.named:
        return False
    return _mostly_even(steps) and (not column.named or np.median(steps) == 1)


@np.errstate(all="ignore")
def find_clock(table: Table, rig_rate: float | None, *, exact: bool = False, may_resample: bool = False) -> Clock:
    """With `exact`, the header's rate stands even where the rig's is very near.

    With `may_resample`, the caller heeds the clock's `grid`.
    """
    rows = max(len(column.values) for column in table.columns)
    column = time_column(table)
    if column is None:
        clock = Clock(rig_rate, Runs.of(rows, list(table.skips), list(table.skips.values())), table.start)
        if table.rate is not None:
            _settle(clock, table.rate, 0.0, table.rounding, rig_rate, exact=exact)
        clock.notes += _gaps("it", clock)
        return clock
    if column.fault:
        raise InputError(column.fault)
    unit = "s" if column.is_stamp else time_unit(column.unit) or unit_in_time_name(column.name)
    known_rate = rig_rate or table.rate
    units = (unit,) if unit else _UNSTATED
    line = trace(column, (1.0, *(1 / (known_rate * SECONDS_IN[name]) for name in units)) if known_rate else ())
    resample = may_resample and (keeps_uneven_time(column, line) if table.resample is None else table.resample)
    if line.wander > max(4, 0.01 * rows) and not resample:
        raise InputError(
            f"the rate of '{column.name}' changes along the record, by {line.wander:.0f} samples in all. "
            "A record has one rate: resample it to a fixed step, or set `resample` to true."
        )
    clock = Clock(known_rate, line.runs)
    if not column.named:
        clock.notes.append(f"'{column.name}' has no heading and rises evenly, so it is taken as the clock.")
    if unit := unit or _unstated_unit(column, line, known_rate or _rate_of_stamps(table), clock.notes):
        clock.start = line.start * SECONDS_IN[unit]
        if resample:
            return _resampled(clock, column, line, SECONDS_IN[unit])
        rate = 1 / (line.period * SECONDS_IN[unit])
        if table.rate and abs(table.rate / rate - 1) <= line.uncertainty:
            _settle(clock, table.rate, 0.0, min(table.rounding, line.uncertainty), rig_rate)
        else:
            _settle(clock, rate, line.uncertainty, 0.0, rig_rate)
    clock.notes += _gaps(f"'{column.name}'", clock) + _irregularities(column, line)
    return clock


def _rate_of_stamps(table: Table) -> float | None:
    """Roughly. A terminal's stamps tell the unit of a board's own clock."""
    steps = (_first_steps(column) for column in table.columns if column.is_stamp)
    return next((float(1 / each.mean()) for each in steps if (each > 0).sum() >= 3 and each.min() >= 0), None)


def _resampled(clock: Clock, column: Column, line: Timeline, seconds: float) -> Clock:
    """Any rate near the logger's own will do, so it is the expected one or a round one. `seconds` is their unit."""
    own = 1 / (usual_step(column, line) * seconds)
    clock.rate = clock.rate if clock.rate and abs(clock.rate / own - 1) < 0.02 else _shortest(own, 0.005)[0]
    clock.grid = grid_of(column, line, 1 / (clock.rate * seconds))
    clock.runs = clock.grid.runs
    clock.notes.append(
        f"its rows were taken at uneven times, so the readings are interpolated to {clock.rate:.7g} Hz by the times in "
        f"'{column.name}'. To take the rows as evenly spaced, set `resample` to false."
    )
    clock.notes += _gaps(f"'{column.name}'", clock)
    return clock


def _unstated_unit(column: Column, line: Timeline, rate: float | None, notes: list[str]) -> str | None:
    """None when the column only counts samples, or when nothing tells its unit."""
    for unit in _UNSTATED:
        if 1e9 < line.start * SECONDS_IN[unit] < 4e9 and 1e-7 < line.period * SECONDS_IN[unit] < 1:
            return unit  # since 1970
    if abs(line.period - 1) < 1e-9:
        return None
    if rate:
        misfits = {unit: abs(math.log(line.period * SECONDS_IN[unit] * rate)) for unit in _UNSTATED}
        unit = min(misfits, key=misfits.__getitem__)
        if unit != "s" and misfits[unit] < (0.05 if line.period < 1 else math.log(5)):
            notes.append(f"'{column.name}' states no unit; it is read in {unit}, which best suits {rate:g} Hz.")
            return unit
    if line.period < 1:
        return "s"
    cause = f"'{column.name}' steps by {line.period:.6g} and states no unit"
    cure = "Put the unit in its heading, as in 'time (ms)', or set the rig's `rate` to the record's."
    if rate:
        raise InputError(f"{cause}, and in none does it suit {rate:g} Hz. {cure}")
    notes.append(f"{cause}. {cure}")
    return None


def _settle(
    clock: Clock, rate: float, uncertainty: float, rounding: float, rig_rate: float | None, *, exact: bool = False
) -> None:
    """Take the rig's rate if the file's could be a rounding of it, and otherwise the file's."""
    period, digits = _shortest(1 / rate, max(uncertainty, 1e-12))
    # A period such as 8333 µs is itself rounded, and a clock may add it up as it stands.
    last_digit = 0.5 * 10.0 ** (math.floor(math.log10(period)) + 1 - digits) / period if digits >= 3 else 0.0
    slack = max(uncertainty, rounding, last_digit if uncertainty < 1e-6 else 0.0, _CRYSTAL)
    agrees = rig_rate is not None and abs(rig_rate / rate - 1) <= slack
    if exact:
        clock.rate = rate
    elif agrees:
        clock.rate = rig_rate
    else:
        plain, plain_digits = _shortest(rate, max(uncertainty, 1e-12))
        whole, whole_digits = _shortest(rate, max(uncertainty, last_digit, 1e-12))
        if digits >= 4 and whole_digits <= digits - 2:
            clock.rate = whole
        else:
            clock.rate = plain if plain_digits <= digits + 1 else _shortest(1 / period, 1e-15)[0]
    if rig_rate is not None and not agrees:
        clock.notes.append(
            f"its clock runs at {clock.rate:.7g} Hz, not the rig's {rig_rate:.7g} Hz. The file's is used."
        )


def _shortest(value: float, share: float) -> tuple[float, int]:
    """The number with the fewest digits that lies within `share` of `value`, and how many digits it has."""
    for digits in range(1, 17):
        if abs((short := float(f"{value:.{digits}g}")) / value - 1) <= share:
            return short, digits
    return value, 17


def _gaps(subject: str, clock: Clock) -> list[str]:
    ends = (clock.runs.samples + clock.runs.lengths)[:-1]
    skipped = clock.runs.samples[1:] - ends
    if not skipped.any():
        return []
    first = int(ends[skipped > 0][0])
    place = f"{first / clock.rate:.6g} s" if clock.rate else f"sample {first}"
    return [f"{subject} skips {skipped.sum()} sample(s) in {(skipped > 0).sum()} gap(s), the first at {place}."]


def _irregularities(column: Column, line: Timeline) -> list[str]:
    notes = []
    if line.repeats:
        notes.append(f"{line.repeats} row(s) repeat the time of the row before, and are left out.")
    if line.jitter > 0.1:
        notes.append(
            f"the steps of '{column.name}' are uneven by up to {line.jitter:.0%} of a sample period. "
            "The rows are taken as evenly spaced."
        )
    if line.wander > 2:
        notes.append(f"the rate of '{column.name}' varies: its times stray up to {line.wander:.0f} samples from even.")
    return notes

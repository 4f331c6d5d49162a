"""Faults of one channel's raw readings: gaps, spikes and clipping."""

from typing import NamedTuple

import numpy as np

from estimator.estimates import Array

SPIKE = 2.0  # times the span of a channel's other readings
PLATEAU = 0.001  # of a channel's span
LEAST_CLIPPED = 5  # readings
PILE = 5.0  # a clipped level holds this many times the readings of the level beside it
GENTLE = 0.5  # of the largest response; a structure that yields at its largest is elastic below this
END = 0.02  # of a record: the part that shows how it starts or ends
LEAST_LEVELS = 12  # a signal with fewer is a command that steps, and its flat tops are meant


class Clipping(NamedTuple):
    low: float | None
    high: float | None
    readings: int


def runs(marks: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run of True."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def bridged(columns: Array) -> Array:
    """With straight lines across missing readings, and zeros where a column has no reading."""
    out, index = np.zeros(columns.shape), np.arange(len(columns))
    for j, y in enumerate(columns.T):
        if (known := np.isfinite(y)).any():
            out[:, j] = np.interp(index, index[known], y[known])
    return out


def without_spikes(columns: Array) -> Array:
    padded = np.concatenate([columns[1:2], columns, columns[-2:-1]])
    before, after = padded[:-2], padded[2:]
    middle = columns.clip(np.minimum(before, after), np.maximum(before, after))  # the median of three
    span = np.ptp(middle, axis=0)
    return np.where((np.abs(columns - middle) > SPIKE * span) & (span > 0), middle, columns)


def mended(columns: Array, inputs: int = 0) -> Array:
    """Without gaps or spikes. A hammer's blow is a lone spike, so the first `inputs` columns keep theirs."""
    y = bridged(columns)
    y[:, inputs:] = without_spikes(y[:, inputs:])
    return y


def gentle_stretches(responses: Array) -> list[slice]:
    """The parts before and after the strong motion."""
    size = np.abs((filled := mended(responses)) - np.median(filled, axis=0))
    strong = np.flatnonzero((size > GENTLE * size.max(axis=0)).any(axis=1))
    return [slice(0, strong[0]), slice(strong[-1] + 1, len(size))] if len(strong) else []


def find_clipping(y: Array) -> Clipping | None:
    """The levels at which a channel's raw readings pile up, having run into them again and again."""
    y = y[np.isfinite(y)]
    if len(levels := np.unique(y)) < LEAST_LEVELS:
        return None
    width = max(PLATEAU * (levels[-1] - levels[0]), 1.5 * np.diff(levels).min())
    below, above = _pile(-y, width), _pile(y, width)
    return (
        Clipping(levels[0] if below else None, levels[-1] if above else None, below + above) if below + above else None
    )


def _pile(y: Array, width: float) -> int:
    depth = y.max() - y
    top = depth < width / 2
    visits = runs(top)
    lengths, count = visits[:, 1] - visits[:, 0], int(top.sum())
    # A rest at one end of the travel is no clipping; nor is a noiseless sine, which repeats its peak but never stays.
    resting = np.median(depth[: int(END * len(y)) + 1]) < width or count > len(y) / 2
    steep = np.median(depth[np.clip(np.append(visits[:, 0] - 1, visits[:, 1]), 0, len(y) - 1)]) > width / 4
    beside = np.count_nonzero((depth >= width / 2) & (depth < 2.5 * width)) / 2
    repeating = lengths.max() <= 2 and np.ptp(lengths) == 0 and len(np.unique(np.round(depth / width))) < len(y) / 10
    piled = count >= max(LEAST_CLIPPED, PILE * beside) and lengths.max() > 1 and np.count_nonzero(depth == 0) > 2
    return count if piled and steep and not resting and not repeating else 0


def medians(values: Array) -> Array:
    """Of each column's readings; zero for a column that has none."""
    if np.isfinite(values).all():
        return np.median(values, axis=0)
    return np.array([np.median(known) if len(known := y[np.isfinite(y)]) else 0.0 for y in values.T])

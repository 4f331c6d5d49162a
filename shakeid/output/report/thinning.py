"""Long histories in few points, with their peaks kept."""

import numpy as np

from estimator.estimates import Array

PAUSE = 3  # times a slow channel's usual step; a longer one still breaks its line


class Envelope:
    """The least and greatest of each column in equal spans of time. The spans double as the history outgrows them.

    Rows come in order of time, which is column 0.
    """

    def __init__(self, columns: int, interval: float, spans: int) -> None:
        self._low = np.full((spans + spans % 2, columns), np.nan)
        self._high = self._low.copy()
        self._width = interval
        self._origin: float | None = None

    def add(self, rows: Array) -> None:
        if not len(rows):
            return
        if self._origin is None:
            self._origin = rows[0, 0] - self._width / 2  # keeps samples off the edges, where rounding would move them
        while (rows[-1, 0] - self._origin) / self._width >= len(self._low):
            self._double()
        spans = ((rows[:, 0] - self._origin) / self._width).astype(int).clip(0, len(self._low) - 1)
        starts = np.flatnonzero(np.diff(spans, prepend=-1))
        for held, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            held[spans[starts]] = extreme(held[spans[starts]], extreme.reduceat(rows, starts))

    def _double(self) -> None:
        half = len(self._low) // 2
        for held, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            held[:half] = extreme(held[0::2], held[1::2])
            held[half:] = np.nan
        self._width *= 2

    def between(self, start: float = -np.inf, end: float = np.inf, columns: list[int] | None = None) -> Array:
        """Two rows for each span that holds several, and one for a span that holds one."""
        shown = np.flatnonzero((self._high[:, 0] >= start) & (self._low[:, 0] <= end))
        chosen = shown if columns is None else np.ix_(shown, np.array(columns))
        return _zigzag(self._low[chosen], self._high[chosen])


def thin(rows: Array, spans: int) -> Array:
    """At most two rows for each of `spans` equal spans of time, holding every column's extremes."""
    if len(rows) <= 2 * spans:
        return rows
    # By time and not by count, since a filter that is catching up sends its parameters far less often.
    starts = np.unique(np.searchsorted(rows[:, 0], np.linspace(rows[0, 0], rows[-1, 0], spans, endpoint=False)))
    return _zigzag(np.fmin.reduceat(rows, starts), np.fmax.reduceat(rows, starts))


def joined(rows: Array) -> Array:
    """Rows of time and a reading, less the blanks between a slow channel's readings, which would hide its line."""
    present = np.flatnonzero(np.isfinite(rows[:, 1]))
    if len(present) < 2:
        return rows
    steps = np.diff(present)
    breaks = present[:-1][steps > PAUSE * np.median(steps)] + 1
    return rows[np.union1d(present, breaks)] if steps.mean() > 1.2 else rows


def _zigzag(low: Array, high: Array) -> Array:
    """Each span's extremes, the greater first where the curve falls, so that a smooth curve stays smooth."""
    falling = np.gradient(low + high, axis=0) < 0 if len(low) > 1 else np.zeros(low.shape, bool)
    pairs = np.stack([np.where(falling, high, low), np.where(falling, low, high)], axis=1)
    return pairs[np.column_stack([np.ones(len(low), bool), high[:, 0] > low[:, 0]])]


def limits(*values: Array) -> tuple[float, float]:
    """An axis that holds the values, with a margin."""
    finite = np.concatenate([np.empty(0), *(part[np.isfinite(part)] for part in values)])
    if not len(finite):
        return -1.0, 1.0
    low, high = float(finite.min()), float(finite.max())
    margin = 0.08 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def settled(mean: Array, low: Array, high: Array) -> Array:
    """The values of a parameter's history that its axis should hold.

    The prior's wide band would flatten all that follows. So only the narrow part counts, and any earlier level that
    was known well and differs from the last, as before damage.
    """
    known = np.isfinite(mean + low + high)
    if not known.any():
        return mean
    mean, low, high = mean[known], low[known], high[known]
    width = high - low
    narrow = width <= 3 * min(np.median(width), 2 * width[-1])
    other_level = (np.abs(mean - mean[-1]) > 2 * width) & (width < 0.02 * np.abs(mean))
    shown = narrow | other_level
    shown[-1] = True
    return np.concatenate([low[shown], high[shown], mean[shown]])

"""What the dashboard remembers of a run, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from estimator.estimates import Array
from shakeid.output.report.thinning import Envelope, thin

RECENT = 60.0  # s kept sample by sample
NUMBERS = 2**21  # the most that a history keeps, recent or thinned
SPANS = 8192  # of the whole run


class History:
    """Named columns against time: the latest samples as they came, and the whole run by its extremes."""

    def __init__(self, names: Sequence[str], rate: float) -> None:
        self.names = list(names)
        width = len(self.names) + 1
        self._keep = max(min(int(RECENT * rate), NUMBERS // width), 1000)
        self._recent = np.empty((2 * self._keep, width))
        self._count = 0
        self._whole = Envelope(width, 1 / rate, min(SPANS, NUMBERS // (2 * width)))
        self.start, self.end = np.inf, -np.inf

    def add(self, rows: Array) -> None:
        """Rows of time and the columns. Times already seen, which a restarted filter repeats, are left out."""
        time = np.where(np.isfinite(rows[:, 0]), rows[:, 0], -np.inf)
        rows = rows[time > np.maximum.accumulate(np.concatenate([[self.end], time]))[:-1]]
        if not len(rows):
            return
        self._whole.add(rows)
        self.start, self.end = min(self.start, float(rows[0, 0])), float(rows[-1, 0])
        rows = rows[-self._keep :]
        if self._count + len(rows) > len(self._recent) or len(rows) == self._keep:
            kept = self._keep - len(rows)
            self._recent[:kept] = self._recent[self._count - kept : self._count]
            self._count = kept
        self._recent[self._count : self._count + len(rows)] = rows
        self._count += len(rows)

    def recent(self, names: Sequence[str], start: float, end: float = np.inf) -> Array:
        """Rows of time and `names`, sample by sample, as far back as those are kept."""
        first, last = np.searchsorted(self._recent[: self._count, 0], [start, np.nextafter(end, np.inf)])
        return self._recent[first:last, self._columns(names)]

    def between(self, names: Sequence[str], start: float, end: float, spans: int) -> Array:
        """Rows of time and `names`, thinned to about two rows for each of `spans`."""
        oldest = self._recent[0, 0] if self._count else np.inf
        if max(start, self.start) >= oldest:
            return thin(self.recent(names, start, end), spans)
        return thin(self._whole.between(start, end, self._columns(names)), spans)

    def _columns(self, names: Sequence[str]) -> list[int]:
        return [0, *(1 + self.names.index(name) for name in names)]

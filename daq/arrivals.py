"""Relates a device's sample count to the host's clock, for the times when the device cannot say what was missed."""

import math

WINDOW = 2.0  # s
SLIP = 0.15  # s; less could be buffering


class Arrivals:
    """Samples arrive late by a varying time but never early, so the earliest arrivals tell the device's clock.

    `drift` is the fraction by which a sound device's clock and the host's may disagree.
    """

    def __init__(self, rate: float, drift: float) -> None:
        self.rate, self._drift = rate, drift
        self.restart()

    def restart(self) -> None:
        """The device's count and clock were joined anew."""
        self._origin = math.inf  # the host's time of sample 0
        self._seen = 0.0
        self._window_end = math.inf
        self._earliest = (math.inf, 0.0)  # in this window: (origin, time)
        self._baseline: tuple[float, float] | None = None  # the same, of the first window
        self._suspect = False
        self.true_rate: float | None = None  # set while the device's is clearly not `rate`

    def saw(self, end: int, now: float) -> None:
        """Every sample before `end` has arrived."""
        origin = now - end / self.rate
        if self._origin == math.inf:
            self._origin, self._window_end = origin, now + WINDOW
        slack = max(self._drift, 1 - self.true_rate / self.rate if self.true_rate else 0)
        self._origin, self._seen = min(origin, self._origin + slack * (now - self._seen)), now
        if now >= self._window_end:
            self._compare(*self._earliest)
            self._earliest, self._window_end = (math.inf, 0.0), now + WINDOW
        self._earliest = min(self._earliest, (origin, now))

    def due(self, now: float) -> int:
        """The number of the sample that is being taken now; 0 before any has arrived."""
        return 0 if self._origin == math.inf else round((now - self._origin) * self.rate)

    def _compare(self, origin: float, when: float) -> None:
        self._baseline = self._baseline or (origin, when)
        slip, span = origin - self._baseline[0], when - self._baseline[1]
        suspect = abs(slip) > max(SLIP, self._drift * span)
        # Twice in a row, since one window may hold nothing but a backlog.
        self.true_rate = self.rate * (1 - slip / span) if suspect and self._suspect else None
        self._suspect = suspect

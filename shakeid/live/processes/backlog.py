"""Decides when a filter that cannot keep up should skip to the present."""

import math
import statistics
from collections import deque

FAR_BEHIND = 5.0  # s; estimates older than this are no longer live
JITTER = 1.0  # s; a smaller backlog comes and goes, and says nothing of the filter's speed
LOOKS = 9  # at the backlog, two a second, of which most must find it grown
STRETCH = 5.0  # s of samples between skips at the least, since a filter learns nothing from scraps


class Backlog:
    """After a stall, a restart or a cut link, a filter gains on the source, and is left to lose nothing."""

    def __init__(self, *, late_start: bool = False) -> None:
        self._excused = math.inf if late_start else 0.0
        self._growth: deque[float] = deque(maxlen=LOOKS)
        self._behind = self._resumed = 0.0

    def own(self, behind: float) -> float:
        """`behind`, less what is left of a wait for the compiler, which says nothing of the filter's speed."""
        self._excused = min(self._excused, max(behind, 0.0))
        return behind - self._excused

    def hopeless(self, behind: float, filtered: float) -> bool:
        """`behind` is in seconds of the clock, and `filtered` is the seconds of samples so far."""
        if behind < JITTER:
            self._growth.clear()
        self._growth.append(behind - self._behind)
        self._behind = behind
        losing = len(self._growth) == LOOKS and statistics.median(self._growth) > 0
        return losing and behind > FAR_BEHIND and filtered - self._resumed >= STRETCH

    def skipped(self, filtered: float) -> None:
        self._growth.clear()
        self._behind, self._excused, self._resumed = 0.0, 0.0, filtered

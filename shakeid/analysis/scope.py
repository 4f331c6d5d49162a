"""What takes a filter's place in a rig with no model, so that its readings travel the same way as any other's."""

import numpy as np

from estimator.estimates import Array, Estimate, Estimates, Event, Mode


class Scope:
    """It counts the samples, and estimates nothing."""

    nis = demands = covariance = amplitude_dependence = None

    def __init__(self, rate: float) -> None:
        self._rate, self._count = rate, 0
        self.events: list[Event] = []
        self.parameters: dict[str, Estimate] = {}
        self.modes: list[Mode] = []
        self.diagnostics: dict[str, float] = {}

    def process(self, rows: Array) -> Estimates:
        first, self._count, none = self._count, self._count + len(rows), np.empty((len(rows), 0))
        return Estimates(first, self._rate, (), none, none, none, none, none)

    def verdict(self, *, final: bool = True, wait: bool = True) -> None:
        """There is no fit to judge."""

    def set_baseline(self) -> None:
        """There are no parameters to compare."""

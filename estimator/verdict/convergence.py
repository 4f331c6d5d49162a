"""Counts the steps in which a transversal filter's iteration did not converge, and reports a run of them once."""

from estimator.estimates import Event

LASTING = 8  # steps that fail to converge, before the user is told
ONE_CONDITION = 1024  # steps; failures closer together than this belong to one condition


class Unconverged:
    def __init__(self) -> None:
        self.count = self._in_a_run = self._last = 0

    def note(self, sample: int, time: float) -> list[Event]:
        self._in_a_run = self._in_a_run + 1 if sample - self._last < ONE_CONDITION else 1
        self.count, self._last = self.count + 1, sample
        message = (
            f"The iteration failed to converge in {LASTING} recent steps, which were linearised about their"
            " predictions instead. Raise 'iterations' or the sample rate, or compare the result with 'ekf'."
        )
        return [Event("unconverged", time, message)] * (self._in_a_run == LASTING)

"""A filter counts only the samples that it is given, so after a skip its clock is behind the run's."""

from dataclasses import replace
from typing import TypeVar

from estimator.estimates import Demands, Event, Peak

AnyPeak = TypeVar("AnyPeak", bound=Peak)


class Skips:
    """Turns the filter's times into the run's."""

    def __init__(self, rate: float) -> None:
        self.total = 0  # of the filter's samples
        self._rate = rate
        self._skips: list[tuple[float, int]] = []  # when, by the filter's clock, and the total from then on

    def add(self, at: float, samples: int) -> None:
        self.total += samples
        self._skips.append((at, self.total))

    def time(self, seconds: float) -> float:
        return seconds + next((total for at, total in reversed(self._skips) if at <= seconds), 0) / self._rate

    def event(self, event: Event) -> Event:
        if not self.total:
            return event
        details, message = dict(event.details), event.message
        if isinstance(onset := details.get("onset"), float):
            details["onset"] = moved = self.time(onset)
            for digits in (2, 1):
                message = message.replace(f" {onset:.{digits}f} s", f" {moved:.{digits}f} s")
        return Event(event.type, self.time(event.time), message, details)

    def demands(self, demands: Demands | None) -> Demands | None:
        if not (demands and self.total):
            return demands
        note = f"The filter skipped {self.total / self._rate:.0f} s, whose peaks are missing. Identify the recording."
        return replace(
            demands,
            drift=[self._peak(peak) for peak in demands.drift],
            base_shear=demands.base_shear and self._peak(demands.base_shear),
            acceleration=[self._peak(peak) for peak in demands.acceleration],
            notes=[*demands.notes, note],
        )

    def _peak(self, peak: AnyPeak) -> AnyPeak:
        return peak if peak.time is None else replace(peak, time=self.time(peak.time))

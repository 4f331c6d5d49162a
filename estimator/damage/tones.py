"""A baseline measured under a sine wave speaks only for the frequencies that the wave had."""

from typing import NamedTuple, Self

import numpy as np

from estimator.estimates import TINY, Array
from estimator.signals.spectra import periodogram

PURE = 0.9  # share of the power, near one frequency, for the excitation to be a tone
NEAR = 0.15  # share of that frequency; a fast sweep covers this much in one stretch
MOSTLY = 0.75  # share of a baseline's stretches
SAME = 0.015  # share by which a tone may lie outside a baseline's range


def tone(inputs: Array) -> float | None:
    """The frequency in cycles a sample, if these (samples, inputs) readings are nearly one sine wave."""
    power = periodogram(inputs)
    power = (power / (power.sum(axis=0) + TINY)).mean(axis=1)
    lines, peak = np.arange(len(power)), power.argmax()
    near = np.abs(lines - peak) <= max(2, NEAR * peak)
    return float(power[near] @ lines[near] / power[near].sum() / len(inputs)) if power[near].sum() > PURE else None


class Tones(NamedTuple):
    lowest: float
    highest: float

    @classmethod
    def of(cls, inputs: Array, stretch: int) -> Self | None:
        """The range of the tones in successive stretches of so many samples; None for a broad excitation."""
        if not inputs.size:
            return None
        ends = range(len(inputs), min(stretch, len(inputs)) - 1, -stretch // 2)
        tones = [found for end in ends if (found := tone(inputs[max(end - stretch, 0) : end]))]
        return cls(min(tones), max(tones)) if len(tones) >= MOSTLY * len(ends) else None

    @property
    def swept(self) -> bool:
        return self.highest > (1 + NEAR) * self.lowest

    def cover(self, inputs: Array) -> bool:
        found = tone(inputs)
        return found is not None and (1 - SAME) * self.lowest <= found <= (1 + SAME) * self.highest

"""How a record's columns relate to the model's sensors."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.constants import centi, foot, g, inch, micro, milli

from estimator.estimates import Array

GRAVITY: float = g
USUAL_RATIOS = (g, 1 / milli, 1 / centi, 2.0)  # m/s² in a g, mm and cm in a metre, and an amplifier's step
UNIT_RATIOS = (*USUAL_RATIOS, 10.0, g / centi, 1 / (milli * g), 1 / micro, 1 / inch, 1 / foot, inch / milli)


@dataclass(frozen=True)
class Wiring:
    """Per sensor, inputs first: column `source` reads `gain` times its signal, `delay` seconds late."""

    source: NDArray[np.intp]
    gain: Array
    delay: Array

    @classmethod
    def as_written(cls, sensors: int) -> "Wiring":
        return cls(np.arange(sensors), np.ones(sensors), np.zeros(sensors))

    @property
    def cycles(self) -> list[list[int]]:
        """The groups of sensors that hold one another's columns."""
        cycles: list[list[int]] = []
        for first in np.flatnonzero(self.source != np.arange(len(self.source))).tolist():
            if not any(first in cycle for cycle in cycles):
                cycles.append([first])
                while (following := int(self.source[cycles[-1][-1]])) != first:
                    cycles[-1].append(following)
        return cycles

    @property
    def faults(self) -> int:
        swaps = sum(len(cycle) - 1 for cycle in self.cycles)
        return swaps + int((self.gain < 0).sum() + (np.abs(self.gain) != 1).sum() + (self.delay != 0).sum())

    def swapped(self, a: int, b: int) -> "Wiring":
        order = np.arange(len(self.source))
        order[[a, b]] = b, a
        return Wiring(self.source[order], self.gain[order], self.delay[order])

    def scaled(self, sensor: int, factor: float) -> "Wiring":
        gain = self.gain.copy()
        gain[sensor] *= factor
        return replace(self, gain=gain)

    def undo(self, columns: Array, rate: float) -> Array:
        """The sensors' signals. Delays are taken out along straight lines, which is enough to judge them."""
        index = np.arange(len(columns))
        pairs = zip(columns.T[self.source], self.delay * rate, strict=True)
        return np.column_stack([np.interp(index + lag, index, y) if lag else y for y, lag in pairs]) / self.gain


def unit_ratio(factor: float, tolerance: float) -> float | None:
    """The ratio of two units that a positive `factor` is within a relative `tolerance` of, if there is one."""
    ratios = np.array([*UNIT_RATIOS, *(1 / ratio for ratio in UNIT_RATIOS)])
    errors = np.abs(np.log(factor / ratios))
    errors[[0, len(UNIT_RATIOS)]] *= 0.5  # g against m/s² is the usual slip, and lies only 2 % from ten
    return float(ratios[errors.argmin()]) if errors.min() < tolerance else None

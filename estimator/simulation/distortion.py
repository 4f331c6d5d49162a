"""Steady errors of sensors: calibration, AC coupling, and a twisting mode that they pick up."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from estimator.estimates import Array

TWIST_DAMPING = 0.01


@dataclass(frozen=True)
class Distortion:
    """One entry for each sensor. Frequencies are in radians a sample."""

    gains: Array
    corners: Array  # of first-order high-passes; zero for none
    twists: Array  # the share of the twisting mode's acceleration that each reads
    twist_angle: float
    base: int  # the sensor whose signal drives that mode

    def applied(self, stretches: Iterable[Array]) -> Iterator[Array]:
        """Consecutive (samples, sensors) signals, as they are read."""
        pole = self.twist_angle * (1j * np.sqrt(1 - TWIST_DAMPING**2) - TWIST_DAMPING)
        twisting, level = _Lag(np.array([pole])), _Lag(-self.corners + 0j)
        for signals in stretches:
            if self.twists.any():  # s²/((s − p)(s − p̄)) = 1 + Im(p²/(s − p))/Im(p)
                drive = signals[:, [self.base]]
                signals = signals + (drive + (pole**2 * twisting(drive)).imag / pole.imag) * self.twists
            if self.corners.any():
                signals = signals - self.corners * level(signals).real
            yield signals * self.gains


class _Lag:
    """The filter 1/(s − pole) for each column, by the trapezoidal rule."""

    def __init__(self, poles: np.ndarray) -> None:
        self._decay, self._sum = np.exp(poles), 0 * poles

    def __call__(self, values: Array) -> np.ndarray:
        sums, step = values + 0j, 1
        sums[0] += self._decay * self._sum
        while step < len(sums):  # each round doubles the past that a row holds
            sums[step:] = sums[step:] + self._decay**step * sums[:-step]
            step *= 2
        self._sum = sums[-1]
        return sums - values / 2

"""A high-pass with no phase shift and no padding, so that the latest samples can be used at once."""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from estimator.estimates import Array

THIRD = np.array([-1.0, 3.0, -3.0, 1.0])  # a third difference is blind to an accelerometer's offset


class HighPass:
    """It gives the least signal whose third differences are nearly those given: a gain of 1/(1 + (corner/ω)⁶)."""

    def __init__(self, rows: int, corner: float) -> None:
        """`corner` is in radians per row."""
        band = np.zeros((4, rows))
        for i in range(4):
            for j in range(i, 4):
                band[j - i, i : rows - 3 + i] += THIRD[i] * THIRD[j]
        band[0] += corner**6
        self._factor = cholesky_banded(band, lower=True), True

    def __call__(self, values: Array) -> Array:
        return self.from_bends(np.diff(values, 2, axis=0))

    def from_bends(self, bends: Array) -> Array:
        """From second differences, of which there are two fewer than rows."""
        thirds = np.pad(np.diff(bends, axis=0), [(3, 3)] + [(0, 0)] * (bends.ndim - 1))
        return cho_solve_banded(self._factor, -np.diff(thirds, 3, axis=0), check_finite=False)

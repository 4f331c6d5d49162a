"""Whether the motion since the last fit holds enough that is new to be worth another."""

import numpy as np

from estimator.estimates import TINY, Array
from estimator.signals.spectra import centred
from estimator.tuning.motion_record import Window


class Excitation:
    """Sums the products of the measures and their differences, so that one sensor tells frequencies apart too.

    Steady motion grows alike in every direction. A stronger one, or a sweep that meets a mode, grows in some at once.
    """

    def __init__(self, window: Window, columns: list[int]) -> None:
        """`window` is the last fit's, and `columns` are the measures'."""
        self._columns, self.motion = columns, window.motion
        self._fitted = self._gram(window.rows)
        self._fitted += np.diag(1e-6 * self._fitted.diagonal() + TINY)
        self._sum, self._step, self._counted = self._fitted, window.step, window.motion

    def growth(self, window: Window) -> float:
        """The most by which the energy has been multiplied, in any direction."""
        if (rows := (window.motion - self._counted) // window.step) > 2:
            self._sum = self._sum + self._gram(window.rows[-rows:]) * (window.step / self._step)
            self._counted = window.motion
        return float(np.linalg.eigvals(np.linalg.solve(self._fitted, self._sum)).real.max())

    def _gram(self, rows: Array) -> Array:
        values = centred(rows[:, self._columns])
        values = np.hstack([values[2:], np.diff(values, axis=0)[1:], np.diff(values, 2, axis=0)])
        return values.T @ values

"""Waits for the bias of IEPE sensors to die away through their AC coupling."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

WINDOWS = 4  # that are compared
LONGEST = 30.0  # s; readings are being discarded meanwhile
NEGLIGIBLE = 1e-5  # of the range, from one window to the next: about the noise of a 24-bit input
RAILED = 0.98  # of the range


class Settling:
    """Discards `least` seconds, and then more while any channel in `ranges` (by column) is railed or decaying."""

    def __init__(self, rate: float, least: float, ranges: Mapping[int, float]) -> None:
        self.discarded = 0
        self.done = not round(least * rate)
        self.unsettled: list[int] = []  # columns
        self._rate, self._window = rate, max(least * rate / WINDOWS, 1.0)
        self._columns, self._ranges = np.array(list(ranges), int), np.array(list(ranges.values()))
        self._pieces: list[NDArray[np.float64]] = []
        self._means: list[NDArray[np.float64]] = []

    def take(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Those of `values` that come after the settling."""
        while len(values) and not self.done:
            end = round((len(self._means) + 1) * self._window)
            piece, values = np.split(values, [end - self.discarded])
            self._pieces.append(piece[:, self._columns])
            self.discarded += len(piece)
            if self.discarded == end:
                self._judge(np.concatenate(self._pieces))
                self._pieces = []
        return values

    def _judge(self, window: NDArray[np.float64]) -> None:
        self._means.append(window.mean(axis=0))
        if len(self._means) < WINDOWS:
            return
        steps = np.diff(self._means[-WINDOWS:], axis=0)
        sizes = np.abs(steps)
        # A decay keeps to one direction, which shaking does not; one that is lost in the motion does no harm.
        one_way = (steps * steps[-1] >= 0).all(axis=0) & (np.ptp(sizes, axis=0) > 0.01 * sizes[-1])
        visible = sizes[-1] > np.maximum(NEGLIGIBLE * self._ranges, window.std(axis=0) / 2)
        railed = (np.abs(self._means[-2:]) > RAILED * self._ranges).any(axis=0)
        self.unsettled = self._columns[railed | (one_way & visible)].tolist()
        self.done = not self.unsettled or self.discarded >= LONGEST * self._rate

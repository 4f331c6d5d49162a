"""A record as spectral lines, and which of them stand clear of the noise."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimator.estimates import TINY, Array
from estimator.signals.spectra import noise_floor

CLEAR = 10.0  # power over the noise floor
WHITE = 30.0  # an input whose spectrum spans less than this has no visible noise floor
USABLE = 0.4  # of the rate; above it, a device's own filter bends the readings
SMOOTHING = 7  # lines


class Spectra:
    """`lines` is the plain transform of each column. `tapered[k]` is `lines[k + 1] - lines[k]`: a half-sine window.

    A model's prediction can be tapered in just the same way, so the window costs no accuracy.
    """

    def __init__(self, columns: Array, rate: float, top: float) -> None:
        """`top` is the highest frequency worth a look, even for the noise."""
        self.rate, self.duration = rate, len(columns) / rate
        self.lines = np.fft.rfft(columns - columns.mean(axis=0), axis=0)[1 : int(top * self.duration) + 3] / rate
        self.s = 2j * np.pi * np.arange(1, len(self.lines) + 1) / self.duration
        self.tapered = np.diff(self.lines, axis=0)
        self.frequency = (np.arange(len(self.tapered)) + 1.5) / self.duration
        self.power = np.abs(self.tapered) ** 2
        self.floor = noise_floor(self.power)
        self.smooth = np.maximum(uniform_filter1d(self.power, SMOOTHING, axis=0), 0)

    def driven(self, inputs: np.ndarray, measures: np.ndarray, band: tuple[float, float]) -> np.ndarray:
        """The lines within `band` at which some input is strong and some measure responds."""
        ratio = self.smooth / self.floor
        drive = ratio[:, inputs]
        white = drive.max(axis=0) < WHITE
        driving = (white | (drive > 3)).any(axis=1)
        answering = (ratio[:, measures] > CLEAR).any(axis=1)
        return np.flatnonzero(driving & answering & (self.frequency >= band[0]) & (self.frequency <= band[1]))

    def breadth(self, inputs: np.ndarray, lines: np.ndarray) -> float:
        """How many of `lines` share the inputs' power, be it of displacement, velocity or acceleration."""
        if not len(lines):
            return 0.0
        power = self.power[np.ix_(lines, inputs)]
        power = (power / (power.sum(axis=0) + TINY)).sum(axis=1)
        tilted = power * self.frequency[lines] ** np.array([[0], [2], [4]])
        return float((tilted.sum(axis=1) ** 2 / ((tilted**2).sum(axis=1) + TINY)).max())

    def spread(self, lines: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` ascending places in `lines`, closer together at low frequencies, as a frame's modes need."""
        if len(lines) <= count:
            return np.arange(len(lines))
        density = np.cumsum(self.frequency[lines] ** -0.4)
        return np.unique(np.searchsorted(density, np.linspace(density[0], density[-1], count)))

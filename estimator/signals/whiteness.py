"""Whether a residual is white, by its autocorrelation."""

from typing import NamedTuple

import numpy as np

from estimator.estimates import Array

LAGS = 50
SIGNIFICANT = 4.0  # sds; white noise passes this at one of 50 lags in about 0.3 % of records
SLIGHT = 0.1  # a correlation that a long record proves, but that matters little


class Whiteness(NamedTuple):
    correlation: Array  # at lags from 1
    sd: Array  # of each, were the residual white

    @property
    def largest(self) -> float:
        return float(np.abs(self.correlation).max())

    @property
    def verdict(self) -> str:
        proven = np.abs(self.correlation)[np.abs(self.correlation) > SIGNIFICANT * self.sd]
        return "white" if not len(proven) else "nearly white" if proven.max() < SLIGHT else "not white"

    @property
    def peak(self) -> float:
        """The highest point of the spectrum that these correlations give, over its mean."""
        taper = np.cos(np.linspace(0, np.pi / 2, len(self.correlation) + 2)[1:-1]) ** 2
        return 1 + 2 * float(np.fft.rfft(np.append(0, self.correlation * taper), 8 * len(taper)).real.max())

    @property
    def run_length(self) -> float:
        """How many neighbours count as one: the autocorrelation, integrated up to its first zero."""
        return 1 + 2 * float(self.correlation[: np.argmax(np.append(self.correlation, 0) <= 0)].sum())


def whiteness(residual: np.ndarray, lags: int = LAGS) -> Whiteness:
    """Of a real or complex residual with no gaps. The sds allow for noise that swells with the shaking."""
    energy = np.vdot(residual, residual).real
    variance = _lagged(residual**2, lags)  # of the products' real parts
    if np.iscomplexobj(residual):
        variance = (variance + _lagged(np.abs(residual) ** 2, lags)) / 2
    return Whiteness(_lagged(residual, lags) / energy, np.sqrt(variance.clip(0)) / energy)


def _lagged(values: np.ndarray, lags: int) -> Array:
    """The sum of each value times the one so many before it, for lags from 1."""
    if len(values) < 8192 and not np.iscomplexobj(values):  # quicker than transforms
        return np.correlate(np.concatenate([values[1:], np.zeros(lags)]), values)
    return np.fft.ifft(np.abs(np.fft.fft(values, 1 << (len(values) + lags).bit_length())) ** 2)[1 : lags + 1].real

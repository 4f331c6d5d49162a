"""How far predictions are from readings, and whether what is left is white. NaN is a missing sample."""

import math
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array

LAGS = 50
SIGNIFICANT = 4.0  # sds; white noise passes this at one of 50 lags in about 0.3 % of records
SLIGHT = 0.1  # a correlation that a long record proves, but that matters little
SEGMENT = 2048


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


def _centred(values: Array) -> Array:
    present = np.isfinite(values)
    return np.where(present, values - values[present].mean(), 0.0) if present.any() else np.zeros(len(values))


def rms(values: Array) -> float:
    present = values[np.isfinite(values)]
    with np.errstate(over="ignore"):
        return float(np.sqrt(np.mean(present**2))) if len(present) else math.nan


def error_share(measured: Array, predicted: Array) -> float:
    """The RMS error over the RMS of the readings about their mean. Infinite if the prediction is lost on the way."""
    present = np.isfinite(measured)
    spread = float(measured[present].std()) if present.any() else 0.0
    if not spread:
        return math.nan
    return rms(measured - predicted) / spread if np.isfinite(predicted[present]).all() else math.inf


def whiteness(residual: Array) -> Whiteness | None:
    """None when there is too little to judge. The sds allow for noise that swells with the shaking."""
    if np.isfinite(residual).sum() < 4 * LAGS or not 0 < rms(e := _centred(residual)) < 1e50:
        return None
    products = (e[lag:] * e[:-lag] for lag in range(1, LAGS + 1))
    sums = np.array([(product.sum(), np.sqrt(product @ product)) for product in products]) / (e @ e)
    return Whiteness(*sums.T)


def spectrum(values: Array, rate: float) -> tuple[Array, Array]:
    """Frequencies above zero, and the amplitude spectral density at each."""
    from scipy.signal import welch

    frequencies, power = welch(_centred(values), rate, nperseg=min(SEGMENT, max(len(values) // 4, 1)))
    return frequencies[1:], np.sqrt(power[1:])

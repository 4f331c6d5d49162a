"""How far predictions are from readings, and whether what is left is white. NaN is a missing sample."""

import math

import numpy as np

from estimator.estimates import Array
from estimator.signals import whiteness as white
from estimator.signals.spectra import centred, density

SEGMENT = 2048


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


def whiteness(residual: Array) -> white.Whiteness | None:
    """None when there is too little to judge."""
    enough = np.isfinite(residual).sum() >= 4 * white.LAGS and 0 < rms(centred(residual)) < 1e50
    return white.whiteness(centred(residual)) if enough else None


def spectrum(values: Array, rate: float) -> tuple[Array, Array]:
    return density(values, rate, min(SEGMENT, max(len(values) // 4, 1)))

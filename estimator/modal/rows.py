"""Prepares a band for subspace identification: its channels, its number of lags, and the weight of each row."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from estimator.estimates import ROUNDING, Array
from estimator.modal.bands import Band

WIDTH = 64  # lags times channels, in the past and in the future
LAGS = (4, 32)
MOST_CHANNELS = 16  # more are reduced to their principal components
ROWS_PER_TERM = 5  # with fewer, the past fits the future by chance
BURST = 3.0  # prediction errors with this many times the usual variance mark a blow, a pull or a knock
PIECE = 4096  # rows that stay in the processor's cache


@dataclass(frozen=True)
class Rows:
    """Row t holds `lags` samples before t as its past, and t with `lags` more as its future."""

    values: np.ndarray  # (samples, inputs then components), of unit size and led by `lags` zeros
    responses: np.ndarray  # (responses, components): from those back to the band's own channels
    lags: int
    weights: Array  # they add up to 1


def rows_of(band: Band, inputs: int) -> Rows | None:
    """None if too little of the band is sound."""
    usable, channels = int(band.sound.sum()), band.values.shape[1] - inputs
    kept = min(channels, MOST_CHANNELS, max(usable // (ROWS_PER_TERM * LAGS[0]) - 2 * inputs, 1))
    values, responses = band.values, np.eye(channels)
    if kept < channels:
        own = values[:, inputs:]
        components = np.linalg.eigh(own.T @ own.conj())[1][:, -kept:]
        values, responses = np.hstack([values[:, :inputs], own @ components.conj()]), components

    most = min(int(np.clip(WIDTH // (inputs + kept), *LAGS)), usable // (ROWS_PER_TERM * (2 * inputs + kept)))
    errors = None if inputs or most < 2 else _prediction_errors(values, band.sound, int(np.clip(most // 3, 2, 6)))
    for lags in range(most, 1, -1):
        # Only the future must be sound: a flawed past is merely a weaker instrument.
        weights = (_means(~band.sound, lags + 1) == 0).astype(float)
        if weights.sum() < ROWS_PER_TERM * lags * (2 * inputs + kept):
            continue
        if lags > LAGS[0] and weights.sum() < usable / 3:
            continue  # faults come so often that long futures would leave most of the record out
        if errors is not None:
            variance = _means(errors, lags + 1)
            usual = np.quantile(variance[weights > 0], 0.25)
            if lags > LAGS[0] and usual > BURST * np.median(errors[band.sound]) + ROUNDING:
                continue  # blows come so often that hardly a future is free of one
            weights *= _weights(variance, usual)
        return Rows(np.vstack([np.zeros((lags, inputs + kept)), values]), responses, lags, weights / weights.sum())
    return None


def _prediction_errors(values: np.ndarray, sound: np.ndarray, order: int) -> Array:
    """The squared errors of a short autoregression, which is fitted to the samples that it predicts well."""
    n = values.shape[1]
    padded, weights = np.vstack([np.zeros((order, n)), values]), sound.astype(float)
    for _ in range(3):
        taps = whitener(covariance(padded, order + 1, weights / weights.sum()))[-n:]
        errors = (np.abs(filtered(padded, taps, len(values))) ** 2).sum(axis=0)
        variance = _means(np.pad(errors, order, mode="reflect"), 2 * order + 1)
        steadied = sound * _weights(variance, 2 * np.median(variance[sound]))
        if (steadied == weights).all():
            break
        weights = steadied
    return errors


def _weights(variance: Array, usual: float) -> Array:
    """Inverse to the variance, beyond a burst's. They go in steps, which cost `covariance` little."""
    return 0.5 ** np.ceil(np.log2(np.maximum(variance / (BURST * usual + ROUNDING), 1)))


def _means(values: np.ndarray, span: int) -> Array:
    return np.convolve(values, np.full(span, 1 / span), "valid")


def covariance(values: np.ndarray, span: int, weights: Array) -> np.ndarray:
    """The weighted sum of z z*, where z stacks `span` samples.

    Each block is the one above and to its left, but for the rows at which the weight changes.
    """
    rows, n = len(weights), values.shape[1]
    steps = -np.diff(weights, prepend=0, append=0)
    at = np.flatnonzero(steps)
    C = np.zeros((span * n, span * n), values.dtype)
    for some in np.array_split(at, len(at) // PIECE + 1):
        edges = values[some[:, None] + np.arange(span - 1)].reshape(len(some), -1)
        C[n:, n:] += (edges.T * steps[some]) @ edges.conj()
    for start in range(0, rows, PIECE):
        stop = min(start + PIECE, rows)
        first = (values[start:stop].conj() * weights[start:stop, None]).T
        C[:n] += np.hstack([first @ values[start + lag : stop + lag] for lag in range(span)]).conj()
    C[n:, :n] = C[:n, n:].conj().T
    for i in range(n, span * n, n):
        C[i : i + n, n:] += C[i - n : i, :-n]
    C[np.diag_indices_from(C)] += ROUNDING * (C.diagonal().real.max() + 1)  # a simulated record may have no noise
    return C


def whitener(covariance: np.ndarray) -> np.ndarray:
    factor = np.linalg.cholesky(covariance)
    return linalg.solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False)


def filtered(values: np.ndarray, taps: np.ndarray, rows: int) -> np.ndarray:
    """(filters, rows): each row of `taps` times each row's stacked samples."""
    taps = taps.reshape(len(taps), -1, values.shape[1])
    out = np.zeros((len(taps), rows), np.result_type(taps, values))
    for start in range(0, rows, PIECE):
        stop = min(start + PIECE, rows)
        for lag in range(taps.shape[1]):
            out[:, start:stop] += taps[:, lag] @ values[start + lag : stop + lag].T
    return out

"""Judges each channel's noise, offset and fit from what the model leaves unexplained."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from estimator.estimates import Array
from estimator.signals.whiteness import whiteness
from estimator.updating.kalman import real_parts
from estimator.updating.measurement import Innovations, Measurement, Squares

ASSUMED_SHARE = 0.02  # of a channel's peak: its noise, until or unless the residuals can tell
_FLOOR = 1e-5  # of a channel's peak: no estimated noise is smaller
_CHANCE = 1e-5  # of a false alarm, per channel and check
_MISFIT_RUN = 4.0  # readings; a window's leakage correlates a spectrum's lines over less than this
_MISFIT_VARIANCE = 2.0
_SLIP = 10.0  # sd of the other readings: one static reading so far out was misread


class NoiseEstimate(NamedTuple):
    """Per channel of one test."""

    noise: Array  # as given, or as estimated
    effective: Array  # the white noise that would do as much harm as the residuals; the filter weighs by this
    misfit: np.ndarray
    assumed: bool  # there were too few readings to estimate noise from


def first_noise(measurement: Measurement) -> Array:
    """Before there is a fit: as given, or from the roughness of a frequency response, or a share of the peak."""
    scale = _scale(measurement)
    rough = ASSUMED_SHARE * scale
    if not measurement.static:
        for channel, readings in enumerate(measurement.readings):
            if np.count_nonzero(bends := np.diff(readings[np.isfinite(readings)], 2)) > 20:
                rough[channel] = np.median(abs(bends)) / np.sqrt(6 * 2 * np.log(2))  # the median of a Rayleigh variable
    return np.where(np.isnan(measurement.noise), np.maximum(rough, _FLOOR * scale), measurement.noise)


def widened(test: Squares, innovations: Innovations) -> Squares:
    """Before the first pass: a channel that misses by far more than its noise takes the miss as its noise."""
    miss = np.sqrt(innovations.costs / test.measurement.counts)
    return replace(test, noise=test.noise * np.where(miss > 3, miss, 1.0))


def judge(test: Squares, innovations: Innovations, covariance: Array) -> NoiseEstimate:
    measurement, parts = test.measurement, 1 if test.measurement.static else 2
    # A reading's leverage is its share in fixing the unknowns; so much of its noise is absorbed by the fit.
    leverage = np.array([np.einsum("ij,ij->j", covariance @ H, H) for H in real_parts(innovations.H).swapaxes(0, 1)])
    leverage = leverage.reshape(*innovations.residual.shape, parts).sum(axis=2)
    squares = abs(innovations.residual * test.noise[:, None]) ** 2
    freedom = np.maximum(measurement.counts - leverage.sum(axis=1) - test.floating, 1e-9)
    total, scale = squares.sum(axis=1), _scale(measurement)

    given, assumed = np.isfinite(measurement.noise), bool(freedom.sum() < 3)
    if assumed:
        typical = ASSUMED_SHARE**2
    elif np.median(freedom) >= 3:
        typical = np.median(total / freedom / scale**2)
    else:
        typical = np.sum(total / scale**2) / freedom.sum()
    # A channel with few readings borrows two from the others; dividing by its own freedom gives Student's variance.
    estimated = np.maximum((total + 2 * typical * scale**2) / np.maximum(freedom, 2), (_FLOOR * scale) ** 2)
    stated = np.where(given, measurement.noise**2, estimated)

    found = np.where(given, total / np.maximum(freedom, 1), estimated)
    noisier = total > stated * special.chdtri(np.maximum(freedom, 1), _CHANCE)
    present, visible = measurement.present, total / freedom > (_FLOOR * scale) ** 2
    run = np.array([_run_length(r[kept]) for r, kept in zip(innovations.residual, present, strict=True)])
    focus = np.array([_focus(s[kept], h[kept]) for s, h, kept in zip(squares, leverage, present, strict=True)])
    harmful = noisier | (visible & (run * focus > 1))
    effective = np.where(harmful, np.maximum(stated, found * run * focus), stated)
    patterned = visible & (run > _MISFIT_RUN) & (effective > _MISFIT_VARIANCE * stated)
    largest = squares.max(axis=1)
    slip = measurement.static & visible & (freedom >= 10) & (largest > _SLIP**2 * (total - largest) / freedom)
    misfit = patterned | (slip & ~given) | (noisier & (found > _MISFIT_VARIANCE * stated))
    return NoiseEstimate(np.sqrt(stated), np.sqrt(effective), misfit, assumed and not given.all())


def floating_channels(measurement: Measurement, fitted: np.ndarray) -> np.ndarray:
    """The channels of a static test whose offsets must be estimated: none, unless one is plainly not zeroed."""
    open_ = ~measurement.zeroed & (measurement.counts >= 4) & measurement.static
    for channel in np.flatnonzero(open_):
        kept = measurement.present[channel]
        y, readings = fitted[channel, kept], measurement.readings[channel, kept]
        if y.std() <= 1e-6 * abs(y).max():
            continue  # under one unchanging load, an offset and a stiffness look the same
        gain, offset = np.polyfit(y, readings, 1)
        residual = readings - gain * y - offset
        variance = max(residual @ residual / (len(y) - 2), (_FLOOR * measurement.peaks[channel]) ** 2)
        sd = np.sqrt(variance * _run_length(residual) * np.mean(y**2) / (len(y) * y.var()))
        if gain > 0 and abs(offset) > sd * special.stdtrit(len(y) - 2, 1 - _CHANCE / 2):
            return open_
    return np.zeros_like(open_)


def _scale(measurement: Measurement) -> Array:
    peaks = measurement.peaks
    return np.where(peaks > 0, peaks, peaks.max() or 1.0)


def _run_length(residual: np.ndarray) -> float:
    """How many neighbouring residuals count as one: their integrated autocorrelation, or 1 if they look white."""
    if len(residual) < 8 or not residual.any():
        return 1.0
    # Neighbours agree either all along, which their phases show, or where they are large.
    neighbours = (whiteness(r, lags=1) for r in (np.exp(1j * np.angle(residual)), residual))
    if all(found.correlation[0] <= special.ndtri(1 - _CHANCE) * found.sd[0] for found in neighbours):
        return 1.0
    return whiteness(residual, lags=len(residual) - 1).run_length


def _focus(squares: Array, leverage: Array) -> float:
    """How much larger the squared residuals are where they matter, as at a resonance; 1 if chance explains it."""
    if not (squares.any() and leverage.any()):
        return 1.0
    ratio = squares @ leverage / leverage.sum() / squares.mean()
    count = leverage.sum() ** 2 / (leverage @ leverage)
    return float(ratio) if ratio * count > special.chdtri(count, _CHANCE) else 1.0

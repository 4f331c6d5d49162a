"""Judges levels and noise from the first readings of a record, with no model."""

from dataclasses import dataclass

import numpy as np

from estimator.estimates import Array
from estimator.flags import LARGEST

WINDOW = 32  # samples
NOISE_SPAN = 2048  # samples that the noise floor is judged from
STEADY = 4.0  # while at rest, a window's energy stays within this factor of the first ones'
WHITE = 6.0  # noise has no more variance than this times its spectrum's middle; motion's spectrum has peaks
SPIKE = 3.0  # times the span of the other readings
LOUD = 200.0  # motion of this many times the energy shows that what came before was rest


_TAPER = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW)[:, None] ** 4  # leaks very little from low frequencies


@dataclass(frozen=True)
class Survey:
    """Per channel, in SI."""

    rest: int  # how many samples at the start are of a rig at rest
    level: Array  # the reading of a rig at rest
    level_variance: Array
    noise: Array  # variance; when there was no rest, only the floor of the spectrum
    variance: Array  # of all the readings
    opening: Array  # the first readings


def survey(y: Array, least_rest: int) -> Survey:
    """Survey (samples, channels) readings. A quiet start shorter than `least_rest` may be a turning point of motion."""
    y = _filled(y)
    if len(y) < WINDOW:  # too few to tell: all of it may be offset, noise or motion
        size = (y * y).mean(axis=0)
        return Survey(0, y.mean(axis=0), size, size, size, y)
    y = _without_spikes(y)
    variance = y.var(axis=0)
    rest = _rest_length(y, variance)
    if rest >= least_rest:
        windows = _windows(y[:rest])
        means = windows.mean(axis=1)
        level = np.median(means, axis=0)
        # Medians pass over a first row of zeros; a coarse converter's rare flicker needs the mean.
        energy = ((windows - level) ** 2).mean(axis=1)
        noise = np.median(energy, axis=0)
        noise = np.where(noise > 0, noise, energy.mean(axis=0))
        return Survey(rest, level, 4 * noise / rest + _wander(y[WINDOW:rest]), noise, variance, y[:WINDOW])
    noise = _bands(y)[1:].min(axis=0)  # the most white noise that the readings could hold
    return Survey(0, y.mean(axis=0), noise / len(y) + 4 * _wander(y), noise, variance, y[:WINDOW])


def _bands(y: Array) -> Array:
    """The spectrum in four equal bands, each as the variance of white noise at that level."""
    windows = _windows(y[:NOISE_SPAN])
    spectra = np.abs(np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * _TAPER, axis=1)[:, 1:]) ** 2
    bands = spectra.reshape(len(windows), 4, WINDOW // 8, -1).mean(axis=2) / (_TAPER**2).sum()
    return 1.25 * np.median(bands, axis=0)  # a band's median is 0.8 of its mean


def _filled(y: Array) -> Array:
    """`y` with straight lines across its missing readings, and zeros where a channel has none."""
    known = np.abs(y) < LARGEST
    if known.all():
        return y
    y, index = y.copy(), np.arange(len(y))
    for j in np.flatnonzero(~known.all(axis=0)):
        y[:, j] = np.interp(index, index[known[:, j]], y[known[:, j], j]) if known[:, j].any() else 0.0
    return y


def _without_spikes(y: Array) -> Array:
    """`y` without lone readings that lie far outside all the rest."""
    padded = np.concatenate([y[1:2], y, y[-2:-1]])
    low, high = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    middle = np.clip(y, low, high)
    span = np.ptp(middle, axis=0)
    return np.where((np.abs(y - middle) > SPIKE * span) & (span > 0), middle, y)


def _windows(y: Array, length: int = WINDOW) -> Array:
    length = min(length, len(y))
    return y[: len(y) // length * length].reshape(-1, length, y.shape[1])


def _wander(y: Array) -> Array:
    """The variance of the mean, from the means of eight parts; it holds for coloured signals too."""
    if len(y) < 8:
        return np.zeros(y.shape[1])
    return _windows(y, len(y) // 8).mean(axis=1).var(axis=0) / 8


def _rest_length(y: Array, variance: Array) -> int:
    """The length of a steady start that is white noise, or that far stronger motion follows."""
    windows = _windows(y)
    energy = ((windows - np.median(y[:WINDOW], axis=0)) ** 2).mean(axis=1)
    usual = np.median(energy[:3], axis=0)
    louder = (energy[1:] > STEADY * usual + 1e-8 * variance).any(axis=1)
    lasting = louder & np.append(louder[1:], True)  # one loud window alone is a spike
    steady = int(lasting.argmax()) if lasting.any() else len(energy)  # without the window in which motion begins
    if not steady:
        return 0
    rest = steady * windows.shape[1]
    bands = _bands(y[:rest])
    white = (usual <= WHITE * np.minimum(bands[1], WHITE * bands[2])).all()  # anti-alias filters lower the top bands
    followed = steady >= 4 and (energy.max(axis=0) >= LOUD * usual).any()
    return rest if white or followed else 0

"""Spectra of a (samples, columns) array, or of one column. NaN is a missing sample.

Filters use these while they run, so they are written with numpy: importing scipy.signal takes a second.
"""

import numpy as np

from estimator.estimates import TINY, Array

BANDS = 8  # in which the noise floor is sought, each of at least as many lines


def centred(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The values about their mean, with zero for the missing ones."""
    present = np.isfinite(values)
    if present.all():
        return values - values.mean(axis, keepdims=True)
    known = np.where(present, values, 0)
    return present * (known - known.sum(axis, keepdims=True) / np.maximum(present.sum(axis, keepdims=True), 1))


def rms(values: np.ndarray) -> Array:
    """Of each column. It is never zero, so it can be divided by."""
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0) + TINY)


def transforms(
    values: Array, length: int | None = None, *, taper: Array | None = None, overlap: bool = True, centre: bool = True
) -> np.ndarray:
    """Welch's (segments, lines, columns) transforms. In white noise, a line's mean square is the variance.

    Segments have `length` samples, or the whole record, and overlap by half. The `taper` is Hann's unless given.
    """
    length = length or len(values)
    taper = np.hanning(length) if taper is None else taper
    segments = np.lib.stride_tricks.sliding_window_view(values, length, axis=0)[:: max(length // (1 + overlap), 1)]
    scaled = taper / (np.sqrt(taper @ taper) or 1.0)
    return np.moveaxis(np.fft.rfft((centred(segments, -1) if centre else segments) * scaled), -1, 1)


def periodogram(values: Array, length: int | None = None, *, taper: Array | None = None, centre: bool = True) -> Array:
    """The (lines, columns) power: the mean square of `transforms`."""
    return (np.abs(transforms(values, length, taper=taper, centre=centre)) ** 2).mean(axis=0)


def density(values: Array, rate: float, length: int) -> tuple[Array, Array]:
    """Frequencies above zero, and the one-sided amplitude spectral density at each."""
    return np.arange(1.0, length // 2 + 1) * rate / length, np.sqrt(2 / rate * periodogram(values, length)[1:])


def noise_floor(power: Array) -> Array:
    """Per column: the mean power of the quietest band, judged by medians so that tones do not count."""
    bands = np.array_split(power, np.clip(len(power) // BANDS, 1, BANDS))
    floor = np.min([np.median(band, axis=0) for band in bands], axis=0) / np.log(2)
    return np.maximum(floor, 1e-14 * power.max(axis=0) + TINY)

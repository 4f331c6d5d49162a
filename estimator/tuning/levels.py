"""Judges levels and noise from the first readings of a record, with no model."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.estimates import ROUNDING, TINY, Array
from estimator.kernels.common.flags import LARGEST
from estimator.signals.readings import bridged, without_spikes

WINDOW = 32  # samples
NOISE_SPAN = 2048  # samples that a spectrum is judged from
STEADY = 4.0  # while at rest, a window's energy stays within this factor of the first ones'
WHITE = 6.0  # noise has no more variance than this times its spectrum's middle; motion's spectrum has peaks
AMBIENT = 30.0  # the same for a response while the inputs are only noise: a light frame is never quite still
FLAT = 2.5  # between the highest and lowest bands of noise
LOUD = 200.0  # motion of this many times the energy shows that what came before was rest
PRECISION = 1e-14  # share of a variance: the least noise that arithmetic leaves
SURELY = 0.25  # share of the noise found at rest that is surely the sensor's own
FEWEST_STEPS = 4  # between a converter's levels; a square wave or a flat pulse has fewer, and is not noise

_TAPER = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW)[:, None] ** 4  # leaks very little from low frequencies


@dataclass(frozen=True)
class Levels:
    """Per channel, in SI. Noise is a variance."""

    rest: int  # how many samples at the start are of a rig at rest
    level: Array  # the reading of a rig at rest
    level_variance: Array
    noise: Array  # when there was no rest, only the floor of the spectrum
    least_noise: Array  # what is surely there
    variance: Array  # of all the readings
    opening: Array  # the first readings
    falling: NDArray[np.bool_] | bool = False  # the spectrum never levels out, so `noise` is only an upper bound
    skipped: int = 0  # samples before the inputs were there, which `rest` and `opening` follow
    empty: bool = False  # the inputs never were
    noise_error: float = 0.0  # the sd of `noise` as a share of it, when it is the floor of a few windows' spectra

    @property
    def round_off(self) -> Array:
        """The variance that arithmetic alone can give a channel that never changes."""
        return (ROUNDING * self.level) ** 2


@dataclass(frozen=True)
class RestDetector:
    inputs: int  # the first channels
    least_rest: int  # a shorter quiet start may be a turning point of slow motion
    stride: int = 1  # samples per independent one, when the readings are band-limited

    def __call__(self, y: Array) -> Levels:
        """Levels (samples, channels) readings."""
        known = np.abs(y) < LARGEST
        if known.all():
            return self._whole(y)
        usable = known[:, : self.inputs].all(axis=1) & known.any(axis=1)
        skipped = int(usable.argmax())  # nothing can be followed until the inputs are there
        y, known = y[skipped:], known[skipped:]
        found = dataclasses.replace(
            self._whole(bridged(np.where(known, y, np.nan))), skipped=skipped, empty=not usable.any()
        )
        # Straight lines across long holes would pass for quiet, so such a channel is judged from its own readings.
        for j in np.flatnonzero(known[: found.rest or None].mean(axis=0) < 0.75):
            own = self._in_motion(y[known[:, j], j, None]) if known[:, j].any() else _UNREAD
            found.level[j], found.level_variance[j] = own.level[0], own.level_variance[0] + own.variance[0]
            found.noise[j], found.least_noise[j], found.variance[j] = own.noise[0], own.least_noise[0], own.variance[0]
        return found

    def _whole(self, y: Array) -> Levels:
        if len(y) < WINDOW:
            return self._in_motion(y)
        y = without_spikes(y)
        variance = y.var(axis=0)
        if (rest := self._rest_length(y, variance)) < self.least_rest:
            # If it is all quiet but too short to be sure, nothing is learnt from it and nothing else is assumed.
            found = self._in_motion(y)
            return dataclasses.replace(found, noise=variance) if rest > len(y) - WINDOW else found
        windows = _windows(y[:rest])
        level = _median(windows.mean(axis=1))
        # Medians pass over a first row of zeros; a coarse converter's rare flicker needs the mean.
        energy = ((windows - level) ** 2).mean(axis=1)
        noise = np.where((usual := _median(energy)) > 0, usual, energy.mean(axis=0))
        noise = np.maximum(noise, _rounding(y))
        variance_of_level = 4 * self.stride * noise / rest + _variance_of_mean(y[WINDOW:rest])
        return Levels(
            rest, level, variance_of_level, noise, SURELY * noise + PRECISION * variance, variance, y[:WINDOW]
        )

    def _in_motion(self, y: Array) -> Levels:
        if len(y) < WINDOW:  # too few to tell: all of it may be offset, noise or motion
            size = (y * y).mean(axis=0)
            return Levels(0, y.mean(axis=0), size, size.copy(), PRECISION * size, size.copy(), y)
        variance = y.var(axis=0)
        bands = self._bands(y)
        noise = bands[1:].min(axis=0)  # the most white noise that the readings could hold
        variance_of_level = noise / len(y) + 4 * _variance_of_mean(y)
        found = 0, y.mean(axis=0), variance_of_level, noise, PRECISION * variance, variance, y[:WINDOW]
        return Levels(*found, falling=bands[1] > FLAT * noise, noise_error=(WINDOW / min(len(y), NOISE_SPAN)) ** 0.5)

    def _rest_length(self, y: Array, variance: Array) -> int:
        """The length of a steady start that is only noise, or that far stronger motion follows."""
        energy = ((_windows(y) - _median(y[:WINDOW])) ** 2).mean(axis=1)
        usual = _median(energy[: 3 * self.stride])
        louder = (energy[1:] > STEADY * self.stride * usual + ROUNDING * variance).any(axis=1)
        lasting = louder & np.append(louder[1:], True)  # one loud window alone is a spike
        steady = int(lasting.argmax()) if lasting.any() else len(energy)  # without the window in which motion begins
        rest = steady * WINDOW
        if rest < min(self.least_rest, len(y) - WINDOW + 1):
            return 0
        followed = steady >= 4 and (energy.max(axis=0) >= LOUD * usual).any()
        return rest if followed or self._only_noise(y[:rest], usual) else 0

    def _only_noise(self, y: Array, energy: Array) -> bool:
        limit = np.full(len(energy), WHITE)
        limit[self.inputs :] = AMBIENT if self.inputs else WHITE
        if (energy > limit * self._bands(y)[1:3].mean(axis=0)).any():
            return False
        # A white excitation looks like noise too, but the responses follow it.
        y = y[1 : NOISE_SPAN * self.stride : self.stride]
        y = y - y.mean(axis=0)
        y = y / np.maximum(np.sqrt((y * y).sum(axis=0)), TINY)
        drive, response = y[:, : self.inputs].T, y[:, self.inputs :]
        following = (
            np.abs(drive[:, : len(y) - lag] @ response[lag:]).max(initial=0.0) for lag in range(min(4, len(y)))
        )
        return bool(max(following) < 0.1 + 4 / len(y) ** 0.5)

    def _bands(self, y: Array) -> Array:
        """The spectrum in four equal bands, each as the variance of white noise at that level."""
        windows = _windows(y[:: min(self.stride, len(y) // WINDOW)][:NOISE_SPAN])
        spectra = np.abs(np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * _TAPER, axis=1)[:, 1:]) ** 2
        bands = spectra.reshape(len(windows), 4, WINDOW // 8, -1).mean(axis=2) / (_TAPER**2).sum()
        return 1.25 * _median(bands)  # a band's median is 0.8 of its mean


# A channel with no reading yet may have any offset and noise. Both are learnt when readings come.
_WIDE = np.full(1, 100.0)
_UNREAD = Levels(0, np.zeros(1), _WIDE, _WIDE, np.zeros(1), _WIDE, np.zeros((1, 1)))


def _median(values: Array) -> Array:
    """Along the first axis. On arrays this small, np.median takes ten times as long."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _rounding(y: Array) -> Array | float:
    """The variance that a coarse converter adds in motion. At rest it can hide that, by staying on one level."""
    if not (y[1:WINDOW] == y[: WINDOW - 1]).any():
        return 0.0
    steps = np.diff(np.sort(y, axis=0), axis=0)
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    return np.where((steps > 0).sum(axis=0) >= FEWEST_STEPS, smallest**2 / 12, 0.0)


def _windows(y: Array, length: int = WINDOW) -> Array:
    return y[: len(y) // length * length].reshape(-1, length, y.shape[1])


def _variance_of_mean(y: Array) -> Array:
    """The variance of the mean, from the means of eight parts; it holds for coloured signals too."""
    if len(y) < 8:
        return np.zeros(y.shape[1])
    return _windows(y, len(y) // 8).mean(axis=1).var(axis=0) / 8

"""Motions, as functions of time. None keeps a state, so each gives the same values however it is asked."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.estimates import Array

Shape = Callable[[Array], Array]  # ascending times to values

OVERSAMPLING = 24  # points of a random motion per cycle of its top frequency
LINES = 16  # spectral lines across a band, and below it, at the least
LONGEST_SEGMENT = 2**18


@dataclass(frozen=True)
class Motion:
    shape: Shape
    top: float  # Hz; its highest frequency
    duration: float = math.inf
    ramp: float = 0.0  # s over which it fades in, and out

    def at(self, t: Array) -> Array:
        return np.where(self._running(t), self._faded(t), 0.0)

    def rate_at(self, t: Array) -> Array:
        nudge = 1e-4 / self.top
        return np.where(self._running(t), (self._faded(t + nudge) - self._faded(t - nudge)) / (2 * nudge), 0.0)

    def _running(self, t: Array) -> NDArray[np.bool_]:
        return (t > -1e-12) & (t <= self.duration + 1e-12)

    def _faded(self, t: Array) -> Array:
        if t[-1] < -1 / self.top or t[0] > self.duration + 1 / self.top:
            return np.zeros_like(t)
        values = self.shape(t)
        if self.ramp and (t[0] < self.ramp or t[-1] > self.duration - self.ramp):
            return values * np.sin(np.pi / 2 * np.clip(np.minimum(t, self.duration - t) / self.ramp, 0, 1)) ** 2
        return values


STILL = Motion(np.zeros_like, top=1e-6, duration=0.0)


def one_after_another(parts: Sequence[Motion]) -> Motion:
    starts = np.cumsum([0.0, *(part.duration for part in parts)]).tolist()

    def shape(t: Array) -> Array:
        return sum(
            (part.at(t - start) * (t < end) for part, start, end in zip(parts, starts, starts[1:], strict=False)), 0 * t
        )

    return Motion(shape, max(part.top for part in parts), starts[-1])


def harmonic(amplitudes: Sequence[float], frequencies: Sequence[float], phases: Sequence[float]) -> Shape:
    """A sum of sines. Phases are in radians."""
    terms = list(zip(amplitudes, frequencies, phases, strict=True))
    return lambda t: sum((a * np.sin(2 * np.pi * f * t + phase) for a, f, phase in terms), np.zeros_like(t))


def sweep(amplitude: float, first: float, last: float, duration: float, logarithmic: bool) -> Shape:
    """A sine whose frequency goes from `first` to `last`."""
    growth = math.log(last / first) / duration

    def shape(t: Array) -> Array:
        if logarithmic and growth:
            cycles = first * np.expm1(growth * np.clip(t, -duration, 2 * duration)) / growth
        else:
            cycles = t * (first + (last - first) * t / (2 * duration))
        return amplitude * np.sin(2 * np.pi * cycles)

    return shape


def tabulated(values: Array, rate: float) -> Shape:
    """The smooth curve through these samples."""
    padded = np.pad(values, 2, mode="edge")
    return lambda t: _curve(padded, np.clip(t * rate, -1, len(values) - 1) + 2)


def _curve(values: Array, position: Array) -> Array:
    """Catmull-Rom interpolation, which reads one value before each position and two after."""
    i = position.astype(np.intp)
    s = position - i
    a, b, c, d = values[i - 1], values[i], values[i + 1], values[i + 2]
    return b + 0.5 * s * (c - a + s * (2 * a - 5 * b + 4 * c - d + s * (3 * (b - c) + d - a)))


def band_noise(rms: float, low: float, high: float, seed: Sequence[int], gain: Shape = np.ones_like) -> Shape:
    """Endless Gaussian noise between two frequencies, with the amplitude spectrum `gain`.

    Independent segments overlap by half, under a window whose squares add up to one, so the variance is steady.
    """
    rate = OVERSAMPLING * high
    size = min(2 ** math.ceil(math.log2(LINES * rate / min(low or high, high - low))), LONGEST_SEGMENT)
    half = size // 2
    first = max(round(low * size / rate), 1)
    lines = slice(first, max(round(high * size / rate), first) + 1)
    weights = gain(np.arange(lines.start, lines.stop, dtype=np.float64) * (rate / size))
    weights = weights * rms * half / np.linalg.norm(weights)
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)

    @functools.lru_cache(maxsize=4)
    def segment(number: int) -> Array:
        real, imaginary = np.random.default_rng([*seed, number % 2**64]).standard_normal((2, len(weights)))
        spectrum = np.zeros(half + 1, dtype=complex)
        spectrum[lines] = weights * (real + 1j * imaginary)
        return window * np.fft.irfft(spectrum)

    @functools.lru_cache(maxsize=4)
    def stretches(start: int, stop: int) -> Array:
        return np.concatenate([segment(k)[half:] + segment(k + 1)[:half] for k in range(start, stop)])

    def shape(t: Array) -> Array:
        position = t * rate
        start, stop = int((position[0] - 2) // half), int((position[-1] + 3) // half) + 1
        return _curve(stretches(start, stop), position - start * half)

    return shape


def earthquake(
    peak: float, duration: float, frequency: float, damping: float, low: float, high: float, seed: Sequence[int]
) -> Shape:
    """Noise with the Kanai-Tajimi spectrum of a soil layer, which builds up, holds, and dies away."""

    def gain(f: Array) -> Array:
        r, slow = f / frequency, f / (0.1 * frequency)
        soil = (1 + 2j * damping * r) / (1 - r * r + 2j * damping * r)
        # Clough and Penzien's second filter removes the slowest waves, which would move the ground without bound.
        return np.abs(soil * slow * slow / (1 - slow * slow + 2j * damping * slow))

    noise = band_noise(1.0, low, high, seed, gain)

    def shape(t: Array) -> Array:
        share = t / duration
        return noise(t) * np.clip(share / 0.1, 0, 1) ** 2 * np.exp(-5 * np.maximum(share - 0.4, 0))

    reached = np.abs(shape(np.linspace(0, duration, math.ceil(duration * high * OVERSAMPLING) + 2))).max()
    return lambda t: peak / reached * shape(t)

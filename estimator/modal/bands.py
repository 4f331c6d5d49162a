"""Splits a record into octaves, each sampled just fast enough, so that every mode is seen at a rate that suits it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimator.estimates import TINY, Array
from estimator.modal.peaks import Lines
from estimator.modal.poles import Pole
from estimator.signals.readings import find_clipping, mended, runs
from estimator.signals.spectra import rms

OVERSAMPLING = 1.8  # a band's complex rate over its width
FLAT = 0.33  # of its rate: this much on either side of the centre passes unchanged, and free of aliases
PASSED = 0.45  # and this much with little loss or aliasing
SETTLING = 4  # of its samples: how far the filter smears an edge
LEAST_SAMPLES = 150  # an octave with fewer is joined with all that lies below it
RUN = 9  # of its samples: an identification learns little from fewer sound ones in a row
SPOILT = 0.02  # a band's sample is left out if more than this share of it was missing or clipped


class Band:
    """The record between `low` and `high` Hz, shifted down by `centre` Hz.

    Each channel is in units of its own rms here. Otherwise one whose noise lies in this band would decide every
    comparison of shapes, and hide a mode that is a small part of the other channels' whole motion.
    """

    def __init__(
        self, edges: tuple[float, float], centre: float, rate: float, values: np.ndarray, sound: np.ndarray
    ) -> None:
        """`values` is (samples, inputs then responses), and `sound` says which samples can be believed."""
        (self.low, self.high), self.centre, self.rate, self.sound = edges, centre, rate, sound
        self._units = rms(values)
        self.values = values / self._units

    def in_record(self, pole: Pole) -> Pole:
        """A pole that was found here, in the whole record's units."""
        shape = pole.shape * self._units[-len(pole.shape) :]
        gain = np.vdot(shape, shape).real / (np.vdot(pole.shape, pole.shape).real + TINY)
        return replace(pole, shape=shape, energy=pole.energy * gain)


class Record:
    """The Fourier lines of the inputs and then the responses, each less its trend and over its sd."""

    def __init__(self, columns: list[Array], inputs: int, rate: float) -> None:
        self.inputs, self.rate, self.samples = inputs, rate, len(columns[0])
        self.duration = self.samples / rate
        # The zeros keep the record's end from being smeared into its start.
        self.length = fast_length(self.samples * (1 + 2 * SETTLING / LEAST_SAMPLES))
        self.spacing = rate / self.length
        self.lines = np.empty((self.length // 2 + 1, len(columns)), complex)
        self.scales = np.empty(len(columns))
        self.spoilt = np.zeros(self.samples, bool)
        self._raw = np.empty((self.samples, len(columns))) if self.samples < 4 * LEAST_SAMPLES else None
        time = np.linspace(-1, 1, self.samples)
        for j, column in enumerate(columns):
            column = np.ascontiguousarray(column)
            self.spoilt |= _spoilt(column)
            values = mended(column[:, None], int(j < inputs))[:, 0]
            size = np.abs(values).max() or 1.0
            values = values / size
            values -= values.mean() + time * (time @ values) / (time @ time)
            sd = values.std() or 1.0
            self.scales[j] = size * sd
            self.lines[:, j] = np.fft.rfft(values / sd, self.length) / np.sqrt(self.length * self.samples)
            if self._raw is not None:
                self._raw[:, j] = values / sd
        self.faults = np.flatnonzero(self.spoilt)
        self.drives, self.responses = (
            Lines(part, 0.0, self.spacing, self.samples / self.length) for part in np.hsplit(self.lines, [inputs])
        )

    def bands(self, high: float) -> Iterator[Band]:
        """Those that reach below `high` Hz, from the top down. They are the same whatever is asked for."""
        if self._raw is not None:
            yield Band((0.0, self.rate / 2), 0.0, self.rate, self._raw, _sound_runs(self.spoilt.astype(float)))
            return
        top = self.rate / 2
        while OVERSAMPLING * top / 2 * self.duration >= LEAST_SAMPLES:
            if top / 2 < high:
                yield self._band(top / 2, top)
            top /= 2
        yield self._band(-top, top)

    def around(self, frequency: float, reach: float) -> tuple[Array, np.ndarray]:
        """The frequencies and lines within `reach` Hz."""
        first = max(int(np.ceil((frequency - reach) / self.spacing)), 1)
        last = min(int((frequency + reach) / self.spacing) + 1, len(self.lines))
        return np.arange(first, last, dtype=float) * self.spacing, self.lines[first:last]

    def _band(self, low: float, high: float) -> Band:
        count = fast_length(OVERSAMPLING * (high - low) / self.spacing)
        middle, rate = round((low + high) / 2 / self.spacing), count * self.spacing
        folded = np.zeros((count, self.lines.shape[1]), complex)
        for offsets in (np.arange(int((1 - FLAT) * count)), np.arange(-int((1 - FLAT) * count), 0)):
            index = (middle + offsets) % self.length
            lines = self.lines[np.minimum(index, self.length - index)]
            lines.imag[index > self.length // 2] *= -1
            lines *= _gain(offsets / count)[:, None]
            folded[offsets[0] % count :][: len(offsets)] += lines
        values = np.fft.ifft(folded, axis=0, out=folded)[: int(self.duration * rate)]
        values *= count * np.sqrt(self.samples / self.length)
        edges = (np.arange(len(values))[:, None] + [-2, 2]) * (self.rate / rate)
        total = np.append(0, self.spoilt.cumsum())[edges.round().astype(int).clip(0, self.samples)]
        kept = _sound_runs((total[:, 1] - total[:, 0]) * rate / (4 * self.rate))
        kept[:SETTLING] = kept[-SETTLING:] = False
        return Band((max(low, 0.0), high), middle * self.spacing, rate, values if middle else values.real, kept)


def _gain(offset: Array) -> Array:
    """Meyer's filter, at offsets in rates. Its power and that of its alias add to one, so white noise stays white."""
    x = ((np.abs(offset) - FLAT) / (1 - 2 * FLAT)).clip(0, 1)
    return np.cos(np.pi / 2 * x**2 * (3 - 2 * x))


def _spoilt(column: Array) -> np.ndarray:
    spoilt = ~np.isfinite(column)
    if spoilt.mean() > 0.4:  # a slow channel's usual pauses are no faults
        lengths = np.diff(runs(spoilt))[:, 0]
        spoilt[spoilt] = np.repeat(lengths > 2 * np.median(lengths), lengths)
    if clipping := find_clipping(column):
        spoilt |= np.isin(column, [level for level in (clipping.low, clipping.high) if level is not None])
    return spoilt


def sound(spoilt: Array) -> np.ndarray:
    """Faults that are spread all over the record cannot be left out, and count as noise."""
    return spoilt <= max(SPOILT, min(4 * float(np.quantile(spoilt, 0.25)), 0.9))


def _sound_runs(spoilt: Array) -> np.ndarray:
    """Also puts up with as much as leaves half of the record in runs, since a logger may stall every second."""
    worst = np.lib.stride_tricks.sliding_window_view(spoilt, min(RUN, len(spoilt))).max(axis=1)
    partly = worst[worst < 1]  # a long gap costs only itself
    return sound(spoilt) | (spoilt <= (np.median(partly) if len(partly) else 0))


def fast_length(count: float) -> int:
    """The next even length that the FFT takes quickly."""
    return min(odd << max(int(np.ceil(np.log2(count / odd))), 1) for odd in (1, 3, 5, 9, 15, 25, 27, 45))

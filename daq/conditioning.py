"""Raw readings to what a filter should see. It counts samples, so the blocking never changes a bit of the output."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq.blocks import Block, Notice
from daq.resampling import NYQUIST, Resampler, design

MARGIN = 0.0005  # of the range's span: converters stop a count or so short of their nominal ends
EPISODE = 2.0  # s without clipping, after which a channel's next clipped reading is reported again


@dataclass(frozen=True)
class Treatment:
    """What one channel needs."""

    name: str
    scale: float = 1.0
    limits: tuple[float, float] | None = None  # of the raw readings
    delay: float = 0.0  # s
    hold: bool = False


class ClipDetector:
    def __init__(self, channels: Sequence[Treatment], rate: float) -> None:
        self._channels = channels
        limits = np.array([channel.limits or (math.nan, math.nan) for channel in channels])  # NaN never compares true
        margin = MARGIN * (limits[:, 1] - limits[:, 0])
        self._low, self._high = limits[:, 0] + margin, limits[:, 1] - margin
        self._pause = EPISODE * rate
        self._latest = [-math.inf] * len(channels)

    def find(self, raw: Block) -> tuple[NDArray[np.bool_] | None, tuple[Notice, ...]]:
        """Which readings are clipped, if any, and a notice for each episode that starts."""
        clipped = (raw.values <= self._low) | (raw.values >= self._high)
        if not clipped.any():
            return None, ()
        starts = []
        for place in np.flatnonzero(clipped.any(axis=0)).tolist():
            samples = raw.first + np.flatnonzero(clipped[:, place])
            news = samples[np.diff(samples, prepend=self._latest[place]) > self._pause]
            starts += [(sample, place) for sample in news.tolist()]
            self._latest[place] = int(samples[-1])
        return clipped, tuple(Notice("clipping", sample, self._message(place)) for sample, place in sorted(starts))

    def _message(self, place: int) -> str:
        channel = self._channels[place]
        assert channel.limits
        return (
            f"'{channel.name}' reached the end of its range ({channel.limits[0]:.4g} to {channel.limits[1]:.4g}). "
            "Such readings are treated as missing; shake less or use a wider range."
        )


class Conditioner:
    """Clipping, scale, delay, band limit and decimation by `step`, for contiguous blocks."""

    def __init__(
        self, channels: Sequence[Treatment], source_rate: float, step: int = 1, band_limit: float | None = None
    ) -> None:
        self.rate = source_rate / step
        scales = np.array([channel.scale for channel in channels])
        self._scales = scales if (scales != 1).any() else None
        self._detector = ClipDetector(channels, source_rate) if any(c.limits for c in channels) else None
        # A cutoff right at the new Nyquist frequency leaves white noise white.
        cutoff = min(NYQUIST / step, (band_limit or math.inf) / source_rate)
        # A held input must stand for the whole of its new, longer period, so it is taken at that period's middle.
        kernels = [design(c.delay * source_rate + c.hold * (step - 1) / 2, cutoff, held=c.hold) for c in channels]
        idle = all(kernel == design(0, NYQUIST) for kernel in kernels)
        self._resampler = None if idle else Resampler(kernels, step)

    def feed(self, raw: Block) -> Block:
        """The outputs that are now complete. Its notices are new ones, and count raw samples."""
        values = raw.values if self._scales is None else raw.values * self._scales
        clipped, notices = self._detector.find(raw) if self._detector else (None, ())
        if clipped is not None:  # the resampler bridges a lone NaN, which here would flatten the peak again
            values = np.where(clipped, np.inf if self._resampler else np.nan, values)
        if self._resampler:
            out = self._resampler.feed(values)
            return Block(out.first, out.values, notices)
        return raw if values is raw.values and not raw.notices else Block(raw.first, values, notices)

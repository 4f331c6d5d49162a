"""Delay correction, band limit and decimation, as one windowed-sinc filter per channel.

The filters are centred: an output waits for the readings on both sides of it, and so keeps its true time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from daq.blocks import Block

LOBES = 10  # of the sinc, on each side
KAISER = 7.0  # with LOBES: flat within 0.1 % up to 0.78 of the cutoff, and below 0.1 % from 1.22 of it
NYQUIST = 0.5  # cycles per sample
_PRODUCTS = 2**17  # held at once


class Kernel(NamedTuple):
    offset: int  # of the first tap from the output's own raw sample
    taps: tuple[float, ...]
    bridge: int  # the longest run of missing readings that is interpolated rather than spread over the whole window


def design(shift: float, cutoff: float, *, held: bool = False) -> Kernel:
    """The filter that gives the signal `shift` samples later, below `cutoff` cycles per sample."""
    if cutoff >= NYQUIST and abs(shift - round(shift)) < 1e-6:
        return Kernel(round(shift), (1.0,), 0)
    if cutoff >= NYQUIST and held:  # the mean of a staircase over one period; a sinc would ring at each step
        return Kernel(math.floor(shift), (1 - shift % 1, shift % 1), 0)
    reach = LOBES / (2 * cutoff)
    offset = math.floor(shift - reach) + 1
    lags = np.arange(offset, math.ceil(shift + reach)) - shift
    taps = np.sinc(2 * cutoff * lags) * np.i0(KAISER * np.sqrt(np.maximum(1 - (lags / reach) ** 2, 0)))
    return Kernel(offset, tuple((taps / taps.sum()).tolist()), max(1, int(1 / (16 * cutoff))))


class Resampler:
    """Output k is each channel's kernel applied at raw sample k·step. It is NaN if its window is not all finite.

    A slow channel, with no two readings in a row, is not filtered: each reading goes to the nearest output.
    """

    def __init__(self, kernels: Sequence[Kernel], step: int) -> None:
        self._step = step
        self._groups = [
            (kernel, np.array(kernel.taps), np.flatnonzero([other == kernel for other in kernels]))
            for kernel in dict.fromkeys(kernels)
        ]
        self._behind = max(0, *(kernel.bridge - kernel.offset for kernel in kernels))
        self._ahead = max(0, *(kernel.offset + len(kernel.taps) - 1 + kernel.bridge for kernel in kernels))
        self._next = 0
        self._held = np.full((len(kernels), self._behind), np.nan)  # from raw sample next·step − behind

    def feed(self, values: NDArray[np.float64]) -> Block:
        held = np.concatenate([self._held, values.T], axis=1)
        count = max(0, (held.shape[1] - self._behind - self._ahead - 1) // self._step + 1)
        out = np.empty((count, len(held)))
        for kernel, taps, channels in self._groups if count else ():
            start = self._behind + kernel.offset - kernel.bridge
            stretch = held[channels, start : start + (count - 1) * self._step + len(taps) + 2 * kernel.bridge]
            raw = stretch[:, kernel.bridge :].copy() if kernel.bridge and np.isnan(stretch).any() else None
            filtered = _convolve(_bridged(stretch, kernel.bridge), taps, self._step, count)
            if raw is not None:
                _pass_lone_readings(raw, taps, self._step, filtered)
            out[:, channels] = filtered.T
        first, self._next, self._held = self._next, self._next + count, held[:, count * self._step :].copy()
        return Block(first, out)


def _pass_lone_readings(
    raw: NDArray[np.float64], taps: NDArray[np.float64], step: int, out: NDArray[np.float64]
) -> None:
    """Where a window holds no two readings in a row, its output is the reading nearest its centre, or NaN."""
    starts, present = step * np.arange(out.shape[1]), ~np.isnan(raw)
    pairs = np.pad(np.cumsum(present[:, 1:] & present[:, :-1], axis=1), ((0, 0), (1, 0)))
    slow = pairs[:, starts + len(taps) - 1] == pairs[:, starts]
    if slow.any():
        lags = np.array(sorted(range(-(step // 2), step - step // 2), key=abs))
        near = raw[:, starts[:, None] + taps.argmax() + lags]
        nearest = np.take_along_axis(near, np.isnan(near).argmin(axis=2)[..., None], axis=2)[..., 0]
        out[slow] = np.where(np.isfinite(nearest), nearest, np.nan)[slow]


def _bridged(rows: NDArray[np.float64], longest: int) -> NDArray[np.float64]:
    """`rows` less `longest` samples at each end, with short runs of NaN filled in. Infinities stay missing."""
    if not (finite := np.isfinite(rows)).all():
        places = np.arange(rows.shape[1])
        for row, known in zip(rows, finite, strict=True):
            present = ~np.isnan(row)
            before = np.maximum.accumulate(np.where(present, places, -1))
            after = np.minimum.accumulate(np.where(present, places, len(row))[::-1])[::-1]
            row[~known] = np.nan
            holes = np.flatnonzero(~present & (before >= 0) & (after < len(row)) & (after - before <= longest + 1))
            left, right = before[holes], after[holes]
            row[holes] = row[left] + (row[right] - row[left]) * ((holes - left) / (right - left))
    return rows[:, longest:]


def _convolve(rows: NDArray[np.float64], taps: NDArray[np.float64], step: int, count: int) -> NDArray[np.float64]:
    across, along = rows.strides
    windows = as_strided(rows, (len(rows), count, len(taps)), (across, along * step, along), writeable=False)
    out = np.empty((len(rows), count))
    piece = max(1, _PRODUCTS // (len(rows) * len(taps)))
    # Not a matrix product: BLAS orders its sums by the matrix's shape, so the bits would depend on the blocking.
    with np.errstate(over="ignore", invalid="ignore"):
        for at in range(0, count, piece):
            out[:, at : at + piece] = np.multiply(windows[:, at : at + piece], taps, order="C").sum(axis=2)
    return out

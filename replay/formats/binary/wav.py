"""WAV, by SciPy. Whole-number samples are given as a share of full scale, as MATLAB's audioread gives them."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import wavfile

from daq.errors import InputError
from replay.table import Column, Contents, Table, check_channels, check_size


@dataclass(frozen=True)
class _Share:
    samples: NDArray[Any]

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        kind, full = self.samples.dtype.kind, 2.0 ** (8 * self.samples.dtype.itemsize - 1)
        return self.samples[rows] if kind == "f" else self.samples[rows] / full - (kind == "u")


def read(path: Path) -> Contents:
    check_size(path.stat().st_size)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate, samples = wavfile.read(path)
        except ValueError as error:
            if "Unknown wave file format" not in str(error):
                raise
            raise InputError("it is a compressed WAV file. Save it as PCM or floating-point samples.") from None
    channels = np.atleast_2d(samples.T)
    check_channels(len(channels))
    notes = ["its readings are shares of full scale, with no unit. Set each channel's `scale`."]
    notes *= samples.dtype.kind != "f"
    if any("EOF" in str(each.message) for each in caught):
        notes.append("it is cut off; what was written before the cut is read.")
    columns = [Column(f"channel {number}", _Share(values)) for number, values in enumerate(channels, 1)]
    return Contents([Table(columns, float(rate) or None, timed_by_header=True)], notes)

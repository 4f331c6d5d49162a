"""What real sensors do to a signal: offset, noise and faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array


class Fault(NamedTuple):
    kind: str  # spike, offset, dead, reversed, clipping or dropout
    sensor: int
    start: int  # samples
    stop: int
    size: float = 0.0  # what a spike or an offset adds; where clipping sets in


@dataclass(frozen=True)
class Sensors:
    offsets: Array
    noise: Array  # sd
    faults: Sequence[Fault] = ()
    shares: Sequence[float] = ()  # per sensor: the share of the samples at which it reads, if not all

    def read(self, first: int, signals: Array, rng: np.random.Generator) -> Array:
        """The readings of the (samples, sensors) `signals`, which start at sample `first`."""
        spans = [
            (fault, np.s_[max(fault.start - first, 0) : max(fault.stop - first, 0), fault.sensor])
            for fault in self.faults
        ]
        readings = signals.copy()
        for fault, span in spans:  # these act on the signal, and leave the electronics as they were
            readings[span] *= {"dead": 0, "reversed": -1}.get(fault.kind, 1)
        readings += self.offsets + self.noise * rng.standard_normal(signals.shape)
        for fault, span in spans:
            if fault.kind in ("spike", "offset"):
                readings[span] += fault.size
        for fault, span in spans:
            if fault.kind == "clipping":
                readings[span] = np.clip(readings[span], -abs(fault.size), abs(fault.size))
            elif fault.kind == "dropout":
                readings[span] = np.nan
        numbers = first + np.arange(len(readings))
        for j, share in enumerate(self.shares):
            if share < 1:  # it reads at the sample that is nearest to each of its own ticks
                readings[np.rint(np.rint(numbers * share) / share) != numbers, j] = np.nan
        return readings

"""What a filter gives for one block of samples."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from daq.blocks import Block
from estimator.estimates import Estimates

_PER_SAMPLE = ("mean", "variance", "predicted", "extras", "extra_variance")


class Output(NamedTuple):
    readings: Block  # conditioned, and in the rig's units
    estimates: Estimates
    events: list[dict[str, Any]]

    def since(self, sample: int) -> "Output":
        """Without the samples before this one."""
        if (skip := sample - self.readings.first) <= 0:
            return self
        tails = {name: getattr(self.estimates, name)[skip:] for name in _PER_SAMPLE}
        readings = Block(sample, self.readings.values[skip:])
        return Output(readings, replace(self.estimates, first=sample, **tails), self.events)


class Sink(Protocol):
    """Takes every filter's outputs."""

    @property
    def folder(self) -> Path | None:
        """A place for large temporary files, if it has one."""

    def add(self, kind: str, output: Output) -> None: ...


def joined(outputs: Sequence[Output]) -> Output:
    """Consecutive outputs as one."""
    readings, estimates, events = zip(*outputs, strict=True)
    wholes = {name: np.concatenate([getattr(part, name) for part in estimates]) for name in _PER_SAMPLE}
    block = Block(readings[0].first, np.concatenate([part.values for part in readings]))
    return Output(block, replace(estimates[0], **wholes), [event for part in events for event in part])

"""Raw blocks to estimates. Offline identification and the filter process both run this, so they agree bit for bit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from daq.blocks import Block
from estimator.estimates import Estimates, Event
from shakeid.conditioning import build_conditioner
from shakeid.results import FilterResult, event_body
from shakeid.rig import Rig

PIECE = 8192  # samples; a long block or gap is taken in pieces, to bound memory
_PER_SAMPLE = ("mean", "variance", "predicted")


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


def joined(outputs: Sequence[Output]) -> Output:
    """Consecutive outputs as one."""
    readings, estimates, events = zip(*outputs, strict=True)
    wholes = {name: np.concatenate([getattr(part, name) for part in estimates]) for name in _PER_SAMPLE}
    block = Block(readings[0].first, np.concatenate([part.values for part in readings]))
    return Output(block, replace(estimates[0], **wholes), [event for part in events for event in part])


class Pipeline:
    """One filter behind the rig's conditioning. Counts are of raw samples: `samples` processed, and `lost`."""

    def __init__(self, rig: Rig, kind: str, source_rate: float, seed: int = 0) -> None:
        self.kind = kind
        self.source_rate = source_rate
        self.conditioner = build_conditioner(rig, source_rate)
        self.rate: float = self.conditioner.rate
        self.filter = rig.build_filter(kind, self.rate, seed=seed)
        self.samples = 0
        self.lost = 0

    @property
    def position(self) -> int:
        """The number of the next raw sample."""
        return self.samples + self.lost

    def feed(self, block: Block, piece: int = PIECE) -> Iterator[Output]:
        """Take the next block, first predicting across any gap before it. No output spans over `piece` raw samples."""
        if block.first > self.position:
            events = [self._gap(block.first, "are missing; the filter predicted across")]
            while (size := min(block.first - self.position, piece)) > 0:
                gap = Block(self.position, np.full((size, block.values.shape[1]), np.nan))
                self.lost += size
                yield self._filter(gap, events)
                events = []
        while len(block.values) > piece:
            self.samples += piece
            yield self._filter(Block(block.first, block.values[:piece], block.notices), [])
            block = Block(block.first + piece, block.values[piece:])
        self.samples += len(block.values)
        yield self._filter(block, [])

    def abandon(self, total: int) -> list[dict[str, Any]]:
        """End here, and count the rest of `total` samples as lost. Returns the event that says so, if any were."""
        if total <= self.position:
            return []
        event = self._gap(total, "at the end were never filtered")
        self.lost += total - self.position
        return [event_body(event, self.kind)]

    def result(self) -> FilterResult:
        return FilterResult.of(self.filter, self.lost)

    def _gap(self, end: int, fate: str) -> Event:
        missing = end - self.position
        message = f"{missing} samples ({missing / self.source_rate:.3g} s) {fate}."
        return Event("gap", self.position / self.source_rate, message, {"samples": missing})

    def _filter(self, raw: Block, events: list[Event]) -> Output:
        readings = self.conditioner.feed(raw)
        estimates = self.filter.process(readings.values)
        if not (events or raw.notices or readings.notices or self.filter.events):
            return Output(readings, estimates, [])
        events += [Event(n.type, n.sample / self.source_rate, n.message) for n in raw.notices + readings.notices]
        bodies = [event_body(event) for event in events]
        bodies += [event_body(event, self.kind) for event in self.filter.events]
        self.filter.events.clear()
        return Output(readings, estimates, bodies)

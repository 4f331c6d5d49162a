"""Raw blocks to estimates. Offline identification and the filter process both run this, so they agree bit for bit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from daq.blocks import Block
from estimator.estimates import Estimates, Event
from shakeid.conditioning import build_conditioner
from shakeid.results import FilterResult, event_body
from shakeid.rig import Rig

GAP_PIECE = 8192  # samples; a long gap is crossed in pieces, to bound memory


class Output(NamedTuple):
    readings: Block  # conditioned, and in the rig's units
    estimates: Estimates
    events: list[dict[str, Any]]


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

    def feed(self, block: Block) -> Iterator[Output]:
        """Take the next block, first predicting across any gap before it."""
        if (missing := block.first - self.position) > 0:
            message = f"{missing} samples ({missing / self.source_rate:.3g} s) are missing; the filter predicted across."
            events = [Event("gap", self.position / self.source_rate, message, {"samples": missing})]
            while (size := min(block.first - self.position, GAP_PIECE)) > 0:
                gap = Block(self.position, np.full((size, block.values.shape[1]), np.nan))
                self.lost += size
                yield self._filter(gap, events)
                events = []
        self.samples += len(block.values)
        yield self._filter(block, [])

    def result(self) -> FilterResult:
        return FilterResult.of(self.filter, self.lost)

    def _filter(self, raw: Block, events: list[Event]) -> Output:
        readings = self.conditioner.feed(raw)
        estimates = self.filter.process(readings.values)
        events += [Event(n.type, n.sample / self.source_rate, n.message) for n in raw.notices + readings.notices]
        bodies = [event_body(event) for event in events]
        bodies += [event_body(event, self.kind) for event in self.filter.events]
        self.filter.events.clear()
        return Output(readings, estimates, bodies)

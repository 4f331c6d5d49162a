"""Raw blocks to estimates. Offline identification and the filter process both run this, so they agree bit for bit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from daq.blocks import Block
from daq.errors import InputError
from estimator.damage.reference import Reference
from estimator.estimates import Demands, Event
from replay.recording.marks import BASELINE
from shakeid.analysis.scope import Scope
from shakeid.analysis.skips import Skips
from shakeid.messages import SCOPE
from shakeid.output.blocks import Output
from shakeid.output.results import FilterResult, event_body
from shakeid.rig import Rig
from shakeid.rig.conditioning import build_conditioner

BLOCK = 4096  # samples read from a record at a time
SAME_RATE = 1e-3  # a clock this far out would pass for a change of 0.2 % in stiffness
PIECE = 8192  # samples; a long block or gap is taken in pieces, to bound memory
BRIDGE = 0.5  # s of a skip that are predicted across, so that the filter no longer trusts the motion that it knew


def check_rate(rig: Rig, source_rate: float, baseline: Reference | None) -> None:
    if baseline and abs((rate := build_conditioner(rig, source_rate).rate) / baseline.rate - 1) > SAME_RATE:
        raise InputError(
            f"this run is filtered at {rate:.6g} Hz, and its baseline at {baseline.rate:.6g} Hz. Sample both at one "
            "rate, or bring them to one with `rate` under `conditioning`."
        )


class Pipeline:
    """One filter behind the rig's conditioning. Counts are of raw samples: `samples` processed, and `lost`."""

    def __init__(
        self, rig: Rig, kind: str, source_rate: float, seed: int = 0, baseline: Reference | None = None
    ) -> None:
        check_rate(rig, source_rate, baseline)
        self.kind = kind
        self.source_rate = source_rate
        self.conditioner = build_conditioner(rig, source_rate)
        self.rate: float = self.conditioner.rate
        self.filter: Any
        if kind == SCOPE:
            self.filter = Scope(self.rate)
        else:
            self.filter = rig.build_conditioned_filter(kind, self.rate, seed)
            self.filter.compare_with(baseline)
        self.samples = 0
        self.lost = 0
        self._skips = Skips(self.rate)

    @property
    def position(self) -> int:
        """The number of the next raw sample."""
        return self.samples + self.lost

    def feed(self, block: Block, piece: int = PIECE) -> Iterator[Output]:
        """Take the next block, first predicting across any gap before it. No output spans over `piece` raw samples."""
        for sample in [notice.sample for notice in block.notices if notice.type == BASELINE]:
            before, block = block.split(min(max(sample, self.position), block.end))
            yield from self._feed(before, piece)
            self.filter.set_baseline()
        yield from self._feed(block, piece)

    def _feed(self, block: Block, piece: int) -> Iterator[Output]:
        if block.first > self.position:
            event = self._gap(block.first, "are missing; the filter predicted across")
            yield from self._predict(block.first, block.values.shape[1], piece, [event])
        while len(block.values) > piece:
            self.samples += piece
            yield self._filter(Block(block.first, block.values[:piece], block.notices), [])
            block = Block(block.first + piece, block.values[piece:])
        self.samples += len(block.values)
        yield self._filter(block, [])

    def skip(self, block: Block, cure: str, piece: int = PIECE) -> Iterator[Output]:
        """Count all up to the block's end as lost, at a cost that does not grow with its length. Keep its notices."""
        step, width = round(self.source_rate / self.rate), block.values.shape[1]
        events = [self._gap(block.end, f"were skipped, because the filter cannot keep up. {cure}")]
        events += [Event(n.type, n.sample / self.source_rate, n.message) for n in block.notices]
        unseen = max(0, int(block.end - self.position - BRIDGE * self.source_rate) // step)
        yield from self._predict(block.end - unseen * step, width, piece, events)
        self._skips.add(self.position / self.source_rate - self._skips.total / self.rate, unseen)
        self.lost += unseen * step
        if any(notice.type == BASELINE for notice in block.notices):
            self.filter.set_baseline()

    def abandon(self, total: int) -> list[dict[str, Any]]:
        """End here, and count the rest of `total` samples as lost. Returns the event that says so, if any were."""
        if total <= self.position:
            return []
        event = self._gap(total, "at the end were never filtered")
        self.lost += total - self.position
        return [event_body(event, self.kind)]

    def result(self) -> FilterResult:
        result = FilterResult.of(self.filter, self.lost)
        result.demands = self.demands
        result.virtual = {} if self.kind == SCOPE else self.filter.motion.virtual_peaks
        return result

    @property
    def demands(self) -> Demands | None:
        return self._skips.demands(self.filter.demands)

    def _predict(self, end: int, width: int, piece: int, events: list[Event]) -> Iterator[Output]:
        while (size := min(end - self.position, piece)) > 0:
            gap = Block(self.position, np.full((size, width), np.nan))
            self.lost += size
            yield self._filter(gap, events)
            events = []

    def _gap(self, end: int, fate: str) -> Event:
        missing = end - self.position
        message = f"{missing} samples ({missing / self.source_rate:.3g} s) {fate}."
        return Event("gap", self.position / self.source_rate, message, {"samples": missing})

    def _filter(self, raw: Block, events: list[Event]) -> Output:
        readings = self.conditioner.feed(raw)
        estimates = self.filter.process(readings.values)
        if self._skips.total:
            estimates = replace(estimates, first=estimates.first + self._skips.total)
            readings = replace(readings, first=estimates.first)
        if not (events or raw.notices or readings.notices or self.filter.events):
            return Output(readings, estimates, [])
        events += [Event(n.type, n.sample / self.source_rate, n.message) for n in raw.notices + readings.notices]
        bodies = [event_body(event) for event in events]
        bodies += [event_body(self._skips.event(event), self.kind) for event in self.filter.events]
        self.filter.events.clear()
        return Output(readings, estimates, bodies)

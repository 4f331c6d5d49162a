"""A run, as far as the published stream has told it."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array, Mode
from shakeid.dashboard.history import History
from shakeid.messages import Columns, EstimateBlock, Event, Extras, Message, Meta, Samples, Status
from shakeid.output.banners import Banners
from shakeid.output.report.style import interval

MAX_EVENTS = 200
BAND = ("mean", "low", "high")


def band_of(parameter: str) -> list[str]:
    """A parameter's columns in `FilterHistory.parameters`."""
    return [f"{part} {parameter}" for part in BAND]


class Measured(NamedTuple):
    """Modes, and the stretch of the run in which they were measured."""

    modes: list[Mode]
    start: float
    end: float


class FilterHistory:
    """One filter's part of a run."""

    def __init__(self, meta: Meta) -> None:
        measures = [name for name, channel in meta.channels.items() if channel.role == "measure"]
        self.predicted = History(measures, meta.rate)
        drawn = (
            list(meta.geometry.motions) if meta.geometry else [f"x{floor + 1}" for floor in range(len(meta.storeys))]
        )
        self.floors = History(drawn, meta.rate)
        self.extras = History([*meta.extras, *(f"{name}_sd" for name in meta.virtual)], meta.rate)
        self.parameters = History([column for name in meta.parameters for column in band_of(name)], min(meta.rate, 100))
        self.latest: EstimateBlock | None = None
        self.heard = -np.inf  # when its latest estimate came, by the caller's clock
        self._unknowns = list(meta.parameters)

    def take(self, blocks: list[EstimateBlock], now: float) -> None:
        self.predicted.add(_rows(self.predicted, [(block.time, block.predicted) for block in blocks]))
        self.floors.add(_rows(self.floors, [(block.time, block.states) for block in blocks]))
        self.parameters.add(np.array([self._band(block) for block in blocks], dtype=float))
        self.latest, self.heard = blocks[-1], now

    def _band(self, block: EstimateBlock) -> list[float | None]:
        row: list[float | None] = [block.time[-1]]
        for name in self._unknowns:
            found = block.parameters.get(name)
            if found is None or found.mean is None or found.sd is None or found.at_least is not None:
                row += [None] * len(BAND)
            else:
                row += [found.mean, *interval(found.mean, found.sd, found.quantiles)]
        return row


class Run:
    def __init__(self, meta: Meta) -> None:
        self.meta = meta
        self.samples = History(list(meta.channels), meta.rate)
        self.tracks = {kind: FilterHistory(meta) for kind in meta.filters}
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.changes: deque[Event] = deque(maxlen=MAX_EVENTS)  # apart, so that lesser events cannot push an alarm out
        self.banners = Banners()
        self.measured: Measured | None = None  # the latest that there were any
        self.status: Status | None = None
        self.status_heard = -np.inf

    @property
    def span(self) -> tuple[float, float]:
        """The first and the latest time heard of."""
        histories = [self.samples, *(track.predicted for track in self.tracks.values())]
        start, end = min(history.start for history in histories), max(history.end for history in histories)
        return (start, end) if start <= end else (0.0, 0.0)

    @property
    def leader(self) -> str:
        """The filter that moves the drawing: the first that has not fallen behind."""
        end = max(track.predicted.end for track in self.tracks.values())
        return next(kind for kind, track in self.tracks.items() if track.predicted.end >= end - 2)

    def take(self, messages: Sequence[Message], now: float) -> None:
        """Messages are taken in batches, because an array costs as much to make for one block as for fifty."""
        if samples := [(item.time, item.channels) for item in messages if isinstance(item, Samples)]:
            self.samples.add(_rows(self.samples, samples))
        for kind, track in self.tracks.items():
            own = [item for item in messages if isinstance(item, EstimateBlock | Extras) and item.filter == kind]
            if blocks := [item for item in own if isinstance(item, EstimateBlock) and item.time]:
                track.take(blocks, now)
            if extras := [(item.time, item.columns) for item in own if isinstance(item, Extras)]:
                track.extras.add(_rows(track.extras, extras))
        for item in messages:
            if isinstance(item, Status) and item.run == self.meta.run:
                self.status, self.status_heard = item, now
            elif isinstance(item, Event):
                self._note(item)

    def _note(self, event: Event) -> None:
        self.events.append(event)
        self.banners.note(event)
        if event.type == "change":
            self.changes.append(event)
        elif event.type == "baseline":
            self.changes = deque((old for old in self.changes if old.time > event.time), maxlen=MAX_EVENTS)
        elif returned := event.type == "nonlinear" and event.details.get("returned"):
            kept = [
                old for old in self.changes if old.filter != event.filter or old.details["parameter"] not in returned
            ]
            self.changes = deque(kept, maxlen=MAX_EVENTS)


def _rows(history: History, blocks: Sequence[tuple[list[float], Columns]]) -> Array:
    """The blocks as rows of a history. A column that is absent, or of the wrong length, counts as missing."""
    columns: list[list[float | None]] = [[] for _ in range(len(history.names) + 1)]
    for time, named in blocks:
        columns[0] += time
        for column, name in zip(columns[1:], history.names, strict=True):
            values = named.get(name, [])
            column += values if len(values) == len(time) else [None] * len(time)
    return np.array(columns, dtype=float).T

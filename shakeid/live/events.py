"""A run's events, each held once."""

from collections.abc import Iterable
from typing import Any

import msgspec

MAX_EVENTS = 10_000
REPEATED = 200
LASTING = ("change", "limit", "yield", "nonlinear", "baseline")  # they raise or clear an alarm, however old


class EventLog:
    """A restarted filter raises its events again, and filters side by side each report the source's."""

    def __init__(self, events: Iterable[dict[str, Any]] = ()) -> None:
        self._events: dict[bytes, dict[str, Any]] = {}
        self.forgotten = 0
        for event in events:
            self.add(event)

    @property
    def events(self) -> list[dict[str, Any]]:
        return list(self._events.values())

    @property
    def raised(self) -> int:
        return len(self._events) + self.forgotten

    @property
    def repeated(self) -> list[dict[str, Any]]:
        """What a subscriber that joins late, or has missed messages, is told."""
        events = self.events
        return [event for event in events[:-REPEATED] if event["type"] in LASTING][-REPEATED:] + events[-REPEATED:]

    def add(self, event: dict[str, Any]) -> bool:
        """Whether the event is new."""
        key = msgspec.json.encode(event)
        if key in self._events:
            return False
        self._events[key] = event
        if len(self._events) > MAX_EVENTS:
            del self._events[next(iter(self._events))]
            self.forgotten += 1
        return True

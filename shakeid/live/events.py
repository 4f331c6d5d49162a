"""A run's events, each held once."""

from collections.abc import Iterable
from typing import Any

import msgspec

MAX_EVENTS = 10_000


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

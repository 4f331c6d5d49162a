"""What `run` and `identify` give. docs/results.md describes the JSON."""

from typing import Any

import msgspec

from estimator.estimates import Estimate, Event, Filter, Mode

FORMAT = 1


class FilterResult(msgspec.Struct, kw_only=True):
    parameters: dict[str, Estimate]
    modes: list[Mode]
    nis: float | None
    diagnostics: dict[str, float] = {}
    lost: int = 0
    passes: list[dict[str, Any]] = []  # global iteration: each pass's parameters, and how far they moved

    @classmethod
    def of(cls, source: Filter, lost: int = 0) -> "FilterResult":
        return cls(
            parameters=source.parameters, modes=source.modes, nis=source.nis, diagnostics=source.diagnostics, lost=lost
        )


class Result(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    rate: float | None
    samples: int
    lost: int
    filters: dict[str, FilterResult]
    events: list[dict[str, Any]]


def event_body(event: Event, kind: str | None = None) -> dict[str, Any]:
    """An event as results and the published stream hold it. `kind` is the filter that raised it, if one did."""
    return {"type": event.type, "time": event.time, "filter": kind, **event.details, "message": event.message}

"""What `run` and `identify` give. docs/reference/results.md describes the JSON."""

from functools import cached_property
from typing import Any

import msgspec

from estimator.estimates import (
    AmplitudeDependence,
    Covariance,
    Demands,
    Estimate,
    Event,
    Mode,
    Monitored,
    Peak,
    Verdict,
)
from shakeid.output.display import html_of
from shakeid.output.provenance import Provenance
from shakeid.output.series import KeptEstimates

FORMAT = 1


class FilterResult(msgspec.Struct, kw_only=True):
    parameters: dict[str, Estimate]
    modes: list[Mode]
    nis: float | None
    demands: Demands | None = None
    diagnostics: dict[str, float] = {}
    lost: int = 0
    passes: list[dict[str, Any]] = []  # global iteration: each pass's parameters, and how far they moved
    verdict: Verdict | None = None  # None only in a result that an earlier release wrote
    amplitude_dependence: AmplitudeDependence | None = None
    covariance: Covariance | None = None
    virtual: dict[str, Peak | None] = {}

    @property
    def has_unreached_strength(self) -> bool:
        return any(found.at_least is not None for found in self.parameters.values())

    @classmethod
    def of(cls, source: Monitored, lost: int = 0) -> "FilterResult":
        verdict = source.verdict()  # first, since the parameters and modes allow for what it finds
        return cls(
            parameters=source.parameters,
            modes=source.modes,
            nis=source.nis,
            diagnostics=source.diagnostics,
            lost=lost,
            verdict=verdict,
            amplitude_dependence=None if verdict and verdict.grade == "unusable" else source.amplitude_dependence,
            demands=source.demands,
            covariance=source.covariance,
        )


class Result(msgspec.Struct, kw_only=True, dict=True):
    format: int = FORMAT
    rate: float | None
    samples: int
    lost: int
    filters: dict[str, FilterResult]
    events: list[dict[str, Any]]
    provenance: Provenance | None = None

    @cached_property
    def estimates(self) -> KeptEstimates:
        """Every sample's estimates, by filter. Only `shakeid.identify` keeps them."""
        return KeptEstimates()

    def _repr_html_(self) -> str:
        return html_of(self)


def without_unfounded(events: list[dict[str, Any]], filters: dict[str, FilterResult]) -> list[dict[str, Any]]:
    """An unusable fit's changes are withheld. A note in their place says that something seemed to happen."""
    unusable = {kind for kind, found in filters.items() if found.verdict and found.verdict.grade == "unusable"}
    kept, noted = [], set()
    for event in events:
        if event["type"] not in ("change", "nonlinear") or (kind := event["filter"]) not in unusable:
            kept.append(event)
        elif event["type"] == "change" and kind not in noted:
            noted.add(kind)
            message = "The specimen or a sensor seemed to change here. The fit is unusable, so no size is given."
            kept.append(event_body(Event("note", event["time"], message), kind))
    return kept


def event_body(event: Event, kind: str | None = None) -> dict[str, Any]:
    """An event as results and the published stream hold it. `kind` is the filter that raised it, if one did."""
    return {"type": event.type, "time": event.time, "filter": kind, **event.details, "message": event.message}

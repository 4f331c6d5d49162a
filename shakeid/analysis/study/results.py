"""What a study gives. docs/reference/studies.md describes the JSON."""

from typing import Any

import msgspec
from msgspec.structs import replace

from estimator.estimates import Estimate, Mode
from shakeid.output.provenance import Provenance

FORMAT = 1


class Run(msgspec.Struct, kw_only=True):
    """One filter on one record."""

    seed: int
    record_seed: int | None
    record: str | None
    error: str | None = None
    parameters: dict[str, Estimate] = {}
    truth: dict[str, float] = {}  # at the record's end
    modes: list[Mode] = []
    nis: float | None = None
    events: list[dict[str, Any]] = []
    samples: int = 0
    seconds: float | None = None


class Score(msgspec.Struct, kw_only=True):
    """One state or parameter over a case's runs. What cannot be known is None."""

    unit: str | None = None
    truth: float | None = None
    mean: float | None = None
    bias: float | None = None
    rmse: float | None = None
    spread: float | None = None  # the sd among the runs
    stated_sd: float | None = None  # the rms of the sd that the filter gave
    coverage: float | None = None  # the share of 95 % intervals that held the truth
    cumulative_variance: float | None = None


class History(msgspec.Struct, kw_only=True):
    """Each state and parameter through time, over a case's runs."""

    time: list[float]
    mean: dict[str, list[float]]
    truth: dict[str, list[float]]
    cumulative_variance: dict[str, list[float]]


class Case(msgspec.Struct, kw_only=True):
    """One filter under one choice of the swept settings."""

    settings: dict[str, Any]
    filter: str
    completed: int
    failed: int
    seconds: float | None  # the median of a run
    parameters: dict[str, Score]
    states: dict[str, Score]
    events: dict[str, int]  # by type: how many runs raised it
    runs: list[Run]
    history: History | None


class Study(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    rig: str
    planned: int
    completed: int
    failed: int
    cases: list[Case]
    provenance: Provenance | None = None

    def without_histories(self) -> "Study":
        return replace(self, cases=[replace(case, history=None) for case in self.cases])

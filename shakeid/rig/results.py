"""Reads as much of a stored result as a prior or a prediction needs, so that any result of this format will do."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from daq.errors import InputError
from estimator.estimates import ROUNDING, Array, Covariance

FORMAT = 1
MAX_BYTES = 64_000_000
_CURE = "Save one with 'shakeid identify RIG --json > result.json'."


@dataclass(frozen=True)
class StoredEstimate:
    mean: float | None
    sd: float | None
    informed: bool = True
    sd_is_lower_bound: bool = False
    at_least: float | None = None

    @property
    def is_finite(self) -> bool:
        return self.mean is not None and self.sd is not None and math.isfinite(self.mean) and 0 < self.sd < math.inf


@dataclass(frozen=True)
class StoredMode:
    frequency_sd: float | None = None


@dataclass(frozen=True)
class StoredDrift:
    peak: float | None = None
    residual: float | None = None
    residual_sd: float | None = None
    shear: float | None = None
    yield_force: float | None = None
    yield_force_sd: float | None = None
    yield_drift: float | None = None
    hardening: float | None = None


@dataclass(frozen=True)
class StoredDemands:
    drift: list[StoredDrift]


@dataclass(frozen=True)
class StoredVerdict:
    grade: str
    reasons: list[str] = field(default_factory=list)
    unexplained: dict[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True)
class StoredFilter:
    parameters: dict[str, StoredEstimate]
    covariance: Covariance | None = None
    modes: list[StoredMode] = field(default_factory=list)
    demands: StoredDemands | None = None
    verdict: StoredVerdict | None = None

    @property
    def is_usable(self) -> bool:
        graded = not self.verdict or self.verdict.grade != "unusable"
        return graded and all(estimate.is_finite for estimate in self.parameters.values())

    @property
    def drifts(self) -> list[StoredDrift]:
        return self.demands.drift if self.demands else []

    def covariance_of(self, names: Sequence[str]) -> Array:
        """From their sd, and the correlations of those that the stored covariance holds."""
        correlation = np.eye(len(names))
        if self.covariance:
            ours = [j for j, name in enumerate(names) if name in self.covariance.names]
            theirs = [self.covariance.names.index(names[j]) for j in ours]
            correlation[np.ix_(ours, ours)] = self.covariance.correlation[np.ix_(theirs, theirs)]
        sd = np.array([self.parameters[name].sd for name in names], float)
        return correlation * np.outer(sd, sd)


@dataclass(frozen=True)
class _Event:
    type: str
    filter: str | None = None


@dataclass(frozen=True)
class _Provenance:
    rig: str | None = None


@dataclass(frozen=True)
class StoredResult:
    filters: dict[str, StoredFilter]
    events: list[_Event] = field(default_factory=list)
    provenance: _Provenance | None = None

    def raised(self, kind: str, *types: str) -> bool:
        return any(event.type in types and event.filter in (kind, None) for event in self.events)

    @property
    def soundest(self) -> str:
        """The first of the filters that had the least trouble."""

        def trouble(kind: str) -> tuple[bool, ...]:
            failed = self.raised(kind, "divergence", "degenerate")
            return not self.filters[kind].is_usable, failed, self.raised(kind, "misfit")

        return min(self.filters, key=trouble)


def read_result(origin: Any) -> StoredResult:
    """From a file's path, or from a result or its dictionary."""
    label = origin if isinstance(origin, Path) else "fit"
    data = _parsed(origin) if isinstance(origin, Path) else msgspec.to_builtins(origin, enc_hook=_plain)
    if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
        raise InputError(f"{label}: this shakeid reads result format {FORMAT}, not {data['format']!r}. Upgrade it.")
    try:
        result = msgspec.convert(data, StoredResult)
    except msgspec.ValidationError as error:
        raise InputError(f"{label}: this is not a shakeid result: {error}. {_CURE}") from None
    if not result.filters:
        raise InputError(f"{label}: this result holds no filter's estimates. {_CURE}")
    if not all(_is_covariance(found.covariance) for found in result.filters.values() if found.covariance):
        raise InputError(f"{label}: its 'covariance' is not that of any estimates. {_CURE}")
    return result


def _plain(value: Any) -> Any:
    """A script may have put NumPy's numbers in a result."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _parsed(path: Path) -> Any:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: this is too large to be a result. {_CURE}")
        return json.loads(path.read_bytes())  # it also reads the UTF-16 that PowerShell's > writes
    except OSError as error:
        raise InputError(f"{path}: cannot read this result: {error.strerror}. {_CURE}") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON: {error}. {_CURE}") from None


def _is_covariance(stored: Covariance) -> bool:
    if {len(stored.matrix), *map(len, stored.matrix)} != {len(stored.names)} or not np.isfinite(stored.matrix).all():
        return False
    return bool(np.linalg.eigvalsh(stored.correlation).min(initial=0.0) > -(ROUNDING**0.5))

"""What filters report, and the protocol that they all follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
TINY = 1e-300  # keeps a divisor from zero
HUGE = 1e100  # a value beyond this has run away, and its square is still finite
ROUNDING = 1e-9  # the share of a value that arithmetic alone may leave

Z95 = 1.959964  # sd either side of the mean that hold 95 %
ONE_SIDED = 1.644854  # sd on one side of the mean, with 95 % below it
INFORMED_SHARE = 0.8  # the data informed a parameter once its sd is below this share of the prior's


def reaching(distance: float, sd: float) -> float:
    """The sd of a figure whose 95 % interval holds the truth, when a measurement with this `sd` lies so far from it."""
    return max(sd, (abs(distance) + ONE_SIDED * sd) / Z95)


@dataclass(frozen=True)
class Estimate:
    """One state or parameter, in SI."""

    mean: float
    sd: float
    informed: bool = True
    quantiles: Mapping[str, float] | None = None  # particle filters: by probability, such as "0.025"
    sd_is_lower_bound: bool = False  # the fit is unusable or the cloud collapsed, so the true error may be larger
    change: float | None = None  # parameters: the share by which it differs from the baseline, once there is one
    change_sd: float | None = None
    at_least: float | None = None  # a strength that was never reached: the largest force. `mean` is then no estimate


@dataclass(frozen=True)
class Covariance:
    """Of the parameters, in SI. Its diagonal holds the squares of their sd."""

    names: list[str]
    matrix: list[list[float]]

    @classmethod
    def of(cls, parameters: Mapping[str, Estimate], own: Array, shared: Array) -> "Covariance | None":
        """`own` is a filter's. The rest of each sd is an error of scale, up to the `shared` sd, and then its alone."""
        variance = np.array([estimate.sd for estimate in parameters.values()]) ** 2
        shrunk = np.sqrt(variance / np.maximum(own.diagonal(), variance + TINY))
        matrix = (own + own.T) / 2 * np.outer(shrunk, shrunk)
        shared = np.sign(shared) * np.minimum(abs(shared), np.sqrt((variance - matrix.diagonal()).clip(0)))
        matrix += np.outer(shared, shared)
        np.fill_diagonal(matrix, variance)
        return cls(list(parameters), matrix.tolist()) if np.isfinite(matrix).all() else None

    def of_only(self, names: Sequence[str]) -> "Covariance":
        places = [self.names.index(name) for name in names]
        return Covariance(list(names), [[self.matrix[i][j] for j in places] for i in places])

    @property
    def correlation(self) -> Array:
        matrix = np.reshape(self.matrix, (len(self.names),) * 2)
        sd = np.sqrt(abs(matrix.diagonal()) + TINY**0.5)
        return matrix / np.outer(sd, sd)


@dataclass(frozen=True)
class Mode:
    frequency: float  # Hz
    damping: float  # ratio
    frequency_sd: float
    damping_sd: float
    shape: Mapping[str, float] = field(default_factory=dict)  # real amplitudes by name, the largest being 1
    sd_is_lower_bound: bool = False
    predicted: bool = False  # no record or test has shown it, so it rests on the model alone


@dataclass(frozen=True)
class Peak:
    peak: float  # a magnitude, in SI
    sd: float
    time: float | None  # s; None while no value has stood out from its own uncertainty
    storey: int | None = field(default=None, kw_only=True)  # from 1; an acceleration is of the floor above it
    direction: str | None = field(default=None, kw_only=True)  # None where the model has only one


def where(level: str, storey: int | None, direction: str | None) -> str:
    """Such as "storey 2", or "floor 2 in x"."""
    return f"{level}{f' {storey}' * bool(storey)}{f' in {direction}' * bool(direction)}"


@dataclass(frozen=True)
class Drift(Peak):
    ratio: float | None = None  # the peak over the storey's height
    residual: float | None = None  # m, at the end; None where the sensors cannot know it
    residual_sd: float | None = None
    energy: float | None = None  # J: the work that the storey's shear has done on its drift; None if that is unclear
    energy_sd: float | None = None
    shear: float | None = None  # N, the largest; a storey that has not yielded is at least this strong
    yield_force: float | None = None  # N; None, as are the rest, unless its loops show that it has yielded
    yield_force_sd: float | None = None
    yield_drift: float | None = None  # m: the yield force over the first stiffness
    hardening: float | None = None  # the backbone's slope beyond that, as a share of the first stiffness
    ductility: float | None = None  # the peak over the yield drift


@dataclass(frozen=True)
class Demands:
    """What the specimen has been through. Lists run from the bottom up: a building's in x, and then in y."""

    drift: list[Drift]
    base_shear: Peak | None  # in the direction in which it is largest
    acceleration: list[Peak]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Event:
    type: str
    time: float  # s, when it was raised
    message: str
    details: Mapping[str, float | str | Sequence[float] | Sequence[str]] = field(default_factory=dict)


Grade = Literal["learning", "good", "rough", "unusable"]


@dataclass(frozen=True)
class Verdict:
    """How far a fit can be believed. docs/methods/trust.md says what each grade means."""

    grade: Grade
    reasons: Sequence[str] = ()  # sentences, each with its cure
    unexplained: Mapping[str, float] = field(default_factory=dict)  # per measure: the share of its rms that is missed
    summary: str = ""  # one sentence: what can be trusted, and how far


@dataclass(frozen=True)
class AmplitudeDependence:
    """How the parameters of the healthy specimen followed the size of its motion."""

    state: str  # whose amplitude, in SI, stands for that size
    amplitudes: Sequence[float]
    change: Mapping[str, Sequence[float]]  # per parameter: a share of its usual value, at each amplitude
    change_sd: Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Estimates:
    """The estimates after each sample of a block. `estimates["x1"]` is one column of means."""

    first: int
    rate: float
    names: tuple[str, ...]  # the states, then the parameters
    mean: Array  # (samples, names)
    variance: Array  # (samples, names)
    predicted: Array  # (samples, measuring channels): each reading as expected before it arrived, in its channel's unit
    extras: Array  # (samples, extra_names): drifts, forces, accelerations and virtual channels
    extra_variance: Array
    extra_names: tuple[str, ...] = ()

    @property
    def time(self) -> Array:
        return (self.first + np.arange(len(self))) / self.rate

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance)

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, name: str) -> Array:
        return self._column(name, self.mean, self.extras)

    def sd_of(self, name: str) -> Array:
        return np.sqrt(self._column(name, self.variance, self.extra_variance))

    def _column(self, name: str, named: Array, extras: Array) -> Array:
        is_extra = name in self.extra_names and name not in self.names
        return extras[:, self.extra_names.index(name)] if is_extra else named[:, self.names.index(name)]


class Filter(Protocol):
    """A causal estimator. The same samples give the same bits however they are split among calls.

    A row holds the rig's channels, in its order and units. NaN is a missing reading, and a gap is rows of NaN.
    A filter can be copied or pickled at any sample, and the copy carries on identically.
    """

    events: list[Event]  # it only grows, unless the caller empties it

    def step(self, row: ArrayLike) -> None:
        """Take one sample."""

    def process(self, rows: ArrayLike) -> Estimates:
        """Take a (samples, channels) array."""

    @property
    def states(self) -> dict[str, Estimate]: ...

    @property
    def parameters(self) -> dict[str, Estimate]: ...

    @property
    def modes(self) -> list[Mode]:
        """The modes of small motion about rest, ascending. It costs an eigenvalue problem: ask some times a second."""

    @property
    def nis(self) -> float | None:
        """The mean normalised innovation squared per reading; None before the first reading."""

    @property
    def diagnostics(self) -> dict[str, float]:
        """Figures of the filter's own kind, such as `ess`, the effective sample size."""


class Monitored(Filter, Protocol):
    """A filter that also judges its specimen and itself."""

    @property
    def demands(self) -> Demands | None:
        """The peaks so far; None for a model that has no storeys."""

    @property
    def covariance(self) -> Covariance | None: ...

    @property
    def virtual(self) -> dict[str, Estimate]:
        """The channels that have no sensor, at the latest sample."""

    @property
    def amplitude_dependence(self) -> AmplitudeDependence | None: ...

    def set_baseline(self) -> None:
        """Take the specimen as healthy from now on."""

    def verdict(self, *, final: bool = True, wait: bool = True) -> Verdict:
        """It measures the modes and runs the model free, which takes up to some tenths of a second."""

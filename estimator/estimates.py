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
    extras: Array = field(default_factory=lambda: np.empty((0, 0)))  # (samples, the model's extras)

    @property
    def time(self) -> Array:
        return (self.first + np.arange(len(self))) / self.rate

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance)

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, name: str) -> Array:
        return self.mean[:, self.names.index(name)]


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
    def amplitude_dependence(self) -> AmplitudeDependence | None: ...

    def set_baseline(self) -> None:
        """Take the specimen as healthy from now on."""

    def verdict(self, *, final: bool = True, wait: bool = True) -> Verdict:
        """It measures the modes and runs the model free, which takes up to some tenths of a second."""

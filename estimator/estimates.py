"""What filters report, and the protocol that they all follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.model import Model

Array = NDArray[np.float64]

Z95 = 1.959964  # sd either side of the mean that hold 95 %
INFORMED_SHARE = 0.8  # the data informed a parameter once its sd is below this share of the prior's


@dataclass(frozen=True)
class Estimate:
    """One state or parameter, in SI."""

    mean: float
    sd: float
    informed: bool = True
    quantiles: Mapping[str, float] | None = None  # particle filters: by probability, such as "0.025"
    sd_is_lower_bound: bool = False  # the model misfits or the cloud collapsed, so the true error may be larger


@dataclass(frozen=True)
class Mode:
    frequency: float  # Hz
    damping: float  # ratio
    frequency_sd: float
    damping_sd: float


@dataclass(frozen=True)
class Event:
    type: str
    time: float  # s, when it was raised
    message: str
    details: Mapping[str, float | str | Sequence[float] | Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimates:
    """The estimates after each sample of a block. `estimates["x1"]` is one column of means."""

    first: int
    rate: float
    names: tuple[str, ...]  # the states, then the parameters
    mean: Array  # (samples, names)
    variance: Array  # (samples, names)
    predicted: Array  # (samples, measuring channels): each reading as expected before it arrived, in its channel's unit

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


def as_rows(rows: ArrayLike, model: Model) -> Array:
    """`rows` as the C-ordered (samples, channels) array that kernels read without checking."""
    table, channels = np.ascontiguousarray(rows, dtype=np.float64), len(model.inputs) + len(model.measures)
    if table.ndim != 2 or table.shape[1] != channels:
        names = ", ".join(sensor.name for sensor in sorted(model.sensors, key=lambda sensor: sensor.column))
        raise ValueError(f"Each sample needs {channels} readings ({names}); these samples have shape {table.shape}.")
    return table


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

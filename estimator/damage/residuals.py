"""What the two residual generators have in common."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.tuning.compiled_filter import CompiledFilter

MINOR = 0.1  # a parameter that gives less than this share of any force is judged by the force, not by its own value


class Residuals(NamedTuple):
    """One row a sample."""

    terms: Array  # (samples, errors, 1 + parameters): each error e, then its slope ψ in each parameter's change
    regressors: Array  # of which a steady model error is a linear function
    excitation: Array  # those that depend on the inputs alone
    response: Array  # the measures, each about as large as the others
    amplitude: Array  # of the one state that stands for the size of the motion


class Generator(Protocol):
    """A causal filter. It takes rows in the rig's order and units."""

    settling: float  # periods for which its output is a transient
    needed: list[int]  # the columns that it cannot do without

    def started(self) -> Self:
        """A copy that has seen no rows."""

    def run(self, rows: Array) -> Residuals: ...

    def size(self, apparent: Array, rows: Array, estimate: "Estimator") -> Array:
        """The change that would look like `apparent` to `estimate`, under motion like that of `rows`."""


class Estimator(Protocol):
    def __call__(self, terms: Array, /) -> Array:
        """The change that these terms show, to first order."""


@dataclass(frozen=True)
class Specimen:
    """The fit from which a baseline starts."""

    numeric: NumericModel
    z: Array  # at rest, with the estimated parameters and offsets
    peak: Array  # per state
    period: float  # s, of the slowest mode
    fastest: float  # Hz

    @classmethod
    def of(cls, kalman: CompiledFilter, usual_period: float) -> Self:
        numeric, z, peak = kalman.numeric, kalman.z.copy(), kalman.s.health.peak + 1e-300
        z[: numeric.nx] = 0.0
        poles = numeric.poles(z, oscillating=True)
        period = 2 * np.pi / poles.min() if len(poles) else usual_period
        return cls(numeric, z, peak, period, max(numeric.fastest(z, peak) / (2 * np.pi), 1 / period))

    @property
    def parameters(self) -> Array:
        return self.z[self.numeric.parameters]

    @property
    def largest_state(self) -> int:
        """Of those in the first state's unit: a frame's roof displacement."""
        units = [state.unit for state in self.numeric.model.states]
        return int(np.argmax(self.peak * [unit is not None and unit == units[0] for unit in units]))

    def units(self) -> Array:
        """Per parameter, the change that counts as 1: its value, or what would double the forces that it adds to.

        So light damping, which often moves tenfold with no harm done, is judged by its share of the force.
        """
        numeric, shares = self.numeric, np.zeros(len(self.parameters))
        z = np.repeat(self.z[:, None], numeric.nx, axis=1)
        z[: numeric.nx] = np.diag(self.peak)
        for name, size, (rows, columns) in (
            ("slope", numeric.nx, numeric.slope_pattern),
            ("sense", numeric.code.NY, numeric.sense_pattern),
        ):
            whole = np.abs(numeric.call(name, size, z) - numeric.call(name, size, self.z)[:, None]).max(axis=1)
            slopes = np.abs(numeric.call(f"{name}_jacobian", len(rows), z)).max(axis=1, initial=0.0)
            own = (columns >= numeric.nx) & (columns < numeric.parameters.stop) & (whole[rows] > 0)
            np.fmax.at(shares, columns[own] - numeric.nx, slopes[own] / whole[rows[own]])
        prior_sd = np.array([item.sd for item in numeric.model.parameters])
        doubling = np.divide(1, shares, out=prior_sd, where=shares > 0)
        return np.where(np.abs(self.parameters) > MINOR * doubling, np.abs(self.parameters), doubling)


class Delay:
    """Keeps the last rows of a signal from one block to the next."""

    def __init__(self, lags: int) -> None:
        self._lags = lags
        self._last: Array | float = 0.0

    def __call__(self, values: Array) -> Array:
        """(samples, 1 + lags, …): each row, then those before it. Before the first, the signal is zero."""
        lags, count = self._lags, len(values)
        joined = np.empty((lags + count, *values.shape[1:]))
        joined[:lags], joined[lags:] = self._last, values
        self._last = joined[count:]
        strides = (joined.strides[0], -joined.strides[0], *joined.strides[1:])
        return np.ndarray((count, lags + 1, *values.shape[1:]), float, joined, lags * strides[0], strides)

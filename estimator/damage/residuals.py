"""What the two residual generators have in common."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from estimator.estimates import Array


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


class Delay:
    """Keeps the last rows of a signal from one block to the next."""

    def __init__(self, lags: int) -> None:
        self._lags = lags
        self.last: Array | float = 0.0

    def __call__(self, values: Array) -> Array:
        """(samples, 1 + lags, …): each row, then those before it. Before the first, the signal is zero."""
        lags, count = self._lags, len(values)
        joined = np.empty((lags + count, *values.shape[1:]))
        joined[:lags], joined[lags:] = self.last, values
        self.last = joined[count:]
        strides = (joined.strides[0], -joined.strides[0], *joined.strides[1:])
        return np.ndarray((count, lags + 1, *values.shape[1:]), float, joined, lags * strides[0], strides)

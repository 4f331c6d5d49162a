"""Damping that is stated for the whole structure: a ratio for each mode, or Rayleigh's a·M + b·K."""

from collections.abc import Sequence

import numpy as np

from estimator.estimates import Array
from estimator.models.description import Value
from estimator.models.sums import Coefficients

CLOSE = 0.002  # modes nearer than this share have no shapes of their own, so they share the mean of their ratios


class Damping:
    """The last of the `modal` ratios serves all higher modes too."""

    def __init__(self, modal: Sequence[Value], rayleigh: Sequence[Value], parameters: Sequence[str]) -> None:
        self.modal = bool(modal)
        self._values = Coefficients([[value] for value in modal or rayleigh], parameters)
        self.used = self._values.used

    def __call__(self, thetas: Array, K: Array, M: Array) -> Array:
        """C for each row of `thetas`, given the stacks of K and M that go with them. K must be positive definite."""
        values = self._values(thetas)
        if not self.modal:
            return values[:, :1, None] * M + values[:, 1:, None] * K
        # Solving for 1/ω² lets motions without mass drop out.
        L = np.linalg.cholesky(K)
        inverse = np.linalg.inv(L)
        flexibility, shapes = (found[..., ::-1] for found in np.linalg.eigh(inverse @ M @ inverse.mT))
        slowness = np.sqrt(np.where(flexibility > 1e-13 * flexibility[:, :1], flexibility, 1e-200))  # 1/ω
        ratios = values[:, np.minimum(np.arange(K.shape[-1]), values.shape[1] - 1)]
        nearness = np.exp(-((np.log(slowness[:, :, None] / slowness[:, None]) / CLOSE) ** 2))
        ratios = (nearness * ratios[:, None]).sum(axis=2) / nearness.sum(axis=2)
        forces = L @ shapes
        return (forces * (2 * ratios * slowness)[:, None]) @ forces.mT

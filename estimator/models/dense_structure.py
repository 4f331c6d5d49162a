"""A structure from whole matrices, for load tests. Its damping may be stated by mode."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.models.damping import Damping
from estimator.models.structure import C, K, M, Part, Slopes, Structure
from estimator.models.sums import Term

MAX_SIZE = 200  # each frequency takes a dense factorisation
_STEP = 1e-6  # of an unknown, for the damping's derivatives


class DenseStructure(Structure):
    def __init__(
        self,
        terms: tuple[Sequence[Term], Sequence[Term], Sequence[Term]],
        damping: Damping | None,
        motions: Sequence[str],
        parameters: Sequence[str],
    ) -> None:
        """`terms` are those of K, M and the dampers' C, with dense matrices."""
        if (size := len(motions)) > MAX_SIZE:
            raise ModelError(f"load tests take up to {MAX_SIZE} degrees of freedom; this model has {size}.", ("model",))
        parts = []
        for matrix, own in enumerate(terms):
            for factors, shape in own:
                if len(touched := np.flatnonzero(shape.any(axis=0))):
                    parts.append(Part(matrix, touched.tolist(), shape[np.ix_(touched, touched)], factors))
        if damping:  # it fills the band
            parts.append(Part(C, range(size), np.zeros((size, size)), ()))
        super().__init__(parts, motions, [], parameters)
        self._damping = damping

    def unknowns_in(self, matrix: int) -> np.ndarray:
        own = self._damping.used if self._damping and matrix == C else ()
        return super().unknowns_in(matrix) | np.isin(np.arange(len(self.parameters)), list(own))

    def matrices(self, theta: Array) -> Array:
        matrices = super().matrices(theta)
        matrices[C] += self._stated(theta)
        return matrices

    def bands(self, theta: Array) -> Array:
        bands = super().bands(theta)
        if self._damping:
            rows, columns = np.indices((self.size,) * 2)
            bands[C, columns, 2 * self.width + rows - columns] += self._stated(theta)
        return bands

    def slopes(self, theta: Array) -> Slopes:
        own, n = super().slopes(theta), self.size
        if not self._damping:
            return own
        rows = np.zeros((len(theta), n, 3 * n))
        rows[np.repeat(np.arange(len(theta)), np.diff(own.starts)), own.motions] = own.rows.toarray()
        stated = self._stated(theta)
        for j, step in enumerate(_STEP * np.where(theta == 0, 1.0, np.abs(theta))):
            rows[j, :, 2 * n :] += (self._stated(theta + step * (np.arange(len(theta)) == j)) - stated) / step
        return Slopes(
            sparse.csr_array(rows.reshape(-1, 3 * n)), np.tile(np.arange(n), len(theta)), n * np.arange(len(theta) + 1)
        )

    def _stated(self, theta: Array) -> Array | float:
        """The modal or Rayleigh damping. A mechanism has none, and `check_stands` names it."""
        if not self._damping:
            return 0.0
        matrices = super().matrices(theta)
        try:
            return self._damping(theta[None], matrices[None, K], matrices[None, M])[0]
        except np.linalg.LinAlgError:
            return 0.0

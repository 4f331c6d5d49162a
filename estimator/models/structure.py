"""A linear structure: its stiffness, mass and damping matrices as functions of named unknowns."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from estimator.errors import ModelError
from estimator.estimates import Array, Mode
from estimator.models.damping import Damping
from estimator.models.description import Value
from estimator.models.modes import Points, Sensitivity, solve_modes
from estimator.models.sums import Coefficients, Term

K, M, C = range(3)  # the three matrices, in the order of every stack of them
MAX_MOTIONS = 1200
MAX_SIZE = 200  # of a dense structure, for which each frequency takes a dense factorisation
MAX_MODES = 30
_STEP = 1e-6  # of an unknown, for the damping's derivatives
_BASIS = 60  # the undamped modes in which the damped ones are sought
_SINGULAR = 1e-13  # of the scaled stiffness; the finest beam allowed stays above it


class Part(NamedTuple):
    """One element's share of one matrix: `shape` times the product of `factors`, at `motions`."""

    matrix: int
    motions: Sequence[int]
    shape: Array
    factors: tuple[Value, ...]


class Probe(NamedTuple):
    """A reading, as a weighted sum of nodal motions. By reciprocity the same weights spread a load onto the nodes."""

    motions: Sequence[int]
    weights: Sequence[float] | Array


class Structure:
    """The assembled matrices, over the motions that no support holds, in an order that keeps their band narrow."""

    def __init__(
        self, parts: Sequence[Part], motions: Sequence[str], held: Sequence[int], parameters: Sequence[str]
    ) -> None:
        """`motions` names each nodal motion, such as "node 3's rotation"; `parts` and `held` index it."""
        self.parameters = tuple(parameters)
        free = np.setdiff1d(np.arange(len(motions)), held)
        if not 0 < len(free) <= MAX_MOTIONS:
            cure = f"the limit is {MAX_MOTIONS}. Use fewer elements." if len(free) else "free some at its supports."
            raise ModelError(f"this model has {len(free)} free motions; {cure}", ("model",))
        part = np.concatenate([np.full(p.shape.size, index) for index, p in enumerate(parts)])
        rows = np.concatenate([np.repeat(p.motions, len(p.motions)) for p in parts])
        columns = np.concatenate([np.tile(p.motions, len(p.motions)) for p in parts])
        links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(motions),) * 2)
        self.free = free[reverse_cuthill_mckee(links[free][:, free], symmetric_mode=True)]
        self.names = motions
        self._index = np.full(len(motions), -1)
        self._index[self.free] = np.arange(self.size)

        kept = (self._index[rows] >= 0) & (self._index[columns] >= 0)
        self._part, self._row, self._column = part[kept], self._index[rows[kept]], self._index[columns[kept]]
        self._entry = np.concatenate([p.shape.ravel() for p in parts])[kept]
        self._matrix = np.array([p.matrix for p in parts])[self._part]
        self.has_mass = any(p.matrix == M and all(p.factors) for p in parts)
        self.width = int(abs(self._row - self._column).max(initial=0))
        self._coefficients = Coefficients([p.factors for p in parts], self.parameters)

    @property
    def size(self) -> int:
        return len(self.free)

    def unknowns_in(self, matrix: int) -> np.ndarray:
        """A mask of the unknowns that K, M or C depends on."""
        return np.isin(np.arange(len(self.parameters)), self._coefficients.unknowns[self._part[self._matrix == matrix]])

    def vector(self, probe: Probe) -> Array:
        """A probe's weights over the free motions."""
        return np.bincount(probe.motions, probe.weights, len(self.names))[self.free]

    def value(self, value: Value, theta: Array) -> float:
        return float(theta[self.parameters.index(value)]) if isinstance(value, str) else value

    def bands(self, theta: Array) -> Array:
        """K, M and C by column, as LAPACK factorises a band in place: entry (i, j) is at [j, 2·width + i − j]."""
        bands = np.zeros((3, self.size, 3 * self.width + 1))
        np.add.at(bands, (self._matrix, self._column, 2 * self.width + self._row - self._column), self._entries(theta))
        return bands

    def matrices(self, theta: Array) -> Array:
        """K, M and C, dense."""
        matrices = np.zeros((3, self.size, self.size))
        np.add.at(matrices, (self._matrix, self._row, self._column), self._entries(theta))
        return matrices

    def slopes(self, theta: Array) -> "Slopes":
        """The derivatives of K, M and C by each unknown."""
        factors = np.append(theta, 1.0)[self._coefficients.unknowns]
        others = [np.delete(factors, i, axis=1).prod(axis=1) for i in range(factors.shape[1])]
        slope = (self._coefficients.numbers[:, None] * np.transpose(others))[self._part] * self._entry[:, None]
        unknown = self._coefficients.unknowns[self._part]
        entry, _ = used = np.nonzero(unknown >= 0)
        pairs, pair = np.unique(unknown[used] * self.size + self._row[entry], return_inverse=True)
        column = self._matrix[entry] * self.size + self._column[entry]
        rows = sparse.csr_array((slope[used], (pair, column)), shape=(len(pairs), 3 * self.size))
        return Slopes(rows, pairs % self.size, np.searchsorted(pairs // self.size, np.arange(len(theta) + 1)))

    def modes(self, theta: Array, covariance: Array) -> list[Mode]:
        """The lowest modes that oscillate. A structure without mass has none."""
        stiffness, mass, damping = self.matrices(theta)
        # Solving for 1/ω² lets motions without mass drop out.
        flexibility, shapes = linalg.eigh(mass, stiffness, subset_by_index=(max(0, self.size - _BASIS), self.size - 1))
        if not (kept := flexibility > 1e-12 * flexibility[-1]).any():
            return []
        basis, omega = shapes[:, kept] / np.sqrt(flexibility[kept]), flexibility[kept] ** -0.5
        # The states are ω·q and q', in the undamped modes q. Only the rows of q'' depend on the unknowns.
        n, slopes = len(omega), self.slopes(theta)
        forces = np.hstack([np.diag(omega), basis.T @ damping @ basis])
        pushes = slopes.rows @ np.vstack(
            [np.hstack([basis / omega, 0 * basis]), -basis @ forces, np.hstack([0 * basis, basis])]
        )
        changes = np.array([-basis[slopes.motions[a:b]].T @ pushes[a:b] for a, b in pairwise(slopes.starts)])
        rows, columns = np.indices(forces.shape).reshape(2, -1)
        sensitivity = Sensitivity(n + rows, columns, changes.reshape(len(theta), forces.size).T)
        shown = [i for i in np.sort(self.free) if not self.names[i].startswith(("rotation", "correction"))]
        points = Points([self.names[i] for i in shown], np.pad(basis[self._index[shown]], ((0, 0), (n, 0))))
        A = np.vstack([np.eye(n, 2 * n, n) * omega[:, None], -forces])
        found = solve_modes(A, sensitivity, covariance, points, MAX_MODES)
        return [replace(mode, damping=max(0.0, mode.damping)) for mode in found]

    def check_stands(self, theta: Array, cure: str) -> None:
        """Refuses a structure that can move without deforming."""
        stiffness = self.matrices(theta)[K]
        scale = np.sqrt(np.where(stiffness.diagonal() > 0, stiffness.diagonal(), 1.0))
        _, shapes = linalg.eigh(stiffness / np.outer(scale, scale), subset_by_value=(-np.inf, _SINGULAR))
        if shapes.size:
            share = np.linalg.norm(shapes, axis=1)
            moving = [self.names[i] for i in np.sort(self.free[share > 0.3 * share.max()])]
            listed = ", ".join(moving[:6]) + (f" and {len(moving) - 6} more" if len(moving) > 6 else "")
            raise ModelError(f"the structure is a mechanism: nothing resists {listed}. {cure}", ("model",))

    def _entries(self, theta: Array) -> Array:
        return self._coefficients(theta)[self._part] * self._entry


class Slopes(NamedTuple):
    """The rows of [∂K/∂θ, ∂M/∂θ, ∂C/∂θ] that are not zero. An unknown touches few motions, so they are few."""

    rows: sparse.csr_array
    motions: np.ndarray  # the motion that each row belongs to
    starts: np.ndarray  # unknown j owns rows starts[j] to starts[j + 1]


class DenseStructure(Structure):
    """From whole matrices. Its damping may be stated by mode."""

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

"""A straight Euler-Bernoulli beam of Hermite elements. Loads and deflections are positive downwards."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.models.description import Value
from estimator.models.structure import C, K, M, Part, Probe, Structure

_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_INERTIA = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
_HERMITE = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])  # by rising power of x / h
_ROUNDING = 1e-9  # of the span: so near a node, a position is at the node


class Element(NamedTuple):
    length: float
    EI: Value
    mass: Value = 0.0  # per length
    damping: Value = 0.0  # the element's damping matrix over its mass matrix


class Support(NamedTuple):
    node: int
    fix: Sequence[str] = ()  # "deflection", "rotation"
    spring: Value = 0.0
    rotational_spring: Value = 0.0


class Beam:
    """Nodes count from 0 at the left end. `divisions` cuts each element into pieces that share its values."""

    def __init__(
        self, elements: Sequence[Element], supports: Sequence[Support], parameters: Sequence[str], divisions: int = 1
    ) -> None:
        self._pieces = [e._replace(length=e.length / divisions) for e in elements for _ in range(divisions)]
        self._edges = np.cumsum([0.0] + [piece.length for piece in self._pieces])
        self.nodes = self._edges[::divisions]
        self.span = float(self._edges[-1])
        parts, held = [], []
        for index, (h, rigidity, mass, damping) in enumerate(self._pieces):
            motions, scale = range(2 * index, 2 * index + 4), np.outer([1, h, 1, h], [1, h, 1, h])
            parts.append(Part(K, motions, scale * _BENDING / h**3, (rigidity,)))
            parts.append(Part(M, motions, scale * _INERTIA * h, (mass,)))
            parts.append(Part(C, motions, scale * _INERTIA * h, (mass, damping)))
        for node, fix, *springs in supports:
            for offset, kind in enumerate(("deflection", "rotation")):
                motion = 2 * node * divisions + offset
                parts.append(Part(K, [motion], np.ones((1, 1)), (springs[offset],)))
                held += [motion] * (kind in fix)
        names = [f"{kind} at {x:g} m" for x in self._edges for kind in ("deflection", "rotation")]
        self.structure = Structure(parts, names, held, parameters)

    def holds(self, x: Array | float) -> np.ndarray:
        return np.abs(np.asarray(x) / self.span - 0.5) <= 0.5 + _ROUNDING

    def rigidity(self, x: float) -> Value:
        return self._pieces[self._locate(np.array([x]))[0][0]].EI

    def probe(self, x: float, derivative: int = 0) -> Probe:
        """The deflection at `x`, or its first (rotation) or second derivative along the beam."""
        (piece,), (s,), (h,) = self._locate(np.array([x]))
        weights = np.polynomial.polynomial.polyval(s, np.polynomial.polynomial.polyder(_HERMITE.T, derivative))
        return Probe(range(2 * piece, 2 * piece + 4), weights * [1, h, 1, h] / h**derivative)

    def forces(self, positions: Array) -> Array:
        """(positions, free motions): the nodal forces of a unit load at each position; none once it is off the beam."""
        piece, s, h = self._locate(positions)
        weights = np.vander(s, 4, increasing=True) @ _HERMITE.T * self.holds(positions)[:, None]
        weights[:, 1::2] *= h[:, None]
        nodal = np.zeros((len(positions), 2 * len(self._edges)))
        np.put_along_axis(nodal, 2 * piece[:, None] + np.arange(4), weights, axis=1)
        return nodal[:, self.structure.free]

    def local_bending(self, x: float, derivative: int, positions: Array) -> Array:
        """EI times what `probe` misses while a unit load stands in its own element.

        A cubic cannot kink under the load. The rest is the deflection of that element with both ends clamped.
        """
        (own,), (s,), (h,) = self._locate(np.array([x]))
        piece, a, _ = self._locate(positions)
        beyond = s > a  # the formula holds up to the load, and by symmetry from the other end
        s, a = np.where(beyond, 1 - s, s), np.where(beyond, 1 - a, a)
        square, cube = (s**2, 2 * s, 2.0)[derivative], (s**3, 3 * s**2, 6 * s)[derivative]
        w = (1 - a) ** 2 * (3 * a * square - (1 + 2 * a) * cube) / 6 * np.where(beyond, (-1) ** derivative, 1)
        return np.where(piece == own, w * h ** (3 - derivative), 0.0)

    def _locate(self, x: Array) -> tuple[np.ndarray, Array, Array]:
        """Each position's piece, its share of the way along that, and the piece's length."""
        piece = np.clip(np.searchsorted(self._edges, x + _ROUNDING * self.span) - 1, 0, len(self._pieces) - 1)
        h = np.diff(self._edges)[piece]
        return piece, np.clip((x - self._edges[piece]) / h, 0, 1), h

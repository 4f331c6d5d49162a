"""The shears in a frame that depend on more than their own storey: those of flexible beams, and of modal damping."""

from collections.abc import Sequence

import numpy as np

from estimator.estimates import Array
from estimator.models.damping import Damping
from estimator.models.description import Product, Value
from estimator.models.elements import Storey, storey_elements
from estimator.models.sums import MatrixSum, Term, condense

# A storey's columns, per unit of their stiffness against sway, over the sway and height × rotation of either end.
_COLUMNS = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / 12


def frame_terms(storeys: Sequence[Storey], foundation: Value | None) -> tuple[list[Term], list[Term], list[Term]]:
    """The terms of K, M and the dampers' C. The motions are the floors' sways, and then the joints that can turn."""
    n = len(storeys)
    joints = {floor: value for floor, value in enumerate([foundation, *(s.beam for s in storeys)]) if value is not None}
    unit = np.eye(n + len(joints))
    sway = [0 * unit[0], *unit[:n]]
    turn = [unit[n + list(joints).index(floor)] if floor in joints else 0 * unit[0] for floor in range(n + 1)]
    stiffness: list[Term] = [((value,), np.outer(turn[floor], turn[floor])) for floor, value in joints.items()]
    mass: list[Term] = []
    for i, storey in enumerate(storeys):
        height = storey.height or 1.0
        ends = np.array([sway[i], height * turn[i], sway[i + 1], height * turn[i + 1]])
        stiffness.append(((storey.laws.spring,), ends.T @ _COLUMNS @ ends))
        mass.append(((storey.mass,), np.outer(sway[i + 1], sway[i + 1])))
    return stiffness, mass, [term for element in storey_elements(storeys, len(unit)) for term in element.dampers()]


class StoreyShears:
    """The matrix that gives those shears from the floors' velocities and, if the joints turn, their displacements."""

    def __init__(
        self, storeys: Sequence[Storey], foundation: Value | None, damping: Damping | None, parameters: Sequence[str]
    ) -> None:
        stiffness, mass, _ = frame_terms(storeys, foundation)
        self._floors, size = len(storeys), len(mass[0][1])
        self.bends, self._damping = size > self._floors, damping
        self._stiffness = MatrixSum.of(stiffness, parameters, size)
        self._mass = MatrixSum.of(
            [(f, part[: len(storeys), : len(storeys)]) for f, part in mass], parameters, len(storeys)
        )
        # Damping follows the modes of small motion, which other laws stiffen too.
        others = [term for element in storey_elements(storeys, springs=False) for term in element.stiffness()]
        self._others = MatrixSum.of(others, parameters, self._floors)

    def product(self, displacements: Sequence[str], velocities: Sequence[str]) -> Product:
        used, operands = set(self._stiffness.coefficients.used), list(displacements) * self.bends
        if self._damping:
            used |= self._damping.used | self._mass.coefficients.used | self._others.coefficients.used
            operands += velocities
        return Product(self._floors, tuple(operands), tuple(sorted(used)))

    def __call__(self, thetas: Array) -> Array:
        K = self._stiffness(thetas)
        K = K[:, : self._floors] @ condense(K, self._floors)
        forces = [K] * self.bends
        if self._damping:
            forces.append(self._damping(thetas, K + self._others(thetas), self._mass(thetas)))
        return np.triu(np.ones((self._floors,) * 2)) @ np.concatenate(forces, axis=2)

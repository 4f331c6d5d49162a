"""A pin-jointed truss in a vertical plane. x runs right and y up; loads and deflections are positive downwards."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.models.description import Value
from estimator.models.structure import C, K, M, Part, Probe, Structure

_INERTIA = np.kron([[2, 1], [1, 2]], np.eye(2)) / 6


class Member(NamedTuple):
    nodes: tuple[str, str]
    area: Value
    E: Value
    mass: Value = 0.0  # per length
    damping: Value = 0.0  # the member's damping matrix over its mass matrix


class Truss:
    def __init__(
        self,
        nodes: Mapping[str, tuple[float, float]],
        members: Sequence[Member],
        fixed: Sequence[tuple[str, str]],
        parameters: Sequence[str],
    ) -> None:
        """`fixed` holds pairs of a node and "x" or "y"."""
        self._nodes, self._members = nodes, members
        self._first = {name: 2 * index for index, name in enumerate(nodes)}
        parts = []
        for index, member in enumerate(members):
            motions, b = self.strain(index)
            length = self._length(*member.nodes)
            parts.append(Part(K, motions, np.outer(b, b) * length, (member.area, member.E)))
            parts.append(Part(M, motions, _INERTIA * length, (member.mass,)))
            parts.append(Part(C, motions, _INERTIA * length, (member.mass, member.damping)))
        names = [f"motion of {node} in {axis}" for node in nodes for axis in "xy"]
        held = [self._first[node] + "xy".index(axis) for node, axis in fixed]
        self.structure = Structure(parts, names, held, parameters)

    def strain(self, member: int) -> Probe:
        """Tension is positive."""
        start, end = self._members[member].nodes
        along = np.subtract(self._nodes[end], self._nodes[start]) / self._length(start, end) ** 2
        return Probe([self._first[node] + axis for node in (start, end) for axis in (0, 1)], np.r_[-along, along])

    def deflection(self, node: str, direction: str = "down") -> Probe:
        """A node's motion "down" or to the "right"."""
        return Probe([self._first[node], self._first[node] + 1], [0.0, -1.0] if direction == "down" else [1.0, 0.0])

    def stations(self, path: Sequence[str]) -> Array:
        """How far along `path` each of its nodes lies."""
        return np.cumsum([0.0, *map(self._length, path[:-1], path[1:])])

    def forces(self, path: Sequence[str], positions: Array) -> Array:
        """(positions, free motions): a unit load along `path`, which the deck shares between the two nearest nodes."""
        stations = self.stations(path)
        on_deck = abs(positions / stations[-1] - 0.5) <= 0.5 + 1e-9
        shares = np.transpose([np.interp(positions, stations, one) * on_deck for one in np.eye(len(path))])
        return shares @ np.array([self.structure.vector(self.deflection(node)) for node in path])

    def _length(self, start: str, end: str) -> float:
        return float(np.hypot(*np.subtract(self._nodes[end], self._nodes[start])))

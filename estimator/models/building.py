"""A building of rigid floors on walls. Each floor moves in x and y at its centre of mass, and twists anticlockwise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimator.estimates import Array
from estimator.models.description import Coordinate, Value
from estimator.models.elements import Element, Laws
from estimator.models.matrices import StoreyTaps
from estimator.models.reduction import System
from estimator.models.sums import Term

Point = tuple[float, float]


class Wall(NamedTuple):
    """It resists its storey's drift along its own plane, and nothing else."""

    at: Point
    angle: float  # degrees anticlockwise from x
    laws: Laws


class Storey(NamedTuple):
    mass: Value
    inertia: tuple[Value, ...]  # its factors
    centre: Point
    walls: Sequence[Wall]


def unit_vector(angle: float) -> Array:
    return np.round([math.cos(math.radians(angle)), math.sin(math.radians(angle))], 15)


class Building:
    def __init__(self, storeys: Sequence[Storey]) -> None:
        self.storeys, self.size = storeys, 3 * len(storeys)

    @property
    def coordinates(self) -> list[Coordinate]:
        kinds = ("x", "vx", "m"), ("y", "vy", "m"), ("twist", "twist_rate", "rad")
        floors = range(1, len(self.storeys) + 1)
        return [Coordinate(f"{name}{floor}", f"{rate}{floor}", unit) for floor in floors for name, rate, unit in kinds]

    def motion(self, floor: int, at: Point | None, angle: float) -> Array:
        """The weights of a point's motion along `angle`. Floor 0 is the table, and the default point is the centre."""
        weights = np.zeros(self.size)
        if floor:
            centre, (cx, cy) = self.storeys[floor - 1].centre, unit_vector(angle)
            dx, dy = np.subtract(at or centre, centre)
            weights[3 * floor - 3 : 3 * floor] = cx, cy, cy * dx - cx * dy
        return weights

    def drift(self, floor: int, at: Point | None, angle: float) -> Array:
        at = at or self.storeys[floor - 1].centre
        return self.motion(floor, at, angle) - self.motion(floor - 1, at, angle)

    def twist(self, floor: int) -> Array:
        return np.eye(self.size)[3 * floor - 1]

    def base(self, angle: float) -> Array:
        return np.tile([*unit_vector(angle), 0.0], len(self.storeys))

    def storey_taps(self, direction: str, angle: float) -> list[StoreyTaps]:
        """At the floors' centres. A storey sways by carrying all above it along."""
        above = np.triu(np.ones((len(self.storeys),) * 2)).repeat(3, axis=1) * self.base(angle)
        return [
            StoreyTaps(floor, direction, self.drift(floor, None, angle), self.motion(floor, None, angle), sway)
            for floor, sway in enumerate(above, 1)
        ]

    def walls(self) -> list[Element]:
        """Storey by storey."""
        return [
            Element(self.drift(floor, at, angle), laws, f"{floor}_{number}")
            for floor, storey in enumerate(self.storeys, 1)
            for number, (at, angle, laws) in enumerate(storey.walls, 1)
        ]

    def system(self, parameters: Sequence[str]) -> System:
        mass: list[Term] = []
        for floor, storey in enumerate(self.storeys, 1):
            sways = sparse.csr_array([self.motion(floor, None, 0), self.motion(floor, None, 90)])
            mass += [((storey.mass,), sways.T @ sways), (storey.inertia, sparse.diags_array(self.twist(floor)))]
        return System([], mass, [], parameters).with_elements(self.walls())

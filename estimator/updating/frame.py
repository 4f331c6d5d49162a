"""A linear shear frame on a fixed base. Floors count from 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.updating.structure import C, K, M, Part, Probe, Structure, Value

_LINK = np.array([[1.0, -1.0], [-1.0, 1.0]])


class Storey(NamedTuple):
    mass: Value
    spring: Value
    damper: Value = 0.0


def frame(storeys: Sequence[Storey], parameters: Sequence[str]) -> Structure:
    parts = []
    for floor, storey in enumerate(storeys, 1):
        parts.append(Part(K, [floor - 1, floor], _LINK, (storey.spring,)))
        parts.append(Part(M, [floor], np.ones((1, 1)), (storey.mass,)))
        parts.append(Part(C, [floor - 1, floor], _LINK, (storey.damper,)))
    return Structure(parts, [f"sway of floor {floor}" for floor in range(len(storeys) + 1)], [0], parameters)


def sway(floor: int) -> Probe:
    return Probe([floor], [1.0])


def drift(floor: int) -> Probe:
    return Probe([floor - 1, floor], [-1.0, 1.0])

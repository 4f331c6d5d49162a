"""The equations of a structure of matrices and elements, on a table that may move in several directions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from estimator.estimates import ROUNDING, Array
from estimator.models.damping import Damping
from estimator.models.description import (
    MOTION_MEASURES,
    ORDERS,
    Coordinate,
    Description,
    ElementExtras,
    Equations,
    Input,
    Output,
    Product,
    Slots,
    State,
    StateTable,
)
from estimator.models.elements import Element, Laws
from estimator.models.reduction import Basis, System, factorise
from estimator.models.sums import MatrixSum, Term

INPUTS = {"base_acceleration": "acceleration", "force": "force"}  # kind: the quantity that it reads
MEASURES = MOTION_MEASURES | {"rotation": "rotation", "strain": "strain", "base_shear": "force"}
REFINEMENTS = 2  # steps of subspace iteration; each cuts a mode's error by the fourth power of its share of the cut-off


class Tap(NamedTuple):
    """Where an input or an output meets the structure."""

    kind: str  # a key of INPUTS or MEASURES
    weights: Array  # over the degrees of freedom; for the base, how far each moves with it
    label: str = ""  # of a base's direction


class StoreyTaps(NamedTuple):
    """A storey in one direction, as weights over the degrees of freedom."""

    storey: int  # from 1
    direction: str | None
    drift: Array
    floor: Array  # the one above it
    sway: Array | None  # the motion in which it alone drifts, by one. Its force is the work that inertia does in that
    laws: Laws = Laws()  # of the one element that carries all that force, if there is one


class Demanded(NamedTuple):
    """The extras that give a structure's demands, and where each is found among them."""

    taps: dict[str, Tap]  # by name
    elements: tuple[ElementExtras, ...]
    accelerations: tuple[int, ...]
    base_shears: tuple[tuple[str | None, int], ...]


def sways(K: Any, drifts: Array) -> list[Array | None]:
    """For each drift, the motion with the least strain in which the others are zero. None if there is no such."""
    static = factorise(K)[0](drifts.T)
    sizes = np.sqrt((drifts.T * static).sum(axis=0))
    found = static / sizes @ np.linalg.pinv(drifts @ static / np.outer(sizes, sizes), ROUNDING) / sizes
    alone = np.abs(drifts @ found - np.eye(len(drifts))).max(axis=0) < ROUNDING**0.5
    return [sway if is_alone else None for sway, is_alone in zip(found.T, alone, strict=True)]


def demanded(storeys: Sequence[StoreyTaps], bases: Mapping[str | None, Array], basis: Basis) -> Demanded:
    """`bases` holds how far each degree of freedom moves with the table, in each direction that has a base shear."""
    taps: dict[str, Tap] = {}

    def add(name: str, direction: str | None, kind: str, weights: Array) -> int:
        taps[f"{name}_{direction}" if direction else name] = Tap(kind, weights)
        return len(taps) - 1

    drifts = [add(f"drift{s.storey}", s.direction, "drift", s.drift) for s in storeys]
    forces = [None if s.sway is None else add(f"force{s.storey}", s.direction, "base_shear", s.sway) for s in storeys]
    floors = tuple(add(f"acceleration{s.storey}", s.direction, "acceleration", s.floor) for s in storeys)
    shears = tuple((way, add("base_shear", way, "base_shear", base)) for way, base in bases.items() if storeys)
    elements = tuple(
        s.laws.reported(ElementExtras(s.storey, s.direction, basis.on_states(s.drift), drift, force))
        for s, drift, force in zip(storeys, drifts, forces, strict=True)
    )
    return Demanded(taps, elements, floors, shears)


def project(terms: Sequence[Term], shapes: Array) -> list[Term]:
    return [(factors, shapes.T @ (part @ shapes)) for factors, part in terms]


class Dynamics:
    """The matrix that gives the states' accelerations and then the `measures`, from the states and the loads.

    The loads are the inputs, and then the forces of the nonlinear `elements` beyond what `system` holds of them.
    The basis's further shapes are condensed at each set of parameters, so that they add no states and no fast modes.
    """

    def __init__(
        self,
        system: System,
        basis: Basis,
        damping: Damping | None,
        inputs: Sequence[Tap],
        measures: Sequence[Tap],
        elements: Sequence[Element],
    ) -> None:
        shapes, self.kept, self._damping = basis.shapes, basis.kept, damping
        self._refinements = REFINEMENTS if basis.motions is None else 0  # motions without mass have no inertia
        channels = [*inputs, *measures]
        weights = np.array([tap.weights for tap in channels]).T
        of_base = np.array([tap.kind.startswith("base_") for tap in channels])
        # The mass is projected on each channel's rigid motion too, which gives the table's load and the base shear.
        widening = of_base | (np.arange(len(channels)) < len(inputs))
        widened = np.hstack([shapes, (weights * of_base)[:, widening]])
        self._rigid = shapes.shape[1] - 1 + np.cumsum(widening)[len(inputs) :]  # per base shear, its row in the mass
        self._stiffness, self._dampers, self._mass = (
            MatrixSum.of(project(terms, on), system.parameters, on.shape[1])
            for terms, on in ((system.stiffness, shapes), (system.dampers, shapes), (system.mass, widened))
        )
        self._kinds, self._driven = [tap.kind for tap in measures], of_base[: len(inputs)]
        self._weights = weights.T @ shapes
        self.elements = [replace(element, weights=np.array(basis.on_states(element.weights))) for element in elements]
        self._resisting = -shapes.T @ np.reshape([element.weights for element in elements], (-1, len(shapes))).T
        self.overlaps = weights[:, len(inputs) :].T @ weights[:, : len(inputs)]  # (measures, inputs)

    @property
    def used(self) -> set[int]:
        sums = (self._stiffness, self._mass, self._dampers)
        return set().union(*(each.coefficients.used for each in sums), self._damping.used if self._damping else ())

    def output(self, j: int) -> Output:
        """The further shapes follow the parameters, unless those only scale the whole of K or of M."""
        steady = all(len(each.parts) == 1 or not each.coefficients.used for each in (self._stiffness, self._mass))
        tap, size = len(self._driven) + j, self._weights.shape[1]
        weights = self._mass.parts[:, self._rigid[j]] if self._kinds[j] == "base_shear" else self._weights[tap]
        known = steady or not weights[..., self.kept : size].any()
        table = (self.overlaps[j] * self._driven).tolist() * (self._kinds[j] in ORDERS)
        quantity = MEASURES[self._kinds[j]]
        return Output.of(quantity, known_masses=not self._mass.coefficients.used, known_shapes=known, table=table)

    def reduced(self, thetas: Array) -> tuple[Array, Array, Array, Array]:
        """T, which gives all of q from the states; the flexibility over all of q; and the states' K and M."""
        K, n = self._stiffness(thetas), self.kept
        M = self._mass(thetas)[:, : K.shape[1], : K.shape[1]]
        flexibility: Any = np.linalg.inv(K)
        T = flexibility[:, :, :n] @ np.linalg.inv(flexibility[:, :n, :n])
        for _ in range(self._refinements):
            T = flexibility @ (M @ T)
            T = T @ np.linalg.inv(T[:, :n])
        return T, flexibility, T.mT @ K @ T, T.mT @ M @ T

    def __call__(self, thetas: Array) -> Array:
        T, flexibility, K, M = self.reduced(thetas)
        size, nu, mass = T.shape[1], len(self._driven), self._mass(thetas)
        C = T.mT @ self._dampers(thetas) @ T + (self._damping(thetas, K, M) if self._damping else 0)
        loads = self._weights[:nu].T * ~self._driven - mass[:, :size, size : size + nu]
        loads = np.concatenate([loads, np.broadcast_to(self._resisting, (len(T), *self._resisting.shape))], axis=2)
        inputs = slice(2 * self.kept, 2 * self.kept + nu)
        acceleration = np.linalg.solve(M, np.concatenate([-K, -C, T.mT @ loads], axis=2))
        left_out = flexibility @ loads - T @ np.linalg.solve(K, T.mT @ loads)  # higher modes respond statically
        displacement = np.concatenate([T, 0 * T, left_out], axis=2)
        velocity = np.concatenate([0 * T, T, 0 * left_out], axis=2)

        rows = []
        for j, (kind, weights) in enumerate(zip(self._kinds, self._weights[nu:], strict=True)):
            if kind == "acceleration":
                row = ((weights @ T)[:, None] @ acceleration)[:, 0]
                row[:, inputs] += self.overlaps[j] * self._driven
            elif kind == "base_shear":  # the forces applied, less the inertia
                inertia = mass[:, self._rigid[j]]
                row = -(inertia[:, None, :size] @ T @ acceleration)[:, 0]
                row[:, inputs] += self.overlaps[j] * ~self._driven - inertia[:, size : size + nu]
            else:
                row = weights @ (velocity if kind.endswith("velocity") else displacement)
            rows.append(row)
        return np.concatenate([acceleration, np.stack(rows, axis=1)], axis=1)


def describe(
    dynamics: Dynamics,
    coordinates: Sequence[Coordinate],
    inputs: Sequence[Tap],
    measures: Sequence[Tap],
    demands: Demanded,
    slot: Slots,
    process_noise: float = 0.0,
    initial: tuple[float | None, float | None] = (None, None),
) -> Description:
    """The states are each coordinate against the table, and then their rates.

    The last of the rows of `dynamics` are those of the `demands`.
    """
    n, states = dynamics.kept, StateTable.of(coordinates, process_noise, initial)
    readings = [f"m{n + j}" for j in range(len(measures))]

    # An inertial sensor of velocity or displacement reads the table's own too.
    kinds = {tap.kind for tap in measures}
    integrals = [("velocity", "m/s"), ("displacement", "m")][: 2 if "displacement" in kinds else "velocity" in kinds]
    for k, table in enumerate(inputs):
        source = f"u{k}"
        for kind, unit in integrals if table.kind == "base_acceleration" else ():
            source = states.add(State(f"table_{kind}_{table.label}", "internal", unit), source)
            for j in (j for j, tap in enumerate(measures) if tap.kind == kind):
                readings[j] += f" + {slot(dynamics.overlaps[j, k])}*{source}"

    x, v = [f"x{i}" for i in range(n)], [f"x{n + i}" for i in range(n)]
    forces = [element.force(x, v, states, slot, excess=True) for element in dynamics.elements]
    operands = (*x, *v, *(f"u{k}" for k in range(len(inputs))), *forces)
    product = Product(n + len(measures) + len(demands.taps), operands, tuple(sorted(dynamics.used)))
    extras = tuple(f"m{row}" for row in range(n + len(measures), product.rows))
    equations = Equations(tuple(states.derivatives), tuple(readings), ("0",) * len(states.states), extras, product)
    outputs = tuple(map(dynamics.output, range(len(measures))))
    drives = tuple(Input(order=ORDERS.get(INPUTS[tap.kind])) for tap in inputs)
    places = demands.elements, demands.accelerations, demands.base_shears
    return Description(equations, tuple(states.states), drives, outputs, tuple(demands.taps), *places, matrix=dynamics)

"""Turns a rig file's `matrices` or `building` into sparse matrices, and finds where its channels meet them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from daq.errors import InputError, suggest
from estimator.errors import ModelError, Place
from estimator.estimates import Array
from estimator.models import building, matrices
from estimator.models.description import Coordinate, Description, Slots
from estimator.models.elements import Element, Laws
from estimator.models.matrices import StoreyTaps, Tap
from estimator.models.reduction import Basis, System, factorise, find_basis, lowest_modes
from estimator.models.sums import Coefficients, Term
from replay.matrices import as_matrix, read_matrix
from shakeid.rig.linear_schema import AXES, Building, Matrices, angle_of
from shakeid.rig.parameters import damping_of, parameters_of
from shakeid.rig.schema import Channel, RigFile
from shakeid.rig.structures import At, FrequencyResponse, LoadSteps, Point, only_keys

UNSYMMETRY = 1e-5  # of the diagonal: a matrix that was printed with six digits stays within it
WIDEST_SPAN = 1e3  # the highest frequency over the lowest; beyond it, no one sample rate suits both


class LinearModel(ABC):
    """What both kinds share. It raises `ModelError`, so use it under `rig.explaining()`."""

    system: System  # with its elements, in small motion
    elements: list[Element]  # in the order of the model's `parts`
    mechanism_cure: str

    def __init__(self, rig: RigFile) -> None:
        assert isinstance(rig.model, Matrices | Building)
        self.rig, self.spec, self.parameters = rig, rig.model, parameters_of(rig)
        self.files: list[Path] = []  # that it was read from
        self.guess = np.array([item.guess for item in self.parameters])

    @abstractmethod
    def weights(self, where: Channel | Point, kind: str, place: Place) -> Array:
        """Of a sensor's reading, or of a unit force, over the degrees of freedom."""

    @abstractmethod
    def base(self, direction: str | None, place: Place) -> tuple[str, Array]:
        """A direction's name, and how far each degree of freedom moves with the table."""

    @abstractmethod
    def coordinate(self, motion: int) -> Coordinate: ...

    @abstractmethod
    def storeys(self) -> tuple[list[StoreyTaps], dict[str | None, Array]]:
        """Those whose demands are reported, and the `base` of each direction that has a base shear."""

    def _check_stands(self) -> None:
        K, M = self.system.at(self.guess)
        if (motion := factorise(K)[1]) is not None:
            problem = (
                f"at the guessed parameters, nothing resists a motion that includes {self.coordinate(motion).name}"
            )
            raise ModelError(
                f"the stiffness is singular or negative: {problem}. {self.mechanism_cure}", ("model", "stiffness")
            )
        padded = sparse.csc_array(M + sparse.diags_array(1e-6 * M.diagonal() + 1e-100))
        if not M.diagonal().any() or factorise(padded)[1] is not None:
            problem = "some motion has a negative mass" if M.diagonal().any() else "nothing has any mass"
            raise ModelError(f"at the guessed parameters, {problem}. Check the matrix.", ("model", "mass"))

    def tap(self, name: str) -> Tap:
        channel, place = self.rig.every_channel[name], ("channels", name)
        key, kinds = ("input", matrices.INPUTS) if channel.input is not None else ("measures", matrices.MEASURES)
        if (kind := getattr(channel, key)) not in kinds:
            raise ModelError(f"a '{self.spec.type}' model has no '{kind}'. {suggest(kind, kinds)}", (*place, key))
        if not kind.startswith("base_"):
            return Tap(kind, self.weights(channel, kind, place))
        only_keys(channel, ("direction",), place)
        label, weights = self.base(channel.direction, place)
        return Tap(kind, weights, label)

    @cached_property
    def basis(self) -> Basis:
        taps = [self.tap(name) for name, channel in self.rig.every_channel.items() if channel.input is not None]
        forces = [tap.weights for tap in taps if tap.kind == "force"]
        for index, test in enumerate(self.rig.tests):
            points = (
                test.loads
                if isinstance(test, LoadSteps)
                else [test.force]
                if isinstance(test, FrequencyResponse)
                else []
            )
            forces += [self.weights(point, "force", ("tests", index)) for point in points]
        loads = [tap.weights for tap in taps if tap.kind != "force"], forces
        base, forced = (np.reshape(vectors, (-1, self.system.size)).T for vectors in loads)
        return find_basis(self.system, self.parameters, base, forced, self.spec.up_to, self.spec.modes)

    @property
    def coordinates(self) -> list[Coordinate]:
        """Of the states."""
        if self.basis.motions is None:
            return [Coordinate(f"q{number}", f"q{number}_rate", None) for number in range(1, self.basis.kept + 1)]
        return [self.coordinate(motion) for motion in self.basis.motions]

    def describe(self, inputs: Sequence[str], measures: Sequence[str], slot: Slots) -> Description:
        driving, measuring = [self.tap(name) for name in inputs], [self.tap(name) for name in measures]
        labels = [tap.label for tap in driving]
        for j in (j for j, label in enumerate(labels) if label and label in labels[:j]):
            problem = f"'{inputs[labels.index(labels[j])]}' already gives the table's motion in this direction."
            raise ModelError(f"{problem} Keep one of them.", ("channels", inputs[j]))
        self._check_span()
        demands, damping = matrices.demanded(*self.storeys(), self.basis), damping_of(self.rig, self.basis.kept)
        rows = [*measuring, *demands.taps.values()]
        dynamics = matrices.Dynamics(self.system, self.basis, damping, driving, rows, self._nonlinear())
        noise, initial = self.spec.process_noise, (self.spec.initial.displacement, self.spec.initial.velocity)
        return matrices.describe(dynamics, self.coordinates, driving, measuring, demands, slot, noise, initial)

    def _nonlinear(self) -> list[Element]:
        """Such an element's deformation must be a sum of states, or its force would be needed to find itself."""
        found = []
        for (place, part), element in zip(self.spec.parts(), self.elements, strict=True):
            if not (laws := part.nonlinear):
                continue
            if self.basis.motions is None:
                problem = f"a model that is reduced to its modes cannot follow '{laws[0]}', which changes their shapes."
                raise ModelError(f"{problem} Remove 'up_to' or 'modes', or this law.", (*place, laws[0]))
            for motion in np.setdiff1d(np.flatnonzero(element.weights), self.basis.motions):
                problem = f"'{laws[0]}' needs a mass at each end, and degree of freedom {motion + 1} has none."
                raise ModelError(f"{problem} Give it one.", (*place, "at"))
            found.append(element)
        return found

    def _check_span(self) -> None:
        """Refuses the tiny masses that some programs put on rotations, which no filter could follow."""
        if self.basis.motions is not None:
            found = lowest_modes(*self.system.at(self.guess), self.basis.kept)[0]
            if len(found) < self.basis.kept or found[-1] > WIDEST_SPAN * found[0]:
                problem = f"its highest mode is over {WIDEST_SPAN:g} times as fast as its lowest, at {found[0]:.3g} Hz."
                raise ModelError(f"{problem} Add 'up_to', the highest frequency that the test reaches.", ("model",))


class MatrixModel(LinearModel):
    spec: Matrices
    mechanism_cure = "Export the matrices with the supports applied."

    def __init__(self, rig: RigFile, resolve: Callable[[str], Path]) -> None:
        super().__init__(rig)
        self._resolve, self._size = resolve, 0
        stiffness, mass, dampers = (self._terms(key) for key in ("stiffness", "mass", "dampers"))
        self.elements = [
            Element(self._weights(part.at, ("model", "elements", index)), part.laws(), str(index + 1))
            for index, part in enumerate(self.spec.elements)
        ]
        self.system = System(stiffness, mass, dampers, list(rig.parameters)).with_elements(self.elements)
        self._bases = {name: self._vector(given, ("model", "base", name)) for name, given in self.spec.base.items()}
        self.nodes, self.members = self._geometry()
        del self._resolve
        self._check_stands()

    def coordinate(self, motion: int) -> Coordinate:
        return Coordinate(f"x{motion + 1}", f"v{motion + 1}", None)

    def weights(self, where: Channel | Point, kind: str, place: Place) -> Array:
        only_keys(where, ("at",), place)
        return self._weights(1 if where.at is None and self._size == 1 else where.at, place)

    def storeys(self) -> tuple[list[StoreyTaps], dict[str | None, Array]]:
        """The floor above a drift is what has a positive weight in it."""
        drifts = np.array([self._weights(d.at, ("model", "drifts", i)) for i, d in enumerate(self.spec.drifts)])
        found, K = [], self.system.at(self.guess)[0]
        for index, sway in enumerate(matrices.sways(K, drifts) if len(drifts) else ()):
            if not (above := drifts[index].clip(0)).any():
                cure = "Write it as the floor above less the floor below, such as {2: 1, 1: -1}."
                raise ModelError(f"this drift has no positive weight. {cure}", ("model", "drifts", index, "at"))
            laws = Laws() if sway is None else self._laws_of(drifts[index], sway @ K @ sway)
            found.append(StoreyTaps(index + 1, None, drifts[index], above / above.sum(), sway, laws))
        return found, {direction: self._bases[name] for direction, name in self.spec.shear_directions.items()}

    def _laws_of(self, drift: Array, stiffness: float) -> Laws:
        """Those of the element that deforms by this drift, if its spring is all the storey's stiffness."""
        for element in self.elements:
            spring = Coefficients([[element.laws.spring]], self.system.parameters)(self.guess)[0]
            if any(np.array_equal(element.weights, sign * drift) for sign in (1, -1)) and np.isclose(spring, stiffness):
                return element.laws
        return Laws()

    def _weights(self, at: At | None, place: Place) -> Array:
        if not isinstance(at, int | dict):
            cure = f"give 'at': a degree of freedom from 1 to {self._size}, or {{number: weight, …}}."
            raise ModelError(f"say where it is: {cure}", (*place, "at"))
        weights = np.zeros(self._size)
        for number, weight in (at if isinstance(at, dict) else {at: 1.0}).items():
            if number > self._size:
                raise ModelError(
                    f"there is no degree of freedom {number}. They run from 1 to {self._size}.", (*place, "at")
                )
            weights[number - 1] = weight
        return weights

    def base(self, direction: str | None, place: Place) -> tuple[str, Array]:
        if not self._bases:
            cure = "Add 'base' to the model, such as {x: [1, 1, 1]}: 1 for each degree of freedom along x, else 0."
            raise ModelError(f"nothing says how the table moves the structure. {cure}", place)
        if direction is None and len(self._bases) > 1:
            raise ModelError(f"say which way: add 'direction', one of {', '.join(self._bases)}.", place)
        if (name := direction or next(iter(self._bases))) not in self._bases:
            raise ModelError(f"the model's 'base' has no '{name}'. {suggest(name, self._bases)}", (*place, "direction"))
        return name, self._bases[name]

    def _read(self, given: Any, place: Place) -> sparse.coo_array:
        try:
            if isinstance(given, str):
                file, colon, variable = given.rpartition(":")
                named = bool(colon) and Path(file).suffix != "" and variable.isidentifier()
                self.files.append(self._resolve(file if named else given))
                return read_matrix(self.files[-1], variable if named else None)
            if isinstance(given, list) and len({len(row) if isinstance(row, list) else None for row in given}) > 1:
                raise InputError("its rows differ in length. Fill in the zeros.")
            return as_matrix(given)
        except ValueError as error:
            problem = str(error) if isinstance(error, InputError) else "it is not a table of numbers."
            raise ModelError(problem, place) from None

    def _terms(self, key: str) -> list[Term]:
        terms: list[Term] = []
        for name, given in (getattr(self.spec, key) or {}).items():
            place = ("model", key, name) if name != "fixed" or len(getattr(self.spec, key)) > 1 else ("model", key)
            matrix = self._read(given, place)
            if key == "mass" and 1 in matrix.shape:
                matrix = sparse.diags_array(matrix.toarray().ravel())
            self._size = self._size or matrix.shape[0]
            if matrix.shape != (self._size,) * 2:
                wanted = (
                    f"as large as the first stiffness, {self._size} × {self._size}"
                    if terms or key != "stiffness"
                    else "square"
                )
                raise ModelError(f"this matrix is {matrix.shape[0]} × {matrix.shape[1]}. It must be {wanted}.", place)
            terms.append((() if name == "fixed" else (name,), _symmetric(sparse.csr_array(matrix), place)))
        return terms

    def _vector(self, given: Any, place: Place) -> Array:
        vector = self._read(given, place)
        if sorted(vector.shape) != [1, self._size] or not vector.count_nonzero():
            found = f"is {vector.shape[0]} × {vector.shape[1]}" if vector.count_nonzero() else "is all zeros"
            raise ModelError(
                f"this {found}. Give {self._size} numbers: how far each degree of freedom moves with the table.", place
            )
        return vector.toarray().ravel()

    def _geometry(self) -> tuple[Array | None, np.ndarray]:
        """Per node, its x, y and z, and the degrees of freedom along them, or 0; and the nodes that members join."""
        members = np.empty((0, 2), int)
        if self.spec.coordinates is None:
            if self.spec.members is not None:
                raise ModelError("members join nodes, so give the nodes' 'coordinates' too.", ("model", "members"))
            return None, members
        table = self._read(self.spec.coordinates, place := ("model", "coordinates"))
        if table.shape[1] not in (4, 6):
            layouts = "x, y, z and the degrees of freedom along them; or, for a plane frame, x, height and those two"
            raise ModelError(f"this has {table.shape[1]} columns. Each node's row holds {layouts}.", place)
        nodes = table.toarray() if table.shape[1] == 6 else np.insert(table.toarray(), [1, 3], 0, axis=1)
        if not np.isin(nodes[:, 3:], np.arange(self._size + 1)).all():
            raise ModelError(f"its degrees of freedom must run from 1 to {self._size}, or be 0 at a support.", place)
        if self.spec.members is not None:
            pairs = self._read(self.spec.members, place := ("model", "members"))
            if pairs.shape[1] != 2 or not np.isin(pairs.toarray(), np.arange(1, len(nodes) + 1)).all():
                raise ModelError(f"each row must hold two nodes' numbers, from 1 to {len(nodes)}.", place)
            members = pairs.toarray().astype(int) - 1
        return nodes, members


def _symmetric(matrix: sparse.csr_array, place: Place) -> sparse.csr_array:
    if not matrix.count_nonzero() and len(place) > 2 and place[-1] != "fixed":
        raise ModelError("this matrix is all zeros, so its parameter does nothing. Check the export.", place)
    gaps, scale = sparse.coo_array(abs(matrix - matrix.T)), np.sqrt(abs(matrix).max(axis=1).toarray().ravel())
    for at in np.flatnonzero(gaps.data > UNSYMMETRY * scale[gaps.row] * scale[gaps.col])[:1]:
        i, j = int(gaps.row[at]), int(gaps.col[at])
        found = f"row {i + 1}, column {j + 1} holds {matrix[i, j]:.6g}, but its mirror image holds {matrix[j, i]:.6g}"
        raise ModelError(f"this matrix is not symmetric: {found}. Export both triangles.", place)
    return (matrix + matrix.T) / 2


class BuildingModel(LinearModel):
    spec: Building
    mechanism_cure = "Each storey needs walls in two directions, and their lines must not all meet in one point."

    def __init__(self, rig: RigFile) -> None:
        super().__init__(rig)
        self.building = building.Building(
            [
                building.Storey(
                    s.mass,
                    (s.inertia,) if s.inertia else (s.mass, sum(side**2 for side in s.size or ()) / 12),
                    s.centre,
                    [building.Wall(w.at, w.direction, w.laws()) for w in s.walls],
                )
                for s in self.spec.storeys
            ]
        )
        self.system, self.elements = self.building.system(list(rig.parameters)), self.building.walls()
        self._check_stands()

    def coordinate(self, motion: int) -> Coordinate:
        return self.building.coordinates[motion]

    def weights(self, where: Channel | Point, kind: str, place: Place) -> Array:
        only_keys(where, ("floor",) if kind == "rotation" else ("floor", "at", "direction"), place)
        floors = len(self.spec.storeys)
        if (where.floor is None and floors > 1) or (floor := where.floor or 1) > floors:
            raise ModelError(f"say where it is: give 'floor', from 1 to {floors}.", (*place, "floor"))
        if kind == "rotation":
            return self.building.twist(floor)
        if kind == "strain":
            raise ModelError(
                "a building's walls have no sections, so no strain. Measure 'drift'.", (*place, "measures")
            )
        if not isinstance(where.at, tuple | None):
            raise ModelError("give its place on the floor as [x, y], in m.", (*place, "at"))
        measure = self.building.drift if kind == "drift" else self.building.motion
        return measure(floor, where.at, _angle(where.direction, place))

    def base(self, direction: str | None, place: Place) -> tuple[str, Array]:
        return str(direction), self.building.base(_angle(direction, place))

    def storeys(self) -> tuple[list[StoreyTaps], dict[str | None, Array]]:
        taps = [tap for direction, angle in AXES.items() for tap in self.building.storey_taps(direction, angle)]
        return taps, {direction: self.building.base(angle) for direction, angle in AXES.items()}


def _angle(direction: str | None, place: Place) -> float:
    try:
        return angle_of(direction)
    except ValueError as error:
        problem = f"say which way: add 'direction', which {error}." if direction is None else f"{error}."
        raise ModelError(problem, (*place, "direction")) from None

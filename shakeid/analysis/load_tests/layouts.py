"""Where a rig file's sensors and loads meet each kind of structure."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from daq.errors import suggest
from estimator.errors import ModelError, Place
from estimator.estimates import Array
from estimator.models import beam, truss
from estimator.models.coupled_frame import frame_terms
from estimator.models.damping import Damping
from estimator.models.matrices import MEASURES, project
from estimator.models.structure import MAX_SIZE, DenseStructure, Probe, Structure, Value
from shakeid.rig.dynamics import storeys_of
from shakeid.rig.linear import LinearModel
from shakeid.rig.parameters import damping_of
from shakeid.rig.schema import Channel, ShearFrame
from shakeid.rig.structures import Beam, Located, MovingLoad, Point, Truss, only_keys

MOTIONS = ("displacement", "velocity", "acceleration")  # by the order of the derivative
_ALONG_THE_LOAD = {"deflection": "displacement", "velocity": "velocity", "acceleration": "acceleration"}


class Gauge(NamedTuple):
    quantity: str
    vector: Array  # its weights over the free motions
    local: Callable[[Array], Array] = np.zeros_like  # of a unit load at each x; see `Experiment.local`
    rigidity: Value = 1.0


class Bar(NamedTuple):
    """An element, as a drawing shows it."""

    label: str
    start: tuple[float, float]
    end: tuple[float, float]
    stiffness: tuple[Value, ...]  # its factors


class Layout(Protocol):
    structure: Structure
    bars: list[Bar]
    supports: list[tuple[float, float]]
    cure: str  # for a mechanism

    def gauge(self, channel: Channel, place: Place) -> Gauge: ...

    def load(self, point: Point, place: Place) -> tuple[Array, float]:
        """A unit load's nodal forces, and its x on a beam."""

    def track(self, test: MovingLoad, place: Place) -> tuple[float, Callable[[Array], Array]]:
        """The length of a moving load's path, and a unit load's nodal forces by position."""


class BeamLayout:
    cure = "Hold the deflection at two nodes, or both motions at one. For a beam hung on cords, give each a 'spring'."

    def __init__(self, model: Beam, parameters: Sequence[str]) -> None:
        self._elements = model.elements
        supports = [
            beam.Support(self._node(s.node, ("model", "supports", index)), s.fix, s.spring, s.rotational_spring)
            for index, s in enumerate(model.supports)
        ]
        elements = [beam.Element(e.length, e.EI, e.mass, e.damping) for e in model.elements]
        self._beam = beam.Beam(elements, supports, parameters, model.divisions)
        self.structure, nodes = self._beam.structure, [(float(x), 0.0) for x in self._beam.nodes]
        self.bars = [Bar(f"element {i + 1}", nodes[i], nodes[i + 1], (e.EI,)) for i, e in enumerate(elements)]
        self.supports = [nodes[support.node] for support in supports]

    def gauge(self, channel: Channel, place: Place) -> Gauge:
        kind = _measures(channel, [*_ALONG_THE_LOAD, "rotation", "strain"], "beam", place)
        only_keys(channel, ("node", "x", "depth") if kind == "strain" else ("node", "x"), place)
        x, derivative, factor = self._x(channel, place), {"rotation": 1, "strain": 2}.get(kind, 0), 1.0
        if kind == "strain":
            if not channel.depth:
                raise ModelError("add 'depth': how far the gauge is below the neutral axis, in m.", place)
            if self._beam.rigidity(x - 1e-6 * self._beam.span) != self._beam.rigidity(x):
                raise ModelError("the strain jumps where EI changes. Give an 'x' on the gauge's side of it.", place)
            factor = -channel.depth
        return Gauge(
            _ALONG_THE_LOAD.get(kind, kind),
            factor * self.structure.vector(self._beam.probe(x, derivative)),
            lambda positions: factor * self._beam.local_bending(x, derivative, positions),
            self._beam.rigidity(x),
        )

    def load(self, point: Point, place: Place) -> tuple[Array, float]:
        only_keys(point, ("node", "x"), place)
        x = self._x(point, place)
        return self.structure.vector(self._beam.probe(x)), x

    def track(self, test: MovingLoad, place: Place) -> tuple[float, Callable[[Array], Array]]:
        if test.path:
            raise ModelError("a load crosses a beam from its left end. Remove 'path'.", (*place, "path"))
        return self._beam.span, self._beam.forces

    def _node(self, name: str, place: Place) -> int:
        if name not in map(str, range(len(self._elements) + 1)):
            cure = f"Nodes run from 0, at the left end, to {len(self._elements)}."
            raise ModelError(f"there is no node {name}. {cure}", (*place, "node"))
        return int(name)

    def _x(self, where: Located, place: Place) -> float:
        if where.node is not None and where.x is None:
            return float(self._beam.nodes[self._node(where.node, place)])
        if where.x is None or where.node is not None:
            raise ModelError("say where it is: give either 'node' or 'x', in m from the left end.", place)
        if not self._beam.holds(where.x):
            raise ModelError(f"{where.x:g} m is off the beam, which runs to {self._beam.span:g} m.", (*place, "x"))
        return where.x


class TrussLayout:
    cure = "Check that every panel is braced, and that the supports hold x once and y twice, or the like."

    def __init__(self, model: Truss, parameters: Sequence[str]) -> None:
        self._nodes = model.nodes
        for index, member in enumerate(model.members):
            start, end = (self._node(name, ("model", "members", index, "nodes")) for name in member.nodes)
            if model.nodes[start] == model.nodes[end]:
                raise ModelError("its two ends are at the same point. Move one.", ("model", "members", index))
        held = [self._node(s.node, ("model", "supports", index, "node")) for index, s in enumerate(model.supports)]
        members = [truss.Member(m.nodes, m.area, m.E, m.mass, m.damping) for m in model.members]
        fixed = [(support.node, str(axis)) for support in model.supports for axis in support.fix]
        self._truss = truss.Truss(model.nodes, members, fixed, parameters)
        self.structure, self.supports = self._truss.structure, [model.nodes[name] for name in held]
        self.bars = [
            Bar(f"member {number}", model.nodes[m.nodes[0]], model.nodes[m.nodes[1]], (m.area, m.E))
            for number, m in enumerate(members, 1)
        ]

    def gauge(self, channel: Channel, place: Place) -> Gauge:
        kind = _measures(channel, [*_ALONG_THE_LOAD, "strain"], "truss", place)
        if kind != "strain":
            return Gauge(_ALONG_THE_LOAD[kind], self.load(channel, place)[0])
        only_keys(channel, ("member",), place)
        if channel.member is None or channel.member > len(self.bars):
            raise ModelError(f"say where it is: give 'member', from 1 to {len(self.bars)}.", (*place, "member"))
        return Gauge(kind, self.structure.vector(self._truss.strain(channel.member - 1)))

    def load(self, point: Located, place: Place) -> tuple[Array, float]:
        only_keys(point, ("node", "direction"), place)
        if point.node is None:
            raise ModelError("say where it is: add 'node'.", place)
        if point.direction not in (None, "down", "right"):
            raise ModelError(f"should be 'down' or 'right'; found '{point.direction}'.", (*place, "direction"))
        node = self._node(point.node, (*place, "node"))
        return self.structure.vector(self._truss.deflection(node, point.direction or "down")), 0.0

    def track(self, test: MovingLoad, place: Place) -> tuple[float, Callable[[Array], Array]]:
        if not test.path:
            raise ModelError("add 'path': the nodes that carry the deck, in the order that the load passes.", place)
        path = [self._node(name, (*place, "path")) for name in test.path]
        if not np.diff(stations := self._truss.stations(path)).all():
            raise ModelError("two neighbouring nodes of the path are at the same point. Remove one.", (*place, "path"))
        return float(stations[-1]), lambda positions: self._truss.forces(path, positions)

    def _node(self, name: str, place: Place) -> str:
        if name not in self._nodes:
            raise ModelError(f"there is no node '{name}'. {suggest(name, self._nodes)}", place)
        return name


class FrameLayout:
    cure = "Give every storey a 'spring'."

    def __init__(self, model: ShearFrame, damping: Damping | None, parameters: Sequence[str]) -> None:
        storeys = storeys_of(model)
        terms = frame_terms(storeys, model.foundation)
        turning = [f"rotation {number}" for number in range(1, len(terms[1][0][1]) - len(storeys) + 1)]
        motions = [f"x{floor}" for floor in range(1, len(storeys) + 1)] + turning
        self.structure: Structure = DenseStructure(terms, damping, motions, parameters)
        self.supports = [(0.0, 0.0)]
        self.bars = [
            Bar(f"storey {i + 1}", (0, i), (0, i + 1), (s.spring or 0.0,)) for i, s in enumerate(model.storeys)
        ]

    def gauge(self, channel: Channel, place: Place) -> Gauge:
        # The base is fixed, so absolute and relative motions are the same.
        kind = _measures(channel, [*MOTIONS, "relative_displacement", "relative_velocity", "drift"], "frame", place)
        floor = self._floor(channel, place)
        if kind == "drift":
            return Gauge(
                "displacement", self.structure.vector(Probe([floor - 1, floor - 2][:floor], [1.0, -1.0][:floor]))
            )
        return Gauge(kind.removeprefix("relative_"), self.structure.vector(Probe([floor - 1], [1.0])))

    def load(self, point: Point, place: Place) -> tuple[Array, float]:
        return self.structure.vector(Probe([self._floor(point, place) - 1], [1.0])), 0.0

    def track(self, test: MovingLoad, place: Place) -> tuple[float, Callable[[Array], Array]]:
        raise ModelError("no load can roll across a shear frame. Use 'load_steps' or 'frf'.", (*place, "type"))

    def _floor(self, where: Channel | Point, place: Place) -> int:
        only_keys(where, ("floor",), place)
        if (where.floor is None and len(self.bars) > 1) or (where.floor or 1) > len(self.bars):
            raise ModelError(f"say where it is: give 'floor', from 1 to {len(self.bars)}.", (*place, "floor"))
        return where.floor or 1


class MatrixLayout:
    """A `matrices` or `building` model: whole if it is small, and otherwise over the shapes of its reduction."""

    def __init__(self, linear: LinearModel) -> None:
        self._linear, system, self.cure = linear, linear.system, linear.mechanism_cure
        self.bars: list[Bar] = []
        self.supports: list[tuple[float, float]] = []
        if system.size <= MAX_SIZE:
            self._shapes, motions = np.eye(system.size), [linear.coordinate(i).name for i in range(system.size)]
        else:
            self._shapes, motions = linear.basis.shapes, [coordinate.name for coordinate in linear.coordinates]
            motions += [f"correction {number}" for number in range(1, self._shapes.shape[1] - len(motions) + 1)]
        stiffness, mass, dampers = (
            project(own, self._shapes) for own in (system.stiffness, system.mass, system.dampers)
        )
        damping = damping_of(linear.rig, len(motions))
        self.structure: Structure = DenseStructure((stiffness, mass, dampers), damping, motions, system.parameters)

    def gauge(self, channel: Channel, place: Place) -> Gauge:
        kind = _measures(channel, [kind for kind in MEASURES if kind != "base_shear"], "structure", place)
        return Gauge(MEASURES[kind], self._vector(channel, kind, place))

    def load(self, point: Point, place: Place) -> tuple[Array, float]:
        return self._vector(point, "force", place), 0.0

    def track(self, test: MovingLoad, place: Place) -> tuple[float, Callable[[Array], Array]]:
        raise ModelError("a moving load needs a beam or a truss. Use 'load_steps' or 'frf'.", (*place, "type"))

    def _vector(self, where: Channel | Point, kind: str, place: Place) -> Array:
        weights = self._linear.weights(where, kind, place) @ self._shapes
        return self.structure.vector(Probe(range(len(weights)), weights))


def _measures(channel: Channel, kinds: Sequence[str], structure: str, place: Place) -> str:
    if (kind := str(channel.measures)) not in kinds:
        raise ModelError(f"a {structure}'s tests cannot use '{kind}'. {suggest(kind, kinds)}", (*place, "measures"))
    return kind

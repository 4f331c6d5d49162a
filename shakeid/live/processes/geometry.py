"""What a viewer needs in order to draw a model in motion."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from estimator.estimates import Array
from estimator.models.coupled_frame import frame_terms
from estimator.models.sums import MatrixSum, condense
from shakeid.messages import Geometry
from shakeid.rig import Rig
from shakeid.rig.dynamics import storeys_of
from shakeid.rig.schema import ShearFrame

if TYPE_CHECKING:
    from shakeid.rig.linear import BuildingModel

MAX_POINTS = 2000  # more would make `meta` several megabytes long
WALL_SHARE = 0.35  # of the floor's shorter side: how long a wall is drawn
STOREY_SHARE = 0.6  # of its longer side: how high a storey with no `height` is drawn


def joint_rotations(rig: Rig) -> list[list[float]]:
    """For a frame whose joints turn: each level's rotation per m of each floor's sway, at the guessed parameters."""
    frame = rig.spec.model
    if not isinstance(frame, ShearFrame):
        return []
    storeys, joints = storeys_of(frame), [frame.foundation, *(storey.beam for storey in frame.storeys)]
    if not (turning := [level for level, joint in enumerate(joints) if joint is not None]):
        return []
    stiffness = MatrixSum.of(
        frame_terms(storeys, frame.foundation)[0], list(rig.spec.parameters), len(storeys) + len(turning)
    )
    rotations = np.zeros((len(joints), len(storeys)))
    guess = np.array([[item.guess for item in rig.model.parameters]])
    rotations[turning] = condense(stiffness(guess), len(storeys))[0, len(storeys) :]
    return rotations.tolist()


def geometry_of(rig: Rig) -> Geometry | None:
    """The wireframe of a building, or of matrices with `coordinates`."""
    if not (linear := rig.linear):
        return None
    from shakeid.rig.linear import BuildingModel, MatrixModel

    shapes = linear.basis.shapes @ rig.model.matrix.reduced(linear.guess[None])[0][0]  # type: ignore[union-attr]
    if isinstance(linear, BuildingModel):
        drawn, weights = _building(linear)
        moves = weights @ shapes
    else:
        assert isinstance(linear, MatrixModel)
        if linear.nodes is None:
            return None
        every = -(-len(linear.nodes) // MAX_POINTS)
        nodes = linear.nodes[::every]
        motions = nodes[:, 3:].astype(int)
        placed = {name: c.at for name, c in rig.spec.channels.items() if c.measures and isinstance(c.at, int)}
        sensors = {name: int(hit) for name, at in placed.items() for hit in np.flatnonzero((motions == at).any(axis=1))}
        lines = [(int(a), int(b), None) for a, b in linear.members] if every == 1 else []
        drawn = Geometry(nodes[:, :3].tolist(), list(lines), sensors, {})
        moves = np.pad(shapes, ((1, 0), (0, 0)))[motions]
    for coordinate, own in zip(linear.coordinates, np.moveaxis(moves, 2, 0), strict=True):
        drawn.motions[coordinate.name] = own.round(4).ravel().tolist()
    return drawn


def _building(linear: "BuildingModel") -> tuple[Geometry, Array]:
    """The floors' outlines, the walls and the sensors; and each point's (x, y, z) over the degrees of freedom."""
    from estimator.models.building import unit_vector

    drawn, weights, heights = Geometry([], [], {}, {}), [], [0.0]

    def point(floor: int, at: Array) -> int:
        drawn.points.append([float(at[0]), float(at[1]), heights[floor]])
        along = [linear.building.motion(floor, (at[0], at[1]), angle) for angle in (0, 90)]
        weights.append([*along, 0 * along[0]])
        return len(drawn.points) - 1

    def loop(points: list[int], parameter: str | None = None) -> None:
        drawn.lines += [(a, b, parameter) for a, b in itertools.pairwise([*points, points[0]])]

    for floor, storey in enumerate(linear.spec.storeys, 1):
        half = np.array(storey.size or (0.0, 0.0)) / 2
        reached = np.array([storey.centre - half, storey.centre + half, *(wall.at for wall in storey.walls)])
        low, high = reached.min(axis=0), reached.max(axis=0)
        heights.append(heights[-1] + (storey.height or STOREY_SHARE * float((high - low).max())))
        corners = np.array([low, (high[0], low[1]), high, (low[0], high[1])])
        for level in (0, 1) if floor == 1 else (floor,):
            loop([point(level, corner) for corner in corners])
        for wall in storey.walls:
            reach = WALL_SHARE / 2 * max((high - low).min(), 0.3 * (high - low).max()) * unit_vector(wall.direction)
            ends = [(floor - 1, -reach), (floor - 1, reach), (floor, reach), (floor, -reach)]
            name = wall.stiffness if isinstance(wall.stiffness, str) else ""
            loop([point(level, wall.at + end) for level, end in ends], name)
    for name, channel in linear.rig.channels.items():
        if channel.measures and channel.measures != "base_shear":
            floor = channel.floor or 1
            drawn.sensors[name] = point(floor, np.array(channel.at or linear.spec.storeys[floor - 1].centre))
    return drawn, np.array(weights)

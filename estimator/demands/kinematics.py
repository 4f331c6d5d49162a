"""A model's deformations, and what each sensor can know of them."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.compiler.numeric import NumericModel
from estimator.estimates import HUGE, TINY, Array
from estimator.models.description import ElementExtras, Model, Response, Value

EXACT = 1e-6  # the share of a row that rounding may leave outside a span
NUDGE = 1e-7  # in SI: small motion, for slopes
Mask = NDArray[np.bool_]


class Kinematics(NamedTuple):
    """For one set of parameters. Channels are the inputs and then the measures; results, deformations and extras."""

    deformations: Array  # (deformations, displacements): storeys' drifts, and displacements that those leave free
    correction: Array  # (results, channels): what a unit of residual adds
    unread: Array  # (extras, measures): how much of that rests on masses with no sensor
    slopes: Array  # (extras, states)
    orders: NDArray[np.int64]  # per channel: how often it is integrated to give a displacement; -1 if it is not
    integrals: Array  # (rows, channels): sums of those displacements
    weights: Array  # (rows, deformations): and the sums of deformations that they equal
    lasting: Mask  # per channel: it reads deformations down to 0 Hz
    anchored: Mask  # per deformation: such channels fix it
    forces_are_read: bool  # whether the sensors tell every mass's inertia
    drifts: Array  # (elements, deformations): each storey's drift, as a sum of those
    direct: Array  # (elements, inputs): and what the inputs add to it, as they do through modes that are left out
    static: Mask  # per element: channels fix its drift down to 0 Hz

    @property
    def drifts_by_channels(self) -> Array:
        """(elements, channels): what a unit of each channel adds to each storey's drift."""
        weights = self.drifts @ self.correction[: len(self.deformations)]
        weights[:, : self.direct.shape[1]] += self.direct
        return weights


def deformations_of(model: Model) -> tuple[Array, list[int]]:
    """A basis of the displacements, and the elements whose drifts are its first rows: all that are independent."""
    return _basis(model.elements, len(model.states_that_are("displacement")))


@functools.lru_cache(maxsize=8)
def _basis(elements: tuple[ElementExtras, ...], count: int) -> tuple[Array, list[int]]:
    rows, own = np.empty((0, count)), list[int]()
    for index, element in enumerate(elements):
        if element.weights and not _within(np.array([element.weights]), rows)[0]:
            rows, own = np.vstack([rows, element.weights]), [*own, index]
    while len(rows) < count:  # next, the displacement of which they tell least
        told = (np.linalg.pinv(rows) @ rows).diagonal().round(9)
        rows = np.vstack([rows, np.eye(count)[told.argmin()]])
    return rows, own


def find_kinematics(numeric: NumericModel, parameters: Array, present: Mask, often: Mask) -> Kinematics:
    """Of the channels that are `present` at all, only those that are read `often` can be integrated."""
    model, nu, z = numeric.model, len(numeric.model.inputs), numeric.at_rest(parameters)
    x = model.states_that_are("displacement")
    v = [model.states[i].velocity or 0 for i in x]
    (T, own), A = deformations_of(model), _finite(numeric.slope_jacobian(z)[:, : numeric.nx])
    H, slopes = _finite(numeric.sense_jacobian(z)[:, : numeric.nx]), _extras_by_states(numeric, z)
    # In small motion a hysteretic state follows the displacements, and adds to the stiffness.
    internal, moved = model.states_that_are("internal"), np.eye(numeric.nx)[:, x]
    moved[internal] = A[np.ix_(internal, v)]
    H[:, x], by_displacements = H @ moved, slopes @ moved
    flexibility: Array = -np.asarray(np.linalg.pinv(A[v] @ moved), float)
    orders, reads = _reads(model, H, x, v, flexibility)

    static = np.array([_is_static(model, j) for j in range(len(H))], bool) & (orders[nu:] == 0) & present[nu:]
    forces = np.array([output.role != "motion" for output in model.measured], bool) & often[nu:]
    # Masses with no sensor share their neighbours' residuals. Not so for the deformations: a high mode's residual
    # would pass for a low one's, which moves far more.
    shift = -flexibility @ _inverse(reads * forces[:, None])
    shared = -flexibility @ _inverse(reads * forces[:, None], flexibility)
    spread, sensed = np.linalg.inv(T), H[:, x] * static[:, None]
    # What a displacement sensor shows beyond that, such as yielding, adds no force.
    slack = _inverse(sensed @ spread) @ (np.eye(len(H)) - sensed @ shift)
    by_measures = np.vstack([T @ shift + slack, by_displacements @ shared])
    if not x:  # an element with no mass, whose force is simply what its sensors read
        by_measures[[place for _, place in model.base_shears]] = forces / max(forces.sum(), 1)
    extras_direct, measures_direct = _feedthrough(numeric, z)
    by_inputs = np.vstack([np.zeros((len(T), nu)), extras_direct]) - by_measures @ measures_direct

    places = [element.drift for element in model.elements]
    drifts, direct = by_displacements[places] @ spread, extras_direct[places]
    drifts[own], direct[own] = np.eye(len(own), len(T)), 0.0

    orders[nu:][static] = -1
    integrals, weights = _integrals(model, parameters, orders, reads @ spread, often)
    return Kinematics(
        T,
        np.hstack([by_inputs, by_measures]),
        by_displacements @ (shared - shift),
        slopes,
        np.where(np.abs(integrals).sum(axis=0) > EXACT, orders, -1),
        integrals,
        weights,
        np.append(np.zeros(nu, bool), static),
        _within(T, sensed),
        bool(forces.any() and _within(T, reads * forces[:, None]).all()),
        drifts,
        direct,
        _within(drifts @ T, sensed) | (not x),
    )


def _reads(model: Model, H: Array, x: list[int], v: list[int], flexibility: Array) -> tuple[NDArray[np.int64], Array]:
    """Each channel's order; and per measure, the weights of the displacements, velocities or accelerations in it."""
    orders, reads = [-1 if drive.order is None else drive.order for drive in model.drives], np.zeros((len(H), len(x)))
    for j, output in enumerate(model.measured):
        if output.role != "motion":
            order, reads[j] = 2 if output.role == "acceleration" else -1, -H[j, x] @ flexibility
        elif H[j, x].any() != H[j, v].any():
            order, reads[j] = int(H[j, v].any()), H[j, x] + H[j, v]
        else:
            order = -1
        orders.append(order if reads[j].any() else -1)
    return np.array(orders), reads


def _is_static(model: Model, j: int) -> bool:
    """Not behind a high-pass, nor against a fixed frame in which the table's place has to be integrated."""
    shares = zip(model.measured[j].table, model.drives, strict=False)
    return not (model.measures[j].response.highpass or any(share and drive.order for share, drive in shares))


def _integrals(
    model: Model, parameters: Array, orders: NDArray[np.int64], weights: Array, often: Mask
) -> tuple[Array, Array]:
    """Each measure less the table. Without the table's own channel, only their differences are left."""
    nu, scales = len(model.inputs), np.array([_scale(model, parameters, sensor.response) for sensor in model.sensors])
    tables = np.array([output.table or np.zeros(max(nu, 1)) for output in model.measured])
    rows = np.hstack([-tables[:, :nu] * scales[:nu] / scales[nu:, None], np.eye(len(tables))])
    kept = (orders[nu:] >= 0) & often[nu:]
    rows, weights = rows[kept], weights[kept]
    if (lost := np.hstack([rows[:, ~often], tables[kept, nu:]])).any():
        basis = np.linalg.svd(lost)[0][:, np.linalg.matrix_rank(lost) :].T
        rows, weights = basis @ rows * often, basis @ weights
    return rows, weights


def _value(model: Model, parameters: Array, value: Value) -> float:
    return parameters[[item.name for item in model.parameters].index(value)] if isinstance(value, str) else value


def _scale(model: Model, parameters: Array, response: Response) -> float:
    return _value(model, parameters, response.scale.parameter) / response.scale.applied if response.scale else 1.0


def undoing(model: Model, parameters: Array, response: Response, dt: float) -> Array:
    """The weights of a reading's running sums, taken once, twice and three times, in the quantity behind it."""
    frequency, damping = (_value(model, parameters, value) for value in response.geophone or (0.0, 0.0))
    angle = math.tau * frequency * dt
    return np.convolve([1, math.tau * response.highpass * dt], [1, 2 * damping * angle, angle**2])[1:]


def _extras_by_states(numeric: NumericModel, z: Array) -> Array:
    nudges, u = NUDGE * np.eye(len(z), numeric.nx), numeric.no_input.copy()
    u[2 * len(numeric.model.inputs) + 1 :] = HUGE**0.5  # smooths sign() away, whose slope at rest says nothing
    extras = numeric.call("extras", len(numeric.model.extras), z[:, None] + np.hstack([nudges, -nudges]), u)
    return _finite(np.subtract(*np.hsplit(extras, 2)) / (2 * NUDGE))


def _feedthrough(numeric: NumericModel, z: Array) -> list[Array]:
    """Of the extras and of the measures, by the inputs. A table's place and velocity only move the states' datum."""
    model = numeric.model
    u = NUDGE * np.eye(len(numeric.no_input), len(model.inputs) + 1)
    u[:, [*(j for j, drive in enumerate(model.drives) if drive.order in (0, 1)), -1]] = 0.0
    z = np.repeat(z[:, None], u.shape[1], axis=1)
    found = numeric.call("extras", len(model.extras), z, u), numeric.call("sense", len(model.measures), z, u)
    return [_finite((values[:, :-1] - values[:, -1:]) / NUDGE) for values in found]


def _inverse(rows: Array, spread: Array | None = None) -> Array:
    """The least change that gives each of these sums. Rows may differ in unit, and repeat one another."""
    sizes = np.linalg.norm(rows, axis=1) + TINY
    rows = rows / sizes[:, None]
    through = rows if spread is None else rows @ spread.T
    normal = rows @ through.T
    ridge = np.diag(EXACT**2 * abs(normal.diagonal()) + ~rows.any(axis=1) + TINY)
    return np.linalg.solve(normal.T + ridge, through).T / sizes


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _within(rows: Array, basis: Array) -> Mask:
    """Whether each row is a sum of the basis's rows."""
    if not basis.any():
        return np.zeros(len(rows), bool)
    outside = rows - rows @ _inverse(basis) @ basis
    return np.linalg.norm(outside, axis=1) <= EXACT**0.5 * np.linalg.norm(rows, axis=1)

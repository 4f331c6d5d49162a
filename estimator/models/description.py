"""One description of a dynamic model, from which every filter and the simulator get their kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from estimator.estimates import Array

Value = float | str  # a number, or a parameter's name

# Expressions are text over numbered slots, so that nothing a user wrote reaches generated code:
#   x0…  states        p0…  unknown parameters     c0…  known constants      t  time
#   u0…  inputs        r0…  inputs as read, offset included                  d0…  the inputs' rates of change
# rate(…) is the rate of change of an expression in the inputs and earlier states.
#   m0…  the rows of the model's `Product`

# The measures that every structure offers. kind: the quantity that it reads
MOTION_MEASURES = {
    "acceleration": "acceleration",
    "velocity": "velocity",
    "displacement": "displacement",
    "relative_velocity": "velocity",
    "relative_displacement": "displacement",
    "drift": "displacement",
}
ORDERS = {"displacement": 0, "velocity": 1, "acceleration": 2}  # also the kinds that are read against a fixed frame


@dataclass(frozen=True)
class Product:
    """m = G(θ)·w, for what would be too long as text: a matrix that depends on the parameters, times a vector."""

    rows: int
    operands: tuple[str, ...]  # w, as expressions
    parameters: tuple[int, ...]  # those that G depends on


@dataclass(frozen=True)
class Equations:
    """A model's structure. It holds no names or values, so rigs that differ only in those share compiled kernels."""

    derivatives: tuple[str, ...]  # per state
    measures: tuple[str, ...]  # per output
    datums: tuple[str, ...]  # per state, the input slot that is subtracted before it is reported, or "0"
    extras: tuple[str, ...] = ()  # derived from the reported states, for plots
    product: Product | None = None

    @property
    def expressions(self) -> tuple[str, ...]:
        """All that the states and the readings depend on."""
        return self.derivatives + self.measures + (self.product.operands if self.product else ())


# An internal state only follows others, as a hysteretic one does. A plastic one is a hinge's slip, and an excursion
# its largest: gentle motion moves neither. An input is one that nobody measured. A sensor's own states come last.
# An `equations` model may have states that fit none of these.
Role = Literal["displacement", "velocity", "internal", "plastic", "excursion", "input", "sensor", "other"]


@dataclass(frozen=True)
class State:
    name: str
    role: Role
    unit: str | None = None
    process_noise: float = 0.0  # intensity of white noise on its derivative
    initial_sd: float | None = None  # None: judged from the first readings
    velocity: int | None = None  # of a displacement: the state that is its rate


@dataclass(frozen=True)
class Input:
    """What drives the structure, whether or not a channel reads it."""

    needs_rate: bool = False  # the equations hold its rate of change too
    order: int | None = None  # of a table's motion: 0 for its displacement, 1 its velocity and 2 its acceleration


@dataclass(frozen=True)
class Output:
    """A response of the structure, whether or not a channel reads it."""

    role: Literal["acceleration", "force", "motion"]  # the first two are weighted sums of the accelerations
    known_weights: bool = False  # no parameter moves those weights
    # Against a fixed frame: how much it holds of each input's motion; with no inputs, of a base that may move unseen.
    table: tuple[float, ...] = ()

    @classmethod
    def of(cls, quantity: str, *, known_masses: bool, known_shapes: bool = True, table: Sequence[float] = ()) -> Self:
        if quantity == "acceleration":
            return cls("acceleration", known_shapes, tuple(table))
        if quantity == "force":
            return cls("force", known_shapes and known_masses)
        return cls("motion", table=tuple(table))


class ElementExtras(NamedTuple):
    """Where a model reports a storey, in one direction."""

    storey: int  # from 1
    direction: str | None  # None where there is only one
    weights: tuple[float, ...]  # of the displacements, in its drift; none if it is no fixed sum of them
    drift: int  # places among the extras
    force: int | None  # None if other drifts add up to this one, so that no force is its own
    spring: Value | None = None
    strength: Value | None = None  # if it has the law `yields`
    hardening: Value | None = None
    degrading: Value | None = None


class Virtual(NamedTuple):
    """A channel with no sensor."""

    name: str
    unit: str | None  # SI
    place: int  # among the extras
    role: Literal["acceleration", "force", "motion", "input"]
    fading: int | None = None  # of an input: the place among the constants of the rate at which it is forgotten


@dataclass(frozen=True)
class Parameter:
    """An unknown, and what is believed of it before the test."""

    name: str
    guess: float
    sd: float
    low: float = -math.inf
    high: float = math.inf
    uniform: bool = False  # the prior is flat between `low` and `high`; `guess` and `sd` are its moments
    drift: float | None = None  # random walk per √s
    unit: str | None = None
    damps: bool = False  # it gives only damping
    scales: Literal["mass", "force"] | None = None  # whether it is in proportion to the scale of those
    plastic: bool = False  # it belongs to the law `yields`, so gentle motion says nothing of it


class Estimated(NamedTuple):
    """A scale or delay that is a parameter. The readings arrive already corrected by `applied`."""

    parameter: str
    applied: float


@dataclass(frozen=True)
class Response:
    """How one channel's reading differs from the quantity that it reads."""

    name: str
    unit: str | None = None  # SI
    highpass: float = 0.0  # Hz
    geophone: tuple[Value, Value] | None = None  # natural frequency in Hz, and damping ratio
    scale: Estimated | None = None
    delay: Estimated | None = None


@dataclass(frozen=True)
class Sensor:
    """A channel, as the estimator sees it: how a column of readings stands for an input or an output."""

    name: str
    reads: int  # its place among the model's `drives`, or among its `outputs`
    column: int  # its place in a row of readings
    size: float = 1.0  # one unit of the reading, in SI
    offset: float | None = None  # SI; None: found automatically
    noise: float | None = None  # sd in SI; None: found automatically
    hold: bool = False  # an input that keeps each value until the next
    response: Response = Response("")


class Tolerances(NamedTuple):
    """The sd of each mass and of each sensor's scale, as shares. Errors that all of them share never show as misfit."""

    masses: float = 0.03  # a floor is weighed, but its share of the columns and its cables are guessed
    sensors: float = 0.02  # a calibration sheet's figure, with a degree or two of misalignment

    def of_force(self, *, weighed: bool, sensed: bool) -> float:
        """The sd of the scale of force, from known masses and from a force sensor, which is read against a motion."""
        return math.hypot(self.masses * weighed, math.sqrt(2) * self.sensors * sensed)


@dataclass(frozen=True)
class Limit:
    """A size that the user wants to hear of, when one of the model's extras passes it."""

    quantity: str  # drift_ratio, drift, base_shear or acceleration
    storey: int  # from 1
    value: float
    direction: str | None = None


@dataclass(frozen=True)
class Description:
    """A structure's equations, and the role of everything in them."""

    equations: Equations
    states: tuple[State, ...]
    drives: tuple[Input, ...]  # per slot u0…
    outputs: tuple[Output, ...]  # per `equations.measures`
    extras: tuple[str, ...] = ()  # the names of `equations.extras`
    elements: tuple[ElementExtras, ...] = ()
    accelerations: tuple[int, ...] = ()  # of the floor above each element, as places among the extras
    base_shears: tuple[tuple[str | None, int], ...] = ()  # each one's direction, and its place among the extras
    planar: bool = False  # its floors all move if any does
    uses_time: bool = False  # a function of time drives it
    matrix: Callable[[Array], Array] | None = None  # of `equations.product`: G for each row of parameters
    virtual: tuple[Virtual, ...] = ()

    @property
    def structural(self) -> int:
        """How many of the states are the structure's."""
        return sum(state.role != "sensor" for state in self.states)

    @property
    def vibrating(self) -> int:
        """How many of those move in gentle motion."""
        return self.structural - len(self.states_that_are("plastic", "excursion", "input"))

    @property
    def massless(self) -> bool:
        """Whether it is an element alone, whose deformation is imposed."""
        return bool(self.elements) and not self.accelerations

    def states_that_are(self, *roles: Role) -> list[int]:
        return [i for i, state in enumerate(self.states) if state.role in roles]


@dataclass(frozen=True, kw_only=True)
class Model(Description):
    """A description, with its values and the channels that read it."""

    parameters: tuple[Parameter, ...]
    constants: tuple[float, ...]
    inputs: tuple[Sensor, ...]  # one for each of `drives`, in order
    measures: tuple[Sensor, ...]  # of any of `outputs`
    bandwidth: float | None = None  # Hz; set when conditioning has removed all above it
    heights: tuple[float | None, ...] = ()  # m, per element
    limits: tuple[Limit, ...] = ()
    tolerances: Tolerances = Tolerances()  # noqa: RUF009
    correlation: tuple[tuple[float, ...], ...] = ()  # of the parameters' priors, unless they are independent

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The inputs, then the measures: the order of every per-channel array inside the estimator."""
        return self.inputs + self.measures

    @property
    def measured(self) -> list[Output]:
        """What each measure reads."""
        return [self.outputs[sensor.reads] for sensor in self.measures]

    @property
    def prior_covariance(self) -> Array:
        sd = np.array([item.sd for item in self.parameters])
        return np.outer(sd, sd) * (self.correlation or np.eye(len(sd)))

    @property
    def units(self) -> dict[str, str | None]:
        """Of the parameters and the virtual channels."""
        return {item.name: item.unit for item in self.parameters} | {item.name: item.unit for item in self.virtual}

    @property
    def extra_units(self) -> list[str | None]:
        units = {element.drift: "m" for element in self.elements} | dict.fromkeys(self.accelerations, "m/s²")
        units |= {
            place: "N" for place in (*(e.force for e in self.elements), *dict(self.base_shears).values()) if place
        }
        virtual = {channel.place: channel.unit for channel in self.virtual}
        return [virtual.get(place, units.get(place)) for place in range(len(self.extras))]

    @property
    def springs(self) -> np.ndarray:
        """Marks the parameters that are a storey's spring."""
        return np.array([any(e.spring == item.name for e in self.elements) for item in self.parameters], bool)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.states) + tuple(item.name for item in self.parameters)


class Coordinate(NamedTuple):
    name: str
    rate_name: str
    unit: str | None


@dataclass
class StateTable:
    """States and their derivatives, while a model is being written."""

    states: list[State]
    derivatives: list[str]

    @classmethod
    def of(cls, coordinates: Sequence[Coordinate], process_noise: float, initial: Sequence[float | None]) -> Self:
        """Displacements and then velocities, whose rates are the product's first rows unless they are replaced."""
        n = len(coordinates)
        states = [State(c.name, "displacement", c.unit, 0.0, initial[0], n + i) for i, c in enumerate(coordinates)]
        states += [
            State(c.rate_name, "velocity", c.unit and f"{c.unit}/s", process_noise, initial[1]) for c in coordinates
        ]
        return cls(states, [f"x{n + i}" for i in range(n)] + [f"m{i}" for i in range(n)])

    @property
    def next_slot(self) -> str:
        return f"x{len(self.states)}"

    def add(self, state: State, derivative: str = "0") -> str:
        """Returns its slot."""
        self.states.append(state)
        self.derivatives.append(derivative)
        return f"x{len(self.states) - 1}"


class Slots:
    """Turns a model's values, each a number or a parameter's name, into slots."""

    def __init__(self, parameters: list[str]) -> None:
        self._parameters = {name: f"p{index}" for index, name in enumerate(parameters)}
        self.constants: list[float] = []

    def __call__(self, value: Value) -> str:
        if isinstance(value, str):
            return self._parameters[value]
        self.constants.append(float(value))
        return f"c{len(self.constants) - 1}"


def in_order(readings: Any, model: Model) -> Any:
    """Readings by name, as a DataFrame, Series or dictionary holds them, with the channels along the last axis."""
    given = list(readings.keys())
    if not isinstance(readings, dict) and not any(isinstance(name, str) for name in given):
        return np.asarray(readings)  # pandas numbers the columns that have no names
    names = [sensor.name for sensor in sorted(model.sensors, key=lambda sensor: sensor.column)]
    if wrong := [name for name in names if given.count(name) != 1]:
        raise ValueError(
            f"The rig's channel '{wrong[0]}' needs one column of that name among: {', '.join(map(str, given))}."
            f" Rename them, or give a plain array in the order {', '.join(names)}."
        )
    return np.array([readings[name] for name in names], dtype=np.float64).T


def as_rows(rows: ArrayLike, model: Model) -> Array:
    """`rows` as the C-ordered (samples, channels) array that kernels read without checking."""
    rows = in_order(rows, model) if hasattr(rows, "keys") else rows
    table, channels = np.ascontiguousarray(rows, dtype=np.float64), len(model.inputs) + len(model.measures)
    if table.ndim != 2 or table.shape[1] != channels:
        names = ", ".join(sensor.name for sensor in sorted(model.sensors, key=lambda sensor: sensor.column))
        raise ValueError(f"Each sample needs {channels} readings ({names}); these samples have shape {table.shape}.")
    return table

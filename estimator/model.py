"""One description of a dynamic model, from which every filter and the simulator get their kernels."""

import math
from dataclasses import dataclass

# Expressions are text over numbered slots, so that nothing a user wrote reaches generated code:
#   x0…  states        p0…  unknown parameters     c0…  known constants      t  time
#   u0…  inputs        r0…  inputs as read, offset included                  d0…  the inputs' rates of change


@dataclass(frozen=True)
class Equations:
    """A model's structure. It holds no names or values, so rigs that differ only in those share compiled kernels."""

    derivatives: tuple[str, ...]  # per state
    measures: tuple[str, ...]  # per measuring channel
    datums: tuple[str, ...]  # per state, the input slot that is subtracted before it is reported, or "0"
    extras: tuple[str, ...] = ()  # derived from the reported states, for plots


@dataclass(frozen=True)
class State:
    name: str
    unit: str | None = None
    process_noise: float = 0.0  # intensity of white noise on its derivative
    initial_sd: float | None = None  # None: judged from the first readings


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


@dataclass(frozen=True)
class Sensor:
    """A channel, as the estimator sees it."""

    name: str
    column: int  # its place in a row of readings
    size: float = 1.0  # one unit of the reading, in SI
    offset: float | None = None  # SI; None: found automatically
    noise: float | None = None  # sd in SI; None: found automatically
    hold: bool = False  # an input that keeps each value until the next


@dataclass(frozen=True)
class Model:
    equations: Equations
    states: tuple[State, ...]
    parameters: tuple[Parameter, ...]
    constants: tuple[float, ...]
    inputs: tuple[Sensor, ...]
    measures: tuple[Sensor, ...]
    extras: tuple[str, ...] = ()  # the names of `equations.extras`
    bandwidth: float | None = None  # Hz; set when conditioning has removed all above it

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The inputs, then the measures: the order of every per-channel array inside the estimator."""
        return self.inputs + self.measures

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.states) + tuple(item.name for item in self.parameters)


class Slots:
    """Turns a model's values, each a number or a parameter's name, into slots."""

    def __init__(self, parameters: list[str]) -> None:
        self._parameters = {name: f"p{index}" for index, name in enumerate(parameters)}
        self.constants: list[float] = []

    def __call__(self, value: float | str) -> str:
        if isinstance(value, str):
            return self._parameters[value]
        self.constants.append(float(value))
        return f"c{len(self.constants) - 1}"

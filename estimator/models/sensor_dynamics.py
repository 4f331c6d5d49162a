"""Adds what sensors do to a signal to a model's equations: a high-pass, a geophone, and an unknown scale or delay."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from estimator.errors import ModelError
from estimator.models.description import Description, Equations, Response, Slots, State, Value

# An input's filter is undone by integrating, which would pile up its offset and noise without end. So the integrals
# fade, at a frequency far below the filter's own and below any that a table can play.
FADE_SHARE, FASTEST_FADE = 1 / 25, 0.02  # of the filter's frequency; Hz


def with_sensor_dynamics(
    structure: Description, inputs: Sequence[Response], measures: Sequence[Response], slot: Slots
) -> Description:
    """The equations of structure and sensors together. The sensors' states follow the structure's."""
    equations, added = structure.equations, _SensorStates(len(structure.states), slot)
    for j, response in enumerate(inputs):
        equations = _with_input(equations, j, response, added)
    # rate() cannot see into a product. That matters little where the product holds only damping forces.
    if equations.product and "x0" in re.findall(r"\w+", equations.product.operands[0]):
        for response in (response for response in measures if response.delay):
            problem = "a response's delay cannot be estimated in a model with matrices or flexible beams."
            raise ModelError(
                f"{problem} Give a number; 'shakeid check' finds it.", ("channels", response.name, "delay")
            )
    readings = tuple(_reading(*pair, added) for pair in zip(equations.measures, measures, strict=True))
    derivatives = equations.derivatives + tuple(added.derivatives.values())
    datums = equations.datums + ("0",) * len(added.states)
    equations = replace(equations, derivatives=derivatives, measures=readings, datums=datums)
    outputs = tuple(
        replace(output, known_weights=False) if response.scale or response.delay else output
        for output, response in zip(structure.outputs, measures, strict=True)
    )
    return replace(structure, equations=equations, states=(*structure.states, *added.states), outputs=outputs)


class _Filter(NamedTuple):
    """reading + Σ weight·integral = quantity, where each integral is `omega` times that of the one before."""

    omega: str
    fade: float  # rad/s
    weights: Mapping[str, str]  # by the end of the integral's name


class _SensorStates:
    def __init__(self, first: int, slot: Slots) -> None:
        self.first, self.slot = first, slot
        self.states: list[State] = []
        self.derivatives: dict[str, str] = {}  # by slot

    def filters(self, response: Response) -> list[_Filter]:
        """In the order that a signal passes through them."""
        found = []
        if response.geophone:
            frequency, damping = response.geophone
            weights = {"geophone1": f"2*{self.slot(damping)}", "geophone2": "1"}
            found.append(self._filter(frequency, weights))
        if response.highpass:
            found.append(self._filter(response.highpass, {"highpass": "1"}))
        return found

    def _filter(self, frequency: Value, weights: Mapping[str, str]) -> _Filter:
        fade = FASTEST_FADE if isinstance(frequency, str) else min(FADE_SHARE * frequency, FASTEST_FADE)
        return _Filter(f"{math.tau!r}*{self.slot(frequency)}", math.tau * fade, weights)

    def integrals(self, response: Response, stage: _Filter) -> dict[str, str]:
        """New states for a filter's integrals: each one's weight, by its slot."""
        weights = {}
        for ending, weight in stage.weights.items():
            weights[f"x{self.first + len(self.states)}"] = weight
            self.states.append(State(f"{response.name}_{ending}", "sensor", response.unit))
        return weights

    def integrate(self, integrals: Mapping[str, str], reading: str, omega: str, fade: str = "0") -> None:
        for integral, source in zip(integrals, [reading, *integrals], strict=False):
            self.derivatives[integral] = f"{omega}*{source} - {fade}*{integral}"


def _sum(weights: Mapping[str, str], values: Mapping[str, str] | None = None) -> str:
    return f"({' + '.join(f'{weight}*({values[name] if values else name})' for name, weight in weights.items())})"


def _reading(quantity: str, response: Response, added: _SensorStates) -> str:
    slot = added.slot
    if response.delay:  # Taylor's series in what the applied delay leaves over
        lag = f"({slot(response.delay.parameter)} - {slot(response.delay.applied)})"
        quantity = f"({quantity}) - {lag}*rate({quantity}) + {lag}**2/2*rate(rate({quantity}))"
    for stage in added.filters(response):
        integrals = added.integrals(response, stage)
        quantity = f"({quantity} - {_sum(integrals)})"
        added.integrate(integrals, quantity, stage.omega)
    if response.scale:
        quantity = f"({quantity})*{slot(response.scale.applied)}/{slot(response.scale.parameter)}"
    return quantity


def _with_input(equations: Equations, j: int, response: Response, added: _SensorStates) -> Equations:
    """The equations, driven by the quantity behind input j rather than by its reading."""
    slot, quantity = added.slot, f"u{j}"
    removed: dict[str, str] = {}
    _check_input(equations, j, response)
    if response.delay:
        quantity = f"({quantity} + ({slot(response.delay.parameter)} - {slot(response.delay.applied)})*d{j})"
    if response.scale:
        quantity = f"({quantity}*{slot(response.scale.parameter)}/{slot(response.scale.applied)})"
    for stage in reversed(added.filters(response)):
        integrals = added.integrals(response, stage)
        added.integrate(integrals, quantity, stage.omega, slot(stage.fade))
        quantity, removed = f"({quantity} + {_sum(integrals)})", removed | integrals
    if quantity == f"u{j}":
        return equations

    # A velocity that is kept against the table's reading stays so: it takes on the rate of what the filters removed.
    equations = driven_by(equations, j, quantity)
    pairs = zip(equations.derivatives, equations.datums, strict=True)
    derivatives = [
        f"{text} - {_sum(removed, added.derivatives)}" if datum == f"r{j}" else text for text, datum in pairs
    ]
    return replace(equations, derivatives=tuple(derivatives))


def driven_by(equations: Equations, j: int, quantity: str) -> Equations:
    """With this expression in the place of input j."""

    def substituted(texts: Sequence[str]) -> tuple[str, ...]:
        return tuple(re.sub(rf"\bu{j}\b", quantity, text) for text in texts)

    product = equations.product
    return replace(
        equations,
        derivatives=substituted(equations.derivatives),
        measures=substituted(equations.measures),
        extras=substituted(equations.extras),
        product=product and replace(product, operands=substituted(product.operands)),
    )


def _check_input(equations: Equations, j: int, response: Response) -> None:
    place = ("channels", response.name)
    for key in ("scale", "delay"):
        if getattr(response, key) and f"r{j}" in equations.datums:
            cure = "Give a number here, and estimate the other channels against this one."
            raise ModelError(
                f"the {key} of the table's velocity or displacement cannot be estimated. {cure}", (*place, key)
            )
    if response.highpass and f"d{j}" in equations.datums:
        cure = "Couple this channel to DC, or measure the table's acceleration."
        raise ModelError(f"a high-pass on the table's displacement cannot be undone. {cure}", (*place, "highpass"))

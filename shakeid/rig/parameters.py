"""A rig's unknowns and damping, and the places where its model uses them."""

import math
from collections.abc import Iterator
from typing import Literal

from daq.errors import suggest
from estimator.errors import ModelError, Place
from estimator.models.damping import Damping
from estimator.models.description import Parameter, Tolerances
from shakeid.rig.keys.base import Use
from shakeid.rig.schema import DynamicModel, ElementModel, EquationsModel, RigFile, Unknown
from shakeid.rig.sensors import sensor_values


def parameters_of(rig: RigFile) -> tuple[Parameter, ...]:
    """The unknowns, with the bounds and units that their places in the model imply."""
    assert isinstance(rig.model, DynamicModel)
    uses = [*uses_in(rig.model), *(Use(*value) for value in sensor_values(rig))]
    for use in uses:
        if isinstance(use.value, str) and use.value not in rig.parameters:
            cure = f"Add it under 'parameters'. {suggest(use.value, rig.parameters)}"
            raise ModelError(f"'{use.value}' is neither a number nor a parameter. {cure}", use.place)
        if isinstance(use.value, float) and use.value < use.low:
            raise ModelError(f"should not be below {use.low:g}; found {use.value:g}.", use.place)
        _check_start(use, rig)
    return tuple(_parameter(name, unknown, uses) for name, unknown in rig.parameters.items())


def _check_start(use: Use, rig: RigFile) -> None:
    """Refuses a number, or a parameter's guess or truth, at which a law has no meaning."""
    starts: list[tuple[Place, float | None]]
    if isinstance(use.value, str):
        unknown, place = rig.parameters[use.value], ("parameters", use.value)
        starts = [
            ((*place, "range" if unknown.range else "guess"), unknown.moments[0]),
            ((*place, "truth"), unknown.truth),
        ]
    else:
        starts = [(use.place, use.value)]
    for where, value in starts:
        if value is not None and (value >= use.below or (use.positive and value <= 0)):
            bound = f"below {use.below:g}" if value >= use.below else "above zero"
            raise ModelError(f"'{use.place[-1]}' should be {bound}, not {value:g}.", where)


def tolerances_of(rig: RigFile) -> Tolerances:
    """A rig that states its model's error and all its sensors' is taken at its word, so it has no default ones."""
    sensors_stated = all(None not in (channel.noise, channel.offset) for channel in rig.channels.values())
    usual = Tolerances(0.0, 0.0) if sensors_stated and getattr(rig.model, "process_noise", None) else Tolerances()
    return usual._replace(**rig.calibration.model_dump(exclude_none=True))


def damping_of(rig: RigFile, modes: int) -> Damping | None:
    """The modal or Rayleigh damping of a model that has this many modes."""
    if (given := getattr(rig.model, "damping", None)) is None:
        return None
    if len(ratios := given.modal or ()) > modes:
        problem = f"there are {len(ratios)} ratios, but only {modes} modes. Remove the last ones."
        raise ModelError(problem, ("model", "damping", "modal"))
    for name in (name for name in ratios if isinstance(name, str) and rig.parameters[name].moments[0] >= 1):
        raise ModelError("this is a damping ratio, not a percentage. For 2 %, write 0.02.", ("parameters", name))
    return Damping(ratios, given.rayleigh or (), list(rig.parameters))


def uses_in(model: DynamicModel) -> Iterator[Use]:
    if isinstance(model, EquationsModel):
        yield from (Use(("model", "constants", name), value) for name, value in model.constants.items())
        return
    if isinstance(model, ElementModel):
        yield from model.law_uses(("model",))
        return
    yield from model.damping.uses() if model.damping else ()
    yield from model.uses()
    for place, part in model.parts():
        yield from part.law_uses(place)


def _parameter(name: str, unknown: Unknown, uses: list[Use]) -> Parameter:
    own = [use for use in uses if use.value == name]
    low = max((use.low for use in own if unknown.positive is not False), default=-math.inf)
    if unknown.positive:
        low = max(low, 0.0)
    guess, sd = unknown.moments
    if (unknown.range[0] if unknown.range else guess) < low:
        key = "range" if unknown.range else "guess"
        raise ModelError(f"this parameter cannot go below {low:g}. Correct its {key}.", ("parameters", name, key))
    low, high = max(low, unknown.bounds[0]), min([unknown.bounds[1], *(use.below for use in own)])
    unit = next((use.unit for use in own), None)
    damps = bool(own) and all({"damping", "damper", "dampers", "viscous"} & set(use.place) for use in own)
    plastic, uniform = bool(own) and all("yields" in use.place for use in own), unknown.range is not None
    return Parameter(name, guess, sd, low, high, uniform, unknown.drift, unit, damps, scale_of(own), plastic)


def scale_of(uses: list[Use]) -> Literal["mass", "force"] | None:
    """A matrix's factor has no unit, so its place tells."""
    if any((use.unit or "").startswith("kg") or use.place[:2] == ("model", "mass") for use in uses):
        return "mass"
    factors = [use for use in uses if use.place[:2] in (("model", "stiffness"), ("model", "dampers"))]
    forces = factors or any((use.unit or "").startswith(("N", "Pa", "m²")) for use in uses)
    return "force" if forces else None

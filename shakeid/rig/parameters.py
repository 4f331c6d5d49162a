"""A rig's unknowns and damping, and the places where its model uses them."""

import math
from collections.abc import Iterator
from typing import Literal

from daq.errors import suggest
from estimator.errors import ModelError
from estimator.models.damping import Damping
from estimator.models.description import Parameter, Tolerances
from estimator.models.elements import LAWS
from shakeid.rig.linear_schema import Use
from shakeid.rig.schema import DynamicModel, EquationsModel, RigFile, ShearFrame, Unknown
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
    return tuple(_parameter(name, unknown, uses) for name, unknown in rig.parameters.items())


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
    yield from model.damping.uses() if model.damping else ()
    if not isinstance(model, ShearFrame):
        yield from model.uses()
        return
    yield Use(("model", "foundation"), model.foundation or 0.0, "N·m/rad", 0.0)
    for index, storey in enumerate(model.storeys):
        place = ("model", "storeys", index)
        yield Use((*place, "beam"), storey.beam or 0.0, "N·m/rad", 0.0)
        yield Use((*place, "mass"), storey.mass, "kg", 0.0)
        for name, law in LAWS.items():
            if (value := getattr(storey, name)) is not None:
                # A known negative spring is a buckled storey, which `cubic` can hold; an unknown one is a mistake.
                low = 0.0 if law.positive and (isinstance(value, str) or storey.cubic is None) else -math.inf
                yield Use((*place, name), value, law.unit, low)
        if storey.yields:
            yield Use((*place, "yields", "force"), storey.yields.force, "N", 0.0)
            yield Use((*place, "yields", "sharpness"), storey.yields.sharpness, None, 1.0)
            for key in ("hardening", "degrading", "pinching"):
                yield Use((*place, "yields", key), getattr(storey.yields, key), None, 0.0)
        if element := storey.bouc_wen:
            yield Use((*place, "bouc_wen", "stiffness"), element.stiffness, "N/m", 0.0)
            yield Use((*place, "bouc_wen", "n"), element.n, None, 1.0)
            yield from (Use((*place, "bouc_wen", key), getattr(element, key)) for key in ("A", "beta", "gamma"))


def _parameter(name: str, unknown: Unknown, uses: list[Use]) -> Parameter:
    own = [use for use in uses if use.value == name]
    low = max((use.low for use in own if unknown.positive is not False), default=-math.inf)
    if unknown.positive:
        low = max(low, 0.0)
    guess, sd = unknown.moments
    if (unknown.range[0] if unknown.range else guess) < low:
        key = "range" if unknown.range else "guess"
        raise ModelError(f"this parameter cannot go below {low:g}. Correct its {key}.", ("parameters", name, key))
    low, high = max(low, unknown.bounds[0]), unknown.bounds[1]
    unit = next((use.unit for use in own), None)
    damps = bool(own) and all({"damping", "damper", "dampers"} & set(use.place) for use in own)
    return Parameter(name, guess, sd, low, high, unknown.range is not None, unknown.drift, unit, damps, scale_of(own))


def scale_of(uses: list[Use]) -> Literal["mass", "force"] | None:
    """A matrix's factor has no unit, so its place tells."""
    if any((use.unit or "").startswith("kg") or use.place[:2] == ("model", "mass") for use in uses):
        return "mass"
    factors = [use.place[1] for use in uses if use.place[0] == "model" and use.place[2:] == (use.value,)]
    forces = any((use.unit or "").startswith(("N", "Pa", "m²")) for use in uses) or set(factors) - {"constants"}
    return "force" if forces else None

"""Turns a rig file's linear model into a structure with unknowns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daq.errors import suggest
from estimator.errors import ModelError
from estimator.models.description import Parameter
from estimator.updating.kalman import Prior
from estimator.updating.measurement import Measurement
from shakeid.analysis.load_tests.layouts import BeamLayout, FrameLayout, Layout, MatrixLayout, TrussLayout
from shakeid.rig import Rig
from shakeid.rig.keys.base import Use
from shakeid.rig.parameters import damping_of, scale_of, tolerances_of, uses_in
from shakeid.rig.schema import DynamicModel, ElementModel, EquationsModel, ShearFrame, Unknown
from shakeid.rig.structures import Beam, Truss

_UNITS = {
    "EI": "N·m²",
    "mass": "kg/m",
    "damping": "1/s",
    "spring": "N/m",
    "rotational_spring": "N·m/rad",
    "area": "m²",
    "E": "Pa",
}


class Specimen(NamedTuple):
    layout: Layout
    unknowns: list[Parameter]


def build_specimen(rig: Rig) -> Specimen:
    """It raises `ModelError`, so call it under `rig.explaining()`."""
    model, names = rig.spec.model, list(rig.spec.parameters)
    assert model, "a rig with 'tests' has one"
    if isinstance(model, EquationsModel | ElementModel):
        raise ModelError(f"'tests' need a linear structure, not '{model.type}'.", ("model", "type"))
    for place, part in () if isinstance(model, Beam | Truss) else model.parts():
        for law in part.nonlinear:
            cure = f"Leave '{law}' out of this rig, and pass its result to the full one with --prior."
            raise ModelError(f"'tests' need a linear structure. {cure}", (*place, law))
    if not rig.spec.tests:
        raise ModelError("there are no 'tests' to work on. List at least one, with its file.", ("tests",))
    uses = list(_uses(model))
    for use in uses:
        if isinstance(use.value, str) and use.value not in names:
            cure = f"Add it under 'parameters'. {suggest(use.value, names)}"
            raise ModelError(f"'{use.value}' is neither a number nor a parameter. {cure}", use.place)
        if isinstance(use.value, float) and use.value < 0:
            raise ModelError(f"should not be negative; found {use.value:g}.", use.place)
    layout: Layout
    if isinstance(model, Beam):
        layout = BeamLayout(model, names)
    elif isinstance(model, Truss):
        layout = TrussLayout(model, names)
    elif isinstance(model, ShearFrame):
        layout = FrameLayout(model, damping_of(rig.spec, len(model.storeys)), names)
    else:
        assert rig.linear
        layout = MatrixLayout(rig.linear)
    unknowns = [_unknown(name, unknown, uses) for name, unknown in rig.spec.parameters.items()]
    layout.structure.check_stands(Prior(unknowns).start if unknowns else np.empty(0), layout.cure)
    return Specimen(layout, unknowns)


def tolerance_of(rig: Rig, unknowns: Sequence[Parameter], measurements: Sequence[Measurement]) -> float:
    """The sd of the scale of force. A load is read against a motion; a frequency response also rests on the masses."""
    weighed = not all(each.static for each in measurements) and all(item.scales != "mass" for item in unknowns)
    return tolerances_of(rig.spec).of_force(weighed=weighed, sensed=True)


def parameter_units(rig: Rig) -> dict[str, str | None]:
    assert rig.spec.model
    return {use.value: use.unit for use in _uses(rig.spec.model) if isinstance(use.value, str)}


def _uses(model: Beam | Truss | DynamicModel) -> Iterator[Use]:
    if isinstance(model, DynamicModel):
        yield from uses_in(model)
        return
    for group in ("elements", "members", "supports"):
        for index, item in enumerate(getattr(model, group, ())):
            yield from (Use(("model", group, index, key), value, _UNITS[key]) for key, value in item if key in _UNITS)


def _unknown(name: str, unknown: Unknown, uses: list[Use]) -> Parameter:
    """Every value of a linear structure is a stiffness, a mass or a damping, so none may be negative."""
    place = ("parameters", name)
    if not (own := [use for use in uses if use.value == name]):
        raise ModelError("the model does not use this parameter. Use it or remove it.", place)
    guess, sd = unknown.moments
    low, high = unknown.range or (0.0, np.inf)
    for key, value in (("range", low), ("guess", guess), ("truth", unknown.simulated)):
        if value < 0:
            raise ModelError(f"this parameter cannot be negative. Correct its {key}.", (*place, key))
    return Parameter(name, guess, sd, low, high, unknown.range is not None, unit=own[0].unit, scales=scale_of(own))

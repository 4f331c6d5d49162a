"""The damage and the sensor faults that a rig schedules on the simulated table."""

import sys
from collections.abc import Sequence

import numpy as np

from daq.errors import suggest
from estimator.estimates import Array
from estimator.models.description import Model
from estimator.simulation.sensors import Fault
from estimator.simulation.table import Change
from shakeid.rig import Rig
from shakeid.rig.dynamics import build_model
from shakeid.rig.keys.simulation import Damage, SensorFault
from shakeid.rig.parameters import uses_in
from shakeid.rig.schema import ShearFrame, Unknown

DEFAULT_SIZES = {"spike": 10.0, "offset": 1.0, "clipping": 1.5}  # times the channel's rms


def plan_damage(rig: Rig, damage: Sequence[Damage]) -> tuple[Model, Array, list[Change]]:
    """The model to simulate, its true parameters, and their changes.

    A damaged storey whose spring is a number, or is shared with other storeys, gets a parameter of its own, after
    the rig's.
    """
    unknowns, frame = dict(rig.spec.parameters), rig.spec.model
    springs: dict[int, str] = {}
    copies: dict[str, str] = {}  # an added parameter: the shared one that it stands in for
    for index, item in enumerate(damage):
        if item.parameter is not None and item.parameter not in rig.spec.parameters:
            message = f"'{item.parameter}' is not a parameter. {suggest(item.parameter, rig.spec.parameters)}"
            raise rig.error(("source", "damage", index, "parameter"), message)
        if item.storey is None or item.storey in springs:
            continue
        place = ("source", "damage", index, "storey")
        if not isinstance(frame, ShearFrame):
            raise rig.error(place, "only a shear frame's storey has one spring. Name a 'parameter' instead.")
        if item.storey > len(frame.storeys):
            raise rig.error(place, f"there is no storey {item.storey}. Storeys run from 1 to {len(frame.storeys)}.")
        storeys = list(frame.storeys)
        if (spring := storeys[item.storey - 1].spring) is None:
            raise rig.error(place, "this storey has no 'spring' to change. Name a 'parameter' instead.")
        if not isinstance(spring, str) or sum(use.value == spring for use in uses_in(frame)) > 1:
            value = unknowns[spring].simulated if isinstance(spring, str) else spring
            shared, spring = spring, f"the spring of storey {item.storey}"
            copies |= {spring: shared} if isinstance(shared, str) else {}
            unknowns[spring] = Unknown(guess=value, sd=1, positive=value >= 0)
            storeys[item.storey - 1] = storeys[item.storey - 1].model_copy(update={"spring": spring})
            frame = frame.model_copy(update={"storeys": storeys})
        springs[item.storey] = spring

    model = build_model(rig.spec.model_copy(update={"model": frame, "parameters": unknowns}), rig.linear)
    truth = np.array([unknown.simulated for unknown in unknowns.values()], dtype=float)
    latest, changes = truth.copy(), []
    for item in sorted(damage, key=lambda item: item.time):
        for j, name in enumerate(unknowns):
            if name == springs[item.storey] if item.storey else item.parameter in (name, copies.get(name)):
                latest[j] = item.value if item.factor is None else latest[j] * item.factor
                changes.append(Change(j, item.time, item.over, float(latest[j])))
    return model, truth, changes


def plan_faults(rig: Rig, faults: Sequence[SensorFault], rate: float, rms: Array) -> list[Fault]:
    """The faults of single sensors. `rms` is each one's signal in SI, inputs first."""
    names, planned = [sensor.name for sensor in rig.model.sensors], []
    for index, fault in enumerate(faults):
        if fault.channel is None:
            continue
        if fault.channel not in names:
            message = f"unknown channel '{fault.channel}'. {suggest(fault.channel, rig.channels)}"
            raise rig.error(("source", "faults", index, "channel"), message)
        j = names.index(fault.channel)
        size = (
            DEFAULT_SIZES.get(fault.type, 0) * rms[j] if fault.size is None else fault.size * rig.model.sensors[j].size
        )
        planned.append(Fault(fault.type, j, *samples_of(fault, rate), size))
    return planned


def samples_of(fault: SensorFault, rate: float) -> tuple[int, int]:
    """Its first sample, and the one after its last."""
    start = round(fault.time * rate)
    if fault.duration is None:
        return start, start + 1 if fault.type == "spike" else sys.maxsize
    return start, start + max(round(fault.duration * rate), 1)

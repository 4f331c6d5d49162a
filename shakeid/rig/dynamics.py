"""Turns a rig file's dynamic model into the estimator's model."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from daq.errors import InputError, suggest
from daq.units import si_unit, size_in_si
from estimator.errors import ModelError, Place
from estimator.models import matrices, shear_frame
from estimator.models.coupled_frame import StoreyShears
from estimator.models.description import Description, Equations, Input, Model, Parameter, Response, Sensor, Slots, State
from estimator.models.elements import QUANTITIES, Laws, Storey, describe_alone
from estimator.models.expressions import NAME, translate
from estimator.models.sensor_dynamics import with_sensor_dynamics
from shakeid.rig.limits import heights_of, limits_of
from shakeid.rig.linear_schema import Building, Matrices
from shakeid.rig.parameters import damping_of, parameters_of, tolerances_of
from shakeid.rig.schema import Channel, DynamicModel, ElementModel, EquationsModel, RigFile, ShearFrame
from shakeid.rig.sensors import response_of
from shakeid.rig.virtual import with_virtual

if TYPE_CHECKING:
    from shakeid.rig.linear import LinearModel  # it needs scipy, which is slow to import

MAX_COUPLED_STOREYS = 40  # every floor then acts on every other


def build_model(rig: RigFile, linear: "LinearModel | None" = None, *, ideal: bool = False) -> Model:
    """`linear` holds the matrices of a `matrices` or `building` model. `ideal` sensors have no dynamics."""
    assert isinstance(rig.model, DynamicModel)
    parameters = parameters_of(rig)
    inputs = {name: channel for name, channel in rig.every_channel.items() if channel.input is not None}
    measures = {name: channel for name, channel in rig.every_channel.items() if channel.measures is not None}
    if not measures:
        raise ModelError("no channel measures the structure. Give at least one a 'measures' key.", ("channels",))
    if measures.keys() <= rig.virtual.keys():
        raise ModelError("every response is virtual, so nothing measures the structure. Add a sensor.", ("channels",))
    slot = Slots(list(rig.parameters))
    if isinstance(rig.model, ShearFrame):
        structure = _frame(rig.model, inputs, measures, slot, _coupled(rig, rig.model))
    elif isinstance(rig.model, ElementModel):
        structure = _element(rig.model.laws(), inputs, measures, slot)
    elif isinstance(rig.model, EquationsModel):
        structure = _equations(rig.model, parameters, inputs, measures, slot)
    else:
        assert linear
        structure = linear.describe(list(inputs), list(measures), slot)
    for name in (name for name, channel in rig.every_channel.items() if channel.at is not None and not linear):
        raise ModelError("'at' is for 'matrices' and 'building' models. Remove it.", ("channels", name, "at"))
    structure = with_virtual(structure, _virtual_units(rig, inputs), _virtual_units(rig, measures), slot)
    inputs, measures = ({name: group[name] for name in group if name in rig.channels} for group in (inputs, measures))
    responses = {name: response_of(rig, name, quantity_of(rig, channel)) for name, channel in rig.channels.items()}
    driving, measuring = [responses[name] for name in inputs], [responses[name] for name in measures]
    described = structure if ideal else with_sensor_dynamics(structure, driving, measuring, slot)

    equations = described.equations
    used = set(re.findall(r"\bp\d+", " ".join(equations.expressions)))
    used |= {f"p{index}" for index in (equations.product.parameters if equations.product else ())}
    for name in rig.parameters:
        if slot(name) not in used and not ideal:
            raise ModelError("the model does not use this parameter. Use it or remove it.", ("parameters", name))
    model = Model(
        **vars(described),
        parameters=parameters,
        constants=tuple(slot.constants),
        inputs=tuple(_sensor(rig, responses[name], j) for j, name in enumerate(inputs)),
        measures=tuple(_sensor(rig, responses[name], j) for j, name in enumerate(measures)),
        bandwidth=rig.conditioning.band_limit,
        heights=heights_of(rig),
        limits=limits_of(rig),
        tolerances=tolerances_of(rig),
    )
    _check_columns(model)
    return model


def quantity_of(rig: RigFile, channel: Channel) -> str | None:
    """What a channel reads, where the model tells."""
    if isinstance(rig.model, Matrices | Building):
        return matrices.INPUTS.get(channel.input or "") or matrices.MEASURES.get(channel.measures or "")
    if isinstance(rig.model, ElementModel):
        return QUANTITIES["input" if channel.input is not None else "measures"]
    if not isinstance(rig.model, ShearFrame):
        return None
    return shear_frame.INPUTS.get(channel.input or "") or shear_frame.MEASURES.get(channel.measures or "")


def _virtual_units(rig: RigFile, channels: dict[str, Channel]) -> dict[str, str | None]:
    quantities = {name: quantity_of(rig, channel) for name, channel in channels.items() if name in rig.virtual}
    return {name: quantity and si_unit(quantity) for name, quantity in quantities.items()}


def _sensor(rig: RigFile, response: Response, reads: int) -> Sensor:
    channel = rig.channels[name := response.name]
    try:
        size = size_in_si(channel.unit, quantity_of(rig, channel)) if channel.unit else 1.0
    except InputError as error:
        raise ModelError(str(error), ("channels", name, "unit")) from None
    if channel.measures is not None and channel.noise == 0:
        raise ModelError("no sensor is perfect. Give its sd, or leave 'noise' out.", ("channels", name, "noise"))
    offset, noise = (None if value is None else value * size for value in (channel.offset, channel.noise))
    return Sensor(name, reads, list(rig.channels).index(name), size, offset, noise, channel.hold, response)


def _check_columns(model: Model) -> None:
    """Estimates are stored under their names, with `_sd` for each, so those must all differ."""
    seen = {"time"}
    for index, name in enumerate(model.names):
        if {name, f"{name}_sd"} & seen:
            place = ("model", "states", name) if index < len(model.states) else ("parameters", name)
            raise ModelError(f"'{name}' clashes with another column of the estimates. Rename it.", place)
        seen |= {name, f"{name}_sd"}
    seen |= {f"{name}_sd" for name in model.extras}
    for channel in model.virtual:
        if channel.name in seen or f"{channel.name}_sd" in model.names:
            raise ModelError(
                "this name clashes with another column of the estimates. Rename it.", ("channels", channel.name)
            )


def _tap(name: str, channel: Channel, floors: int) -> shear_frame.Tap:
    key, kinds = ("input", shear_frame.INPUTS) if channel.input is not None else ("measures", shear_frame.MEASURES)
    kind, place = getattr(channel, key), ("channels", name)
    if kind not in kinds:
        raise ModelError(f"a shear frame has no '{kind}'. {suggest(kind, kinds)}", (*place, key))
    if kind.startswith("base_"):
        if channel.floor is not None:
            raise ModelError(f"'{kind}' belongs to no floor. Remove 'floor'.", (*place, "floor"))
        return shear_frame.Tap(kind)
    if channel.floor is None and floors > 1:
        raise ModelError(f"say where it is: add 'floor', from 1 to {floors}.", place)
    if (channel.floor or 1) > floors:
        raise ModelError(f"there is no floor {channel.floor}. Floors run from 1 to {floors}.", (*place, "floor"))
    return shear_frame.Tap(kind, channel.floor or 1)


def storeys_of(frame: ShearFrame) -> list[Storey]:
    turning = [frame.foundation, *(storey.beam for storey in frame.storeys)]
    for index, storey in enumerate(frame.storeys):
        if turning[index : index + 2] != [None, None] and None in (storey.height, storey.spring):
            cure = "Give it its 'height' in m, and the 'spring' that it would have if they could not."
            raise ModelError(f"the joints at an end of this storey can turn. {cure}", ("model", "storeys", index))
    return [Storey(storey.mass, storey.laws(), storey.beam, storey.height) for storey in frame.storeys]


def _coupled(rig: RigFile, frame: ShearFrame) -> StoreyShears | None:
    storeys = storeys_of(frame)
    if not (frame.damping or frame.foundation is not None or any(storey.beam is not None for storey in storeys)):
        return None
    if len(storeys) > MAX_COUPLED_STOREYS:
        problem = f"with 'damping' or 'beam', a frame may have up to {MAX_COUPLED_STOREYS} storeys."
        raise ModelError(f"{problem} Give it as 'matrices', with 'up_to'.", ("model", "storeys"))
    for index, storey in enumerate(storeys):
        if frame.damping and frame.damping.modal and not (storey.laws.spring or storey.laws.hysteresis):
            raise ModelError("modal damping needs every storey to have a 'spring'.", ("model", "storeys", index))
    return StoreyShears(storeys, frame.foundation, damping_of(rig, len(storeys)), list(rig.parameters))


def _frame(
    frame: ShearFrame,
    inputs: dict[str, Channel],
    measures: dict[str, Channel],
    slot: Slots,
    coupled: StoreyShears | None,
) -> Description:
    taps = {name: _tap(name, channel, len(frame.storeys)) for name, channel in (inputs | measures).items()}
    if len(bases := [name for name in inputs if taps[name].kind in shear_frame.BASE_INPUTS]) > 1:
        raise ModelError(f"'{bases[0]}' already gives the table's motion. Keep one of them.", ("channels", bases[1]))
    driving, measuring = [taps[name] for name in inputs], [taps[name] for name in measures]
    initial = (frame.initial.displacement, frame.initial.velocity)
    return shear_frame.describe(storeys_of(frame), driving, measuring, slot, frame.process_noise, initial, coupled)


def _element(laws: Laws, inputs: dict[str, Channel], measures: dict[str, Channel], slot: Slots) -> Description:
    for name, channel in (inputs | measures).items():
        key, place = "input" if name in inputs else "measures", ("channels", name)
        if (kind := getattr(channel, key)) != QUANTITIES[key]:
            raise ModelError(f"an element has no '{kind}' here. Write '{key}: {QUANTITIES[key]}'.", (*place, key))
        if channel.floor is not None:
            raise ModelError("an element has no floors. Remove 'floor'.", (*place, "floor"))
        if channel.hold:
            raise ModelError("a held displacement has no rate, which the laws need. Remove 'hold'.", (*place, "hold"))
    if len(inputs) != 1:
        raise ModelError(f"an element needs one channel with 'input: displacement', not {len(inputs)}.", ("channels",))
    return describe_alone(laws, len(measures), slot)


def _equations(
    model: EquationsModel,
    parameters: Sequence[Parameter],
    inputs: dict[str, Channel],
    measures: dict[str, Channel],
    slot: Slots,
) -> Description:
    declared: list[tuple[str, str, Place]] = [
        *((name, f"x{i}", ("model", "states", name)) for i, name in enumerate(model.states)),
        *((item.name, slot(item.name), ("parameters", item.name)) for item in parameters),
        *((name, slot(value), ("model", "constants", name)) for name, value in model.constants.items()),
        *(
            (str(channel.input), f"u{j}", ("channels", name, "input"))
            for j, (name, channel) in enumerate(inputs.items())
        ),
    ]
    slots: dict[str, str] = {}
    for name, target, place in declared:
        if not re.fullmatch(NAME, name):
            raise ModelError(f"'{name}' cannot stand in an expression. Use letters, digits and _.", place)
        if name in slots or name == "t":
            raise ModelError(f"'{name}' already names {'time' if name == 't' else 'something else'}. Rename it.", place)
        slots[name] = target
    for key, settings in (("process_noise", model.process_noise), ("initial", model.initial)):
        for name in settings.keys() - model.states.keys():
            raise ModelError(f"'{name}' is not a state. {suggest(name, model.states)}", ("model", key, name))
    for name, channel in (inputs | measures).items():
        if channel.floor is not None:
            raise ModelError("an 'equations' model has no floors. Remove 'floor'.", ("channels", name, "floor"))

    equations = Equations(
        tuple(translate(text, slots, ("model", "states", name)) for name, text in model.states.items()),
        tuple(translate(str(c.measures), slots, ("channels", name, "measures")) for name, c in measures.items()),
        datums=("0",) * len(model.states),
    )
    states = tuple(
        State(name, "other", None, model.process_noise.get(name, 0.0), model.initial.get(name)) for name in model.states
    )
    from estimator.compiler.roles import with_roles  # it needs SymPy, which is slow to import

    return with_roles(Description(equations, states, (Input(),) * len(inputs), ()), parameters, slot.constants)

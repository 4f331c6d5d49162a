"""Channels with no sensor. A response becomes one of the model's extras, and an input becomes a state."""

from collections.abc import Mapping
from dataclasses import replace

from estimator.errors import ModelError
from estimator.models.description import Description, Slots, State, Virtual
from estimator.models.sensor_dynamics import driven_by

SUFFIX = "_input"  # of a virtual input's state, since the channel's own name is that of its extra


def with_virtual(
    structure: Description, inputs: Mapping[str, str | None], responses: Mapping[str, str | None], slot: Slots
) -> Description:
    """The structure's last `inputs` and last `responses` have no sensor. Each is given with its SI unit."""
    for name in (name for name in (*inputs, *responses) if name in structure.extras):
        raise ModelError("this model already gives an estimate of this name. Rename the channel.", ("channels", name))
    driven, read = len(structure.drives) - len(inputs), len(structure.outputs) - len(responses)
    equations, states, first = structure.equations, structure.states, len(structure.extras)
    equations = replace(
        equations, measures=equations.measures[:read], extras=equations.extras + equations.measures[read:]
    )
    virtual = [
        Virtual(name, unit, first + j, output.role)
        for j, ((name, unit), output) in enumerate(zip(responses.items(), structure.outputs[read:], strict=True))
    ]
    for j, (name, unit) in enumerate(inputs.items(), driven):
        if structure.drives[j].needs_rate or structure.drives[j].order in (0, 1):
            cure = "Only a 'base_acceleration', a 'force' or an input of 'equations' can be virtual."
            raise ModelError(f"this input cannot be estimated. {cure}", ("channels", name, "input"))
        # White noise drives it, and it forgets at a rate that `estimator.tuning.unknown_forces` sets.
        state, fading = f"x{len(states)}", slot(0.0)
        virtual.append(Virtual(name, unit, len(equations.extras), "input", len(slot.constants) - 1))
        equations, states = driven_by(equations, j, state), (*states, State(name + SUFFIX, "input", unit))
        equations = replace(
            equations,
            derivatives=(*equations.derivatives, f"-{fading}*{state}"),
            datums=(*equations.datums, "0"),
            extras=(*equations.extras, state),
        )
    return replace(
        structure,
        equations=equations,
        states=states,
        drives=structure.drives[:driven],
        outputs=structure.outputs[:read],
        extras=(*structure.extras, *responses, *inputs),
        virtual=tuple(virtual),
    )

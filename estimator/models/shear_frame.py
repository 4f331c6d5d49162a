"""The equations of a shear frame: floors stacked on storeys, on a moving table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator.models.coupled_frame import StoreyShears
from estimator.models.description import (
    MOTION_MEASURES,
    ORDERS,
    Coordinate,
    Description,
    ElementExtras,
    Equations,
    Input,
    Output,
    Slots,
    State,
    StateTable,
)
from estimator.models.elements import Storey, storey_elements, weighted

BASE_INPUTS = {"base_acceleration": "acceleration", "base_velocity": "velocity", "base_displacement": "displacement"}
INPUTS = BASE_INPUTS | {"force": "force"}  # kind: the quantity that it reads
MEASURES = MOTION_MEASURES | {"base_shear": "force"}


class Tap(NamedTuple):
    """Where an input or an output meets the frame."""

    kind: str  # a key of INPUTS or MEASURES
    floor: int | None = None  # from 1


@dataclass(frozen=True)
class _Table:
    """The table's motion, as far as its one input tells it.

    A velocity or displacement reading is never differentiated twice: the floors' states are then kept in the fixed
    frame, and the `datum`s turn them into relative ones. Datums use the reading itself, so its offset cancels.
    """

    acceleration: str = "0"
    velocity: str = "0"
    displacement: str = "0"
    velocity_datum: str = "0"
    displacement_datum: str = "0"


def _table(inputs: Sequence[Tap], outputs: Sequence[Tap], states: StateTable) -> _Table:
    """The table's motion. Adds the integrals of its input to the states, where an absolute output needs them."""

    def integral(name: str, unit: str, of: str, *needed_by: str) -> str:
        return states.add(State(name, "internal", unit), of) if any(tap.kind in needed_by for tap in outputs) else "0"

    for j, tap in enumerate(inputs):
        if tap.kind == "base_acceleration":
            velocity = integral("table_velocity", "m/s", f"u{j}", "velocity", "displacement")
            return _Table(f"u{j}", velocity, integral("table_displacement", "m", velocity, "displacement"))
        if tap.kind == "base_velocity":
            return _Table("0", f"u{j}", integral("table_displacement", "m", f"u{j}", "displacement"), f"r{j}")
        if tap.kind == "base_displacement":
            return _Table("0", f"d{j}", f"u{j}", f"d{j}", f"r{j}")
    return _Table()


def _less_slack(storeys: Sequence[Storey], x: list[str], v: list[str], states: StateTable, slot: Slots) -> list[str]:
    """The floors' sways that bend a frame whose joints turn: what its storeys' hinges have not taken up."""
    bent, slack = [], "0"
    for i, (storey, element) in enumerate(zip(storeys, storey_elements(storeys), strict=True)):
        if law := storey.laws.yields:
            d, w, k = weighted(element.weights, x), weighted(element.weights, v), slot(storey.laws.spring)
            slack += f" + {law.slack(d, w, k, element.label, states, slot, shear=f'm{i}')}"
        bent.append(f"({x[i]} - ({slack}))")
    return bent


def describe(
    storeys: Sequence[Storey],
    inputs: Sequence[Tap],
    outputs: Sequence[Tap],
    slot: Slots,
    process_noise: float = 0.0,
    initial: tuple[float | None, float | None] = (None, None),
    coupled: StoreyShears | None = None,
) -> Description:
    """`initial` is the sd of (x, v). `coupled` adds the shears that depend on other storeys too."""
    n = len(storeys)
    floors = range(n)
    states = StateTable.of([Coordinate(f"x{i + 1}", f"v{i + 1}", "m") for i in floors], process_noise, initial)
    table = _table(inputs, outputs, states)
    x = [f"(x{i} - {table.displacement_datum})" for i in floors]
    v = [f"(x{n + i} - {table.velocity_datum})" for i in floors]

    elements = storey_elements(storeys, springs=not (coupled and coupled.bends))
    drifts = [weighted(element.weights, x) for element in elements]
    shears = [element.force(x, v, states, slot) for element in elements]
    shears = [f"({shear} + m{i})" for i, shear in enumerate(shears)] if coupled else shears
    bent = _less_slack(storeys, x, v, states, slot) if coupled and coupled.bends else x
    weights, accelerations = np.array([element.weights for element in elements]), []
    for i, storey in enumerate(storeys):
        pushes = " + ".join(f"u{j}" for j, tap in enumerate(inputs) if tap == Tap("force", i + 1))
        accelerations.append(f"({pushes} + {weighted(-weights[:, i], shears)}) / {slot(storey.mass)}")
        if table.displacement_datum == "0":
            states.derivatives[i] = v[i]
        states.derivatives[n + i] = f"{accelerations[i]} - {table.acceleration}"

    readings = {
        "acceleration": accelerations,
        "velocity": [f"{v[i]} + {table.velocity}" for i in floors],
        "displacement": [f"{x[i]} + {table.displacement}" for i in floors],
        "relative_velocity": v,
        "relative_displacement": x,
        "drift": drifts,
        "base_shear": shears,
    }
    equations = Equations(
        derivatives=tuple(states.derivatives),
        measures=tuple(readings[tap.kind][(tap.floor or 1) - 1] for tap in outputs),
        datums=(table.displacement_datum,) * n + (table.velocity_datum,) * n + ("0",) * (len(states.states) - 2 * n),
        extras=(*drifts, *shears, *accelerations),
        product=coupled.product(bent, v) if coupled else None,
    )
    known = not any(isinstance(storey.mass, str) for storey in storeys)
    bases = [float(tap.kind in BASE_INPUTS) for tap in inputs] or [1.0]
    return Description(
        equations,
        tuple(states.states),
        tuple(Input(tap.kind == "base_displacement", ORDERS.get(INPUTS[tap.kind])) for tap in inputs),
        tuple(Output.of(MEASURES[tap.kind], known_masses=known, table=bases * (tap.kind in ORDERS)) for tap in outputs),
        extras=tuple(f"{name}{i + 1}" for name in ("drift", "force", "acceleration") for i in floors),
        elements=tuple(
            s.laws.reported(ElementExtras(i + 1, None, tuple(row), i, n + i))
            for i, (s, row) in enumerate(zip(storeys, weights.tolist(), strict=True))
        ),
        accelerations=tuple(range(2 * n, 3 * n)),
        base_shears=((None, n),),
        planar=True,
        matrix=coupled,
    )

"""The equations of a shear frame: floors stacked on storeys, on a moving table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from estimator.models.description import MOTION_MEASURES, Equations, Slots, State

if TYPE_CHECKING:
    from estimator.models.coupled_frame import StoreyShears

Value = float | str  # a number, or a parameter's name


class Law(NamedTuple):
    force: str  # per unit of its coefficient, from the storey's drift d and drift rate w
    unit: str
    positive: bool


LAWS = {
    "spring": Law("{d}", "N/m", positive=True),
    "damper": Law("{w}", "N·s/m", positive=True),
    "cubic": Law("{d}**3", "N/m³", positive=False),
    "bilinear": Law("max({d}, 0)", "N/m", positive=False),
    "friction": Law("sign({w})", "N", positive=True),
    "van_der_pol": Law("(({d}**2 - 1) * {w})", "N·s/m", positive=False),
}
BASE_INPUTS = {"base_acceleration": "acceleration", "base_velocity": "velocity", "base_displacement": "displacement"}
INPUTS = BASE_INPUTS | {"force": "force"}  # kind: the quantity that it reads
MEASURES = MOTION_MEASURES | {"base_shear": "force"}


@dataclass(frozen=True)
class Hysteresis:
    """A Bouc-Wen element."""

    stiffness: Value
    A: Value
    beta: Value
    gamma: Value
    n: Value
    process_noise: float = 0.0


@dataclass(frozen=True)
class Storey:
    mass: Value
    laws: Mapping[str, Value] = field(default_factory=dict)
    hysteresis: Hysteresis | None = None
    beam: Value | None = None  # N·m/rad against the turning of the floor's joints; None: they cannot turn
    height: float | None = None


class Tap(NamedTuple):
    """Where a channel meets the frame."""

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


def _table(inputs: Sequence[Tap], measures: Sequence[Tap], states: list[State], derivatives: list[str]) -> _Table:
    """The table's motion. Adds the integrals of its input to the states, where an absolute measure needs them."""

    def integral(name: str, unit: str, of: str, *needed_by: str) -> str:
        if not any(tap.kind in needed_by for tap in measures):
            return "0"
        states.append(State(name, unit))
        derivatives.append(of)
        return f"x{len(states) - 1}"

    for j, tap in enumerate(inputs):
        if tap.kind == "base_acceleration":
            velocity = integral("table_velocity", "m/s", f"u{j}", "velocity", "displacement")
            return _Table(f"u{j}", velocity, integral("table_displacement", "m", velocity, "displacement"))
        if tap.kind == "base_velocity":
            return _Table("0", f"u{j}", integral("table_displacement", "m", f"u{j}", "displacement"), f"r{j}")
        if tap.kind == "base_displacement":
            return _Table("0", f"d{j}", f"u{j}", f"d{j}", f"r{j}")
    return _Table()


def _hysteresis_rate(element: Hysteresis, r: str, w: str, slot: Slots) -> str:
    if isinstance(element.n, str) or element.n % 1:
        # At r = 0 the derivative in n holds log|r|, and that in r may hold a negative power.
        power = f"(abs({r}) + 1e-12)**({slot(element.n)} - 1)"
    else:
        power = f"abs({r})**{element.n - 1:.0f}"
    a, beta, gamma = slot(element.A), slot(element.beta), slot(element.gamma)
    return f"{a}*{w} - ({beta}*{w}*abs({r}) + {gamma}*abs({w})*{r}) * {power}"


def describe(
    storeys: Sequence[Storey],
    inputs: Sequence[Tap],
    measures: Sequence[Tap],
    slot: Slots,
    process_noise: float = 0.0,
    initial: tuple[float | None, float | None] = (None, None),
    coupled: "StoreyShears | None" = None,
) -> tuple[Equations, tuple[State, ...], tuple[str, ...]]:
    """The frame's equations, its states, and the names of its extras. `initial` is the sd of (x, v).

    `coupled` adds the shears that depend on other storeys too.
    """
    n = len(storeys)
    floors = range(n)
    states = [State(f"x{i + 1}", "m", 0.0, initial[0]) for i in floors]
    states += [State(f"v{i + 1}", "m/s", process_noise, initial[1]) for i in floors]
    later: list[str] = []  # the derivatives of the states after x and v
    table = _table(inputs, measures, states, later)

    x = [f"(x{i} - {table.displacement_datum})" for i in floors]
    v = [f"(x{n + i} - {table.velocity_datum})" for i in floors]
    drifts = [f"(x{i} - x{i - 1})" if i else x[0] for i in floors]
    rates = [f"(x{n + i} - x{n + i - 1})" if i else v[0] for i in floors]

    shears = []
    for i, storey in enumerate(storeys):
        terms = [
            f"{slot(value)}*{LAWS[law].force.format(d=drifts[i], w=rates[i])}"
            for law, value in storey.laws.items()
            if not (law == "spring" and coupled and coupled.bends)
        ] + [f"m{i}"] * bool(coupled)
        if element := storey.hysteresis:
            r = f"x{len(states)}"
            states.append(State(f"r{i + 1}", "m", element.process_noise, initial[0]))
            later.append(_hysteresis_rate(element, r, rates[i], slot))
            terms.append(f"{slot(element.stiffness)}*{r}")
        shears.append(f"({' + '.join(terms) or 0})")

    accelerations = []
    for i, storey in enumerate(storeys):
        pushes = [f"u{j}" for j, tap in enumerate(inputs) if tap == Tap("force", i + 1)] + shears[i + 1 : i + 2]
        accelerations.append(f"({' + '.join(pushes)} - {shears[i]}) / {slot(storey.mass)}")

    readings = {
        "acceleration": accelerations,
        "velocity": [f"{v[i]} + {table.velocity}" for i in floors],
        "displacement": [f"{x[i]} + {table.displacement}" for i in floors],
        "relative_velocity": v,
        "relative_displacement": x,
        "drift": drifts,
        "base_shear": shears,
    }
    motion = [f"x{n + i}" if table.displacement_datum != "0" else v[i] for i in floors]
    equations = Equations(
        derivatives=(*motion, *(f"{a} - {table.acceleration}" for a in accelerations), *later),
        measures=tuple(readings[tap.kind][(tap.floor or 1) - 1] for tap in measures),
        datums=(table.displacement_datum,) * n + (table.velocity_datum,) * n + ("0",) * len(later),
        extras=(*drifts, *shears, *accelerations),
        product=coupled.product(x, v) if coupled else None,
    )
    extras = tuple(f"{name}{i + 1}" for name in ("drift", "force", "acceleration") for i in floors)
    return equations, tuple(states), extras

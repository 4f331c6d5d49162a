"""Elements and their laws. A storey is one element, and a wall is another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.models.description import (
    Description,
    ElementExtras,
    Equations,
    Input,
    Output,
    Slots,
    State,
    StateTable,
    Value,
)
from estimator.models.sums import Term

Outer = Callable[[Array], Any]  # a vector's product with itself, as a dense or a sparse matrix

SHARPNESS = 4.0  # the corner then rounds from about 0.7 of the strength, as a steel section's does
ONSET = 0.5  # of the strength. Below it nothing slips, or a filter would make a strength of any light damping
OVERSHOOT = 1.1  # of the strength; a long step may pass it, and an unbounded power of that would blow up
CATCH_UP = 4  # the largest excursion trails the plastic one by a quarter of a yield drift, until the hinge unloads


class Law(NamedTuple):
    force: str  # per unit of its coefficient, from the deformation d and its rate w
    unit: str
    positive: bool
    stiffness: float = 0.0  # in small motion, per unit of its coefficient


LAWS = {
    "spring": Law("{d}", "N/m", positive=True, stiffness=1.0),
    "damper": Law("{w}", "N·s/m", positive=True),
    "cubic": Law("{d}**3", "N/m³", positive=False),
    "bilinear": Law("max({d}, 0)", "N/m", positive=False, stiffness=0.5),
    "friction": Law("sign({w})", "N", positive=True),
    "van_der_pol": Law("(({d}**2 - 1) * {w})", "N·s/m", positive=False),
}
LINEAR = ("spring", "damper")
QUANTITIES = {"input": "displacement", "measures": "force"}  # of an element that is tested alone


class Viscous(NamedTuple):
    """A damper whose force goes with a power of the rate."""

    coefficient: Value
    exponent: Value


@dataclass(frozen=True)
class Hysteresis:
    """Bouc and Wen's law: the force is `stiffness` times an internal state."""

    stiffness: Value
    A: Value
    beta: Value
    gamma: Value
    n: Value
    process_noise: float = 0.0

    def rate(self, r: str, w: str, slot: Slots) -> str:
        """Of the internal state r, while the deformation's rate is w."""
        power = _one_power_less(r, self.n, slot)
        a, beta, gamma = slot(self.A), slot(self.beta), slot(self.gamma)
        return f"{a}*{w} - ({beta}*{w}*abs({r}) + {gamma}*abs({w})*{r}) * {power}"


@dataclass(frozen=True)
class Yielding:
    """A hinge in series with the spring. It slips by Bouc and Wen's rule, and not at all below half its strength.

    So the spring keeps its meaning, and a model that yields is its linear model less the force of the `slack`.
    """

    force: Value
    hardening: Value = 0.0
    sharpness: Value = SHARPNESS
    degrading: Value = 0.0
    pinching: Value = 0.0

    def slack(self, d: str, w: str, k: str, label: str, table: StateTable, slot: Slots, shear: str = "") -> str:
        """The part of the deformation d that the spring k does not feel. Its states join `table`.

        `shear` is the spring's force, where that depends on other elements too.
        """
        place, strength, alpha = len(table.states), slot(self.force), slot(self.hardening)
        p = table.add(State(f"plastic{label}", "plastic", "m", initial_sd=0.0))
        dy, elastic = f"({strength}/{k})", f"({d} - {p})"
        if self.degrading or self.pinching:
            most = table.next_slot
            growth = f"{CATCH_UP}*max(abs({p}) - {most}, 0)*abs({w})/{dy}"
            table.add(State(f"excursion{label}", "excursion", "m", initial_sd=0.0), growth)
        if self.pinching:
            gap = f"({slot(self.pinching)}*abs({most}))"
            elastic = f"({elastic}*(1 - {gap}/sqrt({elastic}**2 + ({gap} + {dy}/2)**2)))"
        if self.degrading:
            elastic = f"({elastic}/(1 + {slot(self.degrading)}*abs({most})/{dy}))"
        load = f"({shear} - {alpha}*{k}*{p})/{strength}" if shear else f"{elastic}/{dy}"
        z = f"max(min({load}, {OVERSHOOT}), -{OVERSHOOT})"
        loaded = f"(({z} - max(min({z}, {ONSET}), -{ONSET}))/{1 - ONSET})"
        power = _one_power_less(loaded, self.sharpness, slot, 1 - ONSET)
        table.derivatives[place] = f"({w}*abs({loaded}) + abs({w})*{loaded})/2 * {power}"
        return f"({d} - {elastic} - {alpha}*{p})"


def _one_power_less(value: str, n: Value, slot: Slots, share: float = 1.0) -> str:
    """|value| to the power share·n − 1. At zero, the derivative in n holds log 0, and the other may be infinite."""
    if isinstance(n, str) or share * n % 1:
        return f"(abs({value}) + 1e-12)**({share:g}*{slot(n)} - 1)"
    return f"abs({value})**{share * n - 1:.0f}"


@dataclass(frozen=True)
class Laws:
    """Their forces add."""

    coefficients: Mapping[str, Value] = field(default_factory=dict)  # by keys of LAWS
    hysteresis: Hysteresis | None = None
    yields: Yielding | None = None  # it needs a spring
    viscous: Viscous | None = None

    @property
    def spring(self) -> Value:
        return self.coefficients.get("spring", 0.0)

    def stiffness(self) -> list[tuple[Value, ...]]:
        """In small motion: the factors of each of its terms."""
        factors = [(LAWS[law].stiffness, value) for law, value in self.coefficients.items() if LAWS[law].stiffness]
        return [*factors, *([(self.hysteresis.stiffness, self.hysteresis.A)] if self.hysteresis else [])]

    def without_spring(self) -> "Laws":
        others = {law: value for law, value in self.coefficients.items() if law != "spring"}
        return replace(self, coefficients=others, yields=None)

    def reported(self, extras: ElementExtras) -> ElementExtras:
        """Of a storey that has these laws and no others."""
        law, spring = self.yields, self.coefficients.get("spring")
        if law is None:
            return extras._replace(spring=spring)
        return extras._replace(spring=spring, strength=law.force, hardening=law.hardening, degrading=law.degrading)

    def force(self, d: str, w: str, label: str, table: StateTable, slot: Slots, *, excess: bool = False) -> str:
        """From the deformation and its rate. Internal states, if there are any, join `table`.

        The `excess` leaves out what the element adds to K and C.
        """
        own = [(law, value) for law, value in self.coefficients.items() if not (excess and law in LINEAR)]
        terms = [f"{slot(value)}*{LAWS[law].force.format(d=d, w=w)}" for law, value in own]
        if law := self.hysteresis:
            state = State(
                f"r{label}", "internal", "m", law.process_noise, next((s.initial_sd for s in table.states), 0.0)
            )
            r = table.add(state, law.rate(table.next_slot, w, slot))
            terms.append(f"{slot(law.stiffness)}*{r}")
        if self.yields:
            k = slot(self.spring)
            terms.append(f"-{k}*{self.yields.slack(d, w, k, label, table, slot)}")
        if self.viscous:
            terms.append(f"{slot(self.viscous.coefficient)}*sign({w})*abs({w})**{slot(self.viscous.exponent)}")
        if excess:
            terms += [f"-{'*'.join(map(slot, factors))}*{d}" for factors in self.without_spring().stiffness()]
        return f"({' + '.join(terms) or 0})"


def _outer(weights: Array) -> Array:
    return np.outer(weights, weights)


@dataclass(frozen=True, eq=False)
class Element:
    """Its force depends on one deformation, and acts back on the displacements through the same weights."""

    weights: Array  # of the displacements, whose weighted sum is the deformation
    laws: Laws
    label: str = ""  # ends the names of its states

    def stiffness(self, outer: Outer = _outer) -> list[Term]:
        """What it adds to K in small motion."""
        return [(factors, outer(self.weights)) for factors in self.laws.stiffness()]

    def dampers(self, outer: Outer = _outer) -> list[Term]:
        """What it adds to C."""
        return [((damper,), outer(self.weights))] if (damper := self.laws.coefficients.get("damper")) else []

    def force(self, x: Sequence[str], v: Sequence[str], table: StateTable, slot: Slots, *, excess: bool = False) -> str:
        """From the displacements and velocities."""
        d, w = weighted(self.weights, x), weighted(self.weights, v)
        return self.laws.force(d, w, self.label, table, slot, excess=excess)


def weighted(weights: Array, values: Sequence[str]) -> str:
    """The sum, as an expression. Whole weights stay whole, so that what the values share cancels exactly."""
    pairs = zip(weights.tolist(), values, strict=True)
    return f"({' + '.join(f'{int(w) if w == int(w) else w}*{value}' for w, value in pairs if w) or 0})"


@dataclass(frozen=True)
class Storey:
    mass: Value
    laws: Laws
    beam: Value | None = None  # N·m/rad against the turning of the floor's joints; None: they cannot turn
    height: float | None = None


def storey_elements(storeys: Sequence[Storey], size: int = 0, *, springs: bool = True) -> list[Element]:
    """Each deforms by its drift. The displacements are the floors' sways, and then others up to `size`."""
    size = size or len(storeys)
    return [
        Element(drift, s.laws if springs else s.laws.without_spring(), str(number))
        for number, (s, drift) in enumerate(zip(storeys, np.eye(size) - np.eye(size, k=-1), strict=False), 1)
    ]


def describe_alone(laws: Laws, outputs: int, slot: Slots) -> Description:
    """An element with no mass, whose one input is its deformation. Each of the `outputs` is its force."""
    table = StateTable([], [])
    force = laws.force("u0", "d0", "1", table, slot)
    # Its force shows the slip at once, so a record may begin with a set.
    table.states = [replace(state, initial_sd=None) if state.name == "plastic1" else state for state in table.states]
    if not table.states:  # every filter needs one
        table.add(State("travel1", "internal", "m", initial_sd=0.0), "d0")
    return Description(
        Equations(tuple(table.derivatives), (force,) * outputs, ("0",) * len(table.states), ("u0", force)),
        tuple(table.states),
        (Input(needs_rate=True),),
        (Output("force"),) * outputs,
        extras=("drift1", "force1"),
        elements=(laws.reported(ElementExtras(1, None, (), drift=0, force=1)),),
        base_shears=((None, 1),),
    )

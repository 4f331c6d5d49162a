"""Elements and their laws. A storey is one element, and a wall is another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.models.description import Slots, State, StateTable, Value
from estimator.models.sums import Term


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
        if isinstance(self.n, str) or self.n % 1:
            # At r = 0 the derivative in n holds log|r|, and that in r may hold a negative power.
            power = f"(abs({r}) + 1e-12)**({slot(self.n)} - 1)"
        else:
            power = f"abs({r})**{self.n - 1:.0f}"
        a, beta, gamma = slot(self.A), slot(self.beta), slot(self.gamma)
        return f"{a}*{w} - ({beta}*{w}*abs({r}) + {gamma}*abs({w})*{r}) * {power}"


@dataclass(frozen=True, eq=False)
class Element:
    """Its force depends on one deformation, and acts back on the displacements through the same weights."""

    weights: Array  # of the displacements, whose weighted sum is the deformation
    laws: Mapping[str, Value] = field(default_factory=dict)  # the coefficients, by keys of LAWS
    hysteresis: Hysteresis | None = None

    def stiffness(self) -> list[Term]:
        """What it adds to K in small motion."""
        factors = [(LAWS[law].stiffness, value) for law, value in self.laws.items() if LAWS[law].stiffness]
        own = [(self.hysteresis.stiffness, self.hysteresis.A)] if self.hysteresis else []
        return [(each, np.outer(self.weights, self.weights)) for each in (*factors, *own)]

    def dampers(self) -> list[Term]:
        """What it adds to C."""
        return [((self.laws["damper"],), np.outer(self.weights, self.weights))] if self.laws.get("damper") else []

    def force(self, x: Sequence[str], v: Sequence[str], label: str, table: StateTable, slot: Slots) -> str:
        """From the displacements and velocities. Its internal state, if it has one, joins `table`."""
        d, w = weighted(self.weights, x), weighted(self.weights, v)
        terms = [f"{slot(value)}*{LAWS[law].force.format(d=d, w=w)}" for law, value in self.laws.items()]
        if law := self.hysteresis:
            state = State(f"r{label}", "internal", "m", law.process_noise, table.states[0].initial_sd)
            r = table.add(state, law.rate(table.next_slot, w, slot))
            terms.append(f"{slot(law.stiffness)}*{r}")
        return f"({' + '.join(terms) or 0})"


def weighted(weights: Array, values: Sequence[str]) -> str:
    """The sum, as an expression. Whole weights stay whole, so that what the values share cancels exactly."""
    pairs = zip(weights.tolist(), values, strict=True)
    return f"({' + '.join(f'{int(w) if w == int(w) else w}*{value}' for w, value in pairs if w) or 0})"


@dataclass(frozen=True)
class Storey:
    mass: Value
    laws: Mapping[str, Value] = field(default_factory=dict)
    hysteresis: Hysteresis | None = None
    beam: Value | None = None  # N·m/rad against the turning of the floor's joints; None: they cannot turn
    height: float | None = None


def storey_elements(storeys: Sequence[Storey], size: int = 0, *, springs: bool = True) -> list[Element]:
    """Each deforms by its drift. The displacements are the floors' sways, and then others up to `size`."""
    size = size or len(storeys)
    return [
        Element(drift, {law: value for law, value in s.laws.items() if springs or law != "spring"}, s.hysteresis)
        for s, drift in zip(storeys, np.eye(size) - np.eye(size, k=-1), strict=False)
    ]

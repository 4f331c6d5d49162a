"""The rig file's keys for the laws of a storey, a wall or an element. docs/reference/models.md is their reference."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import field_validator, model_validator

from estimator.errors import Place
from estimator.models import elements
from estimator.models.elements import LAWS, LINEAR, SHARPNESS
from shakeid.rig.keys.base import NonNegative, PositiveValue, Section, Use, Value


class BoucWen(Section):
    stiffness: PositiveValue
    A: Value = 1.0
    beta: Value
    gamma: Value
    n: Value = 1.0
    process_noise: NonNegative = 0.0

    @field_validator("n")
    @classmethod
    def _at_least_one(cls, n: float | str) -> float | str:
        if isinstance(n, float) and not 1 <= n <= 50:
            raise ValueError("should lie between 1 and 50")
        return n

    def uses(self, place: Place) -> Iterator[Use]:
        yield Use((*place, "stiffness"), self.stiffness, "N/m", 0.0)
        yield Use((*place, "n"), self.n, None, 1.0)
        yield from (Use((*place, key), getattr(self, key)) for key in ("A", "beta", "gamma"))


class Yields(Section):
    force: PositiveValue
    hardening: Value = 0.0
    sharpness: PositiveValue = SHARPNESS
    degrading: Value = 0.0
    pinching: Value = 0.0

    def uses(self, place: Place) -> Iterator[Use]:
        yield Use((*place, "force"), self.force, "N", 0.0, positive=True)
        yield Use((*place, "hardening"), self.hardening, None, 0.0, below=1.0)
        yield Use((*place, "sharpness"), self.sharpness, None, 2.0)
        yield from (Use((*place, key), getattr(self, key), None, 0.0) for key in ("degrading", "pinching"))


class Viscous(Section):
    coefficient: PositiveValue
    exponent: PositiveValue

    def uses(self, place: Place) -> Iterator[Use]:
        yield Use((*place, "coefficient"), self.coefficient, "N·(s/m)^α", 0.0)
        yield Use((*place, "exponent"), self.exponent, None, 0.0, positive=True)


class Laws(Section):
    """All but the spring, whose key is `SPRING`."""

    SPRING: ClassVar[str] = "spring"

    damper: Value | None = None
    cubic: Value | None = None
    bilinear: Value | None = None
    friction: Value | None = None
    van_der_pol: Value | None = None
    viscous: Viscous | None = None
    bouc_wen: BoucWen | None = None
    yields: Yields | None = None

    @model_validator(mode="after")
    def _yields_from_a_spring(self) -> Self:
        spring = getattr(self, self.SPRING)
        if self.yields and not (isinstance(spring, str) or (spring or 0.0) > 0):
            raise ValueError(f"'yields' needs a '{self.SPRING}' above zero, which is the stiffness before it yields")
        return self

    def _coefficients(self) -> dict[str, float | str]:
        given = {law: getattr(self, self.SPRING if law == "spring" else law) for law in LAWS}
        return {law: value for law, value in given.items() if value is not None}

    def _sections(self) -> dict[str, Viscous | BoucWen | Yields]:
        return {law: getattr(self, law) for law in ("viscous", "bouc_wen", "yields") if getattr(self, law)}

    @property
    def given(self) -> list[str]:
        """The laws that it has."""
        return [*self._coefficients(), *self._sections()]

    @property
    def nonlinear(self) -> list[str]:
        return [law for law in self.given if law not in LINEAR]

    def laws(self) -> elements.Laws:
        return elements.Laws(
            self._coefficients(),
            elements.Hysteresis(**dict(self.bouc_wen)) if self.bouc_wen else None,
            elements.Yielding(**dict(self.yields)) if self.yields else None,
            elements.Viscous(**dict(self.viscous)) if self.viscous else None,
        )

    def law_uses(self, place: Place) -> Iterator[Use]:
        for law, value in self._coefficients().items():
            # A known negative spring is a buckled storey, which `cubic` can hold; an unknown one is a mistake.
            low = 0.0 if LAWS[law].positive and (isinstance(value, str) or self.cubic is None) else -math.inf
            key, divides = self.SPRING if law == "spring" else law, law == "spring" and bool(self.yields)
            yield Use((*place, key), value, LAWS[law].unit, low, positive=divides)
        for law, section in self._sections().items():
            yield from section.uses((*place, law))


class SprungLaws(Laws):
    spring: Value | None = None


class ElementLaws(SprungLaws):
    @model_validator(mode="after")
    def _has_a_law(self) -> Self:
        if not self.given:
            raise ValueError("an element needs a law. Add 'spring' or another")
        return self

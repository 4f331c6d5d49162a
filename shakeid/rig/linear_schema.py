"""The rig file's keys for damping, `matrices` and `building`. docs/reference/models.md is their reference."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from estimator.errors import Place
from shakeid.rig.keys.base import Count, NonNegative, Number, Positive, PositiveValue, Section, Use, Value
from shakeid.rig.keys.laws import ElementLaws, Laws
from shakeid.rig.structures import At

MAX_BUILDING_STOREYS = 20
MAX_TERMS = 200
MAX_DRIFTS = MAX_ELEMENTS = 100
MATRIX_KEYS = ("mass", "stiffness", "dampers", "base", "coordinates", "members")  # each may name files
AXES = {"x": 0.0, "y": 90.0}


def _matrix(value: Any) -> Any:
    if isinstance(value, str | list) or hasattr(value, "shape"):
        return value
    raise ValueError("should be a list of rows, or a file: .csv, .npy, .mtx or file.mat:NAME")


def _terms(value: Any) -> dict[str, Any]:
    terms = value if isinstance(value, dict) else {"fixed": value}
    if not 0 < len(terms) <= MAX_TERMS:
        raise ValueError(f"has {len(terms)} matrices; give from 1 to {MAX_TERMS}")
    return {str(name): _matrix(matrix) for name, matrix in terms.items()}


def angle_of(direction: object) -> float:
    """In degrees, anticlockwise from x."""
    try:
        angle = AXES[direction] if direction in AXES else float(direction)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        angle = math.nan
    if not math.isfinite(angle) or isinstance(direction, bool):
        raise ValueError("should be x, y, or an angle in degrees, anticlockwise from x")
    return angle


Matrix = Annotated[Any, PlainValidator(_matrix)]
Terms = Annotated[dict[str, Any], PlainValidator(_terms)]  # a parameter's name, or "fixed": its matrix


class Initial(Section):
    displacement: NonNegative | None = None
    velocity: NonNegative | None = None


class Damping(Section):
    modal: Annotated[list[Value], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] | None = None
    rayleigh: tuple[Value, Value] | None = None

    @field_validator("modal")
    @classmethod
    def _as_ratios(cls, ratios: list[float | str] | None) -> list[float | str] | None:
        for ratio in ratios or ():
            if isinstance(ratio, float) and ratio >= 1:
                raise ValueError(f"holds ratios, not percentages. For {ratio:g} %, write {ratio / 100:g}")
        return ratios

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.modal) == bool(self.rayleigh):
            raise ValueError("give either {modal: ratio}, {modal: [ratio, …]} or {rayleigh: [a, b]}")
        return self

    def uses(self) -> Iterator[Use]:
        for index, ratio in enumerate(self.modal or ()):
            yield Use(("model", "damping", "modal", index), ratio, None, 0.0)
        for index, (value, unit) in enumerate(zip(self.rayleigh or (), ("1/s", "s"), strict=False)):
            yield Use(("model", "damping", "rayleigh", index), value, unit, 0.0)


class _Linear(Section):
    damping: Damping | None = None
    up_to: Positive | None = None  # Hz
    modes: Annotated[Count, Field(le=60)] | None = None
    process_noise: NonNegative = 0.0
    initial: Initial = Field(default_factory=Initial)

    @model_validator(mode="after")
    def _one_reduction(self) -> Self:
        if self.up_to and self.modes:
            raise ValueError("give either 'up_to' or 'modes', not both")
        return self


class Drift(Section):
    at: At
    height: Positive | None = None


class PlacedElement(ElementLaws):
    at: At


class Matrices(_Linear):
    type: Literal["matrices"]
    mass: Terms
    stiffness: Terms
    dampers: Terms | None = None
    base: dict[str, Matrix] = Field(default_factory=dict, max_length=6)
    coordinates: Matrix | None = None
    members: Matrix | None = None
    elements: list[PlacedElement] = Field(default_factory=list, max_length=MAX_ELEMENTS)
    drifts: list[Drift] = Field(default_factory=list, max_length=MAX_DRIFTS)

    @property
    def shear_directions(self) -> dict[str | None, str]:
        """The `base` of each direction that has a base shear. Of several, any but x and y may be no sway."""
        return {None: next(iter(self.base))} if len(self.base) == 1 else {way: way for way in self.base if way in AXES}

    def uses(self) -> Iterator[Use]:
        for key in ("mass", "stiffness", "dampers"):
            yield from (
                Use(("model", key, name), name, None, 0.0) for name in getattr(self, key) or () if name != "fixed"
            )

    def parts(self) -> Iterator[tuple[Place, Laws]]:
        return ((("model", "elements", index), element) for index, element in enumerate(self.elements))


class Wall(Laws):
    SPRING: ClassVar[str] = "stiffness"

    at: tuple[Number, Number]
    direction: Annotated[float, PlainValidator(angle_of)]
    stiffness: PositiveValue


class Floor(Section):
    """A storey of a building, with the floor above it."""

    mass: PositiveValue
    size: tuple[Positive, Positive] | None = None
    inertia: PositiveValue | None = None
    centre: tuple[Number, Number] = (0.0, 0.0)
    height: Positive | None = None
    walls: list[Wall] = Field(min_length=3, max_length=100)

    @model_validator(mode="after")
    def _can_twist(self) -> Self:
        if self.size is None and self.inertia is None:
            raise ValueError("give the floor's 'inertia' about its centre in kg·m², or its 'size: [x, y]' in m")
        return self


class Building(_Linear):
    type: Literal["building"]
    storeys: list[Floor] = Field(min_length=1, max_length=MAX_BUILDING_STOREYS)

    def uses(self) -> Iterator[Use]:
        for index, storey in enumerate(self.storeys):
            place = ("model", "storeys", index)
            yield Use((*place, "mass"), storey.mass, "kg", 0.0)
            yield Use((*place, "inertia"), storey.inertia or 0.0, "kg·m²", 0.0)

    def parts(self) -> Iterator[tuple[Place, Laws]]:
        for index, storey in enumerate(self.storeys):
            yield from (
                (("model", "storeys", index, "walls", number), wall) for number, wall in enumerate(storey.walls)
            )

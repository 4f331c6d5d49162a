"""The rig file's keys for beams, trusses and load tests. docs/reference/load-tests.md is their reference."""

from collections.abc import Collection
from numbers import Real
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from estimator.errors import ModelError, Place
from shakeid.rig.keys.base import Count, NonNegative, Number, Positive, PositiveValue, Section, Value

MAX_ELEMENTS = 500
MAX_MEMBERS = 2000
MAX_ROWS = 100_000
_PLACING_KEYS = ("node", "x", "floor", "member", "depth", "direction", "at")

Column = str | int  # a name, or a 1-based number


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _column(value: object) -> Column | tuple[Column, Column]:
    def valid(one: object) -> bool:
        return isinstance(one, str) or (type(one) is int and one >= 1)

    if isinstance(value, str | int) and valid(value):
        return value
    if isinstance(value, list) and len(value) == 2 and all(map(valid, value)):
        return value[0], value[1]
    raise ValueError("should be a column's name, its number counted from 1, or a pair [real, imaginary] of those")


def _at(value: object) -> int | dict[int, float] | tuple[float, float]:
    def is_number(one: object) -> bool:
        return isinstance(one, Real) and not isinstance(one, bool) and abs(float(one)) < 1e100

    def is_count(one: object) -> bool:
        return str(one).isascii() and str(one).isdecimal() and int(str(one)) >= 1

    if is_count(value):
        return int(str(value))
    if (
        isinstance(value, dict)
        and all(map(is_count, value))
        and all(map(is_number, value.values()))
        and any(value.values())
    ):
        return {int(number): float(weight) for number, weight in value.items()}
    if isinstance(value, list | tuple) and len(value) == 2 and all(map(is_number, value)):
        return float(value[0]), float(value[1])
    raise ValueError(
        "should be a degree of freedom counted from 1, {number: weight, …}, or [x, y] on a building's floor"
    )


At = Annotated[int | dict[int, float] | tuple[float, float], PlainValidator(_at)]


class _Bar(Section):
    mass: Value = 0.0
    damping: Value = 0.0

    @model_validator(mode="after")
    def _damping_needs_mass(self) -> Self:
        if self.damping and not self.mass:
            raise ValueError("damping is proportional to mass, so give 'mass' too")
        return self


class BeamElement(_Bar):
    length: Positive
    EI: PositiveValue


class BeamSupport(Section):
    node: str
    fix: Annotated[list[Literal["deflection", "rotation"]], BeforeValidator(_listed)] = Field(default_factory=list)
    spring: Value = 0.0
    rotational_spring: Value = 0.0

    @model_validator(mode="after")
    def _springs_can_move(self) -> Self:
        for key, motion in (("spring", "deflection"), ("rotational_spring", "rotation")):
            if getattr(self, key) and motion in self.fix:
                raise ValueError(f"the {motion} is fixed, so '{key}' would do nothing. Remove one of them")
        return self


class Beam(Section):
    type: Literal["beam"]
    elements: list[BeamElement] = Field(min_length=1, max_length=MAX_ELEMENTS)
    supports: list[BeamSupport] = Field(default_factory=list)
    divisions: Count = 1

    @model_validator(mode="after")
    def _not_too_fine(self) -> Self:
        if (pieces := len(self.elements) * self.divisions) > MAX_ELEMENTS:
            raise ValueError(f"the mesh has {pieces} pieces; the limit is {MAX_ELEMENTS}. Lower 'divisions'")
        return self


class TrussMember(_Bar):
    nodes: tuple[str, str]
    area: PositiveValue
    E: PositiveValue


class TrussSupport(Section):
    node: str
    fix: Annotated[list[Literal["x", "y"]], BeforeValidator(_listed)] = Field(min_length=1)


class Truss(Section):
    type: Literal["truss"]
    nodes: dict[str, tuple[Number, Number]] = Field(min_length=2, max_length=MAX_MEMBERS)
    members: list[TrussMember] = Field(min_length=1, max_length=MAX_MEMBERS)
    supports: list[TrussSupport] = Field(default_factory=list)


class Located(Section):
    node: str | None = None
    x: Number | None = None
    direction: str | None = None
    at: At | None = None


def only_keys(where: Located, allowed: Collection[str], place: Place) -> None:
    for key in _PLACING_KEYS:
        if key not in allowed and getattr(where, key, None) is not None:
            raise ModelError(f"'{key}' does not apply here. Place it with {' or '.join(allowed)}.", (*place, key))


class StructureChannel(Located):
    """The keys that place a channel on a beam or truss."""

    member: Count | None = None
    depth: Number | None = None


class Point(Located):
    floor: Count | None = None


class Load(Point):
    load: Number


class Axle(Section):
    behind: NonNegative = 0.0
    load: Number


class Sweep(Section):
    """The rows that `shakeid simulate` writes."""

    range: tuple[Number, Number] | None = None
    rows: Annotated[Count, Field(le=MAX_ROWS)] | None = None
    noise: NonNegative | None = None  # as a share of each channel's largest response


class _Test(Section):
    file: str
    channels: dict[str, Annotated[Column | tuple[Column, Column], PlainValidator(_column)] | None] | None = Field(
        None, min_length=1
    )
    noise: Positive | dict[str, Positive] | None = None
    simulate: Sweep = Field(default_factory=Sweep)

    @field_validator("channels", mode="before")
    @classmethod
    def _names_alone(cls, channels: object) -> object:
        return dict.fromkeys(map(str, channels)) if isinstance(channels := _listed(channels), list) else channels


class MovingLoad(_Test):
    type: Literal["moving_load"]
    axles: list[Axle] = Field(min_length=1, max_length=200)
    path: list[str] | None = Field(None, min_length=2)


class LoadSteps(_Test):
    type: Literal["load_steps"]
    loads: list[Load] = Field(min_length=1, max_length=MAX_MEMBERS)


class FrequencyResponse(_Test):
    type: Literal["frf"]
    force: Point
    kind: Literal["receptance", "mobility", "accelerance"] | None = None
    unit: str | None = None
    band: tuple[NonNegative, Positive] | None = None

    @field_validator("band")
    @classmethod
    def _ascending(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and band[0] >= band[1]:
            raise ValueError("write the band as [low, high], in Hz, with low below high")
        return band


LoadTest = Annotated[MovingLoad | LoadSteps | FrequencyResponse, Field(discriminator="type")]

"""The pieces that every part of the rig file's schema is made of."""

import math
from typing import Annotated, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from estimator.errors import Place


class Use(NamedTuple):
    """A place where the model holds a number or a parameter's name."""

    place: Place
    value: float | str
    unit: str | None = None
    low: float = -math.inf
    positive: bool = False  # it may come near zero, but cannot start there
    below: float = math.inf


class Section(BaseModel):
    """A mapping in a rig file. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _number_or_name(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("should be a number or a parameter's name")
    try:
        number = float(value)
    except ValueError:
        return str(value)
    if not math.isfinite(number):
        raise ValueError("should be a finite number")
    return number


def _positive_or_name(value: object) -> float | str:
    found = _number_or_name(value)
    if isinstance(found, float) and found <= 0:
        raise ValueError(f"should be above zero, not {found:g}")
    return found


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_a_switch), Field(ge=1)]
Value = Annotated[float | str, PlainValidator(_number_or_name)]  # a number, or a parameter's name
# A number once the whole rig is checked: there, a parameter's name gives way to its guess.
Calibration = Annotated[float, PlainValidator(_number_or_name)]
PositiveValue = Annotated[float | str, PlainValidator(_positive_or_name)]
ONE_OR_MANY = BeforeValidator(lambda given: given if given is None or isinstance(given, list | tuple) else [given])

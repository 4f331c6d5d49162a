"""The rig file's keys for hardware, conditioning and recording. docs/reference/hardware.md explains them."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from daq.units import find_unit
from shakeid.rig.keys.base import Count, NonNegative, Number, Positive, PositiveValue, Section

IEPE_QUANTITIES = ("acceleration", "velocity", "force")
Wiring = Literal["differential", "pseudodifferential", "rse", "nrse"]


class NiSource(Section):
    type: Literal["nidaqmx"]
    input_range: Positive = 5.0  # ±V
    excitation: Positive = 0.002  # A
    settle: Annotated[NonNegative, Field(le=600)] | None = None  # s; None: as the sensors need
    server: str | None = None
    wiring: Wiring | None = None
    task: str | None = Field(None, min_length=1)  # as saved in NI MAX

    @model_validator(mode="after")
    def _task_has_its_own(self) -> Self:
        if self.task and (keys := sorted(self.model_fields_set & {"input_range", "excitation", "wiring"})):
            raise ValueError(f"a saved task has its own '{keys[0]}'. Set it in NI MAX, and remove it here")
        return self

    @field_validator("excitation")
    @classmethod
    def _in_amperes(cls, current: float) -> float:
        if current > 0.02:
            raise ValueError(f"is in amperes, and IEPE sensors take 0.02 at most. For {current:g} mA, divide by 1000")
        return current


class SerialSource(Section):
    type: Literal["serial"]
    port: str = Field(min_length=1)
    baud: Annotated[Count, Field(le=10**8)] = 115200
    format: Literal["text", "binary"] = "text"
    counter: Count | None = None  # the column of text lines that counts samples

    @model_validator(mode="after")
    def _counter_of_text(self) -> Self:
        if self.counter and self.format != "text":
            raise ValueError("'counter' is for text lines; a binary frame carries its own. Remove it")
        return self


class Sensitivity(NamedTuple):
    quantity: str
    volts: float  # per SI unit


def _sensitivity(text: object) -> Sensitivity:
    found = re.fullmatch(
        r"\s*(\d*\.?\d+(?:e[-+]?\d{1,2})?)\s*(m?)V\s*/\s*\(?(.+?)\)?\s*", str(text)[:80], re.IGNORECASE
    )
    unit = find_unit(found[3]) if found else None
    if not found or not unit or unit.quantity not in IEPE_QUANTITIES or float(found[1]) == 0:
        raise ValueError("should be the sensor's sensitivity with its unit, as in 100 mV/g, 4 mV/(mm/s) or 22 mV/N")
    return Sensitivity(unit.quantity, float(found[1]) * (1e-3 if found[2] else 1) / unit.size)


class Geophone(Section):
    frequency: PositiveValue  # Hz
    damping: PositiveValue  # ratio

    @field_validator("damping")
    @classmethod
    def _as_a_ratio(cls, damping: float | str) -> float | str:
        if isinstance(damping, float) and damping > 5:
            raise ValueError(f"is a ratio, not a percentage. For {damping:g} %, write {damping / 100:g}")
        return damping


class Bridge(Section):
    type: Literal["full", "half", "quarter"] = "full"
    resistance: Positive = 350.0  # Ω
    excitation: Annotated[Positive, Field(le=20)] = 2.5  # V


class HardwareChannel(Section):
    """The keys that describe a channel's sensor."""

    range: tuple[Number, Number] | None = None  # of the raw readings
    iepe: Annotated[Sensitivity, PlainValidator(_sensitivity)] | None = None
    coupling: Literal["ac", "dc"] | None = None
    wiring: Wiring | None = None
    bridge: Bridge | None = None
    highpass: NonNegative | None = None  # Hz; None: as the source implies
    geophone: Geophone | None = None

    @field_validator("bridge", mode="before")
    @classmethod
    def _by_type_alone(cls, bridge: object) -> object:
        return {"type": bridge} if isinstance(bridge, str) else bridge

    @field_validator("range", mode="before")
    @classmethod
    def _symmetric(cls, ends: object) -> object:
        if ends is None or isinstance(ends, list | tuple):
            return ends
        try:
            return -float(str(ends).lstrip("±")), float(str(ends).lstrip("±"))
        except ValueError:
            raise ValueError("should be a number, as in 5 for ±5, or [low, high]") from None

    @field_validator("range")
    @classmethod
    def _ascending(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("should be above zero, or [low, high] with low below high")
        return ends


class Conditioning(Section):
    rate: Positive | None = None
    band_limit: Positive | None = None


class Trigger(Section):
    channel: str
    level: Positive  # in the channel's unit, from its resting value
    before: Annotated[NonNegative, Field(le=600)] = 2.0  # s


class Recording(Section):
    enabled: bool | None = None  # None: for hardware only
    folder: str | None = None
    trigger: Trigger | None = None

"""The rig file's keys. docs/rig-file.md is their reference."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from shakeid.rig.base import Count, NonNegative, Number, Positive, PositiveValue, Section, Value
from shakeid.rig.hardware import Conditioning, HardwareChannel, NiSource, Recording, SerialSource
from shakeid.rig.simulation import SimulationSource
from shakeid.rig.structures import Beam, LoadTest, StructureChannel, Truss

VERSION = 1
MAX_STOREYS = 100
MAX_STATES = 200
MAX_PARAMETERS = 500
MAX_CHANNELS = 256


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


class Storey(Section):
    mass: PositiveValue
    spring: Value | None = None
    damper: Value | None = None
    cubic: Value | None = None
    bilinear: Value | None = None
    friction: Value | None = None
    van_der_pol: Value | None = None
    bouc_wen: BoucWen | None = None


class Initial(Section):
    displacement: NonNegative | None = None
    velocity: NonNegative | None = None


class ShearFrame(Section):
    type: Literal["shear_frame"]
    storeys: list[Storey] = Field(min_length=1, max_length=MAX_STOREYS)
    process_noise: NonNegative = 0.0
    initial: Initial = Field(default_factory=Initial)


class EquationsModel(Section):
    type: Literal["equations"]
    states: dict[str, str] = Field(min_length=1, max_length=MAX_STATES)
    constants: dict[str, Value] = Field(default_factory=dict)
    process_noise: dict[str, NonNegative] = Field(default_factory=dict)
    initial: dict[str, NonNegative] = Field(default_factory=dict)


class Unknown(Section):
    guess: Number | None = None
    sd: Positive | None = None
    range: tuple[Number, Number] | None = None
    drift: NonNegative | None = None
    positive: bool | None = None  # None: as the parameter's place in the model implies
    truth: Number | None = None  # for simulation only

    @model_validator(mode="after")
    def _one_prior(self) -> Self:
        given = (self.guess is not None, self.sd is not None, self.range is not None)
        if given not in ((True, True, False), (False, False, True)):
            raise ValueError("give either {guess, sd}, such as {guess: 500, sd: 200}, or {range: [low, high]}")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("write the range as [low, high], with low below high")
        return self

    @property
    def moments(self) -> tuple[float, float]:
        """The prior's mean and sd."""
        if self.range:
            low, high = self.range
            return (low + high) / 2, (high - low) / math.sqrt(12)
        assert self.guess is not None and self.sd is not None
        return self.guess, self.sd

    @property
    def simulated(self) -> float:
        return self.moments[0] if self.truth is None else self.truth


class Channel(HardwareChannel, StructureChannel):
    input: str | None = None
    measures: str | None = None
    floor: Count | None = None
    unit: str | None = None
    origin: Count | str | None = Field(None, alias="from")
    scale: Number = 1.0
    offset: Number | None = None
    noise: NonNegative | None = None
    delay: Number = 0.0
    hold: bool = False

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if (self.input is None) == (self.measures is None):
            raise ValueError("give either 'input' (what drives the structure) or 'measures' (its response)")
        if self.hold and self.input is None:
            raise ValueError("'hold' is for inputs only; remove it")
        if self.scale == 0:
            raise ValueError("a scale of 0 would erase the reading; remove the channel instead")
        return self


class ReplaySource(Section):
    type: Literal["replay"]
    files: list[str] = Field(min_length=1)

    @field_validator("files", mode="before")
    @classmethod
    def _one_or_many(cls, files: object) -> object:
        return [files] if isinstance(files, str) else files


class RigFile(Section):
    name: str | None = None
    version: int = VERSION
    rate: Positive | None = None
    model: Annotated[ShearFrame | EquationsModel | Beam | Truss, Field(discriminator="type")]
    parameters: dict[str, Unknown] = Field(default_factory=dict, max_length=MAX_PARAMETERS)
    channels: dict[str, Channel] = Field(min_length=1, max_length=MAX_CHANNELS)
    filters: dict[str, dict[str, Any] | None] = Field(default_factory=dict)
    source: Annotated[NiSource | SerialSource | ReplaySource | SimulationSource, Field(discriminator="type")] | None = (
        None
    )
    conditioning: Conditioning = Field(default_factory=Conditioning)
    recording: Recording = Field(default_factory=Recording)
    tests: list[LoadTest] = Field(default_factory=list)

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this shakeid reads rig format {VERSION}; a later format needs a later shakeid")
        return version

"""The rig file's keys. docs/reference/rig-file.md is their reference."""

import math
from collections.abc import Collection, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from estimator.errors import Place
from shakeid.rig.keys import base
from shakeid.rig.keys.base import Calibration, Count, NonNegative, Number, Positive, PositiveValue, Section, Use, Value
from shakeid.rig.keys.hardware import Conditioning, HardwareChannel, NiSource, Recording, SerialSource
from shakeid.rig.keys.laws import ElementLaws, Laws, SprungLaws
from shakeid.rig.keys.reading import Reading
from shakeid.rig.keys.simulation import SimulationSource
from shakeid.rig.linear_schema import Building, Damping, Initial, Matrices
from shakeid.rig.structures import Beam, LoadTest, StructureChannel, Truss

VERSION = 1
MAX_STOREYS = 100
MAX_STATES = 200
MAX_PARAMETERS = 500
MAX_CHANNELS = 256
MAX_PLANNED = 50
MAX_PLANNED_NAME = 60  # characters, as for a recording's
_PLACING = {"input", "measures", "floor", "at", "direction", "unit"}  # what counts in a virtual channel
ONE_ROLE = "give either 'input' (what drives the structure) or 'measures' (its response)"


class Storey(SprungLaws):
    mass: PositiveValue
    height: Positive | None = None
    beam: Value | None = None


class ShearFrame(Section):
    type: Literal["shear_frame"]
    storeys: list[Storey] = Field(min_length=1, max_length=MAX_STOREYS)
    damping: Damping | None = None
    foundation: Value | None = None
    process_noise: NonNegative = 0.0
    initial: Initial = Field(default_factory=Initial)

    def uses(self) -> Iterator[Use]:
        yield Use(("model", "foundation"), self.foundation or 0.0, "N·m/rad", 0.0)
        for index, storey in enumerate(self.storeys):
            yield Use(("model", "storeys", index, "beam"), storey.beam or 0.0, "N·m/rad", 0.0)
            yield Use(("model", "storeys", index, "mass"), storey.mass, "kg", 0.0)

    def parts(self) -> Iterator[tuple[Place, Laws]]:
        """Whatever has laws, with its place."""
        return ((("model", "storeys", index), storey) for index, storey in enumerate(self.storeys))


class ElementModel(ElementLaws):
    type: Literal["element"]


class EquationsModel(Section):
    type: Literal["equations"]
    states: dict[str, str] = Field(min_length=1, max_length=MAX_STATES)
    constants: dict[str, Value] = Field(default_factory=dict)
    process_noise: dict[str, NonNegative] = Field(default_factory=dict)
    initial: dict[str, NonNegative] = Field(default_factory=dict)


DynamicModel = ShearFrame | ElementModel | EquationsModel | Matrices | Building


class Unknown(Section):
    guess: Number | None = None
    sd: Positive | None = None
    range: tuple[Number, Number] | None = None
    drift: NonNegative | None = None
    positive: bool | None = None  # None: as its prior, or its place in the model, implies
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
    def bounds(self) -> tuple[float, float]:
        """What the prior alone allows. One that is two sd clear of zero keeps its sign: the truth is within two."""
        if self.range:
            return self.range
        guess, sd = self.moments
        if self.positive or (self.positive is None and guess >= 2 * sd):
            return 0.0, math.inf
        return -math.inf, 0.0 if self.positive is None and guess <= -2 * sd else math.inf

    @property
    def simulated(self) -> float:
        return self.moments[0] if self.truth is None else self.truth


class Channel(HardwareChannel, StructureChannel):
    input: str | None = None
    measures: str | None = None
    floor: Count | None = None
    unit: str | None = None
    origin: Count | str | None = Field(None, alias="from")
    scale: Calibration = 1.0
    offset: Number | None = None
    noise: NonNegative | None = None
    delay: Calibration = 0.0
    hold: bool = False
    rate: Positive | None = None  # of a measure that is slower than the rig
    virtual: bool = False  # it has no sensor. Keys that describe one are then ignored
    _estimated: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def estimated(self) -> dict[str, str]:
        """The parameters that stand for `scale` or `delay`, by key. Those keys then hold the parameters' guesses."""
        return self._estimated

    def with_guesses(self, parameters: dict[str, Unknown]) -> Self:
        named = {key: name for key in ("scale", "delay") if isinstance(name := getattr(self, key), str)}
        guesses = {key: parameters[name].moments[0] if name in parameters else 1.0 for key, name in named.items()}
        channel = self.model_copy(update=guesses)
        channel._estimated = self._estimated | named
        return channel

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if self.input is not None and self.measures is not None:  # with no model, a channel needs neither
            raise ValueError(ONE_ROLE)
        if self.hold and self.input is None:
            raise ValueError("'hold' is for inputs only; remove it")
        if self.rate and self.input is not None:
            raise ValueError("an input is needed at every sample, so its rate is the rig's; remove 'rate'")
        if self.scale == 0:
            raise ValueError("a scale of 0 would erase the reading; remove the channel instead")
        return self


Bounds = Annotated[list[Positive | None] | None, base.ONE_OR_MANY]


class Limits(Section):
    """Each is one number for all storeys, or a list from the bottom up, in which null is no limit."""

    drift_ratio: Bounds = None
    drift: Bounds = None
    base_shear: Bounds = None
    acceleration: Bounds = None


Tolerance = Annotated[NonNegative, Field(lt=1)]


class Tolerances(Section):
    """Each is an sd, as a share."""

    masses: Tolerance | None = None
    sensors: Tolerance | None = None


class ReplaySource(Section):
    type: Literal["replay"]
    files: Annotated[list[str], base.ONE_OR_MANY] = Field(min_length=1)


class Planned(Section):
    """A motion of the test day."""

    name: str = Field(min_length=1, max_length=MAX_PLANNED_NAME)
    file: Annotated[list[str], base.ONE_OR_MANY] = Field(min_length=1)
    scale: Number = 1.0


class RigFile(Section):
    name: str | None = None
    version: int = VERSION
    rate: Positive | None = None
    model: Annotated[DynamicModel | Beam | Truss, Field(discriminator="type")] | None = None
    parameters: dict[str, Unknown] = Field(default_factory=dict, max_length=MAX_PARAMETERS)
    channels: dict[str, Channel] = Field(min_length=1, max_length=MAX_CHANNELS)
    filters: dict[str, dict[str, Any] | None] = Field(default_factory=dict)
    source: Annotated[NiSource | SerialSource | ReplaySource | SimulationSource, Field(discriminator="type")] | None = (
        None
    )
    limits: Limits = Field(default_factory=Limits)
    calibration: Tolerances = Field(default_factory=Tolerances)
    conditioning: Conditioning = Field(default_factory=Conditioning)
    recording: Recording = Field(default_factory=Recording)
    tests: list[LoadTest] = Field(default_factory=list)
    reading: Annotated[list[Reading], base.ONE_OR_MANY] = Field(default_factory=list)
    planned: list[Planned] = Field(default_factory=list, max_length=MAX_PLANNED)
    _virtual: dict[str, Channel] = PrivateAttr(default_factory=dict)

    @property
    def virtual(self) -> dict[str, Channel]:
        """The channels with no sensor, which are taken out of `channels`."""
        return self._virtual

    @property
    def every_channel(self) -> dict[str, Channel]:
        return self.channels | self._virtual

    def with_sensors(self, names: Collection[str]) -> Self:
        """A copy in which these virtual channels have ideal sensors, whose columns come last."""
        rig = self.model_copy(update={"channels": self.channels | {name: self._virtual[name] for name in names}})
        rig._virtual = {name: channel for name, channel in self._virtual.items() if name not in names}
        return rig

    @model_validator(mode="after")
    def _virtual_apart(self) -> Self:
        for name in [name for name, channel in self.channels.items() if channel.virtual]:
            placed = self.channels.pop(name).model_dump(include=_PLACING, exclude_none=True, warnings=False)
            self._virtual[name] = Channel.model_construct(**placed)
        return self

    @model_validator(mode="after")
    def _guessed_calibration(self) -> Self:
        self.channels.update({name: channel.with_guesses(self.parameters) for name, channel in self.channels.items()})
        return self

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this shakeid reads rig format {VERSION}; a later format needs a later shakeid")
        return version

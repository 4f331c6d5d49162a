"""The rig file's keys for the simulated table. docs/reference/simulation.md is their reference."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from estimator.models.schemes import Scheme
from shakeid.rig.keys.base import ONE_OR_MANY, Count, NonNegative, Number, Positive, Section

MAX_SECONDS = 1e9
MAX_ENTRIES = 1000

Time = Annotated[NonNegative, Field(le=MAX_SECONDS)]
Span = Annotated[Positive, Field(le=MAX_SECONDS)]
Frequency = Annotated[Number, Field(ge=1e-6)]
_SOME = Field(min_length=1, max_length=MAX_ENTRIES)


class Harmonic(Section):
    type: Literal["harmonic"]
    amplitude: Annotated[list[Number], _SOME, ONE_OR_MANY]
    frequency: Annotated[list[Frequency], _SOME, ONE_OR_MANY]
    phase: Annotated[list[Number], _SOME, ONE_OR_MANY] = Field(default_factory=lambda: [0.0])  # degrees
    duration: Span | None = None
    ramp: Time = 0.0

    @model_validator(mode="after")
    def _same_lengths(self) -> Self:
        if {len(self.amplitude), len(self.phase)} - {1, len(self.frequency)}:
            raise ValueError("give 'amplitude' and 'phase' one value each, or one for each frequency")
        return self


class Sweep(Section):
    type: Literal["sweep"]
    amplitude: Number
    band: tuple[Frequency, Frequency]  # from the first to the second, so it may fall
    duration: Span
    spacing: Literal["log", "linear"] = "log"
    ramp: Time = 0.0


class _Random(Section):
    band: tuple[NonNegative, Frequency] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None  # None: the run's

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("write the band as [low, high] in Hz, with low below high")
        return self


class Noise(_Random):
    type: Literal["noise"]
    rms: NonNegative | None = None
    duration: Span | None = None
    ramp: Time | None = None


class Earthquake(_Random):
    type: Literal["earthquake"]
    peak: NonNegative
    duration: Annotated[Positive, Field(le=600)] = 30.0
    frequency: Frequency = 2.5
    damping: Annotated[Number, Field(ge=0.01, le=10)] = 0.6


class Recorded(Section):
    type: Literal["recorded"]
    file: str
    origin: Count | str | None = Field(None, alias="from")
    scale: Number = 1.0
    rate: Positive | None = None
    ramp: Time = 0.0


class Programme(Section):
    type: Literal["programme"]
    motions: Annotated[
        list[Annotated[Harmonic | Sweep | Noise | Earthquake | Recorded, Field(discriminator="type")]], _SOME
    ]

    @model_validator(mode="after")
    def _each_ends(self) -> Self:
        if any(getattr(motion, "duration", 0) is None for motion in self.motions[:-1]):
            raise ValueError("give every motion but the last a 'duration'")
        return self


AnyMotion = Annotated[Harmonic | Sweep | Noise | Earthquake | Recorded | Programme, Field(discriminator="type")]


class Damage(Section):
    time: Time
    over: Time = 0.0
    parameter: str | None = None
    storey: Count | None = None
    factor: Number | None = None
    value: Number | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.parameter is None) == (self.storey is None):
            raise ValueError("say what changes: give either 'parameter' or 'storey'")
        if (self.factor is None) == (self.value is None):
            raise ValueError("say by how much: give either 'factor', such as 0.85, or the new 'value'")
        return self


class SensorFault(Section):
    type: Literal["spike", "dropout", "dead", "clipping", "offset", "reversed", "gap"]
    channel: str | None = None
    time: Time = 0.0
    duration: Span | None = None
    size: Number | None = None

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.type == "gap" and (self.channel is not None or self.duration is None):
            raise ValueError("a gap takes a 'time' and a 'duration', and no 'channel': it loses whole samples")
        if self.type != "gap" and self.channel is None:
            raise ValueError("say which sensor fails: add 'channel'")
        if self.size is not None and self.type not in ("spike", "clipping", "offset"):
            raise ValueError(f"a '{self.type}' fault has no 'size'; remove it")
        return self


class SimulatedSensor(Section):
    noise: NonNegative | None = None
    offset: Number | None = None


Share = Annotated[NonNegative, Field(le=0.5)]


class Flaws(Section):
    """How the simulated specimen and its sensors differ from the rig file."""

    mass: Share = 0.0
    beams: Share = 0.0
    slip: Annotated[NonNegative, Field(le=10)] = 0.0
    slip_at: Annotated[Number, Field(ge=1e-6)] = 3e-4
    twist: Share = 0.0
    gain: Share = 0.0
    lag: Annotated[NonNegative, Field(le=1)] = 0.0
    highpass: NonNegative = 0.0


NAMED_FLAWS = {
    "none": Flaws(),
    "typical": Flaws(mass=0.03, beams=0.02, slip=0.02, twist=0.02, gain=0.02, lag=0.0003, highpass=0.1),
    "rough": Flaws(mass=0.08, beams=0.06, slip=0.04, twist=0.06, gain=0.05, lag=0.001, highpass=0.5),
}


def _named_flaws(value: object) -> object:
    if isinstance(value, str) and value not in NAMED_FLAWS:
        raise ValueError(f"give {', '.join(NAMED_FLAWS)}, or each flaw's size, such as {{gain: 0.02}}")
    return NAMED_FLAWS[value] if isinstance(value, str) else value


class SimulationSource(Section):
    type: Literal["simulation"]
    duration: Span | None = None
    rest: Time = 0.0
    motion: AnyMotion | None = None
    motions: dict[str, AnyMotion] = Field(default_factory=dict)
    initial: dict[str, Number] = Field(default_factory=dict)
    noise_share: NonNegative = 0.02
    offset_share: NonNegative = 0.05
    sensors: dict[str, SimulatedSensor] = Field(default_factory=dict)
    flaws: Annotated[Flaws, BeforeValidator(_named_flaws)] = Flaws()
    damage: list[Damage] = Field(default_factory=list, max_length=MAX_ENTRIES)
    faults: list[SensorFault] = Field(default_factory=list, max_length=MAX_ENTRIES)
    substeps: Annotated[Count, Field(le=2000)] | None = None
    scheme: Scheme | None = None

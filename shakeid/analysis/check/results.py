"""What `check` gives. docs/reference/checking.md describes the JSON."""

import msgspec

from shakeid.output.provenance import Provenance

FORMAT = 1


class Cure(msgspec.Struct, frozen=True):
    """`text` takes the place of the rig file's lines from `line` to `last_line`."""

    line: int
    last_line: int
    text: str


class Finding(msgspec.Struct):
    type: str
    channels: list[str]
    message: str
    line: int | None = None  # of the rig file
    cures: list[Cure] = []


class PlannedMode(msgspec.Struct):
    frequency: float
    damping: float
    samples_per_period: float | None


class Precision(msgspec.Struct):
    value: float
    sd: float
    prior_sd: float
    informed: bool


class Pace(msgspec.Struct):
    load: float  # the share of one core
    keeps_up: bool


class Revealed(msgspec.Struct):
    """The shares of a virtual channel's rms that its estimates miss."""

    live: float
    smoothed: float | None  # None where the live one will do
    revealed: bool


class Check(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    rate: float | None = None
    samples: int | None = None
    findings: list[Finding] = []
    notes: list[str] = []
    virtual: dict[str, Revealed] = {}
    provenance: Provenance | None = None


class TrialCheck(Check, kw_only=True):
    verified: bool  # with the cures, the model explains every working channel


class PlanCheck(Check, kw_only=True):
    modes: list[PlannedMode] = []
    parameters: dict[str, Precision] = {}
    confounded: list[list[str]] = []
    filters: dict[str, Pace] = {}

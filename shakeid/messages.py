"""The messages of the published stream. docs/reference/protocol.md is their reference.

JSON has no NaN, so a missing number is None; `numpy.array(values, dtype=float)` turns it back into NaN.
"""

from typing import Any, Literal

import msgspec

PROTOCOL = 1
DEFAULT_ADDRESS = "tcp://127.0.0.1:7412"
SCOPE = "scope"  # what the stream calls the model, and the one filter, of a rig that has no model

Number = float | None
Columns = dict[str, list[Number]]  # name: one value per sample


class ChannelInfo(msgspec.Struct):
    role: Literal["input", "measure"]
    quantity: str  # the rig's `input` or `measures`
    unit: str | None
    floor: int | None
    range: tuple[float, float] | None = None  # where its readings clip, in its unit


class Prior(msgspec.Struct):
    guess: float
    sd: float
    unit: str | None


class Geometry(msgspec.Struct):
    """A wireframe of the model, and how its states move it."""

    points: list[list[float]]  # x, y and z in m, with z up
    lines: list[tuple[int, int, str | None]]  # two points, from 0; and for a wall, its stiffness's parameter or ""
    sensors: dict[str, int]  # a channel's point
    motions: dict[str, list[float]]  # by state: x, y and z of each point in turn, per unit of that state


class Meta(msgspec.Struct, kw_only=True):
    """What the run is. It is sent again whenever anyone subscribes; only a new `run` means a new run."""

    protocol: int = PROTOCOL
    run: str
    rig: str
    rate: float  # Hz, of the published samples
    source_rate: float  # Hz, before decimation; the counts in `Status` are at this rate
    model: str  # "shear_frame", "element", "equations", "matrices", "building" or "scope"
    storeys: list[dict[str, Any]]  # from the bottom up, as in the rig file: {"mass": 1.87, "spring": "k1", …}
    channels: dict[str, ChannelInfo]
    states: dict[str, str | None]  # name: unit
    parameters: dict[str, Prior]
    extras: list[str]
    filters: list[str]
    events: list[dict[str, Any]] = []  # the latest events, for a late joiner; `subscribe` yields each once as an Event
    geometry: Geometry | None = None
    joints: list[list[float]] = []  # of a frame with flexible beams: each level's rad per m of each floor's sway
    limits: list[tuple[str, int, float]] = []  # each one's quantity, storey and value
    raised: int = 0  # events so far
    virtual: dict[str, ChannelInfo] = {}  # the channels with no sensor, which are among the `extras`, in SI


class Parameter(msgspec.Struct, gc=False):
    mean: Number
    sd: Number
    informed: bool = True
    quantiles: dict[str, Number] | None = None  # particle filters: by probability, such as "0.025"
    sd_is_lower_bound: bool = False
    change: Number = None  # the share by which it now differs from the baseline; None until there is one
    change_sd: Number = None
    at_least: Number = None  # a strength that was never reached: the largest force. `mean` is then no estimate


class Mode(msgspec.Struct, gc=False):
    frequency: Number  # Hz
    damping: Number  # ratio
    frequency_sd: Number
    damping_sd: Number
    shape: dict[str, Number] = {}  # real amplitudes by name, the largest being 1
    sd_is_lower_bound: bool = False
    predicted: bool = False  # the record has not shown it


class Verdict(msgspec.Struct):
    grade: Literal["learning", "good", "rough", "unusable"]
    reasons: list[str] = []  # sentences, each with its cure
    unexplained: dict[str, Number] = {}  # per measure: the share of its motion that the model's free run misses
    summary: str = ""  # one sentence: what can be trusted, and how far


class EstimateBlock(msgspec.Struct, gc=False):
    """One filter's estimates over consecutive samples, in SI. Never empty."""

    filter: str
    first: int
    time: list[float]
    states: Columns
    predicted: Columns  # each measuring channel's reading as expected before it arrived, in the channel's unit
    state_sd: dict[str, Number]  # this and the rest: at the block's end
    parameters: dict[str, Parameter]
    modes: list[Mode]  # refreshed twice a second
    stamp: float  # Unix time at which the source handed over the block's last sample, by the source's clock


class Samples(msgspec.Struct, gc=False):
    """Conditioned readings, in the channels' units. Never empty."""

    first: int
    time: list[float]
    channels: Columns


class Extras(msgspec.Struct, gc=False):
    """Quantities derived from one filter's states: `drift1`, `force1`, `acceleration1`…, in SI. Ten times a second."""

    filter: str
    first: int
    time: list[float]
    values: Columns
    sd: Columns = {}  # of the virtual channels

    @property
    def columns(self) -> Columns:
        """All of them, named as in exported estimates."""
        return self.values | {f"{name}_sd": column for name, column in self.sd.items()}


class Event(msgspec.Struct):
    type: str
    time: float
    filter: str | None
    message: str
    details: dict[str, Any]  # the other keys of the body, such as `parameter` and `onset`

    @classmethod
    def of(cls, body: dict[str, Any]) -> "Event":
        details = {key: value for key, value in body.items() if key not in cls.__struct_fields__}
        return msgspec.convert({"filter": None, **body, "details": details}, cls)


class FilterStatus(msgspec.Struct, kw_only=True):
    state: Literal["running", "overloaded", "down", "ended"]
    processed: int
    lost: int
    backlog: int  # acquired = processed + lost + backlog
    latency: Number  # s from handover to publication: the median since the last status
    restarts: int
    nis: Number
    diagnostics: dict[str, Number]  # such as `ess`
    parameters: dict[str, Parameter]
    modes: list[Mode]
    verdict: Verdict | None = None
    demands: dict[str, Any] | None = None  # as in the result; None for a model with no storeys
    compiling: Number = None  # s so far, until the filter is built; meanwhile `parameters` are the priors
    catching_up: bool = False  # it is working through the samples that came while it compiled


class Status(msgspec.Struct, kw_only=True):
    """Sent twice a second. The top-level `lost`, `backlog` and `latency` are the largest of the filters' own."""

    run: str
    ended: bool
    source: Literal["live", "silent", "ended"]
    recording: str | None  # the file being written; None when nothing is being recorded
    acquired: int
    lost: int
    backlog: int
    latency: Number
    refused: dict[str, int]  # on the sample link, by cause
    filters: dict[str, FilterStatus]
    raised: int = 0  # events so far; a subscriber that has had fewer has missed some, which `meta` repeats


Message = Meta | EstimateBlock | Samples | Extras | Event | Status

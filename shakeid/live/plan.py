"""What the processes of a live run are told, what they share, and what they report to their supervisor."""

import ctypes
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from pickle import PickleBuffer
from typing import TYPE_CHECKING, Any

import msgspec

from daq.link.sockets import Endpoint
from daq.link.wire import BUFFER
from estimator.filters import FILTERS
from shakeid.dashboard.controls import Command

if TYPE_CHECKING:
    from shakeid.output.blocks import Output
    from shakeid.output.results import FilterResult
    from shakeid.rig import Rig

ORDER_BYTES, VIEW_BYTES = 2**15, 2**18


@dataclass(frozen=True)
class Acquiring:
    replay: tuple[Path, ...] = ()
    speed: float = 1.0
    duration: float | None = None
    record: Path | None = None
    block_size: int | None = None
    no_record: bool = False


@dataclass(frozen=True)
class Viewing:
    port: int
    keys: Path | None


@dataclass(frozen=True)
class Estimating:
    kinds: tuple[str, ...]
    publish: Endpoint
    plotjuggler: Endpoint | None = None
    view: Viewing | None = None
    keep_outputs: bool = False  # the supervisor wants every estimate, for a file
    baseline: bytes | None = None  # a pickled `Reference`, which only the filters' processes need to load


@dataclass(frozen=True)
class Plan:
    """`run` has both halves; `acquire` and `estimate` have one each."""

    rig: "Rig"
    link: Endpoint
    acquiring: Acquiring | None
    estimating: Estimating | None
    seed: int = 0
    buffer: int = BUFFER
    run: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class FilterJob:
    """What one filter's process runs, and its addresses: the run's own, or private ones if there are several."""

    index: int
    kind: str
    link: Endpoint
    publish: Endpoint


class SharedState(ctypes.Structure):
    """Shared memory. Each field has one writer, so it needs no lock that a killed process could leave held."""

    _fields_ = (
        # Written by the supervisor.
        ("stop", ctypes.c_bool),  # the source should end
        ("closing", ctypes.c_bool),  # no end will come over the link: finish with what has been acquired
        ("cutoff", ctypes.c_bool),  # wait for nothing more, and count the backlog as lost
        ("opened", ctypes.c_bool),  # the source is there, so a browser is worth opening
        ("over", ctypes.c_bool),  # viewers should pass on the end of the run, and leave
        ("gone", ctypes.c_bool * len(FILTERS)),  # by filter: it has finished, or failed for good
        ("order", ctypes.c_char * ORDER_BYTES),  # an `Order` as JSON; it stays until it has been obeyed
        ("orders", ctypes.c_int64),
        ("view", ctypes.c_char * VIEW_BYTES),  # the `DayView` as JSON, for the dashboard
        # Written by the acquisition process.
        ("obeyed", ctypes.c_int64),
        ("acquired", ctypes.c_int64),
        ("saving", ctypes.c_bool),  # the last readings are on their way to the disk
        ("blocks", ctypes.c_int64),
        ("stamp", ctypes.c_double),  # when the last sample was handed over
        # Written by each filter's process, so that it repeats nothing after a restart.
        ("published", ctypes.c_int64 * len(FILTERS)),
        ("shown", ctypes.c_int64 * len(FILTERS)),  # readings that were published ahead of their estimates
    )


class Order(msgspec.Struct):
    """For the acquisition process, or for the day's table. `text` is a path or a note."""

    action: str
    text: str = ""


@dataclass(frozen=True)
class NamedEnded:
    path: Path
    kept: bool  # there is a file
    fault: str | None


@dataclass(frozen=True)
class Tabulated:
    state: bytes  # the pickled `Campaign`
    headings: list[str]
    rows: list[list[str]]
    findings: list[str]
    problem: str | None
    report: Path | None  # the page, if it was written
    planned: tuple[list[str], list[list[str]]]  # the headings and rows of the planned motions


@dataclass(frozen=True)
class Note:
    """A line for the user."""

    text: str


@dataclass(frozen=True)
class Failed:
    message: str
    bad_input: bool


@dataclass(frozen=True)
class Opened:
    """The source is ready to start."""

    rate: float
    recording: str | None
    restartable: bool  # a device goes on without us, so a new process could take over


@dataclass(frozen=True)
class Acquired:
    delivered: bool
    recording_fault: str | None


@dataclass(frozen=True)
class Raised:
    event: dict[str, Any]


@dataclass(frozen=True)
class Checkpoint:
    """It travels only over the pipe between a child and its supervisor, never over a socket."""

    position: int
    state: bytes | PickleBuffer  # it arrives as bytes


@dataclass(frozen=True)
class Filtered:
    output: "Output"


@dataclass(frozen=True)
class Finished:
    rate: float
    processed: int
    result: "FilterResult"


Report = (
    Note | Failed | Opened | Acquired | Raised | Checkpoint | Filtered | Finished | Command | NamedEnded | Tabulated
)

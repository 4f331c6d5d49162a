"""What the processes of a live run are told, what they share, and what they report to their supervisor."""

import ctypes
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from pickle import PickleBuffer
from typing import TYPE_CHECKING, Any

from daq.link.sockets import Endpoint
from daq.link.wire import BUFFER
from estimator.filters import FILTERS

if TYPE_CHECKING:
    from shakeid.pipeline import Output
    from shakeid.results import FilterResult
    from shakeid.rig import Rig


@dataclass(frozen=True)
class Acquiring:
    replay: tuple[Path, ...] = ()
    speed: float = 1.0
    duration: float | None = None
    record: Path | None = None
    block_size: int | None = None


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
class Lane:
    """One filter's process. Alone, it has the run's own addresses; beside others, private ones behind the hub."""

    index: int
    kind: str
    link: Endpoint
    publish: Endpoint


class Board(ctypes.Structure):
    """Shared memory. Each field has one writer, so it needs no lock that a killed process could leave held."""

    _fields_ = (
        # Written by the supervisor.
        ("stop", ctypes.c_bool),  # the source should end
        ("closing", ctypes.c_bool),  # no end will come over the link: finish with what has been acquired
        ("cutoff", ctypes.c_bool),  # wait for nothing more, and count the backlog as lost
        ("gone", ctypes.c_bool * len(FILTERS)),  # by lane: it has finished, or failed for good
        # Written by the acquisition process.
        ("acquired", ctypes.c_int64),
        ("blocks", ctypes.c_int64),
        ("stamp", ctypes.c_double),  # when the last sample was handed over
        # Written by each lane, so that it repeats nothing after a restart.
        ("published", ctypes.c_int64 * len(FILTERS)),
    )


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


Report = Note | Failed | Opened | Acquired | Raised | Checkpoint | Filtered | Finished

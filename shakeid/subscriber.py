"""Reads the published stream as typed messages."""

import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, Self

import msgspec
import zmq

from daq.errors import InputError
from daq.link.keys import VARIABLE, read_keys
from daq.link.sockets import HANDSHAKE_FAILED, Endpoint, FailedHandshakes, Monitor, connect, new_socket
from shakeid.messages import DEFAULT_ADDRESS, PROTOCOL, EstimateBlock, Event, Extras, Message, Meta, Samples, Status

MAX_MESSAGE = 64 * 2**20  # bytes
MAX_BATCH = 5000  # messages from one `poll`, so that a fast stream cannot hold the caller for ever
MAX_EARLY = 1000  # messages kept while waiting for `meta`
REMEMBERED_EVENTS = 10_000  # as many as the run itself remembers, and so could repeat
RETRY = 1.0  # s between attempts after a failed handshake
GIVE_UP = 30.0  # s of silence in mid-run, after which iterating raises ConnectionError

_DECODERS: dict[bytes, msgspec.json.Decoder[Any]] = {
    b"meta": msgspec.json.Decoder(dict[str, Any]),
    b"estimate": msgspec.json.Decoder(EstimateBlock),
    b"samples": msgspec.json.Decoder(Samples),
    b"extras": msgspec.json.Decoder(Extras),
    b"event": msgspec.json.Decoder(dict[str, Any]),
    b"status": msgspec.json.Decoder(Status),
}


class Subscriber:
    """Iterate over it to follow one run to its end, or call `poll`, which also carries on into the next run.

    A run's `Meta` always comes first, and each of its events comes once, even if it was raised before we joined
    or while we were too far behind to be sent it.
    """

    def __init__(self, endpoint: Endpoint, topics: Sequence[str] = ("",)) -> None:
        self.meta: Meta | None = None
        self.problem: str | None = None  # why nothing arrives, when that is known
        self._endpoint = endpoint
        self._topics = {*topics, "meta", "status"}
        self._wants_events = any("event".startswith(topic) for topic in topics)
        self._ready: deque[Message] = deque()
        self._early: deque[Message] = deque(maxlen=MAX_EARLY)
        self._events: dict[bytes, None] = {}  # in order of arrival
        self._raised = 0  # of the publisher's events, how many we know that we have had
        self._introduced = False  # what arrives now belongs to `meta`
        self._failed_handshakes = FailedHandshakes(endpoint)
        self._context = zmq.Context()
        self._heard = time.monotonic()
        self._open()

    @property
    def silence(self) -> float:
        """Seconds since the last message."""
        return time.monotonic() - self._heard

    def poll(self, timeout: float = 0.0) -> list[Message]:
        """The messages that have arrived, waiting up to `timeout` seconds for the first."""
        deadline = time.monotonic() + timeout
        while not self._ready and (left := deadline - time.monotonic()) > 0:
            self._read(min(left, 0.1))
        for _ in range(MAX_BATCH):
            if not self._read(0.0):
                break
        messages = list(self._ready)
        self._ready.clear()
        return messages

    def __iter__(self) -> Iterator[Message]:
        while not self._socket.closed:
            message = next(self)
            yield message
            if isinstance(message, Status) and message.ended:
                return

    def __next__(self) -> Message:
        while not self._ready:
            self._read(0.1)  # in short waits, or Ctrl-C would not work on Windows
            if self._failed_handshakes.problem:
                raise InputError(self._failed_handshakes.problem)
            if self.meta and self.silence > GIVE_UP:
                raise ConnectionError(f"{self._endpoint} has been silent for {GIVE_UP:.0f} s, and never said it ended.")
        return self._ready.popleft()

    def close(self) -> None:
        if not self._socket.closed:
            self._monitor.close()
            self._socket.close()
            self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> None:
        # Keepalive finds a publisher whose host vanished; without it, we would never connect to its successor.
        self._socket = new_socket(
            self._context, zmq.SUB, maxmsgsize=MAX_MESSAGE, tcp_keepalive=1, tcp_keepalive_idle=5, tcp_keepalive_intvl=1
        )
        self._monitor = Monitor(self._socket, HANDSHAKE_FAILED)
        self._opened, self._wait = time.monotonic(), -1
        for topic in self._topics:
            self._socket.subscribe(topic.encode())
        connect(self._socket, self._endpoint, "view")

    def _read(self, timeout: float) -> bool:
        """Read one message, if one comes in time."""
        if (wait := round(1000 * timeout)) != self._wait:
            self._socket.rcvtimeo = self._wait = wait
        try:
            frames = [self._socket.recv(copy=False)]
        except zmq.Again:
            self._check_handshakes()
            return False
        while frames[-1].more:
            frames.append(self._socket.recv(copy=False))
        self.problem, self._failed_handshakes.count, self._heard = None, 0, time.monotonic()
        # A later shakeid may add topics, so one that we do not know is no error.
        if len(frames) == 2 and (decoder := _DECODERS.get(topic := frames[0].bytes.partition(b"/")[0])):
            try:
                self._take(topic, decoder.decode(frames[1].bytes))
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                self.problem = f"{self._endpoint} sent a malformed '{topic.decode()}' message."
        return True

    def _take(self, topic: bytes, body: Any) -> None:
        if topic == b"meta":
            return self._introduce(body)
        message = Event.of(body) if topic == b"event" else body
        self._raised += topic == b"event"
        if isinstance(message, Status) and self._wants_events and message.raised > self._raised:
            self._socket.subscribe(b"meta")  # which brings it again, with the events
        if isinstance(message, Status) and self.meta and message.run != self.meta.run:
            self._introduced = False
        (self._deliver if self._introduced else self._early.append)(message)

    def _introduce(self, body: dict[str, Any]) -> None:
        if body.get("protocol") != PROTOCOL:
            found = f"it publishes protocol {body.get('protocol')}, and this shakeid reads {PROTOCOL}"
            raise InputError(f"{self._endpoint}: {found}. Install the same shakeid on both hosts.")
        meta = msgspec.convert(body, Meta)
        if self.meta is None or self.meta.run != meta.run:
            self._events.clear()
            self._ready.append(meta)
        self.meta, self._introduced, self._raised = meta, True, meta.raised
        for message in [*map(Event.of, meta.events if self._wants_events else []), *self._early]:
            self._deliver(message)
        self._early.clear()

    def _deliver(self, message: Message) -> None:
        if isinstance(message, Event):
            if (key := msgspec.json.encode(message, order="sorted")) in self._events:
                return
            self._events[key] = None
            if len(self._events) > REMEMBERED_EVENTS:
                del self._events[next(iter(self._events))]
        elif isinstance(message, Status) and message.ended:
            self._introduced = False
        self._ready.append(message)

    def _check_handshakes(self) -> None:
        if self._monitor.events():
            self._failed_handshakes.note()
            self.problem = self._failed_handshakes.problem
        # ZeroMQ gives up for good after some failed handshakes, but the right publisher may yet start.
        if self._failed_handshakes.count and time.monotonic() - self._opened > RETRY:
            self._monitor.close()
            self._socket.close()
            self._open()


def subscribe(
    address: str = DEFAULT_ADDRESS, *, topics: Sequence[str] = ("",), keys: str | os.PathLike[str] | None = None
) -> Subscriber:
    """Follow the stream published at `address`: `for message in subscribe(): ...` ends when the run does.

    `topics` are prefixes, such as "estimate/ekf"; `meta` and `status` always come. `keys` is the folder that holds
    view.key, by default the one named by SHAKEID_KEYS. The publisher may start before or after this call.
    """
    folder = keys or os.environ.get(VARIABLE)
    topics = [topics] if isinstance(topics, str) else topics
    return Subscriber(Endpoint.parse(address, read_keys(folder, "view") if folder else None), topics)

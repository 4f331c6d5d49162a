"""The sample link and the publishing socket of a filter's process, or of the distributor."""

import time
from typing import Any

import msgspec
import zmq

from daq.link.receiver import Receiver
from daq.link.sockets import Endpoint, bind, new_socket
from estimator.estimates import Event
from shakeid.live.child import ParentPipe
from shakeid.live.events import EventLog
from shakeid.live.plan import Plan, Raised
from shakeid.messages import FilterStatus, Meta, Status
from shakeid.output.results import event_body

TICK = 0.05  # s between rounds of everything that is not a sample
STATUS_EVERY = 0.5  # s
SETTLE = 0.3  # s from binding to the first sample, in which waiting subscribers connect
SILENT = 3.0  # s without a message from the source
QUEUED = 2000  # messages held for a slow subscriber; it misses the rest
MESSAGE_NUMBERS = 4096  # in a message, which bounds what a stalled subscriber holds
_MORE = int(zmq.SNDMORE)


class Sockets:
    def __init__(self, plan: Plan, link: Endpoint, publish: Endpoint, parent: ParentPipe, log: EventLog) -> None:
        self.context = zmq.Context()
        self.receiver = Receiver(self.context, link, plan.rig.channels, plan.buffer)
        self._socket = new_socket(self.context, zmq.XPUB, xpub_verbose=1, sndhwm=QUEUED, maxmsgsize=4096)
        bind(self._socket, publish, "view")
        self._bound = time.monotonic()
        self._run, self._parent, self._log = plan.run, parent, log
        self._encode = msgspec.json.Encoder().encode
        self._prefixes: set[bytes] = set()
        self._wanted: dict[bytes, bool] = {}
        self._meta: Meta | None = None
        self._silent = False
        self._acquired, self._progressed = 0, time.monotonic()
        self._reported: set[str] = set()

    @property
    def now(self) -> float:
        """The source's time, in s."""
        return self.receiver.acquired / self.receiver.hello.rate if self.receiver.hello else 0.0

    def how_to_fill_in(self, kind: str) -> str:
        """What to do about samples that a filter has left out."""
        if recording := self.receiver.hello and self.receiver.hello.recording:
            return f'Run shakeid identify RIG "{recording}" --filter {kind} afterwards to fill them in'
        return "To fill them in after a run, record it with --record, and give that file to 'shakeid identify'"

    def open(self, meta: Meta) -> None:
        """Publish `meta`, and let the source start."""
        time.sleep(max(0.0, self._bound + SETTLE - time.monotonic()))
        self._read_subscriptions()
        self._meta = meta
        self._publish_meta()
        self.receiver.ready = True
        self.receiver.acknowledge()

    def wants(self, topic: bytes) -> bool:
        """Whether anyone listens, and so whether a message is worth making."""
        if topic not in self._wanted:
            self._wanted[topic] = any(topic.startswith(prefix) for prefix in self._prefixes)
        return self._wanted[topic]

    def publish(self, topic: bytes, message: object) -> None:
        self.forward(topic, self._encode(message))

    def forward(self, topic: bytes, body: bytes) -> None:
        self._socket.send(topic, _MORE)
        self._socket.send(body)

    def announce(self, event: dict[str, Any]) -> None:
        if self._log.add(event):
            self.publish(b"event", event)
            self._parent.send(Raised(event))

    def serve(self) -> None:
        """Send `meta` to new subscribers, and report on the link. Call it every tick, after `receive`."""
        self._parent.beat()
        if self._read_subscriptions():
            self._publish_meta()
        receiver = self.receiver
        if receiver.acquired != self._acquired or not receiver.ready:
            self._acquired, self._progressed = receiver.acquired, time.monotonic()
        receiver.count_connections()
        for cause in receiver.reasons.keys() - self._reported:
            self._reported.add(cause)
            message = f"The sample link refused a sender: {receiver.reasons[cause]}"
            self.announce(event_body(Event("refused", self.now, message, {"cause": cause})))
        silent = receiver.ready and not receiver.ended and receiver.silence > SILENT
        if silent and not self._silent:
            message = "The source has gone silent. Check the network and the acquiring program."
            self.announce(event_body(Event("link", self.now, message)))
        self._silent = silent

    def report(self, filters: dict[str, FilterStatus], acquired: int, ended: bool = False) -> None:
        hello = self.receiver.hello
        # A source whose device has gone still talks to us. An unpaced one may only be waiting for us.
        pace = hello.rate * hello.speed if hello else 0.0
        silent = self._silent or (pace and time.monotonic() - self._progressed > SILENT + 2 / pace)
        status = Status(
            run=self._run,
            ended=ended,
            source="ended" if ended or self.receiver.ended else "silent" if silent else "live",
            recording=hello.recording if hello else None,
            acquired=acquired,
            lost=max((each.lost for each in filters.values()), default=0),
            backlog=max((each.backlog for each in filters.values()), default=0),
            latency=max((each.latency for each in filters.values() if each.latency is not None), default=None),
            refused=self.receiver.refused,
            filters=filters,
            raised=self._log.raised,
        )
        if ended:  # afterwards, a subscriber that has missed an event could not ask for it
            self._publish_meta()
        self.publish(b"status", status)

    def close(self) -> None:
        """Give subscribers a second to take what is queued for them."""
        self.receiver.close()
        self._socket.close(linger=1000)
        self.context.term()

    def _publish_meta(self) -> None:
        if self._meta:
            self.publish(
                b"meta", msgspec.structs.replace(self._meta, events=self._log.repeated, raised=self._log.raised)
            )

    def _read_subscriptions(self) -> bool:
        """Whether anyone joined."""
        joined = False
        for _ in range(1000):
            if not self._socket.poll(0):
                break
            request = self._socket.recv()
            if request[:1] == b"\x01":
                self._prefixes.add(request[1:])
                joined = True
            elif request[:1] == b"\x00":  # the last subscriber to this prefix has left
                self._prefixes.discard(request[1:])
            self._wanted.clear()
        return joined

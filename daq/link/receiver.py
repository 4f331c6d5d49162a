"""The processing end of the link. It follows one sender, and hands on each of its blocks once and in order."""

import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

import msgspec
import zmq

from daq.link import wire
from daq.link.sockets import HANDSHAKE_FAILED, Endpoint, Monitor, bind, new_socket
from daq.link.wire import Ack, Hello, Packet, Refusal

WAIT_MS = 20
HARD_LIMIT = 8 * wire.MAX_MESSAGE  # past this, ZeroMQ cuts the connection rather than read the message
MAX_READS = 2000  # messages from one call, so that a flood cannot hold the caller
IDLE_WAIT = 1e-4  # s; a message that took longer than this to come found us idle
TAKEOVER = 2.0  # s of silence before a new connection may take over the same run
CLOSING_GRACE = 1.0  # s
_NOW = int(zmq.NOBLOCK)


class Receiver:
    """`receive` fills `queue`, and `take` empties it. Nothing is acknowledged until `ready` is set."""

    def __init__(
        self, context: zmq.Context[Any], endpoint: Endpoint, channels: Sequence[str], buffer: int = wire.BUFFER
    ) -> None:
        self.hello: Hello | None = None
        self.queue: deque[Packet] = deque()
        self.ready = False
        self.ended = False  # the sender has ended, and nothing of its is missing
        self.kept = 0  # this and `processed` are the owner's to set; see `Ack`
        self.processed = 0
        self.dropped = 0  # samples dropped from a full queue
        self.refused: Counter[str] = Counter()
        self.reasons: dict[str, str] = {}  # the first refusal of each cause, in words
        self._channels, self._buffer = list(channels), buffer
        self._peer: bytes | None = None
        self._next = self._end = self._held = 0
        self._heard = time.monotonic()
        self._resend = self._done = False
        self.socket = new_socket(
            context, zmq.ROUTER, router_handover=1, maxmsgsize=HARD_LIMIT, rcvhwm=100, rcvtimeo=WAIT_MS
        )
        self._monitor = Monitor(self.socket, HANDSHAKE_FAILED | zmq.EVENT_DISCONNECTED)
        bind(self.socket, endpoint, "acquire")

    @property
    def acquired(self) -> int:
        """The samples that the source is known to have taken."""
        return max(self._end, self.hello.acquired if self.hello else 0)

    @property
    def silence(self) -> float:
        """Seconds since the sender was heard."""
        return time.monotonic() - self._heard

    def resume(self, hello: Hello, number: int, position: int) -> None:
        """Carry on from a checkpoint, made before block `number` and sample `position`."""
        self.hello = hello
        self._next = self.kept = number
        self._end = self.processed = position

    def receive(self, wait: bool = False) -> None:
        """Read what has arrived. With `wait`, wait briefly for the first message."""
        try:
            if wait:
                start = time.perf_counter()
                peer = self.socket.recv()
                woken = time.perf_counter() - start > IDLE_WAIT
                self._read(peer)
                if woken:
                    return  # nothing else is likely to be there, and asking would delay this block
            for _ in range(MAX_READS):
                self._read(self.socket.recv(_NOW))
        except zmq.Again:
            pass

    def take(self, samples: int) -> list[Packet]:
        """The next packets with no gap between them: at least one, and no more once they hold `samples`."""
        packets = wire.take_adjacent(self.queue, samples)
        for packet in packets:
            self._held -= packet.weight
        return packets

    def acknowledge(self) -> None:
        if self._peer is not None and self.ready:
            ack = Ack(next=self._next, kept=self.kept, processed=self.processed, resend=self._resend, done=self._done)
            self._reply(self._peer, ack)
            self._resend = False

    def finish(self) -> None:
        """Tell a sender that has ended that it may go, and wait for it to: closing at once could lose that reply."""
        self.count_connections()
        self._done = self.ended
        self.acknowledge()
        deadline = time.monotonic() + CLOSING_GRACE
        while self._done and time.monotonic() < deadline and not self._monitor.events():
            self.receive(wait=True)

    def count_connections(self) -> None:
        """Count what ZeroMQ refused by itself. Call it now and then."""
        for event in self._monitor.events():
            if event & HANDSHAKE_FAILED:
                self._refuse(None, "handshake", "a connection had a wrong key, none, or another protocol.")
            elif not self.ended:
                self.refused["disconnected"] += 1

    def close(self) -> None:
        self._monitor.close()
        self.socket.close(linger=500)

    def _read(self, peer: bytes) -> None:
        part = self.socket.recv(copy=False)
        if part.more:
            while self.socket.recv(copy=False).more:
                pass
            return self._refuse(peer, "malformed", "send each message as one frame, from a DEALER socket.")
        frame = part.bytes
        if len(frame) > wire.MAX_MESSAGE:
            return self._refuse(peer, "oversized", f"{len(frame)} bytes is over the limit of {wire.MAX_MESSAGE}.")
        try:
            if frame.startswith(wire.MAGIC):
                self._take_block(peer, frame)
            else:
                self._take_hello(peer, wire.decode_hello(frame))
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            self._refuse(peer, "malformed", f"{str(error)[:200]}.")

    def _take_block(self, peer: bytes, frame: bytes) -> None:
        if peer != self._peer or self.hello is None:
            # No alarm: after a restart or a reconnection, the rightful sender's blocks can come before its hello.
            self.refused["no_hello"] += 1
            return self._reply(peer, Refusal("no_hello", "send a hello first."))
        self._heard = time.monotonic()
        packet, since = wire.unpack(frame, len(self._channels))
        if not since <= self._next <= packet.number:
            return  # a repeat, or one ahead of its turn, which the next hello will have sent again
        if not 0 <= packet.first - self._end <= wire.MAX_GAP * self.hello.rate:
            raise ValueError(f"block {packet.number} starts at sample {packet.first}, and {self._end} was next")
        self._next, self._end = packet.number + 1, packet.end
        self.queue.append(packet)
        self._held += packet.weight
        while self._held > self._buffer and len(self.queue) > 1:
            oldest = self.queue.popleft()
            self._held -= oldest.weight
            self.dropped += oldest.end - oldest.first

    def _take_hello(self, peer: bytes, hello: Hello) -> None:
        if known := self.hello:
            same, named = (hello.run, hello.rate) == (known.run, known.rate), known.run.encode()
            taken = self._peer not in (None, peer) and peer != named and self.silence < TAKEOVER
            if taken or not same:
                cure = "Stop that one, or start 'shakeid estimate' again for this one."
                message = f"this link follows another sender. {cure}"
                if same and (self._peer == named or not self._next):  # likely a connection that it has since replaced
                    return self._reply(peer, Refusal("second_sender", message))
                return self._refuse(peer, "second_sender", message)
        if hello.protocol != wire.PROTOCOL:
            return self._refuse(peer, "mismatch", f"it speaks protocol {hello.protocol}, not {wire.PROTOCOL}.")
        if hello.channels != self._channels:
            found, wanted = ", ".join(hello.channels)[:200], ", ".join(self._channels)
            return self._refuse(peer, "mismatch", f"its channels are {found}, and the rig's are {wanted}, in order.")
        if hello.acquired - self._end > wire.MAX_GAP * hello.rate:
            raise ValueError(f"'acquired' is {hello.acquired}, more than a day past the last block")
        self.hello, self._peer, self._heard = hello, peer, time.monotonic()
        self._resend = hello.sent > self._next
        self.ended = hello.ended and not self._resend
        self.acknowledge()

    def _refuse(self, peer: bytes | None, cause: str, message: str) -> None:
        self.refused[cause] += 1
        self.reasons.setdefault(cause, message)
        if peer is not None:
            self._reply(peer, Refusal(cause, message))

    def _reply(self, peer: bytes, reply: Ack | Refusal) -> None:
        self.socket.send_multipart([peer, msgspec.json.encode(reply)])  # a ROUTER drops what it cannot deliver

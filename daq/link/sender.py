"""The source's end of the link. It never waits: it holds blocks until they are safe, or until its buffer is full."""

import time
from collections import deque
from contextlib import suppress
from typing import Any

import msgspec
import zmq

from daq.link.sockets import HANDSHAKE_FAILED, Endpoint, FailedHandshakes, Monitor, connect, new_socket
from daq.link.wire import BUFFER, MAX_MESSAGE, Ack, Hello, Packet, Refusal, decode_reply, pack

HEARTBEAT = 0.25  # s
RECONNECT_AFTER = 5.0  # s without a reply before a new connection; a pulled cable leaves the old one looking sound
RETRY = 1.0  # s, likewise, after a failed handshake
_NOW = int(zmq.NOBLOCK)


class Sender:
    """`put` each packet, call `serve` many times a second, and keep `hello` up to date."""

    def __init__(self, context: zmq.Context[Any], endpoint: Endpoint, hello: Hello, buffer: int = BUFFER) -> None:
        self.hello = hello
        self.ack: Ack | None = None  # the latest; None until the receiver is ready
        self.problem: str | None = None  # why the receiver refuses the connection
        self.held = 0  # bytes
        self.buffer = buffer
        self._context, self._endpoint = context, endpoint
        self._sent: deque[Packet] = deque()
        self._waiting: deque[Packet] = deque()
        self._heard = time.monotonic()
        self._greeted = 0.0
        self._failed = False
        self._failed_handshakes = FailedHandshakes(endpoint)
        self._open()

    @property
    def done(self) -> bool:
        return self.ack is not None and self.ack.done

    @property
    def silence(self) -> float:
        """Seconds since the last acknowledgement."""
        return time.monotonic() - self._heard

    def put(self, packet: Packet) -> None:
        self._waiting.append(packet)
        self._flush()
        self.held += packet.weight
        while self.held > self.buffer and len(self._sent) + len(self._waiting) > 1:
            self.held -= (self._sent or self._waiting).popleft().weight

    def end(self) -> None:
        """Say that no more will come."""
        if not self.hello.ended:
            self.hello.ended, self._greeted = True, 0.0

    def serve(self, timeout: float = 0.0) -> None:
        """Read replies, waiting up to `timeout` seconds for one, and send whatever is due."""
        wait = round(1000 * timeout)
        while self._socket.poll(wait):
            wait = 0
            with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
                self._take(decode_reply(self._socket.recv()))
        self._flush()
        now = time.monotonic()
        if now - self._greeted >= HEARTBEAT:
            self._send_hello(now)
            self._check_connection(now)

    def close(self) -> None:
        self._monitor.close()
        self._socket.close()

    def _open(self) -> None:
        # The run's name is our address, so the receiver knows us again on a new connection.
        self._socket = new_socket(
            self._context, zmq.DEALER, routing_id=self.hello.run.encode(), immediate=1, maxmsgsize=MAX_MESSAGE
        )
        self._monitor = Monitor(self._socket, HANDSHAKE_FAILED)
        self._opened = time.monotonic()
        connect(self._socket, self._endpoint, "acquire")

    def _flush(self) -> None:
        while self._waiting and self.ack is not None:
            since = self._sent[-1].number + 1 if self._sent else 0
            try:
                self._socket.send(pack(self._waiting[0], since), _NOW)
            except zmq.Again:
                return
            self._sent.append(self._waiting.popleft())

    def _send_hello(self, now: float) -> None:
        sent = self._sent[-1].number + 1 if self._sent else 0
        hello = msgspec.structs.replace(self.hello, sent=sent, ended=self.hello.ended and not self._waiting)
        with suppress(zmq.Again):
            self._socket.send(msgspec.json.encode(hello), _NOW)
            self._greeted = now

    def _take(self, reply: Ack | Refusal) -> None:
        if isinstance(reply, Refusal):
            if reply.cause != "no_hello":  # a restarted receiver says that until our next heartbeat
                self.problem = f"{self._endpoint} refused this source: {reply.message}"
            return
        self.ack, self.problem, self._failed, self._heard = reply, None, False, time.monotonic()
        while self._sent and self._sent[0].number < reply.kept:
            self.held -= self._sent.popleft().weight
        while reply.resend and self._sent and self._sent[-1].number >= reply.next:
            self._waiting.appendleft(self._sent.pop())

    def _check_connection(self, now: float) -> None:
        if self._monitor.events():
            self._failed = True
            if self.ack is None:  # later failures are more likely the network's doing
                self._failed_handshakes.note()
                self.problem = self._failed_handshakes.problem
        if now - max(self._heard, self._opened) > (RETRY if self._failed else RECONNECT_AFTER):
            self.close()
            self._open()

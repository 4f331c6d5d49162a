"""Binding and connecting ZeroMQ sockets: checked addresses, loopback by default, and CURVE beyond it."""

import errno
import ipaddress
import os
import re
import socket
import threading
import uuid
from dataclasses import dataclass
from typing import Any

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from daq.errors import InputError
from daq.link.keys import KeyFile, Role

Socket = zmq.Socket[bytes]

HANDSHAKE_FAILED = int(
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_ADDRESS = re.compile(r"(?:tcp://)?(?:(?P<host>[A-Za-z0-9][\w.\-]*|\*):)?(?P<port>[0-9]{1,5})", re.ASCII)
_ZAP = "inproc://zeromq.zap.01"


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    keys: KeyFile | None = None

    @classmethod
    def parse(cls, address: str, keys: KeyFile | None = None) -> "Endpoint":
        """`tcp://host:port`, `host:port`, or a port on this machine."""
        found = _ADDRESS.fullmatch(address.strip())
        if not found or not 0 < int(found["port"]) < 65536:
            raise InputError(
                f"'{address}' is not an address. Write it as tcp://HOST:PORT, such as tcp://127.0.0.1:7412."
            )
        host = {None: "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(found["host"], found["host"])
        return cls(host, int(found["port"]), keys)

    @classmethod
    def private(cls, count: int) -> list["Endpoint"]:
        """Distinct loopback ports that are free now."""
        probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
        found = [cls(*probe.getsockname()) for probe in probes]
        for probe in probes:
            probe.close()
        return found

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    @property
    def reachable(self) -> str:
        """The address to connect to: a socket bound to every interface is reached through loopback."""
        return f"tcp://127.0.0.1:{self.port}" if self.host == "0.0.0.0" else str(self)

    def check_exposure(self, insecure: bool) -> "Endpoint":
        """Refuse to listen to a network in the clear, unless the user asked for that."""
        if not (self.is_loopback or self.keys or insecure):
            cure = "Make keys with 'shakeid keys FOLDER' and pass --keys FOLDER, or pass --insecure."
            raise InputError(f"{self}: anyone on the network could use this address. {cure}")
        return self


def new_socket(context: zmq.Context[Any], kind: int, **options: int | bytes) -> Socket:
    """A socket that never holds up the end of its process."""
    made: Socket = context.socket(kind)
    for name, value in ({"linger": 0, "reconnect_ivl": 25} | options).items():
        setattr(made, name, value)
    return made


def bind(made: Socket, endpoint: Endpoint, admit: Role) -> None:
    """Listen. With keys, only the holders of `admit`'s secret get in."""
    if keys := endpoint.keys:
        _start_authenticator(made.context)
        made.curve_server = True
        made.curve_secretkey = keys.secret["estimate"].encode()
        made.zap_domain = keys.public[admit].encode()
    try:
        made.bind(str(endpoint))
    except zmq.ZMQError as error:
        made.close()
        if error.errno == zmq.EADDRINUSE:
            raise _in_use(endpoint) from None
        cure = "Give one of this machine's own IP addresses, or 0.0.0.0 for all, and a port above 1023."
        raise InputError(f"{endpoint}: cannot listen there ({zmq.strerror(error.errno or 0)}). {cure}") from None


def check_free(endpoint: Endpoint) -> None:
    """Refuse now an address that another process would fail to bind later."""
    # It never listens: a waiting subscriber that connected to the probe could lose its subscriptions.
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")  # as ZeroMQ does
        try:
            probe.bind((endpoint.host, endpoint.port))
        except OSError as error:  # `bind` explains any other
            if error.errno == errno.EADDRINUSE:
                raise _in_use(endpoint) from None


def _in_use(endpoint: Endpoint) -> InputError:
    return InputError(
        f"{endpoint}: the port is in use. Another run may still be going: stop it, or choose another port."
    )


def connect(made: Socket, endpoint: Endpoint, role: Role) -> None:
    if keys := endpoint.keys:
        made.curve_serverkey = keys.public["estimate"].encode()
        made.curve_publickey = keys.public[role].encode()
        made.curve_secretkey = keys.secret[role].encode()
    made.connect(endpoint.reachable)


class Monitor:
    """What happens to a socket's connections, which ZeroMQ otherwise keeps to itself."""

    def __init__(self, watched: Socket, events: int) -> None:
        self._watched = watched
        address = f"inproc://monitor-{uuid.uuid4().hex}"
        watched.monitor(address, events)
        # No limit, since a full monitor would block ZeroMQ's I/O thread; the owner drains it.
        self._socket = new_socket(watched.context, zmq.PAIR, rcvhwm=0)
        self._socket.connect(address)

    def events(self) -> list[int]:
        found = []
        while self._socket.poll(0):
            found.append(int(recv_monitor_message(self._socket)["event"]))
        return found

    def close(self) -> None:
        self._watched.monitor(None, 0)
        self._socket.close()


class FailedHandshakes:
    """Tells a client whose keys are wrong from one whose server has yet to start behind a tunnel."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.count = 0
        self._endpoint = endpoint

    @property
    def problem(self) -> str | None:
        if self.count < 3:  # the first may date from before the server started
            return None
        keys = "other keys than these" if self._endpoint.keys else "keys (pass --keys FOLDER)"
        return f"{self._endpoint} refused the connection: it needs {keys}, or it is another kind of port."

    def note(self) -> None:
        """Call it after a failed handshake. Either way the connection just closes, so see whether ZeroMQ greets us."""
        host, port = self._endpoint.reachable.removeprefix("tcp://").split(":")
        try:
            with socket.create_connection((host, int(port)), timeout=0.25) as probe:
                self.count = self.count + 1 if probe.recv(1) == b"\xff" else 0
        except OSError:
            pass


def _start_authenticator(context: zmq.Context[Any]) -> None:
    """Answer the context's authentication requests (ZeroMQ RFC 27). A socket's domain is the key that it admits.

    `zmq.auth` would need an asyncio loop, and a stop before every context's end, to make the same comparison.
    """
    handler = new_socket(context, zmq.REP)
    try:
        handler.bind(_ZAP)
    except zmq.ZMQError:  # this context has one already
        handler.close()
        return

    def serve() -> None:
        try:
            while True:
                version, request, domain, _, _, mechanism, *credentials = handler.recv_multipart()
                admitted = mechanism == b"CURVE" and z85.encode(credentials[0]) == domain
                handler.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
        except zmq.ContextTerminated:
            handler.close()

    threading.Thread(target=serve, name="authenticator", daemon=True).start()

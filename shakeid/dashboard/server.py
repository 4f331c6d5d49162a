"""Serves the dashboard on loopback. To the run it is a subscriber like any other, so it cannot slow a filter."""

import contextlib
import os
import signal
import sys
import threading
import time
import webbrowser
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec
import psutil

from daq.errors import InputError
from shakeid.dashboard import DEFAULT_PORT
from shakeid.dashboard.content import GROUPS, PageContent
from shakeid.dashboard.controls import TOKEN_HEADER, Command, Controls
from shakeid.dashboard.live_modes import keep_measuring
from shakeid.subscriber import Subscriber, subscribe

HOST = "127.0.0.1"
BATCH = 0.05  # s between readings of the stream
CLOSING_GRACE = 1.5  # s, at most, for an open page to fetch the run's last state
MAX_COMMAND = 8192  # bytes
POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


class _Server(ThreadingTCPServer):
    daemon_threads = True
    block_on_close = False
    allow_reuse_address = sys.platform != "win32"  # on Windows it would let two servers share a port

    def __init__(self, port: int, content: PageContent, controls: Controls | None) -> None:
        super().__init__((HOST, port), _Handler)
        self.content, self.controls = content, controls
        self.lock = threading.Lock()
        self.refreshed = -float("inf")  # when a page last asked

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a closed tab is no error
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    @property
    def _is_ours(self) -> bool:
        """A web site can point its own name at this machine, but it cannot hide that name."""
        return self.headers.get("Host", "").rsplit(":", 1)[0] in (HOST, "localhost")

    def do_POST(self) -> None:
        controls, header = self.server.controls, self.headers.get
        if not controls or self.path != "/control":
            return self.send_error(HTTPStatus.NOT_FOUND)
        if not (self._is_ours and controls.allows(header("Host", ""), header("Origin", ""), header(TOKEN_HEADER, ""))):
            return self.send_error(HTTPStatus.FORBIDDEN, "Only the dashboard's own page can work its controls")
        try:
            if not 0 <= (length := int(header("Content-Length", ""))) <= MAX_COMMAND:
                return self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
            command = msgspec.json.decode(self.rfile.read(length), type=Command)
        except (ValueError, msgspec.DecodeError):
            return self.send_error(HTTPStatus.BAD_REQUEST, "This is not a command")
        if controls.view().ended:
            return self.send_error(HTTPStatus.CONFLICT, "The run has ended")
        controls.send(command)
        self._answer("application/json", b"{}")

    def do_GET(self) -> None:
        if not self._is_ours:
            return self.send_error(HTTPStatus.FORBIDDEN, f"Open this page as {HOST} or localhost")
        url, controls = urlsplit(self.path), self.server.controls
        day = controls.view() if controls else None
        if day and (report := day.reports.get(url.path.removeprefix("/report/"))):
            try:
                return self._answer("text/html; charset=utf-8", Path(report).read_bytes())
            except OSError:
                return self.send_error(HTTPStatus.NOT_FOUND, "The report has been moved or deleted")
        query = dict(parse_qsl(url.query))
        try:
            sheet = int(query.get("sheet", 1))
            window, start, end = (float(query.get(key, "inf")) for key in ("window", "start", "end"))
        except ValueError:
            return self.send_error(HTTPStatus.BAD_REQUEST, "sheet, window, start and end are numbers")
        groups = [group for group in GROUPS if group in query.get("groups", "").split(",")]
        content, now = self.server.content, time.monotonic()
        with self.server.lock:
            if url.path == "/":
                page = content.page(sheet, controls.token if controls else "")
                kind, body = "text/html; charset=utf-8", page.encode(errors="replace")
            elif url.path == "/refresh":
                refresh = content.refresh(now, sheet, groups, window)
                refresh["day"] = day and msgspec.structs.asdict(day) | {"reports": list(day.reports)}
                kind, body = "application/json", msgspec.json.encode(refresh)
                self.server.refreshed = now
            elif url.path == "/zoom" and groups:
                kind, body = "application/json", msgspec.json.encode(content.plots(sheet, groups[0], start, end))
            else:
                return self.send_error(HTTPStatus.NOT_FOUND)
        self._answer(kind, body)

    def _answer(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", POLICY)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line in the run's terminal."""


def serve(
    address: str,
    port: int,
    open_browser: bool,
    keys: os.PathLike[str] | None = None,
    controls: Controls | None = None,
    over: Callable[[], bool] = bool,
) -> None:
    """Show the stream at `address` until it is `over`, or a signal. Port 0, or a taken default, is any free one."""
    stopping: list[int] = []  # not an Event, whose lock a signal handler must not take
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stopping.append(number))
    content = PageContent(address, own_run=controls is not None)
    with subscribe(address, keys=keys) as stream, _bind(port, content, controls) as server:
        lower_priority()
        url = f"http://{HOST}:{server.server_address[1]}/"
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        measuring = content, server.lock, lambda: server.refreshed
        threading.Thread(target=keep_measuring, args=measuring, daemon=True).start()
        print(f"Dashboard: {url}", file=sys.stderr, flush=True)
        if open_browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        try:
            while not (stopping or over()):
                _follow(stream, server)
            _wait_for_open_pages(stream, server)
        finally:
            server.shutdown()


def _bind(port: int, content: PageContent, controls: Controls | None) -> _Server:
    try:
        return _Server(port, content, controls)
    except OSError as error:
        if port == DEFAULT_PORT:
            return _Server(0, content, controls)
        raise InputError(f"port {port} cannot be used ({error.strerror}). Give another --port, or 0 for any.") from None


def _follow(stream: Subscriber, server: _Server) -> None:
    time.sleep(BATCH)
    messages = stream.poll()
    with server.lock:
        server.content.problem = stream.problem
        server.content.take(messages, time.monotonic())


def _wait_for_open_pages(stream: Subscriber, server: _Server) -> None:
    """Let an open page learn that the run ended, which it would otherwise take for a failure."""
    _follow(stream, server)
    stopped = time.monotonic()
    if stopped - server.refreshed < 2 * CLOSING_GRACE:
        while server.refreshed < stopped and time.monotonic() < stopped + CLOSING_GRACE:
            _follow(stream, server)
        time.sleep(BATCH)  # for the answer to leave


def lower_priority() -> None:
    """When the cores are busy, acquisition and the filters come first."""
    with contextlib.suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5))


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in the run's terminal."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))

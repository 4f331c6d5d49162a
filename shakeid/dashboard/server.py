"""Serves the dashboard on loopback. To the run it is a subscriber like any other, so it cannot slow a filter."""

import contextlib
import os
import signal
import sys
import threading
import time
import webbrowser
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec
import psutil

from daq.errors import InputError
from shakeid.dashboard import DEFAULT_PORT
from shakeid.dashboard.board import GROUPS, Board
from shakeid.subscriber import Subscriber, subscribe

HOST = "127.0.0.1"
BATCH = 0.05  # s between readings of the stream
FAREWELL = 1.5  # s, at most, for an open page to fetch the run's last state
POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


class _Server(ThreadingTCPServer):
    daemon_threads = True
    block_on_close = False
    allow_reuse_address = sys.platform != "win32"  # on Windows it would let two servers share a port

    def __init__(self, port: int, board: Board) -> None:
        super().__init__((HOST, port), _Handler)
        self.board = board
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

    def do_GET(self) -> None:
        # A web site can point its own name at this machine, but it cannot hide that name.
        if self.headers.get("Host", "").rsplit(":", 1)[0] not in (HOST, "localhost"):
            return self.send_error(HTTPStatus.FORBIDDEN, f"Open this page as {HOST} or localhost")
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        try:
            sheet = int(query.get("sheet", 1))
            window, start, end = (float(query.get(key, "inf")) for key in ("window", "start", "end"))
        except ValueError:
            return self.send_error(HTTPStatus.BAD_REQUEST, "sheet, window, start and end are numbers")
        groups = [group for group in GROUPS if group in query.get("groups", "").split(",")]
        board, now = self.server.board, time.monotonic()
        with self.server.lock:
            if url.path == "/":
                kind, body = "text/html; charset=utf-8", board.page(sheet).encode(errors="replace")
            elif url.path == "/refresh":
                kind, body = "application/json", msgspec.json.encode(board.refresh(now, sheet, groups, window))
                self.server.refreshed = now
            elif url.path == "/zoom" and groups:
                kind, body = "application/json", msgspec.json.encode(board.plots(sheet, groups[0], start, end))
            else:
                return self.send_error(HTTPStatus.NOT_FOUND)
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", POLICY)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line in the run's terminal."""


def serve(address: str, port: int, open_browser: bool, keys: os.PathLike[str] | None = None) -> None:
    """Show the stream at `address` until SIGINT or SIGTERM. Port 0, or the default when taken, means any free one."""
    stopping: list[int] = []  # not an Event, whose lock a signal handler must not take
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stopping.append(number))
    with subscribe(address, keys=keys) as stream, _bind(port, Board(address)) as server:
        _give_way()
        url = f"http://{HOST}:{server.server_address[1]}/"
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        print(f"Dashboard: {url}", file=sys.stderr, flush=True)
        if open_browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        try:
            while not stopping:
                _follow(stream, server)
            _see_pages_off(stream, server)
        finally:
            server.shutdown()


def _bind(port: int, board: Board) -> _Server:
    try:
        return _Server(port, board)
    except OSError as error:
        if port == DEFAULT_PORT:
            return _Server(0, board)
        raise InputError(f"port {port} cannot be used ({error.strerror}). Give another --port, or 0 for any.") from None


def _follow(stream: Subscriber, server: _Server) -> None:
    time.sleep(BATCH)
    messages = stream.poll()
    with server.lock:
        server.board.problem = stream.problem
        server.board.take(messages, time.monotonic())


def _see_pages_off(stream: Subscriber, server: _Server) -> None:
    """Let an open page learn that the run ended, which it would otherwise take for a failure."""
    _follow(stream, server)
    stopped = time.monotonic()
    if stopped - server.refreshed < 2 * FAREWELL:
        while server.refreshed < stopped and time.monotonic() < stopped + FAREWELL:
            _follow(stream, server)
        time.sleep(BATCH)  # for the answer to leave


def _give_way() -> None:
    """When the cores are busy, acquisition and the filters come first."""
    with contextlib.suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5))


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in the run's terminal."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))

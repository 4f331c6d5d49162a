"""The dashboard, as a supervised process."""

from shakeid.dashboard import server
from shakeid.live.child import Courier, settle
from shakeid.live.plan import Board, Viewing


def serve(board: Board, courier: Courier, address: str, view: Viewing, open_browser: bool) -> None:
    settle()
    server.serve(address, view.port, open_browser, view.keys)

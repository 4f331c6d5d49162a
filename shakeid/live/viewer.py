"""The dashboard, as a supervised process."""

import os
from pathlib import Path

from daq.link.keys import VARIABLE
from shakeid.live.child import Courier
from shakeid.live.plan import Board


def serve(board: Board, courier: Courier, address: str, keys: Path | None, port: int, open_browser: bool) -> None:
    if keys:
        os.environ[VARIABLE] = str(keys)
    from shakeid.dashboard.server import serve

    serve(address, port, open_browser)

"""The dashboard, as a supervised process."""

import time
from contextlib import suppress

import msgspec

from shakeid.dashboard import server
from shakeid.dashboard.controls import Controls, DayView
from shakeid.live.child import ParentPipe, end_start_up
from shakeid.live.plan import SharedState, Viewing

OPENING = 1.0  # s for which a source is waited for, so that one that is refused at once opens no browser


def serve(
    shared: SharedState, parent: ParentPipe, address: str, view: Viewing, open_browser: bool, token: str | None
) -> None:
    latest = DayView()

    def day() -> DayView:
        nonlocal latest
        with suppress(msgspec.DecodeError, UnicodeError):  # it is being rewritten, and the next look will do
            if (posted := shared.view) == shared.view:
                latest = msgspec.json.decode(posted, type=DayView)
        return latest

    end_start_up()
    deadline = time.monotonic() + OPENING
    while not (shared.opened or shared.over or time.monotonic() > deadline):
        time.sleep(server.BATCH)
    if shared.stop and not shared.opened:
        return
    controls = Controls(token, parent.send, day) if token else None
    server.serve(address, view.port, open_browser, view.keys, controls, lambda: shared.over)

from contextlib import suppress
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands import _live as live
from shakeid.commands._options import Json
from shakeid.messages import DEFAULT_ADDRESS
from shakeid.output.console import print_json


def watch(
    address: Annotated[str, typer.Argument(help="Where the run publishes.")] = DEFAULT_ADDRESS,
    keys: live.Keys = None,
    json: Json = False,
) -> None:
    """Follow a run in the terminal until it ends. With --json, print its last status."""
    from shakeid.live.terminal import Terminal
    from shakeid.output.tables import console
    from shakeid.subscriber import subscribe

    with subscribe(address, topics=["event"], keys=keys) as stream, Terminal(console(stderr=json)) as terminal:
        terminal.headline = f"Waiting for a run at {address}"
        with suppress(KeyboardInterrupt):
            while not (terminal.status and terminal.status.ended):
                for message in stream.poll(0.1):
                    terminal.take(message)
                if stream.problem and not stream.meta:
                    raise InputError(stream.problem)
                terminal.draw()
    if json:
        print_json(terminal.status or {})
    else:
        terminal.leave()

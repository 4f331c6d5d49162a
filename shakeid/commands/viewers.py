"""The commands that follow a run's published stream."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._options import Json, Keys
from shakeid.dashboard import DEFAULT_PORT
from shakeid.messages import DEFAULT_ADDRESS
from shakeid.output.console import print_json


def view(
    address: Annotated[str, typer.Argument(help="Where the run publishes.")] = DEFAULT_ADDRESS,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The page's port; 0 is any free one.")] = DEFAULT_PORT,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    keys: Annotated[Path | None, typer.Option(metavar="FOLDER", help="The folder that holds view.key.")] = None,
) -> None:
    """Show a run in a web page. It may start before or after the run, and follows the next run too."""
    from shakeid.dashboard.server import serve

    serve(address, port, not no_browser, keys)


def watch(
    address: Annotated[str, typer.Argument(help="Where the run publishes.")] = DEFAULT_ADDRESS,
    keys: Keys = None,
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

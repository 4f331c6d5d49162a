from pathlib import Path
from typing import Annotated

import typer

from shakeid.dashboard import DEFAULT_PORT
from shakeid.messages import DEFAULT_ADDRESS


def view(
    address: Annotated[str, typer.Argument(help="Where the run publishes.")] = DEFAULT_ADDRESS,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The page's port; 0 is any free one.")] = DEFAULT_PORT,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    keys: Annotated[Path | None, typer.Option(metavar="FOLDER", help="The folder that holds view.key.")] = None,
) -> None:
    """Show a run in a web page. It may start before or after the run, and follows the next run too."""
    from shakeid.dashboard.server import serve

    serve(address, port, not no_browser, keys)

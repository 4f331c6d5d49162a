"""Options and output that several commands share."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

RigArgument = Annotated[str, typer.Argument(metavar="RIG", help="A rig file, or a shipped rig's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Filters = Annotated[
    list[str] | None, typer.Option("--filter", metavar="TYPE", help="Run this filter, not the rig's. Repeatable.")
]
Seed = Annotated[int, typer.Option(min=0, help="Fixes every random draw.")]
EstimatesFile = Annotated[
    Path | None, typer.Option("--estimates", metavar="FILE", help="Write every sample's estimates: .csv, .mat or .npz.")
]
ReportFile = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Write a self-contained HTML report.")
]
PriorFile = Annotated[
    Path | None, typer.Option("--prior", metavar="FILE", help="Start from the parameters in an earlier JSON result.")
]


def print_json(value: object) -> None:
    import msgspec

    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(value)) + b"\n")
    sys.stdout.buffer.flush()


def say(message: str) -> None:
    """Tell the user, on standard error, which `--json` leaves free."""
    print(message, file=sys.stderr, flush=True)


def show_progress_messages() -> None:
    """Let the estimator's messages, such as the one while it compiles, reach the terminal."""
    logger = logging.getLogger("estimator")
    if not logger.handlers:
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function of what is running, how much is done, and how much there is."""
    from rich.progress import Progress

    from shakeid.tables import console

    terminal = console(stderr=True)
    with Progress(console=terminal, transient=True, disable=not terminal.is_terminal) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda label, done, total: bar.update(task, description=label, completed=done, total=total)

"""The `shakeid` command."""

import importlib
import os
import sys

import typer

from daq.errors import InputError
from estimator.errors import ModelError
from shakeid.commands import HOMES
from shakeid.commands._help import PlainCommand
from shakeid.output.console import reserve_stdout


def build_app(wanted: str | None = None) -> typer.Typer:
    """The application. Naming the `wanted` command saves importing the others."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_root)
    for name in [wanted] if wanted in HOMES else HOMES:
        app.command(cls=PlainCommand)(getattr(importlib.import_module(f"shakeid.commands.{HOMES[name]}"), name))
    return app


def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Estimate a structure's motion, stiffness and damping on a shake table. Start with: shakeid demo"""
    if version:
        from importlib.metadata import version as installed

        print(installed("shakeid"))
        raise typer.Exit


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small; idle threads only spin
    if "--json" in sys.argv and sys.stdout is sys.__stdout__:
        reserve_stdout()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console cannot show every unit
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="shakeid")
    except (InputError, ModelError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

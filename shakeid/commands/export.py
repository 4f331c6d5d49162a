from pathlib import Path
from typing import Annotated

import typer

from shakeid.commands._options import RigArgument
from shakeid.output.console import say


def export(
    rig_file: RigArgument,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A rig file (.yaml), matrices (.mat) or an OpenSeesPy script (.py).")
    ],
    fit: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A result of this rig, saved with --json. Without it, the guesses."),
    ] = None,
) -> None:
    """Write the fitted model for another program, or for the next test."""
    from shakeid.analysis.model_export import export_model
    from shakeid.rig import load_rig

    for note in export_model(load_rig(rig_file), fit, out):
        say(note)
    typer.echo(f"Wrote {out}.")

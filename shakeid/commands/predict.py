import math
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._options import Json, RigArgument, Seed
from shakeid.output.console import print_json, show_progress_messages


def predict(
    rig_file: RigArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="The motion, as the rig's inputs would read it.")
    ],
    fit: Annotated[Path, typer.Option(metavar="FILE", help="A result of this rig, saved with --json.")],
    scale: Annotated[float, typer.Option(metavar="S", help="Multiply the motion by this.")] = 1.0,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Predict each storey's peak drift under a motion, from a fitted model."""
    from shakeid.analysis import prediction
    from shakeid.output.tables import console, demand_rows, text_table
    from shakeid.rig import load_rig

    if not 0 < abs(scale) < math.inf:
        raise InputError(f"--scale is {scale:g}. Give a finite number other than zero.")
    show_progress_messages()
    found = prediction.predict(load_rig(rig_file), files, fit, scale, seed)
    if json:
        print_json(found)
    else:
        console().print(text_table(*demand_rows(found.demands)), *found.demands.notes, sep="\n")

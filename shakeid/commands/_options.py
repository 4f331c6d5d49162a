"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RigArgument = Annotated[str, typer.Argument(metavar="RIG", help="A rig file, or the name of an example such as frame.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Filters = Annotated[
    list[str] | None,
    typer.Option("--filter", metavar="TYPE", help="Run this filter instead of the rig's. Repeat it for several."),
]
Seed = Annotated[int, typer.Option(min=0, help="The seed for random numbers. The same seed gives the same result.")]
EstimatesFile = Annotated[
    Path | None, typer.Option("--estimates", metavar="FILE", help="Write every sample's estimates: .csv, .mat or .npz.")
]
ReportFile = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Write a self-contained HTML report.")
]
PriorFile = Annotated[
    Path | None, typer.Option("--prior", metavar="FILE", help="Start from the parameters in an earlier JSON result.")
]
BaselineFile = Annotated[
    Path | None,
    typer.Option("--baseline", metavar="FILE", help="Measure changes against this record of the healthy specimen."),
]
Start = Annotated[float | None, typer.Option(metavar="S", help="Skip the record's first S seconds.")]
End = Annotated[float | None, typer.Option(metavar="S", help="Stop S seconds after the record's first sample.")]
Keys = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", envvar="SHAKEID_KEYS", help="Encrypt the connection with keys from 'shakeid keys'."),
]

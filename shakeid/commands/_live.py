"""The options of the live commands."""

from pathlib import Path
from typing import Annotated

import typer

LINK = "tcp://127.0.0.1:7411"

Replay = Annotated[
    list[Path] | None, typer.Option(metavar="FILE...", help="Play this record, in place of the rig's source.")
]
# An option takes one value, so the further files of `--replay A B C` arrive as arguments.
MoreFiles = Annotated[list[Path] | None, typer.Argument(metavar="[FILE]", hidden=True)]
Speed = Annotated[
    float, typer.Option(metavar="X", help="Play X times faster than real time; 0 is as fast as the filters go.")
]
Duration = Annotated[float | None, typer.Option(metavar="S", help="End after this many seconds of samples.")]
Record = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Record the raw readings in this TDMS file. Hardware is recorded even without it."
    ),
]
NoRecord = Annotated[bool, typer.Option("--no-record", help="Record nothing, even from hardware.")]
Publish = Annotated[str, typer.Option(metavar="ADDRESS", help="The ZeroMQ address at which viewers get the estimates.")]
NoView = Annotated[bool, typer.Option("--no-view", help="Do not start the dashboard.")]
Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The dashboard's port; 0 is any free one.")]
PlotJuggler = Annotated[bool, typer.Option("--plotjuggler", help="Also publish for PlotJuggler, on its usual port.")]
PlotJugglerAt = Annotated[str | None, typer.Option(metavar="ADDRESS", help="As --plotjuggler, at another address.")]
Keys = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", envvar="SHAKEID_KEYS", help="Encrypt the connection with keys from 'shakeid keys'."),
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow addresses beyond this machine without keys.")]

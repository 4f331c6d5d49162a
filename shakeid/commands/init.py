import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from daq.errors import InputError
from shakeid.commands._options import Json
from shakeid.commands._reading import with_reading_flags
from shakeid.output.console import print_json, say

FORMAT = 1


@with_reading_flags
def init(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="A record to take the channels from.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="RIG", help="Save the draft here instead of printing it.")
    ] = None,
    json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Draft a rig file, which describes the specimen and its sensors."""
    from shakeid.analysis.draft_rig import draft

    text = draft(files or [], output.parent if output else Path(), reading)
    if output:
        try:
            with output.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            raise InputError(f"{output}: it exists, and is left as it is. Give --output another name.") from None
        except OSError as error:
            raise InputError(f"{output}: it cannot be written ({error.strerror}). Check the folder.") from None
        say(f"Wrote {output}. Go through its lines marked CHECK.")
    if json:
        print_json({"format": FORMAT, "rig": text})
    elif not output:
        sys.stdout.buffer.write(text.encode())  # UTF-8 whatever the console, since it is often sent to a file

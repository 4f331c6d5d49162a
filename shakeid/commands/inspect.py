from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shakeid.commands._options import Json
from shakeid.commands._reading import with_reading_flags
from shakeid.output.console import print_json

if TYPE_CHECKING:
    from replay.summary import Summary

FORMAT = 1


@with_reading_flags
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A record, in any format that shakeid reads.")],
    json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """List a record's channels as shakeid reads them. The rig file's `reading` takes the same options."""
    from replay.options import Options
    from replay.summary import summarise

    summary = summarise(file, Options(**reading))
    if json:
        print_json({"format": FORMAT, **vars(summary)})
    else:
        _print(summary)


def _print(summary: "Summary") -> None:
    from rich import box
    from rich.table import Column, Table

    from shakeid.output.tables import console

    figures = (Column(heading, justify="right", no_wrap=True) for heading in ("samples", "rate, Hz", "first", "peak"))
    table = Table("column", Column("name", overflow="fold"), "unit", *figures, box=box.SIMPLE_HEAD)
    for channel in summary.channels:
        numbers = ("" if value is None else f"{value:.6g}" for value in (channel.rate, channel.first, channel.peak))
        table.add_row(str(channel.column), channel.name, channel.unit or "", str(channel.samples), *numbers)
    lines = [f"Clock: {', '.join(summary.clocks)}"] if summary.clocks else []
    lines += summary.how_read
    lines += [f"'{c.name}' lacks {c.missing} reading(s)." for c in summary.channels if c.missing]
    if any(channel.spectrum for channel in summary.channels):
        lines.append("It holds spectra, not time histories. Complex values are shown by their magnitude.")
    elif any(channel.rate is None for channel in summary.channels):
        lines.append("Where no rate is shown, set `rate` in the rig file.")
    out = console()
    out.print(table)
    for line in lines + [f"Note: {note}" for note in summary.notes]:
        out.print(line, soft_wrap=True)

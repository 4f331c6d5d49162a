from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shakeid.commands._options import Json
from shakeid.output.console import print_json

if TYPE_CHECKING:
    from replay.summary import Summary

FORMAT = 1


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A record, in any format that shakeid reads.")],
    json: Json = False,
    header_row: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The line of the column names, or 0 if none.")
    ] = None,
    data_row: Annotated[int | None, typer.Option(min=1, metavar="N", help="The line of the first readings.")] = None,
    separator: Annotated[str | None, typer.Option(help="comma, semicolon, tab, space, or one sign.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: point or comma.")] = None,
    wrapped: Annotated[bool | None, typer.Option(help="Whether one signal runs on from line to line.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The one sheet to read, by name or number.")] = None,
    time_column: Annotated[str | None, typer.Option(help="The time column's name or number, or none.")] = None,
    time_unit: Annotated[str | None, typer.Option(help="The unit of time: s, ms, us, ns, min or h.")] = None,
    sensor_column: Annotated[str | None, typer.Option(help="The column that names each row's sensor, or none.")] = None,
    resample: Annotated[bool | None, typer.Option(help="Whether to interpolate unevenly timed rows.")] = None,
) -> None:
    """List a record's channels as shakeid reads them. The rig file's `reading` takes the same options."""
    from replay.options import Options
    from replay.summary import summarise

    summary = summarise(
        file,
        Options(
            header_row=header_row,
            data_row=data_row,
            separator=separator,
            decimal=decimal,
            wrapped=wrapped,
            sheet=sheet,
            time_column=time_column,
            time_unit=time_unit,
            sensor_column=sensor_column,
            resample=resample,
        ),
    )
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

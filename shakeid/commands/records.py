"""The commands that read a record with no rig file."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.errors import InputError
from shakeid.commands._options import End, Json, ReportFile, Start
from shakeid.commands._reading import with_reading_flags
from shakeid.output.console import print_json, say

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
        _print_summary(summary)


def _print_summary(summary: "Summary") -> None:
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


@with_reading_flags
def modes(
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help="The record.")] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="NAME", help="The table's motion or a force, if measured. Repeatable."),
    ] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="NAME", help="A response. Repeatable. By default, all the other channels."),
    ] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sample rate, if the file has no clock.")] = None,
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="List only the modes in this band, in Hz.")
    ] = None,
    rig_file: Annotated[
        str | None, typer.Option("--rig", metavar="RIG", help="Take the channels and their roles from this rig.")
    ] = None,
    start: Start = None,
    end: End = None,
    report: ReportFile = None,
    json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Measure frequencies, damping and mode shapes from a record. It needs no model."""
    from replay.channels.origins import load
    from replay.options import Options
    from shakeid.analysis import modes as job
    from shakeid.output.export.paths import PAGE_SUFFIXES, claim
    from shakeid.output.measured import print_modes
    from shakeid.output.provenance import provenance_of

    job.check_band(band)
    request, paths, rig = job.Request(inputs or (), channels or (), rate, start, end), files or [], None
    if rig_file:
        from shakeid.analysis.identify import record_paths
        from shakeid.rig import load_rig

        rig = load_rig(rig_file)
        paths = record_paths(rig, paths)
    page = claim(report, PAGE_SUFFIXES, [*paths, *([rig.source.path] if rig else [])]) if report else None
    origins = load(paths, [Options(**reading)]) if reading else paths
    signals = job.read_with_rig(rig, origins, request) if rig else job.read_files(origins, request)
    result, found = job.find(signals, band)
    result.provenance = provenance_of("modes", rig, paths, {**vars(request), "band": band, **reading})
    print_json(result) if json else print_modes(result)
    if page:
        from shakeid.output.report.modes import build_report

        build_report(", ".join(path.name for path in paths), signals, result, found.poles, band).write(page)
        say(f"Wrote {report}")

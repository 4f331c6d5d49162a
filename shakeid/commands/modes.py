from pathlib import Path
from typing import Annotated, Any

import typer

from shakeid.commands._options import End, Json, ReportFile, Start
from shakeid.commands._reading import with_reading_flags
from shakeid.output.console import print_json, say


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
    print_json(result) if json else print_modes(result)
    if page:
        from shakeid.output.report.modes import build_report

        build_report(", ".join(path.name for path in paths), signals, result, found.poles, band).write(page)
        say(f"Wrote {report}")

from pathlib import Path
from typing import Annotated

import typer

from shakeid.commands._options import Json, ReportFile, RigArgument, Seed
from shakeid.output.console import print_json, say, show_progress_messages


def predict(
    rig_file: RigArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The motion: a record of the rig's inputs.")],
    fit: Annotated[Path, typer.Option(metavar="FILE", help="A result of this rig, saved with --json.")],
    scales: Annotated[
        list[float] | None,
        typer.Option("--scale", metavar="S", help="Multiply the motion by this. Repeat it for a curve."),
    ] = None,
    report: ReportFile = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Predict each storey's peak drift under a motion, and the chance of passing each limit, from a fitted model."""
    from shakeid.analysis.prediction import curve
    from shakeid.output.export.paths import PAGE_SUFFIXES, claim
    from shakeid.output.prediction import print_prediction
    from shakeid.output.provenance import provenance_of
    from shakeid.rig import load_rig
    from shakeid.rig.fit import load_fit

    show_progress_messages()
    rig, scales = load_rig(rig_file), scales or [1.0]
    page = claim(report, PAGE_SUFFIXES, [*files, fit, rig.source.path]) if report else None
    found = curve.predict(load_fit(rig, fit), files, scales, seed)
    found.provenance = provenance_of("predict", rig, files, {"fit": fit, "scale": scales, "seed": seed})
    print_json(found) if json else print_prediction(found)
    if page:
        from shakeid.output.report.prediction import build_report

        say(f"Wrote {build_report(rig, found).write(page)}")

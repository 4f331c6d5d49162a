from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._options import Filters, Json, PriorFile, ReportFile, RigArgument, Seed
from shakeid.output.console import print_json, progress_bar, say, show_progress_messages


def campaign(
    rig_file: RigArgument,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="One record for each run, in order.")
    ] = None,
    filters: Filters = None,
    prior: PriorFile = None,
    report: ReportFile = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Compare a day's runs with the first: table motion, peak drifts, modes and changes of stiffness."""
    from shakeid.analysis.campaign import run_campaign
    from shakeid.output.campaign import print_campaign
    from shakeid.output.export.paths import PAGE_SUFFIXES, claim
    from shakeid.output.report.campaign import build_report
    from shakeid.rig import load_rig
    from shakeid.rig.prior import with_prior

    show_progress_messages()
    rig, paths = load_rig(rig_file), files or []
    rig = with_prior(rig, prior) if prior else rig
    page = claim(report, PAGE_SUFFIXES, [*paths, rig.source.path]) if report else None
    with progress_bar(in_lines=True) as progress:
        day = run_campaign(rig, paths, filters, seed, progress, prior)
    print_json(day.result) if json else print_campaign(day.result)
    for number, run in enumerate(day.result.runs, 1):
        if json and run.error and run.error not in day.mismatched:
            say(f"Run {number} is not used. {run.error}")
    if page:
        build_report(rig, day.result).write(page)
        say(f"Wrote {report}")
    if day.mismatched:
        raise InputError("\n".join(day.mismatched))

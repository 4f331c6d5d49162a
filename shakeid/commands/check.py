from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._options import End, Json, RigArgument, Start
from shakeid.output.console import print_json, show_progress_messages


def check(
    rig_file: RigArgument,
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="A short trial run.")] = None,
    start: Start = None,
    end: End = None,
    json: Json = False,
) -> None:
    """Forecast what a planned test can identify. Given a trial run's record, look for wiring mistakes instead."""
    from shakeid.analysis.check.results import PlanCheck, TrialCheck
    from shakeid.analysis.check.terminal import print_check
    from shakeid.output.provenance import provenance_of
    from shakeid.rig import load_rig

    show_progress_messages()
    rig = load_rig(rig_file)
    found: PlanCheck | TrialCheck
    if files:
        from replay.stretch import stretch
        from shakeid.analysis.check.trial import check_trial

        _ = rig.model  # a beam or a truss has no trial run, and is told so before any file is opened
        found = check_trial(rig, stretch(rig.open_record(files), start, end))
    elif start is not None or end is not None:
        raise InputError("--start and --end choose a stretch of a record. Name its file after the rig.")
    else:
        from shakeid.analysis.check.plan import check_plan

        found = check_plan(rig)
    found.provenance = provenance_of("check", rig, files or [], {"start": start, "end": end})
    print_json(found) if json else print_check(found, rig)

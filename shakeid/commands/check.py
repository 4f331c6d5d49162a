from pathlib import Path
from typing import Annotated

import typer

from shakeid.commands._common import Json, RigArgument, print_json, show_progress_messages


def check(
    rig_file: RigArgument,
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="A short trial run.")] = None,
    json: Json = False,
) -> None:
    """Is this test worth running? With a trial run's record: is it wired right?"""
    from shakeid.check.printing import print_check
    from shakeid.check.results import PlanCheck, TrialCheck
    from shakeid.rig import load_rig

    show_progress_messages()
    rig = load_rig(rig_file)
    found: PlanCheck | TrialCheck
    if files:
        from shakeid.check.trial import check_trial

        _ = rig.model  # a beam or a truss has no trial run, and is told so before any file is opened
        found = check_trial(rig, rig.open_record(files))
    else:
        from shakeid.check.plan import check_plan

        found = check_plan(rig)
    print_json(found) if json else print_check(found, rig)

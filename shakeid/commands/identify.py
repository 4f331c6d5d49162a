from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._common import (
    EstimatesFile,
    Filters,
    Json,
    PriorFile,
    ReportFile,
    RigArgument,
    Seed,
    print_json,
    progress_bar,
    say,
    show_progress_messages,
)


def identify(
    rig_file: RigArgument,
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="The record.")] = None,
    filters: Filters = None,
    passes: Annotated[
        int | None, typer.Option(min=1, max=100, help="Go over the data up to this many times (global iteration).")
    ] = None,
    weight: Annotated[
        float, typer.Option(min=2, max=1e12, help="Each further pass starts from the last covariance times this.")
    ] = 100.0,
    estimates: EstimatesFile = None,
    report: ReportFile = None,
    prior: PriorFile = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Identify a structure offline, from a record or from the rig's load tests."""
    from shakeid import offline
    from shakeid.outputs import Outputs
    from shakeid.rig import UPDATING_FILTER, load_rig
    from shakeid.tables import print_result

    show_progress_messages()
    rig = load_rig(rig_file)
    if prior:
        from shakeid.prior import with_prior

        rig = with_prior(rig, prior)
    kinds = offline.choose_filters(rig, filters, files or [])

    if kinds == [UPDATING_FILTER]:
        from shakeid.updating.identify import identify_tests
        from shakeid.updating.model import parameter_units

        if estimates:
            raise InputError("Load tests have no samples to write with --estimates. Use --report or --json.")
        result = identify_tests(rig, passes=passes, report=report)
        print_json(result) if json else print_result(result, parameter_units(rig))
        return

    paths = offline.record_paths(rig, files or [])
    with Outputs(rig, kinds, estimates, report, inputs=paths) as outputs:
        record = rig.open_record(paths)
        with progress_bar() as progress:
            result = offline.identify_record(
                rig, record, kinds, passes=passes or 1, weight=weight, seed=seed, outputs=outputs, progress=progress
            )
        print_json(result) if json else print_result(result, {item.name: item.unit for item in rig.model.parameters})
        for path in outputs.finish(result):
            say(f"Wrote {path}")

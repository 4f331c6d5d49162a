from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._options import (
    BaselineFile,
    End,
    EstimatesFile,
    Filters,
    Json,
    PriorFile,
    ReportFile,
    RigArgument,
    Seed,
    Start,
)
from shakeid.output.console import print_json, progress_bar, say, show_progress_messages


def identify(
    rig_file: RigArgument,
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="The record.")] = None,
    filters: Filters = None,
    passes: Annotated[
        int | None, typer.Option(min=1, max=100, help="Go over the data up to this many times (global iteration).")
    ] = None,
    weight: Annotated[
        float, typer.Option(min=2, max=1e12, help="With --passes, multiply the covariance by this between passes.")
    ] = 100.0,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Use the whole record for each estimate, which improves the drifts.")
    ] = False,
    start: Start = None,
    end: End = None,
    estimates: EstimatesFile = None,
    report: ReportFile = None,
    prior: PriorFile = None,
    baseline: BaselineFile = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Estimate stiffness, damping and modes from a record, or from the rig's static and hammer tests."""
    from replay.stretch import stretch
    from shakeid.analysis import identify as offline
    from shakeid.analysis.baseline import measure_baseline
    from shakeid.output.files import Outputs
    from shakeid.output.provenance import provenance_of
    from shakeid.output.tables import print_result
    from shakeid.rig import UPDATING_FILTER, load_rig

    show_progress_messages()
    rig = load_rig(rig_file)
    if prior:
        from shakeid.rig.prior import with_prior

        rig = with_prior(rig, prior)
    kinds = offline.choose_filters(rig, filters, files or [], smooth=smooth)

    if kinds == [UPDATING_FILTER]:
        from shakeid.analysis.load_tests.identify import identify_tests
        from shakeid.analysis.load_tests.model import parameter_units

        if estimates:
            raise InputError("Load tests have no samples to write with --estimates. Use --report or --json.")
        if baseline:
            raise InputError("Load tests have no motion to compare. Leave out --baseline.")
        if start is not None or end is not None:
            raise InputError("Load tests have no clock. Leave out --start and --end.")
        show = print_json if json else lambda result: print_result(result, parameter_units(rig))
        identify_tests(rig, passes=passes, prior=prior, report=report, show=show)
        return

    paths = offline.record_paths(rig, files or [])
    with Outputs(rig, kinds, estimates, report, inputs=paths, baseline=baseline) as outputs:
        record = stretch(rig.open_record(paths), start, end)
        reference = measure_baseline(rig, baseline) if baseline else None
        with progress_bar() as progress:
            result = offline.identify_record(
                rig,
                record,
                kinds,
                passes=passes or 1,
                weight=weight,
                seed=seed,
                smooth=smooth,
                outputs=outputs,
                progress=progress,
                baseline=reference,
            )
        options = {"filter": kinds, "passes": passes, "weight": weight, "smooth": smooth, "start": start, "end": end}
        earlier = {"prior": prior, "baseline": baseline}
        result.provenance = provenance_of("identify", rig, paths, {**options, **earlier, "seed": seed})
        print_json(result) if json else print_result(result, rig.model.units)
        for path in outputs.finish(result):
            say(f"Wrote {path}")

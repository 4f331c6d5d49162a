from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._options import Filters, Json, ReportFile, RigArgument
from shakeid.output.console import print_json, progress_bar, say, show_progress_messages

Records = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[FILE|FOLDER]...", help="Measured records. Without any, the rig is simulated."),
]
Runs = Annotated[
    int | None, typer.Option(min=1, help="Seeds per case and filter: 20 by default, or 1 for each measured record.")
]
Sweeps = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="KEY=A,B", help="Try these values of a rig key, as in rate=100,200. Repeatable."),
]
SameRecord = Annotated[
    bool, typer.Option("--same-record", help="Simulate one record, and change only the filter's seed.")
]


def study(
    rig_file: RigArgument,
    records: Records = None,
    filters: Filters = None,
    runs: Runs = None,
    sweeps: Sweeps = None,
    same_record: SameRecord = False,
    truth: Annotated[
        str | None, typer.Option(metavar="RIG", help="Simulate this rig, and filter with the other.")
    ] = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Seconds of each simulated record.")] = None,
    passes: Annotated[
        int | None, typer.Option(min=1, max=100, help="Go over each record up to this many times.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The first run's seed; the others count up from it.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes on this machine; one per core by default.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    report: ReportFile = None,
    histories: Annotated[bool, typer.Option("--histories", help="With --json, add the curves through time.")] = False,
    json: Json = False,
) -> None:
    """Repeat a test over seeds, filters and settings, and report the errors and how well the sd describe them."""
    from shakeid.analysis.study.plan import plan_study
    from shakeid.analysis.study.runner import run_study
    from shakeid.analysis.study.sweeps import parse_sweeps
    from shakeid.analysis.study.tables import print_study
    from shakeid.output.export.paths import PAGE_SUFFIXES, claim
    from shakeid.output.provenance import provenance_of
    from shakeid.rig import load_rig

    show_progress_messages()
    if workers and scheduler is not None:
        raise InputError("--workers counts local processes, and a cluster has its own. Leave out one of the two.")
    rig = load_rig(rig_file)
    trials = plan_study(
        rig,
        records or (),
        filters=filters,
        runs=runs,
        sweeps=parse_sweeps(sweeps or []),
        same_record=same_record,
        truth=load_rig(truth) if truth else None,
        duration=duration,
        passes=passes,
        seed=seed,
    )
    inputs = {rig.source.path, *(file for trial in trials for file in trial.files)}
    page = claim(report, PAGE_SUFFIXES, inputs) if report else None
    with progress_bar() as show:
        result = run_study(
            trials, workers=workers, scheduler=scheduler, progress=lambda done: show("runs", done, len(trials))
        )

    options = {"filter": filters, "runs": runs, "sweep": sweeps, "same_record": same_record, "truth": truth}
    each = {"duration": duration, "passes": passes, "seed": seed}
    result.provenance = provenance_of("study", rig, sorted(inputs - {rig.source.path}), {**options, **each})
    print_json(result if histories else result.without_histories()) if json else print_study(result)
    if page:
        from shakeid.analysis.study.report import write_report

        write_report(page, result, rig.source.text)
        say(f"Wrote {report}")
    if not result.completed or result.completed + result.failed < result.planned:
        raise typer.Exit(1)

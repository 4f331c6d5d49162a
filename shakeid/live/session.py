"""From a command line to a plan, and from a finished run to the screen. Bad input is refused before anything starts."""

import importlib
import pickle
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from pathlib import Path

from daq.errors import InputError
from daq.link.keys import read_keys
from daq.link.sockets import Endpoint, check_free
from shakeid.analysis.reduction import add_reduction_cost
from shakeid.live.controls.day import Day
from shakeid.live.controls.keyboard import Keys, single_keys, started_by_hand
from shakeid.live.plan import Acquiring, Estimating, Failed, Plan, Viewing
from shakeid.live.supervision import after_run
from shakeid.live.supervision.stop_signals import Ending, save_result
from shakeid.live.supervision.supervisor import Supervisor
from shakeid.live.terminal import Terminal
from shakeid.live.totals import RunTotals
from shakeid.messages import SCOPE
from shakeid.output.console import print_json, say, show_progress_messages
from shakeid.output.files import Outputs
from shakeid.output.provenance import provenance_of
from shakeid.output.results import FORMAT, Result
from shakeid.output.tables import console, print_result
from shakeid.rig import UPDATING_FILTER, Rig, load_rig
from shakeid.rig.sources import build_source

PLOTJUGGLER = "tcp://127.0.0.1:9872"  # where PlotJuggler looks unless told otherwise


def live_rig(name: str, prior: Path | None = None) -> Rig:
    rig = load_rig(name)
    if prior:
        from shakeid.rig.prior import with_prior

        rig = with_prior(rig, prior)
    if rig.has_model:
        _ = rig.model  # refuses a rig that has only load tests
    return rig


def acquiring(
    rig: Rig,
    replay: Sequence[Path] | None,
    more: Sequence[Path] | None,
    speed: float,
    duration: float | None,
    record: Path | None,
    no_record: bool = False,
) -> Acquiring:
    if record and no_record:
        raise InputError("--record and --no-record contradict each other. Give one of them.")
    if more and not replay:
        raise InputError(f"{more[0]}: to play a record, write --replay before it.")
    job = Acquiring((*(replay or ()), *(more or ())), speed, duration, record, no_record=no_record)
    rig.check_planned()
    build_source(rig, replay=job.replay, speed=speed, duration=duration)  # it checks, and opens nothing
    return job


def listening(address: str, keys: Path | None, insecure: bool) -> Endpoint:
    return Endpoint.parse(address, read_keys(keys, "estimate") if keys else None).check_exposure(insecure)


def plotjuggler_port(wanted: bool, address: str | None, insecure: bool) -> Endpoint | None:
    if not (wanted or address):
        return None
    endpoint = Endpoint.parse(address or PLOTJUGGLER)
    if not (endpoint.is_loopback or insecure):
        raise InputError(
            f"{endpoint}: PlotJuggler cannot use keys, so anyone could read this. Pass --insecure to allow it."
        )
    return endpoint


def estimating(
    rig: Rig,
    filters: Sequence[str] | None,
    publish: Endpoint,
    plotjuggler: Endpoint | None,
    view: Viewing | None = None,
) -> Estimating:
    if not rig.has_model:
        if filters:
            raise rig.error((), "a filter needs a 'model'. Add one, or leave out --filter.")
        return Estimating((SCOPE,), publish, plotjuggler, view)
    kinds = list(dict.fromkeys(filters or [kind for kind in rig.filters if kind != UPDATING_FILTER] or ["ekf"]))
    if UPDATING_FILTER in kinds:
        raise InputError(f"'{UPDATING_FILTER}' works on load tests, not on samples. Choose 'ekf' or another filter.")
    for kind in kinds:
        rig.options(kind)
    return Estimating(tuple(kinds), publish, plotjuggler, view)


def follow(
    plan: Plan,
    estimates: Path | None,
    report: Path | None,
    json: bool,
    baseline: Path | None = None,
    prior: Path | None = None,
) -> None:
    """Run a plan that has filters, print its result, and write the files. The rig already starts from any `prior`."""
    assert plan.estimating
    kinds, source = list(plan.estimating.kinds), plan.acquiring or Acquiring()
    if not plan.rig.has_model and (estimates or report or baseline):
        cure = "Add one, or record the run and give its file to 'shakeid modes' or 'shakeid campaign'."
        raise plan.rig.error((), f"--estimates, --report and --baseline need a 'model'. {cure}")
    _check_ports([plan.link, plan.estimating.publish, *filter(None, [plan.estimating.plotjuggler])])
    with ExitStack() as stack:
        files = Outputs(plan.rig, kinds, estimates, report, source.replay, source.record, baseline)
        outputs = stack.enter_context(files)
        if report:  # now, since it takes seconds that the end of a run may not have
            importlib.import_module("shakeid.output.report.dynamic")
        reference = None
        if baseline:  # before the source starts, so that one that will not do is refused while that costs nothing
            from shakeid.analysis.baseline import measure_baseline  # it needs numba, which is slow to import

            show_progress_messages()
            say(f"Measuring the baseline in {baseline}")
            reference = pickle.dumps(measure_baseline(plan.rig, baseline))
        keep = bool(estimates or report)
        plan = replace(plan, estimating=replace(plan.estimating, keep_outputs=keep, baseline=reference))
        keys = Keys() if plan.acquiring and started_by_hand() else None
        stays = bool(keys) and sys.stdout.isatty() and not json
        with Ending() as ending:
            with Terminal(console(stderr=True)) as terminal, single_keys() if keys else nullcontext():
                terminal.headline = "Starting" if plan.acquiring else f"Waiting for a source at {plan.link}"
                day = stack.enter_context(closing(Day(plan, terminal, keys, baseline))) if plan.acquiring else None
                supervisor = Supervisor(plan, terminal, outputs.add, ending, day, keep_dashboard=stays)
                outputs.warn_through(supervisor.tell_of_outputs, source.duration)
                totals = supervisor.run()
            if dashboard := supervisor.dashboard:
                stack.callback(dashboard.kill)
            if day:
                day.end(totals)
            if not totals.aborted:
                result = totals.result(kinds)
                add_reduction_cost(plan.rig, result)
                # Windows gives a closed console only 5 s, which a long recording's checksum could use up.
                read = [*source.replay, *map(Path, () if ending.unseen else totals.recordings)]
                options = {"filter": kinds, "prior": prior, "baseline": baseline, "seed": plan.seed}
                result.provenance = provenance_of("run", plan.rig, read, options | {"duration": source.duration})
                try:
                    _deliver(plan.rig, result, outputs, ending, estimates or report, totals.recordings, json)
                except InputError as error:  # it must not hide a failed recording, or cost the day's table
                    report, earlier = None, totals.failure or Failed("", bad_input=True)
                    totals.failure = replace(earlier, message=f"{earlier.message}\n{error}".strip())
            called_off = bool(ending.requested and not (totals.checkpoints or terminal.meta))
            if ending.dismissed or totals.aborted or not (day and totals.acquired and (day.recordings or dashboard)):
                return _leave(totals, called_off)
        after_run.complete_table(day)  # all is safe by now, so Ctrl-C may end these waits
        if dashboard:
            after_run.stay(day, plan.rig, result, totals, report)
        _leave(totals, called_off)


def _deliver(
    rig: Rig, result: Result, outputs: Outputs, ending: Ending, file: Path | None, recordings: list[str], json: bool
) -> None:
    """The files come first, since the screen may be gone or stuck. A file that fails does not cost the result."""
    if saved := bool(result.samples and ending.unseen):  # at once: Windows gives a closed console only 5 s
        save_result(result, [file, *recordings])
    try:
        written = outputs.finish(result) if result.samples else []
    finally:
        units = rig.model.units if rig.has_model else {}
        print_json(result) if json else print_result(result, units)
        if result.samples and ending.unseen and not saved:
            save_result(result, [file, *recordings])
        for recording in recordings:
            say(f"Recorded {recording}")
    for path in written:
        say(f"Wrote {path}")


def supply(plan: Plan, json: bool) -> None:
    """Run a plan that has only a source, and say what it took."""
    with Ending() as ending:
        with Terminal(console(stderr=True)) as terminal:
            terminal.headline = f"Waiting for 'shakeid estimate' at {plan.link}"
            totals = Supervisor(plan, terminal, ending=ending).run()
        if not totals.aborted:
            _print_counts(totals, json)
        _leave(totals, called_off=bool(ending.requested))


def _print_counts(totals: RunTotals, json: bool) -> None:
    rate = totals.source.rate if totals.source else None
    if json:
        counts = {"rate": rate, "samples": totals.acquired, "delivered": totals.delivered}
        print_json({"format": FORMAT, **counts, "recordings": totals.recordings})
    else:
        fate = "the filters saw the run to its end" if totals.delivered else "the filters did not confirm the end"
        print(f"{totals.acquired} samples{f' at {rate:.6g} Hz' if rate else ''}; {fate}.")
        for path in totals.recordings:
            print(f"Recorded {path}")


def _check_ports(endpoints: list[Endpoint]) -> None:
    for index, endpoint in enumerate(endpoints):
        if endpoint.port in [other.port for other in endpoints[:index]]:
            raise InputError(f"{endpoint}: two of the addresses have this port. Give each its own.")
        check_free(endpoint)


def _leave(totals: RunTotals, called_off: bool) -> None:
    """A run that the user `called_off` while it was starting has not failed."""
    counted = totals.acquired or any(each.processed for each in totals.finished.values())
    if not (counted or called_off or totals.failure):
        cure = "Check the device and its cable; 'shakeid devices' lists what is connected."
        totals.failure = Failed(f"no sample came, so there is no result. {cure}", bad_input=False)
    if failure := totals.failure:
        if failure.bad_input:
            raise InputError(failure.message)
        say(f"error: {failure.message}")
        raise SystemExit(1)

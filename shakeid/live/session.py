"""From a command line to a plan, and from a finished run to the screen. Bad input is refused before anything starts."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from daq.errors import InputError
from daq.link.keys import read_keys
from daq.link.sockets import Endpoint, check_free
from shakeid.commands._common import print_json, say
from shakeid.live.ledger import Ledger
from shakeid.live.plan import Acquiring, Estimating, Plan, Viewing
from shakeid.live.supervisor import Supervisor
from shakeid.live.terminal import Terminal
from shakeid.outputs import Outputs
from shakeid.results import FORMAT
from shakeid.rig import UPDATING_FILTER, Rig, load_rig
from shakeid.sources import build_source
from shakeid.tables import console, print_result

PLOTJUGGLER = "tcp://127.0.0.1:9872"  # where PlotJuggler looks unless told otherwise


def live_rig(name: str, prior: Path | None = None) -> Rig:
    rig = load_rig(name)
    if prior:
        from shakeid.prior import with_prior

        rig = with_prior(rig, prior)
    _ = rig.model  # refuses a rig that has only load tests
    return rig


def acquiring(
    rig: Rig,
    replay: Sequence[Path] | None,
    more: Sequence[Path] | None,
    speed: float,
    duration: float | None,
    record: Path | None,
) -> Acquiring:
    if more and not replay:
        raise InputError(f"{more[0]}: to play a record, write --replay before it.")
    job = Acquiring((*(replay or ()), *(more or ())), speed, duration, record)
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
    kinds = list(dict.fromkeys(filters or [kind for kind in rig.filters if kind != UPDATING_FILTER] or ["ekf"]))
    if UPDATING_FILTER in kinds:
        raise InputError(f"'{UPDATING_FILTER}' works on load tests, not on samples. Choose 'ekf' or another filter.")
    for kind in kinds:
        rig.options(kind)
    return Estimating(tuple(kinds), publish, plotjuggler, view)


def follow(plan: Plan, estimates: Path | None, report: Path | None, json: bool) -> None:
    """Run a plan that has filters, print its result, and write the files."""
    assert plan.estimating
    kinds, source = list(plan.estimating.kinds), plan.acquiring or Acquiring()
    _check_ports([plan.link, plan.estimating.publish, *filter(None, [plan.estimating.plotjuggler])])
    with Outputs(plan.rig, kinds, estimates, report, inputs=source.replay, recording=source.record) as outputs:
        plan = replace(plan, estimating=replace(plan.estimating, keep_outputs=bool(estimates or report)))
        with Terminal(console(stderr=True)) as terminal:
            terminal.headline = "Starting" if plan.acquiring else f"Waiting for a source at {plan.link}"
            ledger = Supervisor(plan, terminal, outputs.add).run()
        if not ledger.aborted:
            result = ledger.result(kinds)
            print_json(result) if json else print_result(result, {p.name: p.unit for p in plan.rig.model.parameters})
            for recording in ledger.recordings:
                say(f"Recorded {recording}")
            for path in outputs.finish(result) if result.samples else []:
                say(f"Wrote {path}")
    _leave(ledger)


def supply(plan: Plan, json: bool) -> None:
    """Run a plan that has only a source, and say what it took."""
    with Terminal(console(stderr=True)) as terminal:
        terminal.headline = f"Waiting for 'shakeid estimate' at {plan.link}"
        ledger = Supervisor(plan, terminal).run()
    if not ledger.aborted:
        rate = ledger.source.rate if ledger.source else None
        if json:
            counts = {"rate": rate, "samples": ledger.acquired, "delivered": ledger.delivered}
            print_json({"format": FORMAT, **counts, "recordings": ledger.recordings})
        else:
            fate = "the filters saw the run to its end" if ledger.delivered else "the filters did not confirm the end"
            print(f"{ledger.acquired} samples{f' at {rate:.6g} Hz' if rate else ''}; {fate}.")
            for path in ledger.recordings:
                print(f"Recorded {path}")
    _leave(ledger)


def _check_ports(endpoints: list[Endpoint]) -> None:
    for index, endpoint in enumerate(endpoints):
        if endpoint.port in [other.port for other in endpoints[:index]]:
            raise InputError(f"{endpoint}: two of the addresses have this port. Give each its own.")
        check_free(endpoint)


def _leave(ledger: Ledger) -> None:
    if failure := ledger.failure:
        if failure.bad_input:
            raise InputError(failure.message)
        say(f"error: {failure.message}")
        raise SystemExit(1)

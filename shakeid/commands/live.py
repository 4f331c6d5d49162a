"""The commands that run a test live, whole or in two halves."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from shakeid.commands._options import (
    BaselineFile,
    EstimatesFile,
    Filters,
    Json,
    Keys,
    PriorFile,
    ReportFile,
    RigArgument,
    Seed,
)
from shakeid.dashboard import DEFAULT_PORT
from shakeid.messages import DEFAULT_ADDRESS

LINK = "tcp://127.0.0.1:7411"

Replay = Annotated[
    list[Path] | None, typer.Option(metavar="FILE...", help="Play this record, in place of the rig's source.")
]
# An option takes one value, so the further files of `--replay A B C` arrive as arguments.
MoreFiles = Annotated[list[Path] | None, typer.Argument(metavar="[FILE]", hidden=True)]
Speed = Annotated[
    float, typer.Option(metavar="X", help="Play X times faster than real time; 0 is as fast as the filters go.")
]
Duration = Annotated[float | None, typer.Option(metavar="S", help="End after this many seconds of samples.")]
Record = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Record the raw readings in this TDMS file. Hardware is recorded even without it."
    ),
]
NoRecord = Annotated[bool, typer.Option("--no-record", help="Record nothing, even from hardware.")]
Publish = Annotated[str, typer.Option(metavar="ADDRESS", help="The ZeroMQ address at which viewers get the estimates.")]
NoView = Annotated[bool, typer.Option("--no-view", help="Do not start the dashboard.")]
Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The dashboard's port; 0 is any free one.")]
PlotJuggler = Annotated[bool, typer.Option("--plotjuggler", help="Also publish for PlotJuggler, on its usual port.")]
PlotJugglerAt = Annotated[str | None, typer.Option(metavar="ADDRESS", help="As --plotjuggler, at another address.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow addresses beyond this machine without keys.")]


def run(
    rig_file: RigArgument,
    more: MoreFiles = None,
    replay: Replay = None,
    speed: Speed = 1.0,
    duration: Duration = None,
    record: Record = None,
    no_record: NoRecord = False,
    filters: Filters = None,
    prior: PriorFile = None,
    baseline: BaselineFile = None,
    estimates: EstimatesFile = None,
    report: ReportFile = None,
    publish: Publish = DEFAULT_ADDRESS,
    no_view: NoView = False,
    port: Port = DEFAULT_PORT,
    plotjuggler: PlotJuggler = False,
    plotjuggler_at: PlotJugglerAt = None,
    keys: Keys = None,
    insecure: Insecure = False,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Run a test live: record the sensors and show the estimates. Ctrl-C ends it and prints the result."""
    from daq.link.sockets import Endpoint
    from shakeid.live import session
    from shakeid.live.plan import Plan, Viewing

    rig = session.live_rig(rig_file, prior)
    acquiring = session.acquiring(rig, replay, more, speed, duration, record, no_record)
    estimating = session.estimating(
        rig,
        filters,
        session.listening(publish, keys, insecure),
        session.plotjuggler_port(plotjuggler, plotjuggler_at, insecure),
        None if no_view else Viewing(port, keys),
    )
    session.follow(
        Plan(rig, Endpoint.private(1)[0], acquiring, estimating, seed), estimates, report, json, baseline, prior
    )


def demo(**options: Any) -> None:
    """Shake a simulated frame, damage it partway, and watch the estimates follow. The same as: shakeid run demo"""
    run("demo", **options)


# Typer reads a command's options from its signature, and these are `run`'s without the rig.
demo.__signature__ = inspect.Signature(list(inspect.signature(run).parameters.values())[1:])  # type: ignore[attr-defined]
demo.__annotations__ = run.__annotations__


def acquire(
    rig_file: RigArgument,
    more: MoreFiles = None,
    link: Annotated[str, typer.Option(metavar="ADDRESS", help="Where 'shakeid estimate' listens.")] = LINK,
    replay: Replay = None,
    speed: Speed = 1.0,
    duration: Duration = None,
    record: Record = None,
    no_record: NoRecord = False,
    keys: Keys = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Acquire and record a rig's readings, and send them to 'shakeid estimate', on this host or another."""
    from daq.link.keys import read_keys
    from daq.link.sockets import Endpoint
    from shakeid.live import session
    from shakeid.live.plan import Plan

    rig = session.live_rig(rig_file)
    acquiring = session.acquiring(rig, replay, more, speed, duration, record, no_record)
    endpoint = Endpoint.parse(link, read_keys(keys, "acquire") if keys else None)
    session.supply(Plan(rig, endpoint, acquiring, None, seed), json)


def estimate(
    rig_file: RigArgument,
    link: Annotated[str, typer.Option(metavar="ADDRESS", help="Listen here for the source.")] = LINK,
    filters: Filters = None,
    prior: PriorFile = None,
    baseline: BaselineFile = None,
    estimates: EstimatesFile = None,
    report: ReportFile = None,
    publish: Publish = DEFAULT_ADDRESS,
    plotjuggler: PlotJuggler = False,
    plotjuggler_at: PlotJugglerAt = None,
    keys: Keys = None,
    insecure: Insecure = False,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Filter the samples that 'shakeid acquire' or your own program sends, and publish the estimates."""
    from shakeid.live import session
    from shakeid.live.plan import Plan

    rig = session.live_rig(rig_file, prior)
    estimating = session.estimating(
        rig,
        filters,
        session.listening(publish, keys, insecure),
        session.plotjuggler_port(plotjuggler, plotjuggler_at, insecure),
    )
    session.follow(
        Plan(rig, session.listening(link, keys, insecure), None, estimating, seed),
        estimates,
        report,
        json,
        baseline,
        prior,
    )

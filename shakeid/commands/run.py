from shakeid.commands import _live as live
from shakeid.commands._options import (
    BaselineFile,
    EstimatesFile,
    Filters,
    Json,
    PriorFile,
    ReportFile,
    RigArgument,
    Seed,
)
from shakeid.dashboard import DEFAULT_PORT
from shakeid.messages import DEFAULT_ADDRESS


def run(
    rig_file: RigArgument,
    more: live.MoreFiles = None,
    replay: live.Replay = None,
    speed: live.Speed = 1.0,
    duration: live.Duration = None,
    record: live.Record = None,
    no_record: live.NoRecord = False,
    filters: Filters = None,
    prior: PriorFile = None,
    baseline: BaselineFile = None,
    estimates: EstimatesFile = None,
    report: ReportFile = None,
    publish: live.Publish = DEFAULT_ADDRESS,
    no_view: live.NoView = False,
    port: live.Port = DEFAULT_PORT,
    plotjuggler: live.PlotJuggler = False,
    plotjuggler_at: live.PlotJugglerAt = None,
    keys: live.Keys = None,
    insecure: live.Insecure = False,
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
    session.follow(Plan(rig, Endpoint.private(1)[0], acquiring, estimating, seed), estimates, report, json, baseline)

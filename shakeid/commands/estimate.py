from typing import Annotated

import typer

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
from shakeid.messages import DEFAULT_ADDRESS


def estimate(
    rig_file: RigArgument,
    link: Annotated[str, typer.Option(metavar="ADDRESS", help="Listen here for the source.")] = live.LINK,
    filters: Filters = None,
    prior: PriorFile = None,
    baseline: BaselineFile = None,
    estimates: EstimatesFile = None,
    report: ReportFile = None,
    publish: live.Publish = DEFAULT_ADDRESS,
    plotjuggler: live.PlotJuggler = False,
    plotjuggler_at: live.PlotJugglerAt = None,
    keys: live.Keys = None,
    insecure: live.Insecure = False,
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
        Plan(rig, session.listening(link, keys, insecure), None, estimating, seed), estimates, report, json, baseline
    )

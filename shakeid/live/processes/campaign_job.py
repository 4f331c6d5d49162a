"""Adds one finished recording to the day's table, in a process of low priority that then ends."""

import pickle
from pathlib import Path

from daq.errors import InputError
from replay.recording.marks import BASELINE, MARK
from shakeid.analysis.campaign import Campaign
from shakeid.dashboard.server import lower_priority
from shakeid.live.child import ParentPipe
from shakeid.live.plan import Order, Plan, SharedState, Tabulated
from shakeid.output.campaign import findings, planned_table, table_of
from shakeid.output.report.campaign import build_report


def serve(shared: SharedState, parent: ParentPipe, plan: Plan, state: bytes | None, task: Order, report: Path) -> None:
    """`task` adds a file, makes the next usable one the baseline, or gives the latest one a note."""
    assert plan.estimating
    lower_priority()
    kinds = plan.estimating.kinds[:1] if plan.rig.has_model else None
    campaign: Campaign = pickle.loads(state) if state else Campaign(plan.rig, kinds, plan.seed)
    runs, problem = campaign.result.runs, None
    if task.action == "add":
        campaign.add(Path(task.text))
    elif task.action == BASELINE and task.text not in campaign.divided:  # it names the recording that was on, if any
        campaign.set_baseline()
    elif task.action == MARK and runs:
        runs[-1].notes.append(f"Note after this run: {task.text}")
    campaign.programme.refresh()
    try:
        page = build_report(plan.rig, campaign.result).write(report)
    except InputError as error:
        page, problem = None, str(error)
    lines = [f"Run {number}: {line}" for number, line in findings(campaign.result)]
    parent.send(
        Tabulated(
            pickle.dumps(campaign), *table_of(campaign.result), lines, problem, page, planned_table(campaign.result)
        )
    )

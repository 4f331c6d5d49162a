"""The report of `campaign`, and of a live run's recordings."""

from typing import Any

import numpy as np

from shakeid.output.campaign import WORDS, CampaignResult, Run, findings, tables_of
from shakeid.output.report import monitoring
from shakeid.output.report.demands import has_strengths
from shakeid.output.report.page import Page, signature
from shakeid.output.report.style import add_legend, colour, plot
from shakeid.output.tables import demand_rows, mode_rows, parameter_rows
from shakeid.output.trends import Trend, trends
from shakeid.rig import Rig

MAX_EVENTS = 50  # for each run
MAX_TICKS = 20


def build_report(rig: Rig, result: CampaignResult) -> Page:
    page = Page(rig.name, f"{len(result.runs)} run{'s' * (len(result.runs) != 1)}. {signature()}")
    for number, line in (found := findings(result)):
        page.warning(f"Run {number}, {result.runs[number - 1].name}: {line}")
    against = {run.baseline for number, run in enumerate(result.runs, 1) if run.baseline and run.baseline != number}
    if against and not found:
        page.headline(f"No change was found against run {' or '.join(map(str, sorted(against)))}.")
    page.section("Runs")
    for headings, rows in tables_of(result):
        page.table(headings, rows, [index for index, heading in enumerate(headings) if heading not in WORDS])
    page.note(
        "Motion and demands are peaks. Ductility and residual drift are the largest of any storey, within that run."
        " Δ is the change against the nearest baseline above it."
        " ± is one sd, and bars are 95 % intervals."
    )
    page.figures((_figure(trend, len(result.runs)) for trend in trends(result)), columns=2)
    for number, run in enumerate(result.runs, 1):
        page.section(f"Run {number}: {run.name}")
        _add_run(page, rig, run)
    page.section("Rig")
    page.code(rig.source.text)
    return page


def _figure(trend: Trend, runs: int) -> Any:
    made, lines = plot(trend.title, "run", trend.label, height=280, x_range=(0.5, runs + 0.5)), {}
    made.xaxis.ticker = list(range(1, runs + 1, runs // MAX_TICKS + 1))
    for index, (name, points) in enumerate(trend.lines.items()):
        run, value, reach = np.array(points).reshape(-1, 3).T
        run = run + 0.04 * (index - (len(trend.lines) - 1) / 2)  # so that the bars do not hide each other
        made.segment(run, value - reach, run, value + reach, color=colour(index), line_width=2)
        made.scatter(run, value, color=colour(index), size=7)
        lines[name] = made.line(run, value, color=colour(index), line_width=2)
    add_legend(made, lines)
    return made


def _add_run(page: Page, rig: Rig, run: Run) -> None:
    if run.error:
        return page.warning(f"Not used. {run.error}")
    for note in run.notes:
        page.headline(note)
    for name, peaks in run.table_motion.items():
        motion = f"{peaks.acceleration:.3g} m/s², {1000 * peaks.velocity:.3g} mm/s, {1000 * peaks.displacement:.3g} mm"
        page.text(f"Peaks of '{name}': {motion}.")
    if run.measured_modes:
        page.table(*mode_rows(run.measured_modes))
    for kind, found in run.filters.items():
        if found.verdict:
            monitoring.add_verdict(page, found.verdict, f" ({kind})" * (len(run.filters) > 1))
        if found.parameters:
            page.table(*parameter_rows(found.parameters, rig.model.units))
        if found.modes:
            page.table(*mode_rows(found.modes))
        if found.demands:
            page.table(*demand_rows(found.demands, strengths=has_strengths(rig)))
    events = [event for event in run.events if not event["message"].endswith(tuple(run.notes))]
    if events:
        rows = [[f"{event['time']:.2f}", event["type"], event["message"]] for event in events[:MAX_EVENTS]]
        page.table(["Time (s)", "Event", ""], rows, (0,))
    if len(events) > MAX_EVENTS:
        page.note(f"… and {len(events) - MAX_EVENTS} more; --json lists them all.")

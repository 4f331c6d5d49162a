"""After a run: the day's table is completed, and a dashboard that a person is watching stays until they leave."""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from daq.errors import InputError
from shakeid.live.controls.day import Day
from shakeid.live.totals import RunTotals
from shakeid.output.console import say
from shakeid.output.results import Result
from shakeid.output.tables import change_of, figures_of
from shakeid.rig import Rig

MAX_PARAMETERS = 8


def complete_table(day: Day) -> None:
    if day.busy:
        say("Adding the last recordings to the day's table. Ctrl-C skips that.")
        with suppress(KeyboardInterrupt):
            day.wait()
    if day.busy:
        say("The day's table is not complete. 'shakeid campaign' makes it from the recordings.")
    if report := day.view.reports.get("day"):
        say(f"Wrote {report}")


def stay(day: Day, rig: Rig, result: Result, totals: RunTotals, report: Path | None) -> None:
    """With no `report` of the user's own, the page links to a brief one that lasts as long as the page."""
    with tempfile.TemporaryDirectory(prefix="shakeid-") as folder, suppress(KeyboardInterrupt, OSError):
        if not report and result.filters and result.samples:
            from shakeid.output.report.dynamic import build_report

            with suppress(InputError):
                report = Path(folder) / "report.html"
                build_report(rig, result, {}, list(map(Path, totals.recordings))).write(report)
        if report and report.exists():
            day.view.reports["run"] = str(report.absolute())
        day.view.result = [totals.failure.message] if totals.failure else []
        day.view.result += _in_brief(rig, result) + [
            f"Recorded {path}" for path in totals.recordings if Path(path) not in day.recordings
        ]
        day.tick()
        say("The run has ended, and its dashboard stays open. Press Enter to leave.")
        sys.stdin.readline()


def _in_brief(rig: Rig, result: Result) -> list[str]:
    lines = [f"{result.samples:,} samples, {result.lost:,} lost."]
    for kind, found in result.filters.items():
        grade, figures = found.verdict.grade if found.verdict else "", []
        for item in rig.model.parameters[:MAX_PARAMETERS] if grade != "unusable" else ():
            estimate = found.parameters[item.name]
            change = f"({change_of(estimate)})" * any(event.get("parameter") == item.name for event in result.events)
            words = (item.name, " ± ".join(filter(None, figures_of(estimate))), item.unit, change.replace("()", ""))
            figures += [" ".join(filter(None, words))] * (estimate.informed or estimate.at_least is not None)
        lines.append(f"{kind}: {grade}." + f" With their sd: {', '.join(figures)}." * bool(figures))
    return lines

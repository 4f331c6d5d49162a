"""What the monitoring found: the verdict, the changes, and how stiffness follows the amplitude."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource

from estimator.estimates import Z95, AmplitudeDependence, Verdict
from replay.recording.marks import BASELINE
from shakeid.output.report.page import Page
from shakeid.output.report.style import add_legend, colour, draw_band, labelled, plot
from shakeid.output.results import Result
from shakeid.output.tables import change_of

MAX_CURVES = 7


def add_verdict(page: Page, verdict: Verdict, by: str = "") -> None:
    sentences = [f"Verdict{by}: {verdict.grade}.", verdict.summary, *verdict.reasons]
    (page.warning if verdict.grade == "unusable" else page.headline)(" ".join(filter(None, sentences)))


def yield_warning(result: Result) -> str:
    """Each storey's first `yield` event, in one paragraph, so that a tall frame's cannot crowd out other warnings."""
    firsts: dict[object, str] = {}
    for event in result.events:
        if event["type"] == "yield":
            firsts.setdefault((event["storey"], event.get("direction")), event["message"])
    return " ".join(firsts.values())


def change_warning(result: Result, event: Mapping[str, Any]) -> str:
    """A `change` event with the figure that the run ended on, which is surer than the one that it was raised on."""
    name, outcome = event["parameter"], result.filters.get(event.get("filter") or "")
    if any(later["type"] == BASELINE and later["time"] > event["time"] for later in result.events):
        return str(event["message"])  # the run ended against another baseline
    if not (
        outcome and "onset" in event and name in outcome.parameters and (change := change_of(outcome.parameters[name]))
    ):
        return str(event["message"])
    others = event.get("candidates", [])[1:]
    doubt = f" The sensors cannot tell this from a change in {' or '.join(others)}." * bool(others)
    return f"{name} changed from about {event['onset']:.2f} s, and ended {change} from its baseline.{doubt}"


def add_amplitude_dependence(page: Page, found: AmplitudeDependence, unit: str | None) -> None:
    page.note(
        "How each parameter followed the size of the motion while the specimen was healthy, with its 95 % band. A flat"
        " line is linear behaviour. One that falls is softer in larger motion. Only gentle motion afterwards can tell"
        " whether that lasts."
    )
    made = plot("", labelled(f"amplitude of {found.state}", unit), "change (%)", height=300, x_axis_type="log")
    lines = {}
    for index, name in enumerate(list(found.change)[:MAX_CURVES]):
        mean, reach = 100 * np.array(found.change[name]), 100 * Z95 * np.array(found.change_sd[name])
        columns = {"time": list(found.amplitudes), "mean": mean, "low": mean - reach, "high": mean + reach}
        lines[name] = draw_band(made, ColumnDataSource(columns), colour(index), 2)
    add_legend(made, lines)
    page.figures([made])

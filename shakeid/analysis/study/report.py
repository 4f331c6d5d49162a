"""A study as one HTML page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimator.estimates import Z95
from shakeid.analysis.study.results import Case, Study
from shakeid.analysis.study.tables import failures, grids, headline, label, remarks
from shakeid.output.export.paths import Claim
from shakeid.output.report.page import Page
from shakeid.output.report.style import INK, PALETTE, colour, labelled, plot

MAX_NAMES = 24  # parameters, and states, that are plotted
MAX_CASES = 2 * len(PALETTE)
MAX_DOTS = 300  # runs of a case


def write_report(claimed: Claim, study: Study, rig_text: str) -> None:
    page = Page(f"Study: {study.rig}", headline(study))
    page.note(
        "Spread is the sd among the runs, and should be near the stated sd. Covered is how often the 95 % interval "
        "held the truth. Parameters are judged at the record's end, and states over all of it."
    )
    for number, case in enumerate(study.cases, 1):
        page.section(f"{number}. {label(case)}")
        page.text(remarks(case))
        for grid in grids(case):
            page.table(*grid)
        for line in failures(case):
            page.warning(line)

    cases = {number: case for number, case in enumerate(study.cases[:MAX_CASES], 1) if case.completed}
    parameters = {name: score.unit for case in cases.values() for name, score in case.parameters.items()}
    states = {name: score.unit for case in cases.values() for name, score in case.states.items()}
    first, all_names = list(parameters)[:MAX_NAMES], list(parameters)[:MAX_NAMES] + list(states)[:MAX_NAMES]
    sections = {
        "Each run's estimate and ±1.96 sd; the truth is dashed": [
            _finals(cases, name, parameters[name]) for name in first
        ],
        "The mean estimate through time": [_lines(cases, "mean", name, parameters[name]) for name in first],
        "Cumulative sampling variance": [_lines(cases, "cumulative_variance", name, None) for name in all_names],
    }
    for heading, figures in sections.items():
        if drawn := [figure for figure in figures if figure.renderers]:
            page.section(heading)
            page.figures(drawn, columns=min(len(drawn), 2))
    if len(study.cases) > MAX_CASES or max(len(parameters), len(states)) > MAX_NAMES:
        page.note(f"The plots show the first {MAX_CASES} cases, and the first {MAX_NAMES} parameters and states.")
    page.section("The rig, before any sweep")
    page.code(rig_text)
    page.write(claimed)


def _finals(cases: dict[int, Case], name: str, unit: str | None) -> Any:
    figure = plot(name, "case, with its runs from left to right", labelled(name, unit))
    figure.xaxis.ticker = list(cases)
    for number, case in cases.items():
        found = [run.parameters[name] for run in case.runs if name in run.parameters][:MAX_DOTS]
        if not found:
            continue
        x = number + 0.8 * ((np.arange(len(found)) + 0.5) / len(found) - 0.5)
        mean, sd = np.array([(estimate.mean, estimate.sd) for estimate in found]).T
        figure.segment(x, mean - Z95 * sd, x, mean + Z95 * sd, color=colour(number - 1), alpha=0.4)
        figure.scatter(x, mean, color=colour(number - 1), size=5)
        if (truth := case.parameters[name].truth) is not None:
            _truth(figure, [number - 0.45, number + 0.45], [truth, truth])
    return figure


def _lines(cases: dict[int, Case], field: str, name: str, unit: str | None) -> Any:
    figure = plot(name, "time (s)", labelled(name, unit) if field == "mean" else "∫ variance dt")
    for number, case in cases.items():
        if case.history and (values := getattr(case.history, field).get(name)):
            dash = "solid" if number <= len(PALETTE) else "dotted"
            style = {"color": colour(number - 1), "line_dash": dash, "line_width": 2}
            figure.line(case.history.time, values, legend_label=f"{number}. {case.filter}", **style)
            if field == "mean" and name in case.history.truth:
                _truth(figure, case.history.time, case.history.truth[name])
    for legend in list(figure.legend):
        legend.update(border_line_color=None, spacing=0, label_height=12, glyph_height=12, label_text_font_size="12px")
        figure.add_layout(legend, "right")
    return figure


def _truth(figure: Any, x: Sequence[float], y: Sequence[float]) -> None:
    figure.line(x, y, color=INK, line_dash="dashed")

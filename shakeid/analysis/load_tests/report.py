"""The HTML report of a rig's tests."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper, PrintfTickFormatter
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import interp_palette

from daq.units import si_unit
from estimator.estimates import Z95, Array
from estimator.updating.neumann import Fit
from shakeid.analysis.load_tests.layouts import MOTIONS, Bar, Layout
from shakeid.analysis.load_tests.plan import Plan
from shakeid.analysis.load_tests.verdict import grade, modes_of
from shakeid.output.export.paths import Claim
from shakeid.output.report.monitoring import add_verdict
from shakeid.output.report.page import Page
from shakeid.output.report.style import BLUE, INK, MEASURED, VERMILION, labelled, plot
from shakeid.output.tables import caveat, mode_rows, with_sd
from shakeid.rig import Rig

_MAX_PLOTS = 48  # per section; a browser slows down with more
_MAX_POINTS = 4000
_TITLES = {"moving_load": "Moving load", "load_steps": "Load steps", "frf": "Frequency response"}
_READABLE = {"displacement": ("mm", 1e3), "rotation": ("mrad", 1e3), "strain": ("microstrain", 1e6)}


def write_report(claimed: Claim, rig: Rig, fit: Fit, plans: Sequence[Plan], sweeps: Sequence[Array]) -> None:
    files = ", ".join(test.measurement.name for test in fit.tests)
    page = Page(rig.name, f"Identified from {files} by the neumann filter. NIS {fit.nis:.3g}.")
    add_verdict(page, verdict := grade(fit))
    for event in fit.events:
        if event.message not in verdict.reasons:
            page.warning(event.message)
    if plans[0].layout.bars:
        page.section("Stiffness")
        page.note("Each element's stiffness against its guess. Dashed grey elements are known, or unseen by the tests.")
        page.figures([_structure(plans[0].layout, fit)])
    _tables(page, fit)
    for index, (plan, sweep) in enumerate(zip(plans, sweeps, strict=True)):
        _test(page, fit, index, plan, sweep)
    _paths(page, fit)
    page.write(claimed)


def _tables(page: Page, fit: Fit) -> None:
    page.section("Parameters")
    rows = [
        (p.name, *with_sd(found.mean, found.sd), f"{p.guess:.4g}", f"{p.sd:.2g}", p.unit or "", caveat(found))
        for p, found in zip(fit.unknowns, fit.parameters.values(), strict=True)
    ]
    page.table(("parameter", "estimate", "± sd", "guess", "± sd", "unit", ""), rows, numbers=(1, 2, 3, 4))
    if fit.modes:
        page.section("Modes")
        page.table(*mode_rows(modes_of(fit)))


def _change(bar: Bar, fit: Fit) -> float | None:
    """In per cent of the guess; None where the tests say nothing of this bar."""
    guesses = {p.name: p.guess for p in fit.unknowns}
    names = [value for value in bar.stiffness if isinstance(value, str) and guesses[value] > 0]
    if not any(fit.parameters[name].informed for name in names):
        return None
    return 100 * (math.prod(fit.parameters[name].mean / guesses[name] for name in names) - 1)


def _structure(layout: Layout, fit: Fit) -> Any:
    ends = np.array([(bar.start, bar.end) for bar in layout.bars], float)
    flat = not np.ptp(ends[..., 1])
    figure = plot("", "", "", height=220 if flat else 380, match_aspect=True)
    figure.grid.visible = figure.yaxis.visible = False
    figure.xaxis.visible = bool(np.ptp(ends[..., 0]))
    figure.x_range.range_padding = figure.y_range.range_padding = 0.15
    changes = np.array([_change(bar, fit) for bar in layout.bars], float)
    seen = np.isfinite(changes)
    reach = float(np.max(abs(changes), initial=1.0, where=seen))
    colours = LinearColorMapper(palette=interp_palette((VERMILION, "#F3F0E8", BLUE), 101), low=-reach, high=reach)
    columns = dict(zip(("x0", "y0", "x1", "y1"), ends.reshape(-1, 4).T, strict=True))
    columns |= {"change": changes, "label": np.array([bar.label for bar in layout.bars])}
    shown, unseen = (ColumnDataSource({key: v[kept] for key, v in columns.items()}) for kept in (seen, ~seen))
    figure.segment(source=unseen, line_color=MEASURED, line_width=3, line_dash="dashed")
    figure.segment(source=shown, line_color=INK, line_width=12)
    bars = figure.segment(source=shown, line_color={"field": "change", "transform": colours}, line_width=10)
    figure.add_tools(HoverTool(renderers=[bars], tooltips="@label: @change{+0.0} %"))
    figure.scatter(*ends.reshape(-1, 2).T, size=9, fill_color="white", line_color=INK)
    figure.scatter(*np.reshape(layout.supports, (-1, 2)).T, marker="triangle", size=20, color=INK)
    if len(layout.bars) <= _MAX_PLOTS:
        # Off centre, so that the labels of crossed braces stay apart.
        places = (ends.mean(axis=1) if flat else 0.68 * ends[:, 0] + 0.32 * ends[:, 1])[seen]
        look = {"text_font_size": "12px", "text_color": INK, "background_fill_color": "white", "padding": 2}
        labels = [f"{change:+.1f} %" for change in changes[seen]]
        figure.text(*places.T, text=labels, anchor="center", y_offset=-20 if flat else 0, **look)
    figure.add_layout(ColorBar(color_mapper=colours, width=14, formatter=PrintfTickFormatter(format="%+g %%")), "right")
    return figure


def _test(page: Page, fit: Fit, index: int, plan: Plan, sweep: Array) -> None:
    measurement, assessed = fit.tests[index].measurement, fit.noise_estimates[index]
    page.section(f"{_TITLES[plan.test.type]}: {measurement.name}")
    page.note("Readings are grey. The fitted model is blue, or red where it misses them by more than noise.")
    channels = np.sort(np.argsort(~assessed.misfit, kind="stable")[:_MAX_PLOTS])
    if len(channels) < len(measurement.channels):
        page.note(f"{len(channels)} of {len(measurement.channels)} channels are shown, misfits first.")
    rows = np.argsort(sweep, kind="stable")[:: -(-len(sweep) // _MAX_POINTS)]

    def curves(channel: int, label: str, view: Any, **options: Any) -> Any:
        figure = plot(
            measurement.channels[channel], labelled(plan.swept, plan.swept_unit), label, height=200, **options
        )
        x, measured, fitted = (
            values.astype(np.float32)
            for values in (
                sweep[rows],
                view(measurement.readings[channel, rows]),
                view(fit.curves[index][channel, rows]),
            )
        )
        figure.scatter(x, measured, size=3 if len(rows) > 200 else 6, color=MEASURED, line_color=None)
        figure.line(x, fitted, line_width=1.5, color=VERMILION if assessed.misfit[channel] else BLUE)
        return figure

    def size(channel: int) -> Any:
        quantity = plan.gauges[measurement.channels[channel]].quantity
        if not plan.dynamic:
            unit, factor = _READABLE[quantity]
            return curves(channel, unit, lambda y: factor * y)
        unit = si_unit(MOTIONS[measurement.experiment.orders[channel]] if quantity in MOTIONS else quantity)
        return curves(channel, f"{unit} per N", lambda y: np.where(y == 0, np.nan, abs(y)), y_axis_type="log")

    page.figures(map(size, channels), columns=3)
    if plan.dynamic:
        page.figures((curves(c, "phase (°)", lambda y: np.angle(y * 1j, deg=True) - 90) for c in channels), columns=3)


def _paths(page: Page, fit: Fit) -> None:
    page.section("Paths through pseudo-time")
    page.note(
        "The last pass: each estimate and its 95 % band, from the guess at 0 to all the readings at 1. "
        "Every test's rows are spread evenly over this span."
    )
    means, sds = fit.last.path()
    time, figures = np.linspace(0, 1, len(means)), []
    for p, mean, sd in zip(fit.unknowns, means.T, sds.T, strict=True):
        figure = plot(p.name, "pseudo-time", p.unit or "", height=180)
        colour = BLUE if fit.parameters[p.name].informed else MEASURED
        figure.varea(
            time, np.maximum(mean - Z95 * sd, p.low), np.minimum(mean + Z95 * sd, p.high), color=colour, alpha=0.2
        )
        figure.line(time, mean, line_width=2, color=colour)
        if mean.max() >= 1e6:
            figure.yaxis.formatter = PrintfTickFormatter(format="%.2e")
        figures.append(figure)
    page.figures(figures, columns=4)

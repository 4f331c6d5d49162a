"""The report of `modes`."""

from typing import Any

import numpy as np
from bokeh.models import LogScale, Range1d

from estimator.estimates import Z95, Array
from estimator.modal.poles import mac
from estimator.signals.responses import Responses, frequency_responses
from shakeid.output.measured import ModesResult, Signals, percent
from shakeid.output.report import modal_plots as plots
from shakeid.output.report.page import Page, signature
from shakeid.output.report.style import BLUE, GREEN, MEASURED, VERMILION, add_legend, typeset
from shakeid.output.tables import mode_rows


def build_report(
    source: str, signals: Signals, result: ModesResult, poles: Array, band: tuple[float, float] | None
) -> Page:
    page = Page(f"Modes of {source}", signature())
    page.text(result.summary())
    for remark in result.remarks():
        page.note(remark)
    page.section("Modes")
    if result.modes:
        page.table(*mode_rows(result.modes, "Share of the motion (%)", [percent(mode.share) for mode in result.modes]))
    else:
        page.warning(f"No modes. {result.reason}")
    found = frequency_responses(signals.responses, signals.rate, signals.inputs, band)
    if len(found.frequency) < 2:
        return page
    x_range = plots.frequency_range(found.frequency, result.modes, band)
    page.section("Stabilisation diagram")
    page.note(
        "Each octave is identified at many orders. A pole that does not move as the order grows is stable, and it is"
        " chosen as a mode if the record confirms it. Noise and nonlinearity make stable poles too. Drag on a plot to"
        " zoom."
    )
    page.figures([_diagram(found, signals.count, poles, result, x_range)])
    if result.modes and len(result.modes[0].shape) > 1:
        page.section("Mode shapes")
        _add_shapes(page, result)
    page.section("Spectra")
    page.note("Dashed lines mark the modes.")
    page.figures(_spectra(signals, found, result, x_range), columns=2)
    if signals.count:
        page.section("Frequency responses")
        page.note(
            "Where the coherence is far below 1, the input does not explain the response, so the curve is unreliable."
        )
        page.figures(plots.response_plots(signals, {"measured": (BLUE, found)}, x_range, result.modes), columns=3)
    if max(len(signals.names), len(result.channels) * signals.count, len(result.modes)) > plots.MAX_PLOTTED:
        page.note(f"Only the first {plots.MAX_PLOTTED} of each kind are plotted.")
    return page


def _diagram(found: Responses, inputs: int, poles: Array, result: ModesResult, x_range: Range1d) -> Any:
    top = poles[:, 1].max(initial=1) + 2
    made = plots.against_frequency("", "order", x_range, result.modes, height=420, y_range=(0, top + 1))
    power = found.density[:, inputs:] ** 2
    power = (power / (power.mean(axis=0) + 1e-300)).mean(axis=1)
    low, high = plots.amplitude_range(found.frequency, power, x_range)
    made.extra_y_ranges = {"power": Range1d(start=low, end=high)}
    made.extra_y_scales = {"power": LogScale()}
    stable = poles[:, 2] == 1
    chosen = [mode.frequency for mode in result.modes]
    entries = {
        "mean spectrum": made.line(found.frequency, power, y_range_name="power", color=MEASURED, alpha=0.7),
        "pole": made.scatter(*poles[~stable, :2].T, marker="x", color=GREEN, size=5, alpha=0.6),
        "stable pole": made.scatter(*poles[stable, :2].T, color=BLUE, size=5),
        "chosen": made.scatter(chosen, [top] * len(chosen), marker="inverted_triangle", color=VERMILION, size=14),
    }
    add_legend(made, entries)
    return made


def _add_shapes(page: Page, result: ModesResult) -> None:
    names = list(result.modes[0].shape)
    shapes = np.array([list(mode.shape.values()) for mode in result.modes])
    figures = [
        plots.shape_plot(f"Mode {number}: {mode.frequency:.4g} Hz", names, {"measured": (BLUE, shape)})
        for number, mode, shape in zip(range(1, plots.MAX_PLOTTED + 1), result.modes, shapes, strict=False)
    ]
    for made, mode, shape in zip(figures, result.modes, shapes, strict=False):
        reach, places = Z95 * np.array(list(mode.shape_sd.values())), np.arange(len(names))
        made.segment(shape - reach, places, shape + reach, places, color=VERMILION, line_width=2)
    page.note("The bars are 95 % intervals. The largest amplitude is 1 by definition.")
    page.figures(figures, columns=4)
    if len(shapes) > 1:
        page.note(
            "The MAC is 1 for shapes that are alike. Off the diagonal, that means too few sensors to tell them apart."
        )
        page.figures([plots.mac_plot(mac(shapes, shapes), result.modes)], columns=2 if len(shapes) < 9 else 1)


def _spectra(signals: Signals, found: Responses, result: ModesResult, x_range: Range1d) -> list[Any]:
    figures = []
    for (name, unit), density in list(zip(signals.units.items(), found.density.T, strict=True))[: plots.MAX_PLOTTED]:
        label, reach = (
            f"{typeset(unit) or 'amplitude'} per √Hz",
            plots.amplitude_range(found.frequency, density, x_range),
        )
        made = plots.against_frequency(name, label, x_range, result.modes, y_axis_type="log", y_range=reach)
        made.line(found.frequency, density, color=BLUE)
        figures.append(made)
    return figures

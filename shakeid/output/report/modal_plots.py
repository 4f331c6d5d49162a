"""Plots of frequency responses and mode shapes, for the reports of `modes` and `identify`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.models import CustomJSTickFormatter, LinearColorMapper, Range1d
from bokeh.palettes import Blues256

from estimator.estimates import Array, Mode
from estimator.signals.responses import Responses
from shakeid.output.measured import Signals
from shakeid.output.report.style import INK, MEASURED, add_legend, plain, plot, typeset

MAX_PLOTTED = 16  # channels, responses or shapes
DECADES = 6  # the most that an axis of amplitudes spans


def frequency_range(frequency: Array, modes: Sequence[Mode], band: tuple[float, float] | None = None) -> Range1d:
    """What the plots show at first: the band that was asked for, or some way around the modes."""
    low, high = (frequency[0], frequency[-1]) if len(frequency) > 1 else (1.0, 10.0)
    if modes and not band:
        low, high = max(low, modes[0].frequency / 4), min(high, modes[-1].frequency * 3)
    if modes:
        low, high = min(low, 0.95 * modes[0].frequency), max(high, 1.05 * modes[-1].frequency)
    return Range1d(start=low, end=high)


def against_frequency(title: str, label: str, x_range: Any, modes: Sequence[Mode], **options: Any) -> Any:
    """An empty plot, with a dashed line at each mode."""
    made = plot(title, "frequency (Hz)", label, x_range=x_range, x_axis_type="log", **options)
    steps = (1, 2, 5) if x_range.end > 8 * x_range.start else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    made.xaxis.ticker = made.xgrid.ticker = [step * 10.0**power for power in range(-4, 7) for step in steps]
    made.xaxis.formatter = CustomJSTickFormatter(code="return String(+tick.toPrecision(4))")
    made.vspan([mode.frequency for mode in modes], line_color=INK, line_dash="dashed", line_alpha=0.45)
    return made


def amplitude_range(frequency: Array, values: Array, x_range: Any) -> tuple[float, float]:
    shown = values[(frequency >= x_range.start) & (frequency <= x_range.end)]
    shown = shown[np.isfinite(shown) & (shown > 0)]
    return (max(shown.min(), shown.max() / 10**DECADES) / 2, 2 * shown.max()) if len(shown) else (0.1, 10)


def response_plots(
    signals: Signals, curves: Mapping[str, tuple[str, Responses]], x_range: Range1d, modes: Sequence[Mode]
) -> list[Any]:
    """Magnitude, phase and coherence of each response to each input. The first of the `curves` is the measured one."""
    names, figures = signals.names, []
    measured = next(iter(curves.values()))[1]
    pairs = [(j, i) for j in range(len(names) - signals.count) for i in range(signals.count)]
    for j, i in pairs[:MAX_PLOTTED]:
        response, drive = names[signals.count + j], names[i]
        units = [typeset(signals.units[name]) for name in (response, drive)]
        label = " per ".join(units) if all(units) and units[0] != units[1] else "ratio"
        reach = amplitude_range(measured.frequency, np.abs(measured.gain[:, j, i]), x_range)
        size = against_frequency(f"{response} over {drive}", label, x_range, modes, y_axis_type="log", y_range=reach)
        phase = against_frequency("phase", "degrees", x_range, modes, y_range=(-190, 190))
        phase.yaxis.ticker = [-180, -90, 0, 90, 180]
        coherence = against_frequency("coherence", "share of power", x_range, modes, y_range=(0, 1.03))
        lines = {}
        for name, (shade, found) in curves.items():
            width = 3 if len(curves) > 1 and found is measured else 1.4
            lines[name] = size.line(found.frequency, np.abs(found.gain[:, j, i]), color=shade, line_width=width)
            phase.scatter(found.frequency, np.angle(found.gain[:, j, i], deg=True), color=shade, size=width + 1)
        coherence.line(measured.frequency, measured.coherence[:, j], color=next(iter(curves.values()))[0])
        if len(curves) > 1:
            add_legend(size, lines)
        figures += [size, phase, coherence]
    return figures


def shape_plot(title: str, names: Sequence[str], shapes: Mapping[str, tuple[str, Array]]) -> Any:
    """The channels run upwards, as floors do."""
    made = plot(title, "amplitude", "", height=max(220, 90 + 18 * len(names)), x_range=(-1.2, 1.2))
    places = list(range(len(names)))
    made.y_range = Range1d(start=-0.5, end=len(names) - 0.5)
    made.yaxis.ticker = made.ygrid.ticker = places
    made.yaxis.major_label_overrides = {place: _short(name) for place, name in enumerate(names)}
    made.vspan([0], line_color=MEASURED)
    lines: dict[str, Any] = {}
    for name, (shade, shape) in shapes.items():
        width = 4 if len(shapes) > 1 and not lines else 2
        lines[name] = made.line(shape, places, color=shade, line_width=width)
        made.scatter(shape, places, color=shade, size=4 + 2 * width)
    if len(shapes) > 1:
        add_legend(made, lines)
    return made


def mac_plot(mac: Array, modes: Sequence[Mode]) -> Any:
    count = len(modes)
    made = plot("MAC between the modes", "Hz", "Hz", height=min(160 + 50 * count, 700), tools="save", active_drag=None)
    made.grid.visible = False
    rows, columns = (index.ravel() for index in np.indices(mac.shape))
    shades = {"field": "mac", "transform": LinearColorMapper(palette=Blues256[::-1], low=0, high=1)}
    made.rect("x", "y", 1, 1, source={"x": columns, "y": rows, "mac": mac.ravel()}, color=shades)
    if count <= MAX_PLOTTED:
        inks = ["white" if value > 0.5 else INK for value in mac.ravel()]
        centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "12px"}
        made.text(columns, rows, [f"{value:.2f}" for value in mac.ravel()], text_color=inks, **centred)
    for axis in (made.xaxis, made.yaxis):
        axis.ticker = list(range(count))
        axis.major_label_overrides = {place: f"{mode.frequency:.4g}" for place, mode in enumerate(modes)}
    return made


def _short(name: str) -> str:
    return plain(name if len(name) <= 20 else f"{name[:9]}…{name[-10:]}")

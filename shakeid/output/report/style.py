"""The look that every plot shares. Bokeh is imported late, since a notebook's plots do without it."""

import re
from collections.abc import Mapping
from typing import Any

from estimator.estimates import Z95

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "#000000")
MEASURED = "#9AA0A6"  # readings lie in grey behind estimates
INK = "#1F2933"
FONT = "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def line_width(index: int, count: int) -> float:
    """Earlier lines are wider, so that filters that agree do not hide each other."""
    return 2 + 2 * min(count - 1 - index, 2)


def interval(mean: float, sd: float, quantiles: Mapping[str, float | None] | None = None) -> tuple[float, float]:
    """The 95 % interval: from a particle filter's own quantiles, where there are any."""
    low, high = (quantiles.get("0.025"), quantiles.get("0.975")) if quantiles else (None, None)
    return (mean - Z95 * sd, mean + Z95 * sd) if low is None or high is None else (low, high)


def plain(text: str) -> str:
    """Text that Bokeh draws as it is. It would otherwise take `$$…$$`, `\\[…\\]` and `\\(…\\)` for TeX."""
    return text.replace("$", "$\u200b").replace("\\", "\\\u200b")


def typeset(unit: str | None) -> str:
    return re.sub(r"(?<=s)(\^|\*\*)?2$", "²", unit or "")


def labelled(name: str, unit: str | None) -> str:
    return f"{name} ({typeset(unit)})" if unit else name


def plot(title: str, x_label: str, y_label: str, *, height: int = 240, **options: Any) -> Any:
    """An empty figure as wide as its place. `options` go to `bokeh.plotting.figure`."""
    from bokeh.models import BasicTickFormatter
    from bokeh.plotting import figure

    defaults: dict[str, Any] = {
        "sizing_mode": "stretch_width",
        "tools": "box_zoom,pan,reset,save",
        "active_drag": "box_zoom",
    }
    made: Any = figure(
        title=plain(title) or None,
        x_axis_label=plain(x_label),
        y_axis_label=plain(y_label),
        height=height,
        **(defaults | options),
    )
    made.toolbar.logo = None
    made.toolbar.autohide = True
    if title:
        made.title.update(text_font=FONT, text_font_size="14px", text_color=INK)
    for axis in made.axis:
        axis.update(axis_label_text_font=FONT, axis_label_text_font_style="normal", axis_label_text_font_size="13px")
        axis.update(major_label_text_font=FONT, major_label_text_font_size="12px", minor_tick_line_color=None)
        axis.update(axis_label_text_color=INK, major_label_text_color=INK, axis_line_color=MEASURED)
        if isinstance(axis.formatter, BasicTickFormatter):
            axis.formatter.update(power_limit_low=-5, power_limit_high=7)
    made.grid.grid_line_color = "#E8EAED"
    return made


def add_legend(target: Any, entries: dict[str, Any]) -> None:
    """A legend in one line above the plot, where it hides no data. `entries` maps labels to renderers."""
    from bokeh.models.annotations.legends import Legend, LegendItem

    items = [LegendItem(label={"value": plain(label)}, renderers=[renderer]) for label, renderer in entries.items()]
    legend = Legend(orientation="horizontal", location="top_right")
    legend.update(items=items, border_line_color=None, padding=0, margin=2, spacing=12, label_text_font=FONT)
    target.add_layout(legend, "above")


def draw_band(target: Any, source: Any, shade: str, width: float) -> Any:
    """A parameter's history from the columns `time`, `mean`, `low` and `high`. Returns the line."""
    target.varea("time", "low", "high", source=source, color=shade, alpha=0.22)
    return target.line("time", "mean", source=source, color=shade, line_width=width, line_join="bevel")


def mark_changes(target: Any, source: Any) -> None:
    """A dashed line at each `time` of the source."""
    target.vspan("time", source=source, line_color=INK, line_dash="dashed", line_width=1.5)

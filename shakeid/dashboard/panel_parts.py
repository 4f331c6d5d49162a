"""What every kind of plot is made of: an empty figure, its sources, and the update that fills them.

The page finds sources and axes by name. Names are made of numbers, so nothing a user wrote is in them.
"""

from dataclasses import dataclass, field
from typing import Any

from bokeh.events import RangesUpdate
from bokeh.models import ColumnDataSource, CustomJS, Range1d

from estimator.estimates import Array
from shakeid.output.report.style import plot


@dataclass
class Update:
    """What one refresh changes in a group of plots."""

    sources: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    captions: dict[str, str] = field(default_factory=dict)

    def fill(self, source: str, columns: tuple[str, ...], rows: Array) -> None:
        self.sources[source] = dict(zip(columns, rows.T.tolist(), strict=True))


def empty_source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def empty_figure(group: str, key: str, x_label: str, y_label: str, x_range: Range1d | None = None, **more: Any) -> Any:
    ranges: dict[str, Any] = {"x_range": x_range or Range1d(name=f"{key}.x"), "y_range": Range1d(name=f"{key}.y")}
    # A fixed border spares the page a new layout whenever the ticks change.
    options: dict[str, Any] = {
        "sizing_mode": "stretch_both",
        "tools": "box_zoom",
        "toolbar_location": None,
        "min_border_left": 68,
    }
    made = plot("", x_label, y_label, **(options | ranges | more))
    made.min_border_top = 10  # or a top tick leaves traces when it moves
    made.yaxis.ticker.desired_num_ticks = 4
    for axis in made.axis:
        axis.update(axis_label_standoff=4, axis_label_text_font_size="0.85rem", major_label_text_font_size="0.8rem")
    made.js_on_event(RangesUpdate, CustomJS(code=f"dashboard.zoomed('{group}', cb_obj.x0, cb_obj.x1)"))
    return made

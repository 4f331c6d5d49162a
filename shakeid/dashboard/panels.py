"""The three kinds of plot. Each makes its empty figure once, and its data at every refresh.

The page finds sources and axes by name. Names are made of numbers, so nothing a user wrote is in them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bokeh.events import RangesUpdate
from bokeh.models import ColumnDataSource, CustomJS, Range1d

from estimator.estimates import Array
from shakeid.dashboard.state import BAND, Run, band_of
from shakeid.dashboard.status import plus_minus
from shakeid.dashboard.stiffness import onset_of
from shakeid.messages import Meta
from shakeid.report.style import MEASURED, colour, draw_band, line_width, mark_changes, plot, typeset
from shakeid.report.thinning import limits, settled

SPANS = 400  # about one for each pixel across a plot
CALM = 0.01  # an axis shows at least this share either side, so that a steady estimate looks steady
LOOP_SECONDS = 2.0
LOOP_POINTS = 1000


@dataclass
class Update:
    """What one refresh changes in a group of plots."""

    sources: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    captions: dict[str, str] = field(default_factory=dict)

    def fill(self, source: str, columns: tuple[str, ...], rows: Array) -> None:
        self.sources[source] = dict(zip(columns, rows.T.tolist(), strict=True))


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _figure(group: str, key: str, x_label: str, y_label: str, x_range: Range1d | None = None) -> Any:
    ranges: dict[str, Any] = {"x_range": x_range or Range1d(name=f"{key}.x"), "y_range": Range1d(name=f"{key}.y")}
    # A fixed border spares the page a new layout whenever the ticks change.
    options: dict[str, Any] = {
        "sizing_mode": "stretch_both",
        "tools": "box_zoom",
        "toolbar_location": None,
        "min_border_left": 68,
    }
    made = plot("", x_label, y_label, **(options | ranges))
    made.min_border_top = 10  # or a top tick leaves traces when it moves
    made.yaxis.ticker.desired_num_ticks = 4
    for axis in made.axis:
        axis.update(axis_label_standoff=4, axis_label_text_font_size="0.85rem", major_label_text_font_size="0.8rem")
    made.js_on_event(RangesUpdate, CustomJS(code=f"dashboard.zoomed('{group}', cb_obj.x0, cb_obj.x1)"))
    return made


class Signal:
    """A channel's readings, and what each filter expected them to be."""

    group = "signals"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._name = f"signal{index}", list(meta.channels)[index]
        self._channel = meta.channels[self._name]
        self._filters = meta.filters if self._channel.role == "measure" else []
        floor = f"floor {self._channel.floor} " if self._channel.floor else ""
        quantity = self._channel.quantity.replace("_", " ") if meta.storeys else self._channel.quantity
        self.caption = self._name if quantity == self._name else f"{self._name}: {floor}{quantity}"

    def figure(self, time: Range1d) -> Any:
        made = _figure(self.group, self.key, "time (s)", typeset(self._channel.unit), time)
        readings = _source(self.key, "time", "value")
        made.line(
            "time", "value", source=readings, color=MEASURED, line_width=3 if self._filters else 1, line_join="bevel"
        )
        for index in range(len(self._filters)):
            expected = _source(f"{self.key}.{index}", "time", "value")
            made.line("time", "value", source=expected, color=colour(index), line_join="bevel")
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        rows = run.samples.between([self._name], start, end, SPANS)
        update.fill(self.key, ("time", "value"), rows)
        update.ranges[f"{self.key}.y"] = limits(rows[:, 1])
        for index, kind in enumerate(self._filters):
            rows = run.tracks[kind].predicted.between([self._name], start, end, SPANS)
            update.fill(f"{self.key}.{index}", ("time", "value"), rows)


class Unknown:
    """A parameter's history with its 95 % band, for each filter."""

    group = "parameters"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._name = f"parameter{index}", list(meta.parameters)[index]
        self._unit = meta.parameters[self._name].unit or ""
        self._filters = meta.filters
        self.caption = self._name

    def figure(self, time: Range1d) -> Any:
        made = _figure(self.group, self.key, "time (s)", self._unit, time)
        for index in range(len(self._filters)):
            draw_band(
                made,
                _source(f"{self.key}.{index}", "time", *BAND),
                colour(index),
                line_width(index, len(self._filters)),
            )
        mark_changes(made, _source(f"{self.key}.changes", "time"))
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        shown = []
        for index, kind in enumerate(self._filters):
            rows = run.tracks[kind].parameters.between(band_of(self._name), start, end, SPANS // 2)
            rows = rows[np.isfinite(rows).all(axis=1)]
            update.fill(f"{self.key}.{index}", ("time", *BAND), rows)
            shown += [settled(*rows[:, 1:].T), rows[-1:, 1] * (1 - CALM), rows[-1:, 1] * (1 + CALM)]
        update.ranges[f"{self.key}.y"] = limits(*shown)
        onsets = [onset_of(event) for event in run.changes if event.details.get("parameter") == self._name]
        update.sources[f"{self.key}.changes"] = {"time": onsets}
        if (latest := run.tracks[run.leader].latest) and (found := latest.parameters.get(self._name)):
            doubt = "(not informed)" if not found.informed else "(± is a minimum)" if found.sd_is_lower_bound else ""
            update.captions[self.key] = f"{self._name} = {plus_minus(found.mean, found.sd)} {self._unit} {doubt}"


class Loop:
    """A storey's force against its drift, over the last moments."""

    group = "loops"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._names = f"loop{index}", [f"drift{index + 1}", f"force{index + 1}"]
        self._filters = meta.filters
        self.caption = f"Storey {index + 1}: force against drift"

    def figure(self, time: Range1d) -> Any:
        made = _figure(self.group, self.key, "drift (mm)", "force (N)")
        for index in range(len(self._filters)):
            source = _source(f"{self.key}.{index}", "drift", "force")
            width = line_width(index, len(self._filters)) - 1
            made.line("drift", "force", source=source, color=colour(index), line_width=width, line_join="bevel")
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        loops = []
        for index, kind in enumerate(self._filters):
            rows = run.tracks[kind].extras.recent(self._names, end - max(LOOP_SECONDS, 200 / run.meta.rate), end)
            loops.append(rows[:: len(rows) // LOOP_POINTS + 1, 1:] * [1000, 1])
            update.fill(f"{self.key}.{index}", ("drift", "force"), loops[-1])
        for axis, values in zip("xy", np.vstack(loops).T, strict=True):
            update.ranges[f"{self.key}.{axis}"] = limits(values, -values)


Panel = Signal | Unknown | Loop


def sheets(meta: Meta) -> list[list[Panel]]:
    """The plots, in sheets of as many as a browser can keep moving."""
    loops = len(meta.storeys) if "drift1" in meta.extras else 0
    kinds: list[tuple[type[Panel], int, int]] = [
        (Signal, len(meta.channels), 8),
        (Unknown, len(meta.parameters), 12),
        (Loop, loops, 6),
    ]
    count = max(1, *(-(-total // room) for _, total, room in kinds))
    return [
        [kind(meta, index) for kind, total, room in kinds for index in range(total)[sheet * room :][:room]]
        for sheet in range(count)
    ]

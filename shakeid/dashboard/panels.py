"""The kinds of plot. Each makes its empty figure once, and its data at every refresh.

The page finds sources and axes by name. Names are made of numbers, so nothing a user wrote is in them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bokeh.events import RangesUpdate
from bokeh.models import ColumnDataSource, CustomJS, PrintfTickFormatter, Range1d

from estimator.estimates import Array
from shakeid.dashboard import scope
from shakeid.dashboard.state import BAND, Run, band_of
from shakeid.dashboard.status import plus_minus
from shakeid.dashboard.stiffness import onset_of
from shakeid.messages import SCOPE, Meta
from shakeid.output.demands import energy_text, profile, profile_limits
from shakeid.output.report.demands import draw_limits, draw_profile, name_levels
from shakeid.output.report.style import (
    MEASURED,
    PALETTE,
    add_legend,
    colour,
    draw_band,
    labelled,
    line_width,
    mark_changes,
    plot,
    typeset,
)
from shakeid.output.report.thinning import joined, limits, settled

SPANS = 400  # about one for each pixel across a plot
LEAST_AXIS_SHARE = 0.01  # an axis shows at least this share either side, so that a steady estimate looks steady
LOOP_SECONDS = 2.0
LOOP_POINTS = 1000
SIGNALS = 8  # on one sheet
DECADES = 5  # that a spectrum shows, at most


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


def _figure(group: str, key: str, x_label: str, y_label: str, x_range: Range1d | None = None, **more: Any) -> Any:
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


class Signal:
    """A channel's readings, and what each filter expected them to be."""

    group = "signals"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._name = f"signal{index}", list(meta.channels)[index]
        self._channel = meta.channels[self._name]
        self._filters = meta.filters if self._channel.role == "measure" and meta.model != SCOPE else []
        self._shade = colour(index % SIGNALS) if meta.model == SCOPE else MEASURED
        floor = f"floor {self._channel.floor} " if self._channel.floor else ""
        quantity = self._channel.quantity.replace("_", " ") if meta.model != "equations" else self._channel.quantity
        self.caption = self._name if quantity in (self._name, "") else f"{self._name}: {floor}{quantity}"

    def level(self, run: Run) -> scope.Level:
        return scope.level(run, self._name)

    def figure(self, time: Range1d) -> Any:
        made = _figure(self.group, self.key, "time (s)", typeset(self._channel.unit), time)
        readings = _source(self.key, "time", "value")
        made.line(
            "time", "value", source=readings, color=self._shade, line_width=3 if self._filters else 1, line_join="bevel"
        )
        for index in range(len(self._filters)):
            expected = _source(f"{self.key}.{index}", "time", "value")
            made.line("time", "value", source=expected, color=colour(index), line_join="bevel")
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        rows = joined(run.samples.between([self._name], start, end, SPANS))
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
            shown += [
                settled(*rows[:, 1:].T),
                rows[-1:, 1] * (1 - LEAST_AXIS_SHARE),
                rows[-1:, 1] * (1 + LEAST_AXIS_SHARE),
            ]
        update.ranges[f"{self.key}.y"] = limits(*shown)
        onsets = [onset_of(event) for event in run.changes if event.details.get("parameter") == self._name]
        update.sources[f"{self.key}.changes"] = {"time": onsets}
        if (latest := run.tracks[run.leader].latest) and (found := latest.parameters.get(self._name)):
            value, caveat = plus_minus(found.mean, found.sd), "" if found.informed else "(not informed)"
            if found.informed and found.sd_is_lower_bound:
                value = value.replace("±", "± at least")
            update.captions[self.key] = f"{self._name} = {value} {self._unit} {caveat}"


def _drifts(run: Run, kind: str) -> list[dict[str, Any]]:
    """One filter's latest account of each storey's drift; empty until there is one."""
    found = run.status.filters.get(kind) if run.status else None
    return found.demands["drift"] if found and found.demands else []


class Loop:
    """A storey's measured shear against its drift, over the last moments."""

    group = "loops"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._names = f"loop{index}", [f"drift{index + 1}", f"force{index + 1}"]
        self._filters = meta.filters
        self._index, self.caption = index, f"Storey {index + 1}: shear against drift"

    def figure(self, time: Range1d) -> Any:
        made = _figure(self.group, self.key, "drift (mm)", "shear (N)")
        for index in range(len(self._filters)):
            source = _source(f"{self.key}.{index}", "drift", "force")
            width = line_width(index, len(self._filters)) - 1
            made.line("drift", "force", source=source, color=colour(index), line_width=width, line_join="bevel")
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        loops = []
        for index, kind in enumerate(self._filters):
            history = run.tracks[kind].extras
            last = min(end, history.end)  # the filter may be behind the readings
            rows = history.recent(self._names, last - max(LOOP_SECONDS, 200 / run.meta.rate), last)
            loops.append(rows[:: len(rows) // LOOP_POINTS + 1, 1:] * [1000, 1])
            update.fill(f"{self.key}.{index}", ("drift", "force"), loops[-1])
        for axis, values in zip("xy", np.vstack(loops).T, strict=True):
            update.ranges[f"{self.key}.{axis}"] = limits(values, -values)
        if found := _drifts(run, run.leader):
            energy = energy_text(found[self._index]["energy"])
            update.captions[self.key] = f"Storey {self._index + 1}: {energy}"


class Profile:
    """Each storey's peak drift so far, up the building."""

    group, key = "loops", "profile"

    def __init__(self, meta: Meta, index: int) -> None:
        self._filters, self._heights = meta.filters, [storey.get("height") for storey in meta.storeys]
        self._limits = profile_limits(meta.limits, self._heights)
        self.caption = "Peak drift so far"

    def figure(self, time: Range1d) -> Any:
        made = _figure(self.group, self.key, "drift ratio (%)" if all(self._heights) else "drift (mm)", "storey")
        name_levels(made, len(self._heights))
        for index in range(len(self._filters)):
            source = _source(f"{self.key}.{index}", "level", "peak", "low", "high")
            draw_profile(made, source, colour(index), line_width(index, len(self._filters)))
        draw_limits(made, ColumnDataSource(self._limits))
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        shown = list(self._limits["limit"])
        for index, kind in enumerate(self._filters):
            if found := _drifts(run, kind):
                columns = profile([(drift["peak"] or 0.0, drift["sd"] or 0.0) for drift in found], self._heights)
                update.sources[f"{self.key}.{index}"] = columns
                shown += columns["peak"]
        update.ranges[f"{self.key}.x"] = (0.0, 1.15 * float(np.nanmax([0.0, *shown])) or 1.0)
        update.ranges[f"{self.key}.y"] = (0.5, len(self._heights) + 0.5)


class Spectra:
    """The latest spectra of one sheet's channels, with the measured modes marked."""

    group, key = "spectra", "spectrum"

    def __init__(self, meta: Meta, index: int) -> None:
        self._names = list(meta.channels)[index * SIGNALS :][:SIGNALS]
        self._units = [meta.channels[name].unit for name in self._names]
        self.caption = "Spectra, with the measured modes dashed"

    def figure(self, time: Range1d) -> Any:
        one = len(set(self._units)) == 1
        label = f"{typeset(self._units[0]) if one and self._units[0] else 'unit'}/√Hz"
        ranges = {f"{axis}_range": Range1d(start=1, end=10, name=f"{self.key}.{axis}") for axis in "xy"}
        made = _figure(self.group, self.key, "frequency (Hz)", label, x_axis_type="log", y_axis_type="log", **ranges)
        made.xaxis.formatter = PrintfTickFormatter(format="%s")
        made.xaxis.ticker = [float(f"{digit}e{power}") for power in range(-3, 6) for digit in (1, 2, 5)]
        mark_changes(made, _source(f"{self.key}.modes", "time"))
        lines = {}
        for index, (name, unit) in enumerate(zip(self._names, self._units, strict=True)):
            source, dash = (
                _source(f"{self.key}.{index}", "frequency", "value"),
                "dotted" if index >= len(PALETTE) else "solid",
            )
            line = made.line("frequency", "value", source=source, color=colour(index), line_width=1.5, line_dash=dash)
            lines[name if one else labelled(name, unit)] = line
        add_legend(made, lines)
        made.legend.label_text_font_size = "0.85rem"
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        rows = scope.spectra(run, self._names)
        for index in range(len(self._names)):
            update.fill(f"{self.key}.{index}", ("frequency", "value"), rows[:, [0, 1 + index]])
        update.sources[f"{self.key}.modes"] = {
            "time": [m.frequency for m in run.measured.modes] if run.measured else []
        }
        if len(known := rows[:, 1:][np.isfinite(rows[:, 1:])]):
            update.ranges[f"{self.key}.x"] = (float(rows[0, 0]), float(rows[-1, 0]))
            update.ranges[f"{self.key}.y"] = (
                float(max(known.min(), known.max() / 10**DECADES)),
                2 * float(known.max()),
            )


Panel = Spectra | Signal | Unknown | Loop | Profile


def sheets(meta: Meta) -> list[list[Panel]]:
    """The plots, in sheets of as many as a browser can keep moving."""
    loops = len(meta.storeys) if "drift1" in meta.extras else 0
    kinds: list[tuple[type[Panel], int, int]] = [
        (Signal, len(meta.channels), SIGNALS),
        (Spectra, -(-len(meta.channels) // SIGNALS), 1),
        (Unknown, len(meta.parameters), 12),
        (Profile, min(loops, 1), 1),
        (Loop, loops, 5),
    ]
    count = max(1, *(-(-total // room) for _, total, room in kinds))
    return [
        [kind(meta, index) for kind, total, room in kinds for index in range(total)[sheet * room :][:room]]
        for sheet in range(count)
    ]

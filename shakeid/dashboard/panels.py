"""The kinds of plot. Each makes its empty figure once, and its data at every refresh."""

from typing import Any

import numpy as np
from bokeh.models import PrintfTickFormatter, Range1d

from estimator.estimates import Z95
from shakeid.dashboard import scope
from shakeid.dashboard.panel_parts import Update, empty_figure, empty_source
from shakeid.dashboard.state import BAND, Run, band_of
from shakeid.dashboard.status import plus_minus
from shakeid.dashboard.storey_panels import Ductility, Loop, Profile, directions_of, loops_of
from shakeid.messages import SCOPE, ChannelInfo, Meta
from shakeid.output.banners import onset_of
from shakeid.output.report.style import (
    MEASURED,
    PALETTE,
    add_legend,
    colour,
    draw_band,
    labelled,
    line_width,
    mark_changes,
    typeset,
)
from shakeid.output.report.thinning import joined, limits, settled
from shakeid.output.tables import UNYIELDED, at_least

SPANS = 400  # about one for each pixel across a plot
LEAST_AXIS_SHARE = 0.01  # an axis shows at least this share either side, so that a steady estimate looks steady
SIGNALS = 8  # on one sheet
DECADES = 5  # that a spectrum shows, at most


def _caption(meta: Meta, name: str, channel: ChannelInfo) -> str:
    floor = f"floor {channel.floor} " if channel.floor else ""
    quantity = channel.quantity.replace("_", " ") if meta.model != "equations" else channel.quantity
    return name if quantity in (name, "") else f"{name}: {floor}{quantity}"


class Signal:
    """A channel's readings, and what each filter expected them to be."""

    group = "signals"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._name = f"signal{index}", list(meta.channels)[index]
        self._channel = meta.channels[self._name]
        self._filters = meta.filters if self._channel.role == "measure" and meta.model != SCOPE else []
        self._shade = colour(index % SIGNALS) if meta.model == SCOPE else MEASURED
        self.caption = _caption(meta, self._name, self._channel)

    def level(self, run: Run) -> scope.Level:
        return scope.level(run, self._name)

    def figure(self, time: Range1d) -> Any:
        made = empty_figure(self.group, self.key, "time (s)", typeset(self._channel.unit), time)
        readings = empty_source(self.key, "time", "value")
        made.line(
            "time", "value", source=readings, color=self._shade, line_width=3 if self._filters else 1, line_join="bevel"
        )
        for index in range(len(self._filters)):
            expected = empty_source(f"{self.key}.{index}", "time", "value")
            made.line("time", "value", source=expected, color=colour(index), line_join="bevel")
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        rows = joined(run.samples.between([self._name], start, end, SPANS))
        update.fill(self.key, ("time", "value"), rows)
        update.ranges[f"{self.key}.y"] = limits(rows[:, 1])
        for index, kind in enumerate(self._filters):
            rows = run.tracks[kind].predicted.between([self._name], start, end, SPANS)
            update.fill(f"{self.key}.{index}", ("time", "value"), rows)


class Virtual:
    """The leading filter's estimate of a channel with no sensor, over its 95 % band."""

    group = "signals"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, (self._name, self._channel) = f"virtual{index}", list(meta.virtual.items())[index]
        self.caption = f"Virtual {_caption(meta, self._name, self._channel)}"

    def figure(self, time: Range1d) -> Any:
        made = empty_figure(self.group, self.key, "time (s)", typeset(self._channel.unit), time)
        draw_band(made, empty_source(self.key, "time", *BAND), colour(0), 1)
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        rows = run.tracks[run.leader].extras.between([self._name, f"{self._name}_sd"], start, end, SPANS)
        time, mean, sd = rows[np.isfinite(rows).all(axis=1)].T
        update.fill(self.key, ("time", *BAND), np.column_stack([time, mean, mean - Z95 * sd, mean + Z95 * sd]))
        update.ranges[f"{self.key}.y"] = limits(mean, Z95 * sd[-1:], -Z95 * sd[-1:])


class Unknown:
    """A parameter's history with its 95 % band, for each filter."""

    group = "parameters"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._name = f"parameter{index}", list(meta.parameters)[index]
        self._unit = meta.parameters[self._name].unit or ""
        self._filters = meta.filters
        self.caption = self._name

    def figure(self, time: Range1d) -> Any:
        made = empty_figure(self.group, self.key, "time (s)", self._unit, time)
        for index in range(len(self._filters)):
            draw_band(
                made,
                empty_source(f"{self.key}.{index}", "time", *BAND),
                colour(index),
                line_width(index, len(self._filters)),
            )
        mark_changes(made, empty_source(f"{self.key}.changes", "time"))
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
            if found.at_least is not None:
                value, caveat = at_least(found.at_least), f"({UNYIELDED})"
            elif found.informed and found.sd_is_lower_bound:
                value = value.replace("±", "± at least")
            update.captions[self.key] = f"{self._name}{' =' * (found.at_least is None)} {value} {self._unit} {caveat}"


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
        made = empty_figure(
            self.group, self.key, "frequency (Hz)", label, x_axis_type="log", y_axis_type="log", **ranges
        )
        made.xaxis.formatter = PrintfTickFormatter(format="%s")
        made.xaxis.ticker = [float(f"{digit}e{power}") for power in range(-3, 6) for digit in (1, 2, 5)]
        mark_changes(made, empty_source(f"{self.key}.modes", "time"))
        lines = {}
        for index, (name, unit) in enumerate(zip(self._names, self._units, strict=True)):
            source, dash = (
                empty_source(f"{self.key}.{index}", "frequency", "value"),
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


Panel = Spectra | Signal | Virtual | Unknown | Loop | Profile | Ductility


def sheets(meta: Meta) -> list[list[Panel]]:
    """The plots, in sheets of as many as a browser can keep moving."""
    directions = len(directions_of(meta))
    kinds: list[tuple[type[Panel], int, int]] = [
        (Signal, len(meta.channels), SIGNALS),
        (Virtual, len(meta.virtual), 4),
        (Spectra, -(-len(meta.channels) // SIGNALS), 1),
        (Unknown, len(meta.parameters), 12),
        (Profile, directions, 2),
        (Ductility, directions, 2),
        (Loop, len(loops_of(meta)), 5),
    ]
    count = max(1, *(-(-total // room) for _, total, room in kinds))
    return [
        [kind(meta, index) for kind, total, room in kinds for index in range(total)[sheet * room :][:room]]
        for sheet in range(count)
    ]

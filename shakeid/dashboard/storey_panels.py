"""The plots of what the storeys go through: their loops, and peak drift and ductility up the building."""

import re
from typing import Any, NamedTuple

import msgspec
import numpy as np
from bokeh.models import Range1d

from estimator.estimates import Array, Drift, where
from shakeid.dashboard.panel_parts import Update, empty_figure, empty_source
from shakeid.dashboard.state import Run
from shakeid.messages import Meta
from shakeid.output.demands import backbone, ductilities, energy_text, profile, profile_limits
from shakeid.output.report.demands import draw_backbone, draw_ductilities, draw_limits, draw_profile, name_levels
from shakeid.output.report.style import MEASURED, colour, line_width
from shakeid.output.report.thinning import limits

LOOP_SECONDS = 2.0
LOOP_POINTS = 1000
PEAK_PERIODS = 6  # either side of a yielded storey's peak drift
_DRIFT = re.compile(r"drift(\d{1,4})(?:_([xy]))?")


class Storey(NamedTuple):
    place: int  # among the demands' drifts
    number: int
    direction: str | None
    extras: list[str]  # the names of its drift and its shear


def _storeys(meta: Meta) -> list[Storey]:
    found = filter(None, (_DRIFT.fullmatch(name) for name in meta.extras if name not in meta.virtual))
    return [Storey(i, int(m[1]), m[2], [m[0], m[0].replace("drift", "force")]) for i, m in enumerate(found)]


def directions_of(meta: Meta) -> list[str | None]:
    return list(dict.fromkeys(storey.direction for storey in _storeys(meta)))


def loops_of(meta: Meta) -> list[Storey]:
    """A drift that is the sum of others has no shear of its own."""
    return [storey for storey in _storeys(meta) if storey.extras[1] in meta.extras]


def _drifts(run: Run, kind: str, storeys: list[Storey]) -> list[Drift]:
    """One filter's latest account of these storeys; empty until there is one."""
    found = run.status.filters.get(kind) if run.status else None
    bodies = [found.demands["drift"][storey.place] for storey in storeys] if found and found.demands else []
    return [msgspec.convert(body | {key: body[key] or 0.0 for key in ("peak", "sd")}, Drift) for body in bodies]


class Loop:
    """A storey's measured shear against its drift, over the last moments. Once it has yielded, its largest stay."""

    group = "loops"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._storey, self._filters = f"loop{index}", loops_of(meta)[index], meta.filters
        self._name = where("Storey", self._storey.number, self._storey.direction)
        self._largest: Array = np.empty((0, 2))  # kept here, since the history forgets them
        self._largest_at: float | None = None
        self.caption = f"{self._name}: shear against drift"

    def figure(self, time: Range1d) -> Any:
        made = empty_figure(self.group, self.key, "drift (mm)", "shear (N)")
        made.xaxis.ticker.desired_num_ticks = 4
        largest = empty_source(f"{self.key}.largest", "drift", "force")
        made.line("drift", "force", source=largest, color=MEASURED, line_join="bevel")
        for index in range(len(self._filters)):
            source = empty_source(f"{self.key}.{index}", "drift", "force")
            width = line_width(index, len(self._filters)) - 1
            made.line("drift", "force", source=source, color=colour(index), line_width=width, line_join="bevel")
        draw_backbone(made, empty_source(f"{self.key}.backbone", "drift", "force", "mark"))
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        loops, reach = {}, np.empty((0, 2))
        for index, kind in enumerate(self._filters):
            last = min(end, run.tracks[kind].extras.end)  # the filter may be behind the readings
            loops[str(index)] = self._between(run, kind, last - max(LOOP_SECONDS, 200 / run.meta.rate), last)
        for drift in _drifts(run, run.leader, [self._storey]):
            self._keep_largest(run, drift)
            law = update.sources[f"{self.key}.backbone"] = backbone(drift)
            loops["largest"], reach = self._largest, np.column_stack([law["drift"], law["force"]])
            update.captions[self.key] = f"{self._name}: {energy_text(drift.energy)}"
        for name, rows in loops.items():
            update.fill(f"{self.key}.{name}", ("drift", "force"), rows)
        for axis, values in zip("xy", np.vstack([reach, *loops.values()]).T, strict=True):
            update.ranges[f"{self.key}.{axis}"] = limits(values, -values)

    def _between(self, run: Run, kind: str, start: float, end: float) -> Array:
        rows = run.tracks[kind].extras.recent(self._storey.extras, start, end)
        return rows[:: len(rows) // LOOP_POINTS + 1, 1:] * [1000, 1]

    def _keep_largest(self, run: Run, drift: Drift) -> None:
        track = run.tracks[run.leader]
        if drift.yield_force and drift.time is not None and drift.time != self._largest_at:
            frequency = track.latest.modes[0].frequency if track.latest and track.latest.modes else None
            reach = PEAK_PERIODS / frequency if frequency else LOOP_SECONDS
            self._largest = self._between(run, run.leader, drift.time - reach, drift.time + reach)
            self._largest_at = drift.time if track.extras.end >= drift.time + reach else None


class _UpTheBuilding:
    """One direction's storeys, from the bottom up."""

    group = "loops"

    def __init__(self, meta: Meta, index: int) -> None:
        self.key, self._direction = f"{type(self).__name__.lower()}{index}", directions_of(meta)[index]
        self._storeys = [storey for storey in _storeys(meta) if storey.direction == self._direction]
        self._filters = meta.filters

    def _figure(self, label: str) -> Any:
        made = empty_figure(self.group, self.key, label, "storey", min_border_left=44)
        made.xaxis.ticker.desired_num_ticks = 4
        name_levels(made, len(self._storeys))
        return made

    def _span(self, shown: list[float], update: Update) -> None:
        update.ranges[f"{self.key}.x"] = (0.0, 1.15 * float(np.nanmax([0.0, *shown])) or 1.0)
        update.ranges[f"{self.key}.y"] = (0.5, len(self._storeys) + 0.5)


class Profile(_UpTheBuilding):
    """Each storey's peak drift so far."""

    def __init__(self, meta: Meta, index: int) -> None:
        super().__init__(meta, index)
        self._heights = [storey.get("height") for storey in meta.storeys] or [None] * len(self._storeys)
        self.caption = where("Peak drift so far", None, self._direction)

    def figure(self, time: Range1d) -> Any:
        made = self._figure("drift ratio (%)" if all(self._heights) else "drift (mm)")
        for index in range(len(self._filters)):
            source = empty_source(f"{self.key}.{index}", "level", "peak", "low", "high")
            draw_profile(made, source, colour(index), line_width(index, len(self._filters)))
        draw_limits(made, empty_source(f"{self.key}.limits", "level", "limit"))
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        columns = update.sources[f"{self.key}.limits"] = profile_limits(self._limits(run), self._heights)
        shown = list(columns["limit"])
        for index, kind in enumerate(self._filters):
            if found := _drifts(run, kind, self._storeys):
                columns = profile([(drift.peak, drift.sd) for drift in found], self._heights)
                update.sources[f"{self.key}.{index}"] = columns
                shown += columns["peak"]
        self._span(shown, update)

    def _limits(self, run: Run) -> list[tuple[str, int, float]]:
        """The stream gives only a shear frame's heights. Other models' show in their drift ratios."""
        drifts = enumerate(_drifts(run, run.leader, self._storeys), 1)
        heights = {storey: drift.peak / drift.ratio for storey, drift in drifts if drift.ratio}
        return [
            ("drift", storey, value * heights[storey])
            if quantity == "drift_ratio" and storey in heights
            else (quantity, storey, value)
            for quantity, storey, value in run.meta.limits
        ]


class Ductility(_UpTheBuilding):
    """Of each storey that has yielded. The page hides it while it has no caption."""

    caption = ""

    def figure(self, time: Range1d) -> Any:
        made = self._figure("ductility")
        for index in range(len(self._filters)):
            source = empty_source(f"{self.key}.{index}", "level", "ductility")
            draw_ductilities(made, source, colour(index), index, len(self._filters))
        return made

    def refresh(self, run: Run, start: float, end: float, update: Update) -> None:
        shown = []
        for index, kind in enumerate(self._filters):
            columns = update.sources[f"{self.key}.{index}"] = ductilities(_drifts(run, kind, self._storeys))
            shown += columns["ductility"]
        self._span([1.0, *shown], update)
        update.captions[self.key] = where("Ductility so far", None, self._direction) * bool(shown)

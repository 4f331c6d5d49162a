"""The page of the current run, and the refreshes that keep it moving."""

import math
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import msgspec
import numpy as np
from bokeh.models import Range1d

from shakeid.dashboard import scope, status, stiffness
from shakeid.dashboard.panel_parts import Update
from shakeid.dashboard.panels import Panel, Signal, sheets
from shakeid.dashboard.state import Run
from shakeid.messages import SCOPE, Message, Meta
from shakeid.output.report.page import embed
from shakeid.output.report.style import MEASURED, colour

GROUPS = ("signals", "parameters", "loops", "spectra")
DRAWING_SCRIPTS = ("playback", "drawing", "wireframe", "day")
SWAY_SECONDS = 2.0
SWAY_RATE = 120  # Hz, at most
SWAY_MEMORY = 20.0  # s over which the drawing's scale follows the largest sway


class PageContent:
    """Takes the stream's messages and answers the page. It does no input or output, and reads no clock."""

    def __init__(self, address: str, *, own_run: bool = False) -> None:
        """A page that has its `own_run` was started by it."""
        self.problem: str | None = None  # why nothing arrives, when that is known
        self._address, self._own_run = address, own_run
        self._run: Run | None = None
        self._sheets: list[list[Panel]] = [[]]

    def take(self, messages: Sequence[Message], now: float) -> None:
        for index in reversed(range(len(messages))):
            if isinstance(meta := messages[index], Meta):
                self._run, self._sheets, messages = Run(meta), sheets(meta), messages[index + 1 :]
                break
        if self._run:
            self._run.take(messages, now)

    @property
    def run(self) -> Run | None:
        return self._run

    def page(self, sheet: int, token: str = "") -> str:
        meta, panels = self._run.meta if self._run else None, self._sheet(sheet)
        times = {group: Range1d(name=f"{group}.x") for group in GROUPS}
        scripts, places = embed([panel.figure(times[panel.group]) for panel in panels])
        shades = {"measured": MEASURED} | {kind: colour(i) for i, kind in enumerate(meta.filters)} if meta else {}
        shades = {} if SCOPE in shades else shades
        links = range(1, len(self._sheets) + 1) if len(self._sheets) > 1 else ()
        assets = files(__package__)
        return Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
            style=assets.joinpath("page.css").read_text("utf-8"),
            script=assets.joinpath("page.js").read_text("utf-8"),
            drawing="".join(assets.joinpath(f"{name}.js").read_text("utf-8") for name in DRAWING_SCRIPTS),
            bokeh=scripts,
            title=escape(meta.rig if meta else "shakeid"),
            run=escape(meta.run if meta else ""),
            token=escape(token),
            model=escape(meta.model if meta else ""),
            outline=escape(msgspec.json.encode(_outline(meta)).decode()),
            heading="Structure" if meta and meta.geometry else "Change in stiffness",
            legend="".join(f'<span style="--shade: {shade}">{escape(name)}</span>' for name, shade in shades.items()),
            sheets="".join(f'<a href="?sheet={number}">plots {number}</a>' for number in links),
            plots="".join(_section(group, panels, places) for group in GROUPS),
        )

    def refresh(self, now: float, sheet: int, groups: Sequence[str], window: float) -> dict[str, Any]:
        """The words on the page, and the plots of `groups`. Signals cover the last `window` seconds."""
        if self._run is None and self._own_run:
            notice = self.problem or "The source is starting. A simulated table is compiled first, once for each model."
            return {"run": "", "strip": {"state": status.tile("STARTING", "the source", "warn")}, "notice": notice}
        if (run := self._run) is None:
            notice = self.problem or f"Waiting for a run at {self._address}. Start one with: shakeid run RIG"
            return {"run": "", "strip": {"state": status.tile("WAITING", "for a run", "warn")}, "notice": notice}
        track, (first, last) = run.tracks[run.leader], run.span
        if groups and run.status and run.status.ended:
            groups = GROUPS  # this may be the last refresh, since the server ends with the run that started it
        start = max(first, last - window)
        shown = {group: (start if group == "signals" else first, last) for group in groups}
        plots = {group: self.plots(sheet, group, *span) for group, span in shown.items()}
        for group in plots.keys() - {"loops", "spectra"}:
            start, end = shown[group]
            least = window if group == "signals" and math.isfinite(window) else 1.0
            plots[group].ranges[f"{group}.x"] = (start, max(end, start + least))
        parameters = track.latest.parameters if track.latest else {}
        return {
            "run": run.meta.run,
            "strip": status.strip(run, now),
            "notice": self.problem or status.progress(run, now),
            "verdict": status.reasons(run),
            "alarms": stiffness.alarms(run.meta, run.changes, parameters),
            "storeys": stiffness.storeys(run.meta, parameters, run.changes),
            **run.banners.lines,
            "leader": run.leader if len(run.tracks) > 1 else "",
            "changed": [str(event.details.get("parameter")) for event in run.changes],
            "sway": _sway(run),
            "modes": status.modes(run),
            "measured": scope.mode_rows(run.measured),
            "measuring": scope.modes_caption(run.measured),
            "levels": {panel.key: panel.level(run) for panel in self._sheet(sheet) if isinstance(panel, Signal)},
            "time": last,
            "events": status.log(run),
            "plots": plots,
        }

    def plots(self, sheet: int, group: str, start: float, end: float) -> Update:
        """One group's plots between two times."""
        update = Update()
        for panel in self._sheet(sheet):
            if self._run and panel.group == group:
                panel.refresh(self._run, start, end, update)
        return update

    def _sheet(self, number: int) -> list[Panel]:
        return self._sheets[number - 1 if 1 <= number <= len(self._sheets) else 0]


def _section(group: str, panels: Sequence[Panel], places: Sequence[str]) -> str:
    cells = [
        f'<figure><figcaption id="{panel.key}">{escape(panel.caption)}</figcaption>'
        + f'<p class="level" id="{panel.key}-level"></p>' * isinstance(panel, Signal)
        + f"<div>{place}</div></figure>"
        for panel, place in zip(panels, places, strict=True)
        if panel.group == group
    ]
    if not cells:
        return ""
    count = sum(bool(panel.caption) for panel in panels if panel.group == group)  # the rest are hidden at first
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4
    rows = -(-count // columns)
    narrow = f"--narrow-columns: {min(count, 2 if count % 3 else 3)}"
    return f'<section id="{group}" style="--columns: {columns}; --rows: {rows}; {narrow}">{"".join(cells)}</section>'


def _sway(run: Run) -> dict[str, Any]:
    """The floors' latest displacements, which the page plays back smoothly, the largest of late, and the modes."""
    floors = run.tracks[run.leader].floors
    rows = floors.recent(floors.names, floors.end - SWAY_MEMORY)[:: math.ceil(run.meta.rate / SWAY_RATE)]
    rows = rows[np.isfinite(rows).all(axis=1)]
    latest = rows[rows[:, 0] >= floors.end - SWAY_SECONDS]
    moved = rows[:, 1:]
    if geometry := run.meta.geometry:  # a few hundred of the coordinates show the peak well enough
        motions = np.array([own[:: len(own) // 900 * 3 + 1] for own in geometry.motions.values()])
        moved = moved @ motions
    block = run.tracks[run.leader].latest
    modes = [
        {"frequency": mode.frequency or 0.0, "shape": [mode.shape.get(name) or 0.0 for name in floors.names]}
        for mode in (block.modes if block else ())
        if mode.shape
    ]
    return {"rows": latest.tolist(), "peak": float(np.abs(moved).max(initial=0.0)), "modes": modes}


def _outline(meta: Meta | None) -> Any:
    """What the page's drawing is built from; None if there is nothing to draw."""
    if meta and meta.storeys:
        return {"heights": [storey.get("height") for storey in meta.storeys], "joints": meta.joints}
    return meta and meta.geometry

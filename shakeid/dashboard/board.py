"""The page of the current run, and the refreshes that keep it moving."""

import math
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from bokeh.models import Range1d

from shakeid.dashboard import status, stiffness
from shakeid.dashboard.panels import Panel, Update, sheets
from shakeid.dashboard.state import Run
from shakeid.messages import Message, Meta
from shakeid.report.page import embed
from shakeid.report.style import MEASURED, colour

GROUPS = ("signals", "parameters", "loops")
SWAY_SECONDS = 2.0
SWAY_RATE = 120  # Hz, at most
SWAY_MEMORY = 20.0  # s over which the drawing's scale follows the largest sway


class Board:
    """Takes the stream's messages and answers the page. It does no input or output, and reads no clock."""

    def __init__(self, address: str) -> None:
        self.problem: str | None = None  # why nothing arrives, when that is known
        self._address = address
        self._run: Run | None = None
        self._sheets: list[list[Panel]] = [[]]

    def take(self, messages: Sequence[Message], now: float) -> None:
        for index in reversed(range(len(messages))):
            if isinstance(meta := messages[index], Meta):
                self._run, self._sheets, messages = Run(meta), sheets(meta), messages[index + 1 :]
                break
        if self._run:
            self._run.take(messages, now)

    def page(self, sheet: int) -> str:
        meta, panels = self._run.meta if self._run else None, self._sheet(sheet)
        times = {group: Range1d(name=f"{group}.x") for group in GROUPS}
        scripts, places = embed([panel.figure(times[panel.group]) for panel in panels])
        shades = {"measured": MEASURED} | {kind: colour(i) for i, kind in enumerate(meta.filters)} if meta else {}
        links = range(1, len(self._sheets) + 1) if len(self._sheets) > 1 else ()
        assets = files(__package__)
        return Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
            style=assets.joinpath("page.css").read_text("utf-8"),
            script=assets.joinpath("page.js").read_text("utf-8"),
            drawing=assets.joinpath("drawing.js").read_text("utf-8"),
            bokeh=scripts,
            title=escape(meta.rig if meta else "shakeid"),
            run=escape(meta.run if meta else ""),
            storeys=len(meta.storeys) if meta else 0,
            legend="".join(f'<span style="--shade: {shade}">{escape(name)}</span>' for name, shade in shades.items()),
            sheets="".join(f'<a href="?sheet={number}">plots {number}</a>' for number in links),
            plots="".join(_section(group, panels, places) for group in GROUPS),
        )

    def refresh(self, now: float, sheet: int, groups: Sequence[str], window: float) -> dict[str, Any]:
        """The words on the page, and the plots of `groups`. Signals cover the last `window` seconds."""
        if (run := self._run) is None:
            notice = self.problem or f"Waiting for a run at {self._address}. Start one with: shakeid run RIG"
            return {"run": "", "strip": {"state": status.tile("WAITING", "for a run", "warn")}, "notice": notice}
        track, (first, last) = run.tracks[run.leader], run.span
        if groups and run.status and run.status.ended:
            groups = GROUPS  # this may be the last refresh, since the server ends with the run that started it
        start = max(first, last - window)
        shown = {group: (start if group == "signals" else first, last) for group in groups}
        plots = {group: self.plots(sheet, group, *span) for group, span in shown.items()}
        for group in plots.keys() - {"loops"}:
            start, end = shown[group]
            least = window if group == "signals" and math.isfinite(window) else 1.0
            plots[group].ranges[f"{group}.x"] = (start, max(end, start + least))
        parameters = track.latest.parameters if track.latest else {}
        return {
            "run": run.meta.run,
            "strip": status.strip(run, now),
            "notice": self.problem or "",
            "alarms": stiffness.alarms(run.meta, run.changes),
            "storeys": stiffness.storeys(run.meta, parameters, track.starts, run.changes),
            "leader": run.leader if len(run.tracks) > 1 else "",
            "sway": _sway(run),
            "modes": status.modes(run),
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
        f'<figure><figcaption id="{panel.key}">{escape(panel.caption)}</figcaption><div>{place}</div></figure>'
        for panel, place in zip(panels, places, strict=True)
        if panel.group == group
    ]
    if not cells:
        return ""
    columns = len(cells) if len(cells) <= 4 else 3 if len(cells) in (5, 6, 9) else 4
    rows = -(-len(cells) // columns)
    return f'<section id="{group}" style="--columns: {columns}; --rows: {rows}">{"".join(cells)}</section>'


def _sway(run: Run) -> dict[str, Any]:
    """The floors' latest displacements, which the page plays back smoothly, and the largest of late."""
    floors = run.tracks[run.leader].floors
    rows = floors.recent(floors.names, floors.end - SWAY_MEMORY)[:: math.ceil(run.meta.rate / SWAY_RATE)]
    rows = rows[np.isfinite(rows).all(axis=1)]
    latest = rows[rows[:, 0] >= floors.end - SWAY_SECONDS]
    return {"rows": latest.tolist(), "peak": float(np.abs(rows[:, 1:]).max(initial=0.0))}

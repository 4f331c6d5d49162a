"""A run in the terminal: a panel that redraws in place, or plain lines when the output is a file or a pipe."""

import math
import re
import time
from pathlib import PureWindowsPath  # it reads the paths of any host
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from estimator import estimates
from shakeid.messages import Event, FilterStatus, Message, Meta, Number, Status
from shakeid.tables import mode_table, parameter_table

STALE = 2.0  # s without a status
REDRAW = 0.25  # s
PLAIN_EVERY = 5.0  # s between progress lines
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # text from a socket must not steer the terminal


class Terminal:
    def __init__(self, console: Console) -> None:
        self.meta: Meta | None = None
        self.status: Status | None = None
        self.headline = ""  # shown until there is a status
        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._heard = self._drawn = time.monotonic()

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_interactive:
            self._live.stop()

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(_clean(text), style=style, soft_wrap=True, markup=False, highlight=False)

    def take(self, message: Message) -> None:
        match message:
            case Meta():
                self.meta, self.status = message, None
            case Status():
                self.status, self._heard = message, time.monotonic()
            case Event():
                source = f" ({message.filter})" if message.filter else ""
                self.say(f"{message.time:8.2f} s  {message.type}{source}: {message.message}", "yellow")

    def draw(self) -> None:
        """Call it often; it redraws only when that is due."""
        now, interactive = time.monotonic(), self._console.is_interactive
        if now - self._drawn >= (REDRAW if interactive else PLAIN_EVERY):
            self._drawn = now
            if interactive:
                self._live.update(self._panel(self._console.height), refresh=True)
            elif strip := self._strip():
                self._console.print(strip, soft_wrap=True)

    def leave(self) -> None:
        """Print the last state for good."""
        if self.status:
            self._console.print(self._panel(room=math.inf))

    def _strip(self) -> Text:
        meta, status = self.meta, self.status
        if not (meta and status):
            return Text(_clean(self.headline))
        stale = not status.ended and time.monotonic() - self._heard > STALE
        state = "stale" if stale else "ended" if status.ended else "no signal" if status.source == "silent" else "live"
        parts = [
            Text(f" {state.upper()} ", "bold reverse " + {"live": "green", "ended": "blue"}.get(state, "red")),
            Text(f"{status.acquired / meta.source_rate:.1f} s at {meta.source_rate:.6g} Hz"),
            Text(f"{status.lost} lost", "bold red" if status.lost else ""),
            Text(f"latency {1000 * status.latency:.1f} ms" if status.latency is not None else "latency -"),
            Text(
                _clean(f"recording {PureWindowsPath(status.recording).name}") if status.recording else "not recording"
            ),
        ]
        return Text("  ").join(parts)

    def _panel(self, room: float) -> RenderableType:
        if not (self.meta and self.status):
            return self._strip()
        head = [Text(_clean(self.meta.rig), "bold"), self._strip()]
        lanes = self.status.filters
        needed = sum(len(lane.parameters) + len(lane.modes) + 9 for lane in lanes.values()) + len(head)
        show = self._in_full if needed <= room else self._in_brief
        return Group(*head, *(part for kind, lane in lanes.items() for part in show(self.meta, kind, lane)))

    def _in_full(self, meta: Meta, kind: str, lane: FilterStatus) -> list[RenderableType]:
        parameters = {
            _clean(name): estimates.Estimate(_real(p.mean), _real(p.sd), p.informed, None, p.sd_is_lower_bound)
            for name, p in lane.parameters.items()
        }
        modes = [
            estimates.Mode(*map(_real, (m.frequency, m.damping, m.frequency_sd, m.damping_sd))) for m in lane.modes
        ]
        units = {name: _clean(prior.unit or "") for name, prior in meta.parameters.items()}
        tables = [parameter_table(parameters, units)] * bool(parameters) + [mode_table(modes)] * bool(modes)
        return [_health(meta, kind, lane), *tables]

    def _in_brief(self, meta: Meta, kind: str, lane: FilterStatus) -> list[RenderableType]:
        """For a small window or several filters."""
        found = (f"{name} {_real(p.mean):.5g}±{_real(p.sd):.2g}" for name, p in lane.parameters.items())
        modes = (f"{_real(mode.frequency):.4g} Hz {100 * _real(mode.damping):.2g} %" for mode in lane.modes)
        return [_health(meta, kind, lane), *(Text(_clean("  " + ",  ".join(line))) for line in (found, modes))]


def _health(meta: Meta, kind: str, lane: FilterStatus) -> Text:
    figures = [f"{name} {value:.4g}" for name, value in ({"NIS": lane.nis} | lane.diagnostics).items() if value]
    if (behind := lane.backlog / meta.source_rate) >= 1:
        figures.append(f"{behind:.1f} s behind")
    state = (lane.state, "" if lane.state in ("running", "ended") else "bold red")
    return Text.assemble((_clean(kind), "bold"), "  ", state, "  ", _clean(", ".join(figures)))


def _real(value: Number) -> float:
    return math.nan if value is None else value


def _clean(text: str) -> str:
    return _CONTROL.sub(" ", text)

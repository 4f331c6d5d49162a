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
from shakeid.messages import SCOPE, Event, FilterStatus, Message, Meta, Number, Parameter, Status
from shakeid.output.banners import Banners
from shakeid.output.late_start import late_start
from shakeid.output.tables import at_least, change_of, mode_table, parameter_table, signed_percent, verdict_text

STALE = 2.0  # s without a status
REDRAW = 0.25  # s
PLAIN_EVERY = 5.0  # s between progress lines
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # text from a socket must not control the terminal


class Terminal:
    def __init__(self, console: Console) -> None:
        self.meta: Meta | None = None
        self.status: Status | None = None
        self._banners = Banners()
        self.headline = ""  # shown until there is a status
        self.footer = ""  # the keys, or what is being typed
        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._heard = self._drawn = self._progressed = time.monotonic()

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
                self.meta, self.status, self._banners = message, None, Banners()
            case Status():
                if not self.status or message.acquired != self.status.acquired:
                    self._progressed = time.monotonic()
                self.status, self._heard = message, time.monotonic()
            case Event():
                self._banners.note(message)
                source = f" ({message.filter})" if message.filter else ""
                self.say(f"{message.time:8.2f} s  {message.type}{source}: {message.message}", "yellow")

    def draw(self) -> None:
        """Call it often; it redraws only when that is due."""
        now, interactive = time.monotonic(), self._console.is_interactive
        if now - self._drawn >= (REDRAW if interactive else PLAIN_EVERY):
            self._drawn = now
            if interactive:
                footer = [Text(self.footer, "bold")] * bool(self.footer)
                self._live.update(Group(self._panel(self._console.height - 2 * len(footer)), *footer), refresh=True)
            elif strip := self._strip():
                late = late_start(self.meta, self.status) if self.meta and self.status else ""
                self._console.print(strip, *[Text(_clean(late))] * bool(late), sep="  ", soft_wrap=True)

    def leave(self) -> None:
        """Print the final state."""
        if self.status:
            self._console.print(self._panel(room=math.inf))

    def _strip(self) -> Text:
        meta, status = self.meta, self.status
        if not (meta and status):
            return Text(_clean(self.headline))
        stale = not status.ended and time.monotonic() - self._heard > STALE
        state = "stale" if stale else "ended" if status.ended else "no signal" if status.source == "silent" else "live"
        lost = f"{status.lost} lost"
        if state == "no signal":  # how many are lost is known only once samples come again
            lost = f"no samples for {time.monotonic() - self._progressed:.0f} s" + f", {lost} before" * bool(
                status.lost
            )
        parts = [
            Text(f" {state.upper()} ", "bold reverse " + {"live": "green", "ended": "blue"}.get(state, "red")),
            Text(f"{status.acquired / meta.source_rate:.1f} s at {meta.source_rate:.6g} Hz"),
            Text(lost, "bold red" if status.lost or state == "no signal" else ""),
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
        head += [Text(_clean(line), "bold reverse red") for line in self._banners.lines.values() if line]
        head += [Text(_clean(late), "yellow") for late in [late_start(self.meta, self.status)] if late]
        statuses = {
            kind: status for kind, status in self.status.filters.items() if kind != SCOPE and status.compiling is None
        }
        needed = sum(len(status.parameters) + len(status.modes) + 13 for status in statuses.values()) + len(head)
        show = self._in_full if needed <= room else self._in_brief
        return Group(*head, *(part for kind, status in statuses.items() for part in show(self.meta, kind, status)))

    def _in_full(self, meta: Meta, kind: str, status: FilterStatus) -> list[RenderableType]:
        parameters = {_clean(name): _estimate(p) for name, p in status.parameters.items()}
        modes = [
            estimates.Mode(
                _real(m.frequency),
                _real(m.damping),
                _real(m.frequency_sd),
                _real(m.damping_sd),
                {},
                m.sd_is_lower_bound,
                m.predicted,
            )
            for m in status.modes
        ]
        units = {name: _clean(prior.unit or "") for name, prior in meta.parameters.items()}
        tables = [parameter_table(parameters, units)] * bool(parameters) + [mode_table(modes)] * bool(modes)
        return [_health(meta, kind, status), *_verdict(status, 3), *tables]

    def _in_brief(self, meta: Meta, kind: str, status: FilterStatus) -> list[RenderableType]:
        """For a small window or several filters."""
        found = (f"{name} {_briefly(_estimate(p))}" for name, p in status.parameters.items())
        modes = (f"{_real(mode.frequency):.4g} Hz {100 * _real(mode.damping):.2g} %" for mode in status.modes)
        lines = (Text(_clean("  " + ",  ".join(line))) for line in (found, modes))
        return [_health(meta, kind, status), *_verdict(status, 0), *lines]


def _health(meta: Meta, kind: str, status: FilterStatus) -> Text:
    figures = [f"{name} {value:.4g}" for name, value in ({"NIS": status.nis} | status.diagnostics).items() if value]
    if (behind := status.backlog / meta.source_rate) >= 1:
        figures.append(f"{behind:.1f} s behind")
    state = (status.state, "" if status.state in ("running", "ended") else "bold red")
    return Text.assemble((_clean(kind), "bold"), "  ", state, "  ", _clean(", ".join(figures)))


def _verdict(status: FilterStatus, reasons: int) -> list[Text]:
    found = status.verdict
    return [verdict_text(found.grade, list(map(_clean, [found.summary, *found.reasons][:reasons])))] if found else []


def _estimate(p: Parameter) -> estimates.Estimate:
    figures = _real(p.mean), _real(p.sd)
    return estimates.Estimate(*figures, p.informed, None, p.sd_is_lower_bound, p.change, p.change_sd, p.at_least)


def _briefly(p: estimates.Estimate) -> str:
    if p.at_least is not None:
        return at_least(p.at_least)
    return f"{p.mean:.5g}±{p.sd:.2g}" + f" ({signed_percent(p.change or 0)})" * bool(change_of(p))


def _real(value: Number) -> float:
    return math.nan if value is None else value


def _clean(text: str) -> str:
    return _CONTROL.sub(" ", text)

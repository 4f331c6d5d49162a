"""The supervisor's part in the controls: it turns commands into orders, and keeps the day's table."""

import math
import queue
import re
import secrets
import time
from collections import deque
from pathlib import Path

import msgspec

from replay.recording.marks import BASELINE, MARK, NEW_BASELINE
from shakeid.dashboard.controls import Command, DayView
from shakeid.live.child import Child
from shakeid.live.controls.keyboard import Keys
from shakeid.live.plan import VIEW_BYTES, Failed, NamedEnded, Opened, Order, Plan, Report, SharedState, Tabulated
from shakeid.live.terminal import Terminal
from shakeid.live.totals import RunTotals
from shakeid.rig.sources import claim_folder, new_name

MAX_NAME = 60  # characters; at four bytes each, a file's name still fits
MAX_FINDINGS = 4  # the latest; the report has them all
_NOT_IN_NAMES = re.compile(r'[<>:"/\\|?*]')


def _in_words(headings: list[str], cells: list[str]) -> str:
    return ", ".join(f"{heading} {cell}" for heading, cell in zip(headings, cells, strict=True) if cell)


class Day:
    """Call `begin`, then `tick` often, and `take` with the reports that concern it; all on one thread."""

    def __init__(self, plan: Plan, terminal: Terminal, keys: Keys | None, baseline: Path | None) -> None:
        assert plan.acquiring
        self.token, self.view = secrets.token_urlsafe(24), DayView()
        waiting = [[motion.name, "it needs a usable run first"] for motion in plan.rig.spec.planned]
        self._show_planned(["Planned", "Remark"], waiting)
        self.recordings: list[Path] = []
        self._fault: str | None = None  # what is wrong with a named recording
        self._plan, self._terminal, self._keys = plan, terminal, keys
        self._folder = new_name(plan.rig, plan.acquiring.record.parent if plan.acquiring.record else None).absolute()
        self._shared: SharedState | None = None
        self._rate, self._count, self._name = 0.0, 0, ""
        self._current: Path | None = None
        self._closing: dict[Path, list[Order]] = {}  # each stopped recording, and the tasks that must follow it
        self._after: list[Order] = []  # the same, for the current one
        self._orders: deque[Order] = deque()  # for the acquisition process
        self._tasks: deque[Order] = deque()  # for the table; the first may be under way
        self._first = [Order("add", str(baseline))] if baseline else []
        self._worker: Child | None = None
        self._inbox: queue.SimpleQueue[Report | None] = queue.SimpleQueue()
        self._table: bytes | None = None  # the pickled `Campaign`
        self._tabulated = False
        self._posted = b""

    @property
    def busy(self) -> bool:
        return bool(self._tasks)

    def begin(self, shared: SharedState) -> None:
        self._shared = shared

    def take(self, report: Command | Opened | NamedEnded) -> None:
        match report:
            case Command():
                self._obey(report.action, " ".join("".join(c if c.isprintable() else " " for c in report.text).split()))
            case Opened():
                self._rate, name = report.rate, self._name if self._current else None
                self._orders = deque(order for order in self._orders if order.action != "start")
                self._close_all()  # any that are open belonged to a process that has died
                if name is not None:
                    self._start(f"{name} continued")
            case NamedEnded():
                self._ended(report)

    def tick(self) -> None:
        shared = self._shared
        assert shared is not None
        if self._keys and not self.view.ended:
            for command in self._keys.take(self._keys.typed(), recording=bool(self._current)):
                self.take(command)
            self._terminal.footer = self._keys.prompt(self.view.recording)
        if self._orders and shared.obeyed == shared.orders:
            shared.order = msgspec.json.encode(self._orders.popleft())
            shared.orders += 1
        self._tabulate()
        adding = [Path(task.text) for task in self._tasks if task.action == "add"]
        self.view.waiting = [path.name for path in (*adding, *self._closing)]
        while len(posted := msgspec.json.encode(self.view)) >= VIEW_BYTES and self.view.rows:
            del self.view.rows[0]
        if posted != self._posted and len(posted) < VIEW_BYTES:
            shared.view = self._posted = posted

    def end(self, totals: RunTotals) -> None:
        """The acquisition process has gone. The named recordings, and any fault in them, join `totals`."""
        self._close_all()
        totals.recordings += map(str, self.recordings)
        if self._fault and not totals.failure:
            totals.failure = Failed(f"THE RECORDING FAILED. {self._fault}", bad_input=False)
        self.view.ended = True
        self.tick()

    def close(self) -> None:
        if self._worker:
            self._worker.kill()

    def _answer(self, text: str, *, bad: bool = False) -> None:
        self.view.answer, self.view.refused = text, bad
        self._terminal.say(text, "bold red" if bad else None)

    def _obey(self, action: str, text: str) -> None:
        assert self._shared is not None
        if self._shared.stop or not self._shared.acquired:
            self._answer(
                f"The run has {'ended' if self._shared.stop else 'not begun'}, so that was not done.", bad=True
            )
        elif action == "start" and self._current:
            self._answer(f"{self._current.name} is being recorded. Stop it first.", bad=True)
        elif action == "start":
            self._start(text)
        elif action == "stop" and self._current:
            self._orders.append(Order("stop"))
            self._let_go()
        elif action == "stop":
            self._answer("No named recording is on.", bad=True)
        elif action == "note":
            self._note(text or "mark")
        elif not self._plan.rig.has_model:
            self._answer("A baseline needs a rig with a model.", bad=True)
        else:
            self._orders.append(Order(BASELINE, NEW_BASELINE))
            self._then(Order(BASELINE, str(self._current or "")))
            self._answer("The next motion is the new baseline, so record gentle noise first. Earlier runs stay.")

    def _start(self, name: str) -> None:
        assert self._shared is not None
        self._folder = self._folder if self._count else claim_folder(self._folder)
        self._count, self._name = self._count + 1, name
        safe = _NOT_IN_NAMES.sub("-", name)[:MAX_NAME].strip(". ")
        self._current = path = self._folder / f"{self._count:02d}-{safe or 'run'}.tdms"
        self._orders.append(Order("start", str(path)))
        self.view.recording, self.view.since = path.name, self._shared.acquired / self._rate
        self._answer(f"Recording to {path}")

    def _note(self, text: str) -> None:
        self._orders.append(Order(MARK, text))
        if self._current:
            self._answer(f"Noted in {self._current.name}.")
        elif self.recordings or self._closing:  # a finished recording is never written to
            self._then(Order(MARK, text))
            self._answer("Noted in the day's report, after the latest recording.")
        elif self._terminal.status and self._terminal.status.recording:
            self._answer("Noted in the whole run's recording.")
        else:
            self._answer("Noted among this run's events only, since nothing is being recorded.")

    def _then(self, task: Order) -> None:
        """Give the table a task that concerns the latest recording, once that is in it."""
        if self._current:
            self._after.append(task)
        elif self._closing:
            self._closing[next(reversed(self._closing))].append(task)
        else:
            self._queue(task)

    def _queue(self, task: Order) -> None:
        if self.recordings:
            self._tasks.append(task)
        elif task.action == BASELINE:  # no recording is to be compared with the file that `--baseline` gave
            self._first = []

    def _let_go(self) -> None:
        if self._current:
            self._closing[self._current], self._after = self._after, []
        self._current = self.view.recording = None

    def _close_all(self) -> None:
        self._let_go()
        for path in list(self._closing):
            fault = f"{path} ends where acquisition stopped unexpectedly."
            self._ended(NamedEnded(path, exists := path.exists(), fault if exists else None))

    def _ended(self, report: NamedEnded) -> None:
        if report.path == self._current:
            self._let_go()
        if (following := self._closing.pop(report.path, None)) is None:
            return
        if report.kept:
            self.recordings.append(report.path)
            self._tasks += [*self._first, Order("add", str(report.path))]
            self._first = []
        for task in following:
            self._queue(task)
        if report.fault:
            self._fault = self._fault or report.fault
            self._answer(f"THE RECORDING FAILED. {report.fault}", bad=True)
        elif report.kept:
            self._answer(f"Saved {report.path}")
        else:
            self._answer(f"{report.path.name} had no samples, so there is no file.", bad=True)

    def _tabulate(self) -> None:
        assert self._shared is not None
        while not self._inbox.empty():
            match report := self._inbox.get():
                case Tabulated():
                    self._show(report)
                case Failed():
                    self._terminal.say(report.message, "red")
                case None:
                    self.close()
                    task, self._worker = self._tasks.popleft(), None
                    if not self._tabulated:
                        self._answer(
                            f"The day's table missed an entry: {task.text}. The recordings are safe.", bad=True
                        )
        if self._tasks and not self._worker:
            self._tabulated, arguments = False, (self._plan, self._table, self._tasks[0], self._folder / "day.html")
            target = "shakeid.live.processes.campaign_job:serve"
            self._worker = Child(
                "table", target, self._shared, arguments, lambda _, report: self._inbox.put(report), math.inf
            )

    def _show(self, table: Tabulated) -> None:
        view, self._table, self._tabulated = self.view, table.state, True
        if len(table.rows) > len(view.rows):
            figures = _in_words(table.headings[2:], table.rows[-1][2:])
            self._terminal.say(f"Run {len(table.rows)}, {table.rows[-1][1]}: {figures}", None)
        for line in table.findings[-MAX_FINDINGS:]:
            if line not in view.findings:
                self._terminal.say(line, "bold red")
        view.headings, view.rows, view.findings = table.headings, table.rows, table.findings[-MAX_FINDINGS:]
        for name, *cells in (row for row in table.planned[1] if row not in view.planned):
            self._terminal.say(f"Planned, {name}: {_in_words(table.planned[0][1:], cells)}", None)
        self._show_planned(*table.planned)
        if table.report:
            view.reports["day"] = str(table.report)
        if table.problem:
            self._answer(table.problem, bad=True)

    def _show_planned(self, headings: list[str], rows: list[list[str]]) -> None:
        self.view.planned = [headings, *rows] if rows else []

    def wait(self) -> None:
        """Until the table holds every recording."""
        while self.busy:
            time.sleep(0.1)
            self.tick()

"""Starts a plan's processes, replaces those that die, and brings the run to an end with its accounts in order."""

import multiprocessing.sharedctypes
import queue
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from daq.link.sockets import Endpoint
from estimator.estimates import Event as FilterEvent
from shakeid.live.child import TERMINAL_SIGNALS, Child
from shakeid.live.ledger import Ledger
from shakeid.live.plan import (
    Acquired,
    Board,
    Checkpoint,
    Failed,
    Filtered,
    Finished,
    Lane,
    Note,
    Opened,
    Plan,
    Raised,
    Report,
)
from shakeid.live.terminal import Terminal
from shakeid.messages import Event, Meta, Status
from shakeid.results import event_body
from shakeid.subscriber import Subscriber

DRAIN = 3.0  # s after Ctrl-C in which filters may work off their backlog
GRACE = 3.0  # s after that in which to report, before being killed
RECORDING_GRACE = 40.0  # s, likewise, for the process that has a recording to close
LAST_LOOK = 2.0  # s for viewers to pass on the end of the run
TRIES = 4  # deaths in a row, with no progress between them, before a process is given up
SOUND = 10.0  # s of life that count as progress, for a process that makes no checkpoints
ACQUISITION, HUB, PLOTJUGGLER, DASHBOARD = "acquisition", "hub", "plotjuggler", "dashboard"
VIEWERS = {PLOTJUGGLER, DASHBOARD}


class Supervisor:
    """Use it once, from the main thread. `keep(kind, output)` is given every output, on another thread."""

    def __init__(self, plan: Plan, terminal: Terminal, keep: Callable[[str, Any], None] | None = None) -> None:
        self._plan, self._terminal, self._keep = plan, terminal, keep
        self._board: Board = multiprocessing.sharedctypes.RawValue(Board)
        self._lanes = _lanes(plan)
        self._children: dict[str, Child] = {}
        self._inbox: queue.SimpleQueue[tuple[str, Report | None]] = queue.SimpleQueue()
        self._ledger = Ledger()
        self._failures: dict[str, Failed] = {}
        self._starts: dict[str, int] = {}
        self._tries: dict[str, int] = {}
        self._interrupted: float | None = None
        self._cutoff: float | None = None

    @property
    def _working(self) -> bool:
        return bool(self._children.keys() - VIEWERS)

    def run(self) -> Ledger:
        plan = self._plan
        with ExitStack() as stack:
            stack.enter_context(self._handling_signals())
            stack.callback(self._kill_all)
            stream = stack.enter_context(Subscriber(plan.estimating.publish, ())) if plan.estimating else None
            helpers = {
                ACQUISITION: plan.acquiring,
                HUB: len(self._lanes) > 1,
                PLOTJUGGLER: plan.estimating and plan.estimating.plotjuggler,
            }
            for name in [*self._lanes, *filter(helpers.get, helpers)]:
                self._start(name)
            while self._working and not self._ledger.aborted:
                self._attend(stream)
            deadline = time.monotonic() + LAST_LOOK
            if dashboard := self._children.get(DASHBOARD):
                dashboard.process.terminate()  # it then shows its pages the end of the run
            while self._children and time.monotonic() < deadline and not self._ledger.aborted:
                self._attend(stream)
        status = self._terminal.status
        self._ledger.acquired = max(self._board.acquired, status.acquired if status else 0)
        if not self._board.acquired:
            self._ledger.recordings.clear()  # an empty one removes itself
        return self._ledger

    def _start(self, name: str) -> None:
        plan, estimating = self._plan, self._plan.estimating
        restarts = self._starts[name] = self._starts.get(name, -1) + 1
        arguments: tuple[Any, ...]
        if name == ACQUISITION:
            module, arguments = "acquisition", (plan, restarts)
        elif name == HUB:
            module, arguments = "hub", (plan, list(self._lanes.values()), self._ledger.log.events)
        elif name == PLOTJUGGLER and estimating:
            module, arguments = "plotjuggler", (estimating.publish, estimating.plotjuggler)
        elif name == DASHBOARD and estimating and (view := estimating.view):
            module, arguments = "viewer", (estimating.publish.reachable, view, not restarts)
        else:
            state = self._ledger.checkpoints[name].state if name in self._ledger.checkpoints else None
            module, arguments = "filtering", (plan, self._lanes[name], restarts, state, self._ledger.log.events)
        self._children[name] = Child(name, f"shakeid.live.{module}:serve", self._board, arguments, self._receive)

    def _receive(self, child: Child, report: Report | None) -> None:
        """On the child's own listening thread, so that a slow disk holds up nothing else."""
        if isinstance(report, Filtered) and self._keep:
            self._keep(child.name, report.output)
        else:
            self._inbox.put((child.name, report))

    def _attend(self, stream: Subscriber | None) -> None:
        try:
            self._handle(*self._inbox.get(timeout=0.1))
            while not self._ledger.aborted:
                self._handle(*self._inbox.get_nowait())
        except queue.Empty:
            pass
        for message in stream.poll() if stream else []:
            if isinstance(message, Meta | Status) and message.run == self._plan.run:
                self._terminal.take(message)
        if not stream and self._board.acquired:
            self._terminal.headline = f"{self._time():.1f} s acquired"
        self._keep_deadlines()
        self._terminal.draw()

    def _handle(self, name: str, report: Report | None) -> None:
        match report:
            case Note():
                self._terminal.say(report.text)
            case Raised():
                self._raise(report.event)
            case Opened():
                self._ledger.source = report
                self._ledger.recordings += [report.recording] if report.recording else []
                # Not before, so that a source that cannot be opened opens no browser.
                if self._plan.estimating and self._plan.estimating.view and DASHBOARD not in self._starts:
                    self._start(DASHBOARD)
            case Acquired():
                self._ledger.delivered, self._board.stop = report.delivered, True
                if report.recording_fault:
                    self._ledger.failure = Failed(f"THE RECORDING FAILED. {report.recording_fault}", bad_input=False)
            case Checkpoint():
                if name in self._ledger.checkpoints and report.position > self._ledger.checkpoints[name].position:
                    self._tries[name] = 0
                self._ledger.checkpoints[name] = report
            case Finished():
                self._ledger.finished[name] = report
            case Failed():
                self._failures[name] = report
            case None:
                self._bury(name)

    def _raise(self, event: dict[str, Any]) -> None:
        if self._ledger.log.add(event):
            self._terminal.take(Event.of(event))

    def _bury(self, name: str) -> None:
        child = self._children.pop(name)
        child.process.join(1)
        child.kill()
        failure = self._failures.pop(name, None)
        if child.process.exitcode == 0 or name in self._ledger.finished or (name in VIEWERS and not self._working):
            self._retire(name)
            return
        if name not in self._lanes and time.monotonic() - child.started > SOUND:
            self._tries[name] = 0
        self._tries[name] = self._tries.get(name, 0) + 1
        if failure and (failure.bad_input or name != DASHBOARD) and not self._under_way(name):
            self._ledger.failure, self._ledger.aborted = failure, True
            return
        self._terminal.say(f"The {name} process {'failed: ' + failure.message if failure else 'was killed.'}", "red")
        if self._worth_restarting(name, failure):
            self._start(name)
            return
        if name not in VIEWERS:
            stopped = failure if failure and failure.bad_input else Failed(f"the {name} process died.", bad_input=False)
            self._ledger.failure = self._ledger.failure or stopped
            message = f"The {name} process died, and was not replaced."
            self._raise(
                event_body(FilterEvent("failure", self._time(), message), name if name in self._lanes else None)
            )
        if name in (ACQUISITION, HUB):
            self._board.closing = True
        self._retire(name)

    def _under_way(self, name: str) -> bool:
        """Whether there is anything to save. Before that, a failure ends the whole run at once."""
        if name == ACQUISITION:
            return self._board.acquired > 0
        return name in self._ledger.checkpoints or self._board.acquired > 0 or self._terminal.meta is not None

    def _worth_restarting(self, name: str, failure: Failed | None) -> bool:
        if self._tries[name] >= TRIES or self._board.cutoff or (failure and failure.bad_input and name == DASHBOARD):
            return False
        if name == ACQUISITION:
            source = self._ledger.source
            return bool(source and source.restartable and not (failure or self._board.stop))
        return True

    def _retire(self, name: str) -> None:
        if name not in self._lanes:
            return
        self._board.gone[self._lanes[name].index] = True
        if self._children.keys() & self._lanes.keys():
            return
        # No filter is left. A recording is worth more than the estimates, so it goes on.
        self._board.cutoff = True
        if self._ledger.failure and self._ledger.recordings and ACQUISITION in self._children and not self._board.stop:
            self._terminal.say("No filter is running, but the recording goes on. Ctrl-C ends it.", "bold red")
        else:
            self._board.stop = True
            self._cutoff = self._cutoff or time.monotonic()

    def _keep_deadlines(self) -> None:
        now = time.monotonic()
        if self._interrupted and not self._board.acquired and not self._terminal.meta:
            for name in self._children.keys() - {ACQUISITION}:  # they may be compiling, and have nothing to report
                self._children.pop(name).kill()
            self._cutoff = self._cutoff or now
        if self._interrupted and now - self._interrupted > DRAIN:
            self._cutoff = self._cutoff or now
        if self._cutoff:
            self._board.cutoff = True
            for name, child in self._children.items():
                if now - self._cutoff > {ACQUISITION: RECORDING_GRACE, HUB: 2 * GRACE}.get(name, GRACE):
                    child.kill()

    def _interrupt(self, *_: object) -> None:
        now = time.monotonic()
        if self._interrupted is None:
            self._interrupted, self._board.stop = now, True
            self._board.closing = self._board.closing or not self._plan.acquiring
        elif now - self._interrupted > 0.5:  # a second Ctrl-C, not the first one delivered twice
            self._cutoff = self._cutoff or now

    @contextmanager
    def _handling_signals(self) -> Iterator[None]:
        numbers = [*TERMINAL_SIGNALS, signal.SIGTERM]
        # Under nohup, a closed terminal is meant to go unnoticed.
        numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
        before = {number: signal.signal(number, self._interrupt) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _kill_all(self) -> None:
        self._board.stop = self._board.cutoff = True
        if acquisition := self._children.get(ACQUISITION):
            acquisition.process.join(RECORDING_GRACE if self._board.acquired else GRACE)
        for child in self._children.values():
            child.kill()

    def _time(self) -> float:
        if source := self._ledger.source:
            return self._board.acquired / source.rate
        meta, status = self._terminal.meta, self._terminal.status
        return status.acquired / meta.source_rate if meta and status else 0.0


def _lanes(plan: Plan) -> dict[str, Lane]:
    if not plan.estimating:
        return {}
    kinds = plan.estimating.kinds
    ports = [plan.link, plan.estimating.publish] if len(kinds) == 1 else Endpoint.private(2 * len(kinds))
    return {kind: Lane(index, kind, *ports[2 * index : 2 * index + 2]) for index, kind in enumerate(kinds)}

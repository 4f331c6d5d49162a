"""Starts a plan's processes, replaces those that die, and brings the run to an end with every sample accounted for."""

import math
import multiprocessing.sharedctypes
import queue
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from daq.link.sockets import Endpoint
from estimator.estimates import Event as FilterEvent
from shakeid.dashboard.controls import Command
from shakeid.live.child import Child
from shakeid.live.controls.day import Day
from shakeid.live.plan import (
    Acquired,
    Checkpoint,
    Failed,
    Filtered,
    FilterJob,
    Finished,
    NamedEnded,
    Note,
    Opened,
    Plan,
    Raised,
    Report,
    SharedState,
)
from shakeid.live.supervision.stop_signals import Ending
from shakeid.live.supervision.windows import staying_awake
from shakeid.live.terminal import Terminal
from shakeid.live.totals import RunTotals
from shakeid.messages import Event, Meta, Status
from shakeid.output.results import event_body
from shakeid.subscriber import Subscriber

DRAIN = 3.0  # s after Ctrl-C in which filters may work off their backlog
GRACE = 3.0  # s after that in which to report, before being killed
URGENT_GRACE = 1.5  # s, likewise, after a second Ctrl-C
RECORDING_GRACE = 40.0  # s, likewise, while readings are still on their way to the disk
LAST_STATUS = 1.5  # s more for the distributor, which ends after the filters
FROZEN = 8.0  # s with no sign of life before a process is replaced
FROZEN_SOURCE = 30.0  # s, likewise; by then a device's buffer has overrun, so that waiting saves nothing
VIEWER_GRACE = 2.0  # s for viewers to pass on the end of the run
TRIES = 4  # deaths in a row, with no progress between them, before a process is given up
STABLE_AFTER = 10.0  # s of life that count as progress, for a process that makes no checkpoints
ACQUISITION, DISTRIBUTOR, PLOTJUGGLER, DASHBOARD = "acquisition", "distributor", "plotjuggler", "dashboard"
VIEWERS = {PLOTJUGGLER, DASHBOARD}


class Supervisor:
    """Use it once, from the main thread. `keep(kind, output)` is given every output, on another thread."""

    def __init__(
        self,
        plan: Plan,
        terminal: Terminal,
        keep: Callable[[str, Any], None] | None = None,
        ending: Ending | None = None,
        day: Day | None = None,
        *,
        keep_dashboard: bool = False,
    ) -> None:
        self.dashboard: Child | None = None  # with `keep_dashboard`, it is left running for the caller to end
        self._ending, self._day, self._keep_dashboard = ending, day, keep_dashboard
        self._plan, self._terminal, self._keep = plan, terminal, keep
        self._shared: SharedState = multiprocessing.sharedctypes.RawValue(SharedState)
        if day:
            day.begin(self._shared)
        self._jobs = _jobs(plan)
        self._children: dict[str, Child] = {}
        self._inbox: queue.SimpleQueue[tuple[str, Report | None]] = queue.SimpleQueue()
        self._totals = RunTotals()
        self._failures: dict[str, Failed] = {}
        self._starts: dict[str, int] = {}
        self._tries: dict[str, int] = {}
        self._interrupted: float | None = None
        self._cutoff: float | None = None
        self._urgent = math.inf  # when a second Ctrl-C came
        self._told_of_disk = False

    @property
    def _working(self) -> bool:
        return bool(self._children.keys() - VIEWERS)

    def run(self) -> RunTotals:
        plan = self._plan
        with ExitStack() as stack:
            ending = self._ending or stack.enter_context(Ending())
            ending.listener = self._interrupt
            if ending.requested:
                self._interrupt(urgent=False)
            stack.enter_context(staying_awake())
            stack.callback(self._kill_all)
            stream = stack.enter_context(Subscriber(plan.estimating.publish, ())) if plan.estimating else None
            helpers = {
                ACQUISITION: plan.acquiring,
                DISTRIBUTOR: len(self._jobs) > 1,
                PLOTJUGGLER: plan.estimating and plan.estimating.plotjuggler,
                DASHBOARD: plan.estimating and plan.estimating.view,
            }
            for name in [*self._jobs, *filter(helpers.get, helpers)]:
                self._start(name)
            while self._working and not self._totals.aborted:
                self._poll(stream)
            deadline = min(time.monotonic() + VIEWER_GRACE, self._urgent + URGENT_GRACE + 0.5)
            if self._keep_dashboard and self._shared.opened and not (ending.dismissed or self._totals.aborted):
                self.dashboard = self._children.pop(DASHBOARD, None)
            # Not a signal, which on Windows would kill the dashboard before it shows the end.
            self._shared.over = self.dashboard is None
            while self._children and time.monotonic() < deadline and not self._totals.aborted:
                self._poll(stream)
        status = self._terminal.status
        self._totals.acquired = max(self._shared.acquired, status.acquired if status else 0)
        if not self._shared.acquired:
            self._totals.recordings.clear()  # an empty one removes itself
        return self._totals

    def tell_of_outputs(self, message: str) -> None:
        """Raise an event about the files of estimates and the report, from any thread."""
        self._inbox.put(("outputs", Raised(event_body(FilterEvent("output", self._time(), message), None))))

    def _start(self, name: str) -> None:
        plan, estimating = self._plan, self._plan.estimating
        restarts = self._starts[name] = self._starts.get(name, -1) + 1
        arguments: tuple[Any, ...]
        if name == ACQUISITION:
            module, arguments = "acquisition", (plan, restarts)
        elif name == DISTRIBUTOR:
            module, arguments = "distributor", (plan, list(self._jobs.values()), self._totals.log.events)
        elif name == PLOTJUGGLER and estimating:
            module, arguments = "plotjuggler", (estimating.publish, estimating.plotjuggler)
        elif name == DASHBOARD and estimating and (view := estimating.view):
            module, arguments = (
                "viewer",
                (estimating.publish.reachable, view, not restarts, self._day and self._day.token),
            )
        else:
            state = self._totals.checkpoints[name].state if name in self._totals.checkpoints else None
            module, arguments = "filter_worker", (plan, self._jobs[name], restarts, state, self._totals.log.events)
        target, patience = f"shakeid.live.processes.{module}:serve", FROZEN_SOURCE if name == ACQUISITION else FROZEN
        self._children[name] = Child(name, target, self._shared, arguments, self._receive, patience)

    def _receive(self, child: Child, report: Report | None) -> None:
        """On the child's own listening thread, so that a slow disk holds up nothing else."""
        if isinstance(report, Filtered) and self._keep:
            self._keep(child.name, report.output)
        else:
            self._inbox.put((child.name, report))

    def _poll(self, stream: Subscriber | None) -> None:
        try:
            self._handle(*self._inbox.get(timeout=0.1))
            while not self._totals.aborted:
                self._handle(*self._inbox.get_nowait())
        except queue.Empty:
            pass
        for message in stream.poll() if stream else []:
            if isinstance(message, Meta | Status) and message.run == self._plan.run:
                self._terminal.take(message)
        if not stream and self._shared.acquired:
            self._terminal.headline = f"{self._time():.1f} s acquired"
        if self._day:
            self._day.tick()
        self._keep_deadlines()
        self._terminal.draw()

    def _handle(self, name: str, report: Report | None) -> None:
        if self._day and isinstance(report, Command | Opened | NamedEnded):
            self._day.take(report)
        match report:
            case Note():
                self._terminal.say(report.text)
            case Raised():
                self._raise(report.event)
            case Opened():
                self._totals.source = report
                self._totals.recordings += [report.recording] if report.recording else []
                self._shared.opened = True
            case Acquired():
                self._totals.delivered, self._shared.stop = report.delivered, True
                if report.recording_fault:
                    self._totals.failure = Failed(f"THE RECORDING FAILED. {report.recording_fault}", bad_input=False)
            case Checkpoint():
                if name in self._totals.checkpoints and report.position > self._totals.checkpoints[name].position:
                    self._tries[name] = 0
                self._totals.checkpoints[name] = report
            case Finished():
                self._totals.finished[name] = report
            case Failed():
                self._failures[name] = report
            case None:
                self._handle_exit(name)

    def _raise(self, event: dict[str, Any]) -> None:
        if self._totals.log.add(event):
            self._terminal.take(Event.of(event))

    def _handle_exit(self, name: str) -> None:
        if (child := self._children.pop(name, None)) is None:  # it was killed before it had anything to report
            return
        child.process.join(1)
        child.kill()
        failure = self._failures.pop(name, None)
        if child.process.exitcode == 0 or name in self._totals.finished or (name in VIEWERS and not self._working):
            self._retire(name)
            return
        if name == ACQUISITION and self._interrupted and not (failure or self._shared.acquired):
            return  # it was still starting when the run was called off
        if name not in self._jobs and time.monotonic() - child.started > STABLE_AFTER:
            self._tries[name] = 0
        self._tries[name] = self._tries.get(name, 0) + 1
        if failure and (failure.bad_input or name != DASHBOARD) and not self._under_way(name, failure):
            self._totals.failure, self._totals.aborted = failure, True
            return
        self._terminal.say(f"The {name} process {'failed: ' + failure.message if failure else 'was killed.'}", "red")
        if self._worth_restarting(name, failure):
            self._start(name)
            return
        if name not in VIEWERS:
            stopped = failure if failure and failure.bad_input else Failed(f"the {name} process died.", bad_input=False)
            self._totals.failure = self._totals.failure or stopped
            message = f"The {name} process died, and was not replaced."
            self._raise(event_body(FilterEvent("failure", self._time(), message), name if name in self._jobs else None))
        if name in (ACQUISITION, DISTRIBUTOR):
            self._shared.closing = True
        self._retire(name)

    def _under_way(self, name: str, failure: Failed) -> bool:
        """Whether there is anything to save. Before that, a failure ends the whole run at once."""
        if name == ACQUISITION:
            return self._shared.acquired > 0
        if self._refused(name, failure):  # the source did not wait for it, but only a device's samples come just once
            return self._shared.acquired > 0 and bool(self._totals.source and self._totals.source.restartable)
        return name in self._totals.checkpoints or self._shared.acquired > 0 or self._terminal.meta is not None

    def _refused(self, name: str, failure: Failed | None) -> bool:
        """Whether this is a filter that cannot be built from what it was given."""
        return bool(failure and failure.bad_input) and name in self._jobs and name not in self._totals.checkpoints

    def _worth_restarting(self, name: str, failure: Failed | None) -> bool:
        if self._refused(name, failure):
            return False
        if self._tries[name] >= TRIES or self._shared.cutoff or (failure and failure.bad_input and name == DASHBOARD):
            return False
        if name == ACQUISITION:
            source = self._totals.source
            return bool(source and source.restartable and not (failure or self._shared.stop))
        return True

    def _retire(self, name: str) -> None:
        if name not in self._jobs:
            return
        self._shared.gone[self._jobs[name].index] = True
        if self._children.keys() & self._jobs.keys():
            return
        # No filter is left. A recording is worth more than the estimates, so it goes on.
        self._shared.cutoff = True
        recording = self._totals.recordings or (self._day and self._day.view.recording)
        if self._totals.failure and recording and ACQUISITION in self._children and not self._shared.stop:
            self._terminal.say("No filter is running, but the recording goes on. Ctrl-C ends it.", "bold red")
        else:
            self._shared.stop = True
            self._cutoff = self._cutoff or time.monotonic()

    def _keep_deadlines(self) -> None:
        now = time.monotonic()
        if self._interrupted and not self._shared.acquired and not self._terminal.meta:
            for name in self._children.keys() - {ACQUISITION}:  # they may be compiling, and have nothing to report
                self._children.pop(name).kill()
            self._cutoff = self._cutoff or now
        if self._interrupted and now - self._interrupted > DRAIN:
            self._cutoff = self._cutoff or now
        if self._cutoff:
            self._shared.cutoff = True
        for name, child in self._children.items():
            deadline = min((self._cutoff or math.inf) + GRACE, self._urgent + URGENT_GRACE)
            if name == ACQUISITION and self._shared.saving and self._shared.acquired:
                self._wait_for_disk(child, now - deadline)
            elif now > deadline + LAST_STATUS * (name == DISTRIBUTOR):
                child.kill()
            elif child.frozen:
                self._terminal.say(f"The {name} process is frozen.", "red")
                child.kill()

    def _wait_for_disk(self, acquisition: Child, overdue: float) -> None:
        if overdue > RECORDING_GRACE:
            acquisition.kill()
        elif overdue > 0 and not self._told_of_disk:
            self._told_of_disk = True
            message = f"The disk is slow to take the recording's end. Waiting for it, {RECORDING_GRACE:.0f} s at most."
            self._terminal.say(message, "red")

    def _interrupt(self, urgent: bool) -> None:
        now = time.monotonic()
        if self._interrupted is None:
            self._interrupted, self._shared.stop = now, True
            self._shared.closing = self._shared.closing or not self._plan.acquiring
        if urgent:
            self._cutoff, self._urgent = self._cutoff or now, min(self._urgent, now)

    def _kill_all(self) -> None:
        self._shared.stop = self._shared.cutoff = True
        if acquisition := self._children.get(ACQUISITION):
            acquisition.process.join(RECORDING_GRACE if self._shared.acquired else GRACE)
        for child in self._children.values():
            child.kill()

    def _time(self) -> float:
        if source := self._totals.source:
            return self._shared.acquired / source.rate
        meta, status = self._terminal.meta, self._terminal.status
        return status.acquired / meta.source_rate if meta and status else 0.0


def _jobs(plan: Plan) -> dict[str, FilterJob]:
    if not plan.estimating:
        return {}
    kinds = plan.estimating.kinds
    ports = [plan.link, plan.estimating.publish] if len(kinds) == 1 else Endpoint.private(2 * len(kinds))
    return {kind: FilterJob(index, kind, *ports[2 * index : 2 * index + 2]) for index, kind in enumerate(kinds)}

"""Builds a filter on a thread of its own, so that its process serves the link and the stream while kernels compile."""

import pickle
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import NamedTuple

from daq.errors import InputError
from daq.link.wire import Hello
from estimator.background import in_background
from estimator.estimates import Event
from shakeid.analysis import pace
from shakeid.analysis.pipeline import Pipeline
from shakeid.live.plan import FilterJob, Plan, SharedState
from shakeid.live.processes.message_builder import MessageBuilder
from shakeid.live.processes.preview import Preview
from shakeid.live.processes.sockets import STATUS_EVERY, TICK, Sockets
from shakeid.output.results import event_body

USUAL_RATE = 1000.0  # Hz
PROMPT = 1.0  # s for which the source waits; cached kernels mostly load sooner, and then there is no backlog


class Saved(NamedTuple):
    """All that a new process needs in order to give the very same estimates."""

    pipeline: Pipeline
    hello: Hello
    number: int  # of the next block
    cost: float  # s per sample


class _Build:
    """It begins at once, and ends after it has been given the source's `hello`, which tells the rate."""

    def __init__(self, plan: Plan, kind: str) -> None:
        self.hello: Future[Hello] = Future()
        self._plan, self._kind, self._began = plan, kind, time.monotonic()
        self.saved = in_background(self._build, "build")

    @property
    def seconds(self) -> float:
        """For which it has worked without a pause."""
        return time.monotonic() - self._began

    def _build(self) -> Saved:
        plan, rig = self._plan, self._plan.rig
        with suppress(InputError):  # the true rate may do where this one does not
            if rig.has_model:
                rig.build_filter(self._kind, rig.spec.rate or USUAL_RATE)  # compiles while the source opens
        if not self.hello.done():
            self._began = float("inf")
            self.hello.result()
            self._began = time.monotonic()
        hello = self.hello.result()
        baseline = pickle.loads(plan.estimating.baseline) if plan.estimating and plan.estimating.baseline else None
        pipeline = Pipeline(rig, self._kind, hello.rate, plan.seed, baseline)
        if not rig.has_model:
            return Saved(pipeline, hello, 0, 0.0)
        MessageBuilder(plan, pipeline)  # the modes may need kernels of their own
        return Saved(
            pipeline, hello, 0, pace.seconds_per_sample(pipeline.filter, rig.model) * pipeline.rate / hello.rate
        )


def begin(
    shared: SharedState, plan: Plan, job: FilterJob, sockets: Sockets, restarts: int
) -> tuple[Saved, Preview | None] | None:
    """The new filter, and the preview that holds its first samples, if it needed one. None if the run ends first."""
    build, receiver, preview = _Build(plan, job.kind), sockets.receiver, None
    while receiver.hello is None:
        if shared.closing or shared.cutoff:
            return None
        receiver.receive(wait=True)
        sockets.serve()
    build.hello.set_result(hello := receiver.hello)
    status_due = 0.0
    while not wait([build.saved], TICK).done:
        receiver.receive()
        sockets.serve()
        # Another program's source may be part of a control loop, and takes our first answer to mean estimates at once.
        may_start = plan.acquiring or receiver.acquired
        if not preview and plan.rig.has_model and ((may_start and build.seconds > PROMPT) or shared.cutoff):
            preview = Preview(shared, plan, job, sockets, hello.rate)
        if not preview:
            continue
        preview.take_in()
        if shared.cutoff or ((receiver.ended or shared.closing) and not (receiver.acquired or shared.acquired)):
            preview.report(build.seconds, restarts, ended=True)
            receiver.finish()
            return None
        if (now := time.monotonic()) >= status_due:
            status_due = now + STATUS_EVERY
            preview.report(build.seconds, restarts)
    saved = build.saved.result()
    particles = getattr(plan.rig.options(job.kind), "particles", None) if plan.rig.has_model else None
    if message := pace.advice(job.kind, saved.cost * hello.rate * hello.speed, particles):
        sockets.announce(event_body(Event("slow", 0.0, message), job.kind))
    return saved, preview

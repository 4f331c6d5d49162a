"""One filter's process. A block goes from the link through the pipeline to subscribers with no other hop."""

import io
import os
import pickle
import statistics
import sys
import threading
import time
from collections import deque
from functools import partial
from typing import Any

import msgspec
import numpy as np

from daq.blocks import Block, Notice
from daq.clock import unix_time
from daq.link.wire import Packet, block_of
from estimator.cores import usable_cores
from estimator.estimates import Event
from shakeid.live.child import ParentPipe, end_start_up
from shakeid.live.events import EventLog
from shakeid.live.plan import Checkpoint, Filtered, FilterJob, Finished, Plan, SharedState
from shakeid.live.processes.backlog import Backlog
from shakeid.live.processes.filter_build import Saved, begin
from shakeid.live.processes.message_builder import MessageBuilder, describe, samples_message
from shakeid.live.processes.preview import Preview
from shakeid.live.processes.sockets import MESSAGE_NUMBERS, STATUS_EVERY, TICK, Sockets
from shakeid.messages import FilterStatus
from shakeid.output.blocks import Output, joined
from shakeid.output.results import event_body

SLICE = 0.05  # s of work between looks at the sockets
BATCH_EVERY = 0.1  # s; extras, and outputs for files, are dealt with in batches
BATCH_SAMPLES = 2048
CHECKPOINT_EVERY = 2.0  # s
OVERHEAD_SHARE = 0.02  # of the time, at most, for checkpoints, and as much for modes
LONGEST_STALE = 2.0  # s; a verdict's slow checks are rare, so they must not put off the next modes
BEHIND = 1.0  # s of backlog; it is an overload once it has lasted as long again
DRAIN_TIMEOUT = 0.5  # s to wait for blocks in transit, once the source has gone
MAX_UNDELIVERED = 64 * 2**20  # bytes waiting for a slow disk
TURN = 1e-4  # s that compiling or assessing may keep Python's lock from the sockets, which give it up at every call


def serve(
    shared: SharedState,
    parent: ParentPipe,
    plan: Plan,
    job: FilterJob,
    restarts: int,
    state: bytes | None,
    events: list[Any],
) -> None:
    assert plan.estimating
    # A particle filter's threads must leave a core for acquisition, and a share of the rest for each other filter.
    os.environ.setdefault("OMP_NUM_THREADS", str(max((usable_cores() - 1) // len(plan.estimating.kinds), 1)))
    sys.setswitchinterval(TURN)
    sockets = Sockets(plan, job.link, job.publish, parent, EventLog(events))
    started: tuple[Saved, Preview | None] | None
    if state and (saved := pickle.loads(state)):
        sockets.receiver.resume(saved.hello, saved.number, saved.pipeline.position)
        started = saved, None
    else:
        started = begin(shared, plan, job, sockets, restarts)
    if started:
        Worker(shared, parent, plan, job, sockets, *started, restarts).work()
    sockets.close()


class Worker:
    def __init__(
        self,
        shared: SharedState,
        parent: ParentPipe,
        plan: Plan,
        job: FilterJob,
        sockets: Sockets,
        saved: Saved,
        preview: Preview | None,
        restarts: int,
    ) -> None:
        assert plan.estimating
        self._shared, self._parent, self._job, self._sockets, self._restarts = shared, parent, job, sockets, restarts
        self._pipeline, self._hello, self._number, self._cost = saved
        self._receiver, self._published = sockets.receiver, shared.published
        self._preview, self._shown = preview, shared.shown  # the preview stays until we have caught up
        self._builder = MessageBuilder(plan, self._pipeline)
        self._meta = describe(plan, plan.estimating.kinds, self._pipeline)
        self._keep_outputs = plan.estimating.keep_outputs
        self._channels = plan.rig.channels
        self._topic, self._extras_topic = f"estimate/{job.kind}".encode(), f"extras/{job.kind}".encode()
        per_message = MESSAGE_NUMBERS / self._builder.width * self._hello.rate / self._pipeline.rate
        self._piece = max(1, int(min(per_message, SLICE / max(self._cost, 1e-9))))
        self._batch: list[Output] = []
        self._batched = 0
        self._extras_from = self._published[job.index]
        self._latencies: deque[float] = deque(maxlen=1000)
        self._tick_due = self._batch_due = self._status_due = self._modes_due = self._checkpoint_due = 0.0
        self._saved_number = -1
        # Fresh memory for each checkpoint would cost milliseconds of page faults. None while it is being sent.
        self._page: io.BytesIO | None = io.BytesIO()
        self._behind_since: float | None = None
        self._overloaded = self._hopeless = False
        self._backlog = Backlog(late_start=preview is not None)
        self._dropped = self._reported_lost = 0
        self._target: int | None = None  # the last sample to wait for, when no end will come over the link
        self._idle_since = 0.0

    @property
    def _waiting(self) -> bool:
        """Whether there are samples to filter."""
        return bool(self._receiver.queue or (self._preview and self._preview.held))

    def work(self) -> None:
        receiver = self._receiver
        self._checkpoint()
        end_start_up()
        self._sockets.open(self._meta)
        if self._restarts:
            at = self._pipeline.position / self._hello.rate
            message = f"The filter's process died, and carries on from its checkpoint at {at:.2f} s."
            self._raise("restart", message, restarts=self._restarts)
        while not self._over():
            receiver.receive(wait=not self._waiting or self._held_up())
            if self._waiting and self._hopeless and not receiver.ended:
                self._skip_to_present()
            elif self._waiting and not self._held_up():
                packets = self._take()
                if not self._feed(block_of(packets, len(self._channels)), packets[-1].stamp):
                    break
                self._number = packets[-1].number + 1
            now = time.monotonic()
            if now >= self._tick_due:
                self._tick(now)
            if now >= self._checkpoint_due and self._number != self._saved_number:
                self._checkpoint()
        self._finish()

    def _take(self) -> list[Packet]:
        if self._preview and not self._preview.held:
            self._preview.held.close()
            self._preview = None
        return (self._preview.held if self._preview else self._receiver).take(self._piece)

    def _over(self) -> bool:
        receiver, shared = self._receiver, self._shared
        if shared.cutoff or (receiver.ended and not self._waiting):
            return True
        if not shared.closing:
            return False
        if self._target is None or self._waiting:
            self._idle_since = time.monotonic()
        if self._target is None:
            self._target = max(shared.acquired, receiver.acquired)
        return self._pipeline.position >= self._target or time.monotonic() - self._idle_since > DRAIN_TIMEOUT

    def _held_up(self) -> bool:
        """A source that waits for us can wait for the disk too."""
        return not self._hello.speed and self._parent.backlog > MAX_UNDELIVERED / 2

    def _feed(self, block: Block, stamp: float) -> bool:
        """False if the run was cut off partway."""
        for output in self._pipeline.feed(block, self._piece):
            self._publish(output, stamp)
            if (now := time.monotonic()) >= self._tick_due:
                self._tick(now)
                if self._shared.cutoff:
                    return False
        if not self._hello.speed:
            self._acknowledge()
        return True

    def _skip_to_present(self) -> None:
        pipeline, notices = self._pipeline, list[Notice]()
        while self._waiting:
            packets = self._take()
            notices += [notice for packet in packets for notice in packet.notices]
        skipped = Block(packets[-1].end, np.empty((0, len(self._channels))), tuple(notices))
        for output in pipeline.skip(skipped, self._sockets.how_to_fill_in(self._job.kind), self._piece):
            self._publish(output, packets[-1].stamp)
            if (now := time.monotonic()) >= self._tick_due:
                self._tick(now)
        self._backlog.skipped(pipeline.samples / self._hello.rate)
        self._number, self._hopeless = packets[-1].number + 1, False
        self._checkpoint()  # a successor must not filter what has been reported as lost

    def _publish(self, output: Output, stamp: float) -> None:
        sockets, index = self._sockets, self._job.index
        if (end := output.readings.end) > (start := self._published[index]):
            fresh = output.since(start)
            self._published[index] = end  # first, so that a process killed here is not repeated by its successor
            if sockets.wants(self._topic):
                sockets.publish(self._topic, self._builder.estimate(fresh.estimates, stamp))
            self._latencies.append(unix_time() - stamp)
            if sockets.wants(b"samples") and end > (shown := self._shown[index]):
                sockets.publish(b"samples", samples_message(self._channels, self._meta.rate, fresh.readings, shown))
        for event in output.events:
            sockets.announce(event)
        if size := len(output.estimates):
            self._batch.append(output)
            self._batched += size
            if self._batched >= BATCH_SAMPLES:
                self._send_batch()

    def _tick(self, now: float) -> None:
        self._tick_due = now + TICK
        self._receiver.receive()
        if self._preview:
            self._preview.take_in()
        self._sockets.serve()
        if now >= self._batch_due:
            self._batch_due = now + BATCH_EVERY
            self._send_batch()
        # Report a loss before acknowledging it, or the distributor would count it as processed.
        if now >= self._status_due or self._pipeline.lost != self._reported_lost:
            self._status_due = now + STATUS_EVERY
            if now >= self._modes_due:
                start = time.thread_time()
                self._builder.refresh()
                self._modes_due = now + min((time.thread_time() - start) / OVERHEAD_SHARE, LONGEST_STALE)
            self._check_backlog(now)
            self._report()
        self._acknowledge()

    def _acknowledge(self) -> None:
        self._receiver.processed = self._pipeline.position
        self._receiver.acknowledge()

    def _send_batch(self) -> None:
        batch, self._batch, self._batched = self._batch, [], 0
        extras = self._meta.extras and self._sockets.wants(self._extras_topic)
        if not batch or not (extras or self._keep_outputs):
            return
        output = joined(batch)
        if extras and output.readings.end > self._extras_from:
            self._sockets.publish(self._extras_topic, self._builder.extras(output.since(self._extras_from).estimates))
        if self._keep_outputs and self._parent.backlog > MAX_UNDELIVERED:
            self._keep_outputs = False
            self._raise("output", "The disk cannot keep up, so the estimates file and the report end here.")
        if self._keep_outputs:
            self._parent.send(Filtered(output))

    def _checkpoint(self) -> None:
        """The source keeps every block since the last checkpoint that reached the supervisor."""
        start = time.thread_time()
        self._send_batch()
        if page := self._page:
            self._page, self._saved_number = None, self._number
            page.seek(0)
            pickle.dump(Saved(self._pipeline, self._hello, self._number, self._cost), page, pickle.HIGHEST_PROTOCOL)
            state = pickle.PickleBuffer(page.getbuffer()[: page.tell()].toreadonly())
            checkpoint = Checkpoint(self._pipeline.position, state)
            self._parent.send(checkpoint, partial(self._kept, self._number, page), by_reference=True)
        self._checkpoint_due = time.monotonic() + max(CHECKPOINT_EVERY, (time.thread_time() - start) / OVERHEAD_SHARE)

    def _kept(self, number: int, page: io.BytesIO) -> None:
        self._receiver.kept, self._page = number, page

    def _check_backlog(self, now: float) -> None:
        if not self._hello.speed:
            return
        behind = (self._receiver.acquired - self._pipeline.position) / (self._hello.rate * self._hello.speed)
        own = self._backlog.own(behind)
        self._hopeless = self._backlog.hopeless(own, self._pipeline.samples / self._hello.rate)
        dropping, self._dropped = self._receiver.dropped > self._dropped, self._receiver.dropped
        self._behind_since = (self._behind_since or now) if own > BEHIND else None
        if dropping or now - (self._behind_since or now) >= BEHIND:
            if not self._overloaded:
                outcome = (
                    "the oldest samples are being lost" if dropping else "unless it catches up, it will skip ahead"
                )
                self._raise("overload", f"The filter is {behind:.1f} s behind the source; {outcome}.")
            self._overloaded = True
        elif own < BEHIND / 4:
            self._overloaded = False

    def _report(self, ended: bool = False) -> None:
        pipeline = self._pipeline
        acquired = pipeline.position if ended else max(self._receiver.acquired, pipeline.position)
        status = FilterStatus(
            state="ended" if ended else "overloaded" if self._overloaded else "running",
            processed=pipeline.samples,
            lost=pipeline.lost,
            backlog=acquired - pipeline.position,
            latency=statistics.median(self._latencies) if self._latencies else None,
            restarts=self._restarts,
            nis=pipeline.filter.nis,
            diagnostics=dict(pipeline.filter.diagnostics),
            parameters=self._builder.parameters,
            modes=self._builder.modes,
            verdict=self._builder.verdict,
            demands=msgspec.to_builtins(pipeline.demands),
            catching_up=bool(self._preview and self._preview.held) and not (ended or self._overloaded),
        )
        self._latencies.clear()
        self._reported_lost = pipeline.lost
        self._sockets.report({self._job.kind: status}, acquired, ended)

    def _raise(self, kind: str, message: str, **details: float) -> None:
        self._sockets.announce(event_body(Event(kind, self._sockets.now, message, details), self._job.kind))

    def _finish(self) -> None:
        pipeline, receiver = self._pipeline, self._receiver
        total = max(self._shared.acquired, receiver.acquired if self._target is None else self._target)
        if receiver.ended and not self._waiting and not self._shared.cutoff and total > pipeline.position:
            self._feed(Block(total, np.empty((0, len(self._channels)))), unix_time())  # the source ended on a gap
        for event in pipeline.abandon(total):
            self._sockets.announce(event)
        self._send_batch()
        self._sockets.serve()
        result = pipeline.result()
        self._builder.refresh(result.verdict)
        safe = threading.Event()
        self._parent.send(Finished(pipeline.rate, pipeline.samples, result), safe.set)
        self._report(ended=True)
        while not (safe.wait(TICK) or self._shared.cutoff):  # until then, a successor would need the source's blocks
            self._parent.beat()
        receiver.processed = pipeline.position
        receiver.finish()

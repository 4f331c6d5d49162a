"""One filter's process. A block goes from the link through the pipeline to subscribers with no other hop."""

import io
import pickle
import statistics
import threading
import time
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from daq.blocks import Block
from daq.errors import InputError
from daq.link.wire import Hello, block_of
from estimator.estimates import Event
from shakeid.live import pace
from shakeid.live.child import Courier, settle
from shakeid.live.composer import Composer, describe
from shakeid.live.events import EventLog
from shakeid.live.plan import Board, Checkpoint, Filtered, Finished, Lane, Plan
from shakeid.live.station import STATUS_EVERY, TICK, Station
from shakeid.messages import FilterStatus
from shakeid.pipeline import Output, Pipeline, joined
from shakeid.results import event_body

USUAL_RATE = 1000.0  # Hz
SLICE = 0.05  # s of work between looks at the sockets
MESSAGE_NUMBERS = 4096  # per estimate message, which bounds what a stalled subscriber holds
BATCH_EVERY = 0.1  # s; extras, and outputs for files, are dealt with in batches
BATCH_SAMPLES = 2048
CHECKPOINT_EVERY = 2.0  # s
CHORE_SHARE = 0.02  # of the time, at most, for checkpoints, and as much for modes
BEHIND = 1.0  # s of backlog; it is an overload once it has lasted as long again
LAST_CALL = 0.5  # s to wait for blocks in transit, once the source has gone
MAX_UNDELIVERED = 64 * 2**20  # bytes waiting for a slow disk


class Saved(NamedTuple):
    """All that a new process needs in order to give the very same estimates."""

    pipeline: Pipeline
    hello: Hello
    number: int  # of the next block
    cost: float  # s per sample


def serve(
    board: Board, courier: Courier, plan: Plan, lane: Lane, restarts: int, state: bytes | None, events: list[Any]
) -> None:
    station = Station(plan, lane.link, lane.publish, courier, EventLog(events))
    saved: Saved | None
    if state and (saved := pickle.loads(state)):
        station.receiver.resume(saved.hello, saved.number, saved.pipeline.position)
    else:
        saved = _begin(board, plan, lane, station)
    if saved:
        Worker(board, courier, plan, lane, station, saved, restarts).work()
    station.close()


def _begin(board: Board, plan: Plan, lane: Lane, station: Station) -> Saved | None:
    """Wait for the source, which tells the rate; then build the filter and time it."""
    with suppress(InputError):  # the true rate may do where this one does not
        plan.rig.build_filter(lane.kind, plan.rig.spec.rate or USUAL_RATE)  # compiles while the source opens
    while (hello := station.receiver.hello) is None:
        if board.closing or board.cutoff:
            return None
        station.receiver.receive(wait=True)
        station.serve()
    pipeline = Pipeline(plan.rig, lane.kind, hello.rate, plan.seed)
    cost = pace.seconds_per_sample(pipeline.filter, plan.rig.model) * pipeline.rate / hello.rate
    particles = getattr(plan.rig.options(lane.kind), "particles", None)
    if message := pace.advice(lane.kind, cost * hello.rate * hello.speed, particles):
        station.announce(event_body(Event("slow", 0.0, message), lane.kind))
    return Saved(pipeline, hello, 0, cost)


class Worker:
    def __init__(
        self, board: Board, courier: Courier, plan: Plan, lane: Lane, station: Station, saved: Saved, restarts: int
    ) -> None:
        assert plan.estimating
        self._board, self._courier, self._lane, self._station, self._restarts = board, courier, lane, station, restarts
        self._pipeline, self._hello, self._number, self._cost = saved
        self._receiver, self._published = station.receiver, board.published
        self._composer = Composer(plan, self._pipeline)
        self._meta = describe(plan, plan.estimating.kinds, self._pipeline)
        self._keep_outputs = plan.estimating.keep_outputs
        self._channels = len(plan.rig.channels)
        self._topic, self._extras_topic = f"estimate/{lane.kind}".encode(), f"extras/{lane.kind}".encode()
        per_message = MESSAGE_NUMBERS / self._composer.width * self._hello.rate / self._pipeline.rate
        self._piece = max(1, int(min(per_message, SLICE / max(self._cost, 1e-9))))
        self._batch: list[Output] = []
        self._batched = 0
        self._extras_from = self._published[lane.index]
        self._latencies: deque[float] = deque(maxlen=1000)
        self._tick_due = self._batch_due = self._status_due = self._modes_due = self._checkpoint_due = 0.0
        self._saved_number = -1
        # Fresh memory for each checkpoint would cost milliseconds of page faults. None while the courier has it.
        self._page: io.BytesIO | None = io.BytesIO()
        self._behind_since: float | None = None
        self._overloaded = False
        self._dropped = self._reported_lost = 0
        self._target: int | None = None  # the last sample to wait for, when no end will come over the link
        self._idle_since = 0.0

    def work(self) -> None:
        receiver = self._receiver
        self._checkpoint()
        settle()
        self._station.open(self._meta)
        if self._restarts:
            at = self._pipeline.position / self._hello.rate
            message = f"The filter's process died, and carries on from its checkpoint at {at:.2f} s."
            self._raise("restart", message, restarts=self._restarts)
        while not self._over():
            receiver.receive(wait=not receiver.queue or self._held_up())
            if receiver.queue and not self._held_up():
                parcels = receiver.take(self._piece)
                if not self._feed(block_of(parcels, self._channels), parcels[-1].stamp):
                    break
                self._number = parcels[-1].number + 1
            now = time.monotonic()
            if now >= self._tick_due:
                self._tick(now)
            if now >= self._checkpoint_due and self._number != self._saved_number:
                self._checkpoint()
        self._finish()

    def _over(self) -> bool:
        receiver, board = self._receiver, self._board
        if board.cutoff or (receiver.ended and not receiver.queue):
            return True
        if not board.closing:
            return False
        if self._target is None or receiver.queue:
            self._idle_since = time.monotonic()
        if self._target is None:
            self._target = max(board.acquired, receiver.acquired)
        return self._pipeline.position >= self._target or time.monotonic() - self._idle_since > LAST_CALL

    def _held_up(self) -> bool:
        """A source that waits for us can wait for the disk too."""
        return not self._hello.speed and self._courier.backlog > MAX_UNDELIVERED / 2

    def _feed(self, block: Block, stamp: float) -> bool:
        """False if the run was cut off partway."""
        for output in self._pipeline.feed(block, self._piece):
            self._publish(output, stamp)
            if (now := time.monotonic()) >= self._tick_due:
                self._tick(now)
                if self._board.cutoff:
                    return False
        if not self._hello.speed:
            self._acknowledge()
        return True

    def _publish(self, output: Output, stamp: float) -> None:
        station, index = self._station, self._lane.index
        if (end := output.readings.end) > (start := self._published[index]):
            fresh = output.since(start)
            if station.wants(self._topic):
                station.publish(self._topic, self._composer.estimate(fresh.estimates, stamp))
            self._published[index] = end
            self._latencies.append(time.time() - stamp)
            if station.wants(b"samples"):
                station.publish(b"samples", self._composer.samples(fresh.readings))
        for event in output.events:
            station.announce(event)
        if size := len(output.estimates):
            self._batch.append(output)
            self._batched += size
            if self._batched >= BATCH_SAMPLES:
                self._send_batch()

    def _tick(self, now: float) -> None:
        self._tick_due = now + TICK
        self._receiver.receive()
        self._station.serve()
        if now >= self._batch_due:
            self._batch_due = now + BATCH_EVERY
            self._send_batch()
        # A loss is told before it is acknowledged, or a hub would take it for work done.
        if now >= self._status_due or self._pipeline.lost != self._reported_lost:
            self._status_due = now + STATUS_EVERY
            if now >= self._modes_due:
                start = time.thread_time()
                self._composer.refresh()
                self._modes_due = now + (time.thread_time() - start) / CHORE_SHARE
            self._check_backlog(now)
            self._report()
        self._acknowledge()

    def _acknowledge(self) -> None:
        self._receiver.processed = self._pipeline.position
        self._receiver.acknowledge()

    def _send_batch(self) -> None:
        batch, self._batch, self._batched = self._batch, [], 0
        extras = self._meta.extras and self._station.wants(self._extras_topic)
        if not batch or not (extras or self._keep_outputs):
            return
        output = joined(batch)
        if extras and output.readings.end > self._extras_from:
            self._station.publish(self._extras_topic, self._composer.extras(output.since(self._extras_from).estimates))
        if self._keep_outputs and self._courier.backlog > MAX_UNDELIVERED:
            self._keep_outputs = False
            self._raise("output", "The disk cannot keep up, so the estimates file and the report end here.")
        if self._keep_outputs:
            self._courier.send(Filtered(output))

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
            self._courier.send(checkpoint, partial(self._kept, self._number, page), lend=True)
        self._checkpoint_due = time.monotonic() + max(CHECKPOINT_EVERY, (time.thread_time() - start) / CHORE_SHARE)

    def _kept(self, number: int, page: io.BytesIO) -> None:
        self._receiver.kept, self._page = number, page

    def _check_backlog(self, now: float) -> None:
        if not self._hello.speed:
            return
        behind = (self._receiver.acquired - self._pipeline.position) / (self._hello.rate * self._hello.speed)
        dropping, self._dropped = self._receiver.dropped > self._dropped, self._receiver.dropped
        self._behind_since = (self._behind_since or now) if behind > BEHIND else None
        if dropping or now - (self._behind_since or now) >= BEHIND:
            if not self._overloaded:
                outcome = "the oldest samples are being lost" if dropping else "samples wait until its buffer is full"
                self._raise("overload", f"The filter is {behind:.1f} s behind the source; {outcome}.")
            self._overloaded = True
        elif behind < BEHIND / 4:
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
            parameters=self._composer.parameters,
            modes=self._composer.modes,
        )
        self._latencies.clear()
        self._reported_lost = pipeline.lost
        self._station.report({self._lane.kind: status}, acquired, ended)

    def _raise(self, kind: str, message: str, **details: float) -> None:
        self._station.announce(event_body(Event(kind, self._station.now, message, details), self._lane.kind))

    def _finish(self) -> None:
        pipeline, receiver = self._pipeline, self._receiver
        total = max(self._board.acquired, receiver.acquired if self._target is None else self._target)
        if receiver.ended and not receiver.queue and not self._board.cutoff and total > pipeline.position:
            self._feed(Block(total, np.empty((0, self._channels))), time.time())  # the source ended on a gap
        for event in pipeline.abandon(total):
            self._station.announce(event)
        self._send_batch()
        self._station.serve()
        self._composer.refresh()
        safe = threading.Event()
        self._courier.send(Finished(pipeline.rate, pipeline.samples, pipeline.result()), safe.set)
        self._report(ended=True)
        while not (safe.wait(TICK) or self._board.cutoff):  # until then, a successor would need the source's blocks
            pass
        receiver.processed = pipeline.position
        receiver.finish()

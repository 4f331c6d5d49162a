"""With several filters, this process copies the samples to each, and merges their streams into one."""

import time
from typing import Any

import msgspec
import zmq

from daq.link.sender import Sender
from daq.link.sockets import Socket, connect, new_socket
from daq.link.wire import Ack
from shakeid.live.child import ParentPipe, end_start_up
from shakeid.live.events import EventLog
from shakeid.live.plan import FilterJob, Plan, SharedState
from shakeid.live.processes.sockets import SILENT, STATUS_EVERY, TICK, Sockets
from shakeid.messages import FilterStatus, Meta, Samples, Status

DRAIN_TIMEOUT = 0.3  # s to wait for a filter's last messages, once its process has gone


class FilterLink:
    """The distributor's side of one filter's process."""

    def __init__(self, job: FilterJob, context: zmq.Context[Any]) -> None:
        self.job = job
        self.sender: Sender | None = None
        self.meta: Meta | None = None
        self.status: FilterStatus | None = None
        self.raised = 0  # of its events, how many we know that we have had
        self.heard = time.monotonic()
        self.feed: Socket = new_socket(context, zmq.SUB, subscribe=b"")
        connect(self.feed, job.publish, "view")
        self.closed = False

    def close(self) -> None:
        """Stop sending to it."""
        if self.sender and not self.closed:
            self.sender.close()
        self.closed = True


def serve(shared: SharedState, parent: ParentPipe, plan: Plan, jobs: list[FilterJob], events: list[Any]) -> None:
    assert plan.estimating
    sockets = Sockets(plan, plan.link, plan.estimating.publish, parent, EventLog(events))
    Distributor(shared, plan, jobs, sockets).work()
    sockets.close()


class Distributor:
    """It holds no lasting state: it acknowledges only what every filter has, so it can be killed and replaced."""

    def __init__(self, shared: SharedState, plan: Plan, jobs: list[FilterJob], sockets: Sockets) -> None:
        self._shared, self._plan, self._sockets, self._receiver = shared, plan, sockets, sockets.receiver
        self._outputs = [FilterLink(job, sockets.context) for job in jobs]
        self._samples_end = 0
        self._status_due = 0.0

    @property
    def _working(self) -> list[FilterLink]:
        return [output for output in self._outputs if not self._shared.gone[output.job.index]]

    def work(self) -> None:
        poller = zmq.Poller()
        for socket in (self._receiver.socket, *(output.feed for output in self._outputs)):
            poller.register(socket, zmq.POLLIN)
        end_start_up()
        tick_due = 0.0
        while working := self._working:
            ready = dict(poller.poll(20))
            if self._receiver.socket in ready:
                self._distribute(working)
            for output in self._outputs:
                if output.feed in ready:
                    self._collect(output)
            if (now := time.monotonic()) >= tick_due:
                hello = self._receiver.hello
                tick_due = now + (
                    TICK if hello and hello.speed else 0.002
                )  # an unpaced source waits for this acknowledgement
                self._tick(now, working)
        self._finish()

    def _distribute(self, working: list[FilterLink]) -> None:
        receiver = self._receiver
        receiver.receive()
        if receiver.hello is None:
            return
        hello = msgspec.structs.replace(receiver.hello, run=self._plan.run, ended=False)
        packets = []
        while receiver.queue:
            packets += receiver.take(2**62)
        for output in working:
            if output.closed:
                continue
            if output.sender is None:
                hello = msgspec.structs.replace(hello)
                output.sender = Sender(self._sockets.context, output.job.link, hello, self._plan.buffer)
            for packet in packets:
                output.sender.put(packet)
            output.sender.hello.acquired = receiver.acquired
            if receiver.ended:
                output.sender.end()

    def _collect(self, output: FilterLink) -> None:
        output.heard = time.monotonic()
        for _ in range(100):  # in turns, so that one filter's burst does not hold up another's estimates
            try:
                topic = output.feed.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            body = output.feed.recv()
            if topic == b"samples":
                self._merge_samples(body)
            elif topic == b"status":
                status = msgspec.json.decode(body, type=Status)
                output.status = status.filters[output.job.kind]
                if status.raised > output.raised:  # we fell behind, and `meta` repeats what we missed
                    output.feed.subscribe(b"meta")
            elif topic == b"meta":
                output.meta = msgspec.json.decode(body, type=Meta)
                output.raised = output.meta.raised
                for event in output.meta.events:
                    self._sockets.announce(event)
            elif topic == b"event":
                output.raised += 1
                self._sockets.announce(msgspec.json.decode(body))
            else:
                self._sockets.forward(topic, body)

    def _merge_samples(self, body: bytes) -> None:
        """Every filter's process publishes the readings; each sample goes out from whichever has it first."""
        if not self._sockets.wants(b"samples"):
            return
        samples = msgspec.json.decode(body, type=Samples)
        skip = max(0, self._samples_end - samples.first)
        if skip < len(samples.time):
            self._samples_end = samples.first + len(samples.time)
            channels = {name: values[skip:] for name, values in samples.channels.items()}
            self._sockets.publish(b"samples", Samples(samples.first + skip, samples.time[skip:], channels))

    def _tick(self, now: float, working: list[FilterLink]) -> None:
        receiver, sockets = self._receiver, self._sockets
        senders = [output.sender for output in working if output.sender]
        for output in self._outputs:
            if output.sender and not output.closed:
                output.sender.serve()
                if output.sender.done or output not in working:
                    output.close()
        sockets.serve()
        acks = [sender.ack for sender in senders if sender.ack]
        if len(acks) < len(working):
            return
        if not receiver.ready and working[0].meta and all(output.meta for output in working):
            sockets.open(working[0].meta)
        progress = min(ack.kept for ack in acks), min(ack.processed for ack in acks)
        if progress != (receiver.kept, receiver.processed):
            receiver.kept, receiver.processed = progress
            receiver.acknowledge()
        if now >= self._status_due and receiver.ready and all(output.status for output in working):
            self._status_due = now + STATUS_EVERY
            self._report(now)

    def _report(self, now: float, ended: bool = False) -> None:
        known = {
            output: up_to_date(output.status, output.sender.ack if output.sender and not ended else None)
            for output in self._outputs
            if output.status
        }
        counted = [status.processed + status.lost for status in known.values()]
        acquired = max([self._shared.acquired if ended else self._receiver.acquired, *counted])
        filters = {}
        for output, status in known.items():
            down = status.state != "ended" and (ended or now - output.heard > SILENT / 2)
            rest = acquired - status.processed - status.lost
            filters[output.job.kind] = msgspec.structs.replace(
                status,
                state="down" if down else status.state,
                lost=status.lost + (rest if ended else 0),
                backlog=0 if ended else rest,
            )
        self._sockets.report(filters, acquired, ended)

    def _finish(self) -> None:
        for output in self._outputs:
            while not (output.status and output.status.state == "ended") and output.feed.poll(
                int(1000 * DRAIN_TIMEOUT)
            ):
                self._collect(output)
            output.feed.close()
            output.close()
        self._sockets.serve()
        if self._receiver.ready:
            self._report(time.monotonic(), ended=True)
        self._receiver.finish()


def up_to_date(status: FilterStatus, ack: Ack | None) -> FilterStatus:
    """A filter's acknowledgements are fresher than its status, whose age would otherwise show as a backlog."""
    acknowledged = ack.processed - status.lost if ack else 0
    return msgspec.structs.replace(status, processed=max(status.processed, acknowledged))

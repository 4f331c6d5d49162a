"""Stands before several filters: it copies the link to each one's process, and merges their streams into one."""

import time
from typing import Any

import msgspec
import zmq

from daq.link.sender import Sender
from daq.link.sockets import Socket, connect, new_socket
from daq.link.wire import Ack
from shakeid.live.child import Courier, settle
from shakeid.live.events import EventLog
from shakeid.live.plan import Board, Lane, Plan
from shakeid.live.station import SILENT, STATUS_EVERY, TICK, Station
from shakeid.messages import FilterStatus, Meta, Samples, Status

LAST_CALL = 0.3  # s to wait for a filter's last messages, once its process has gone


class Branch:
    """The hub's side of one filter's process."""

    def __init__(self, lane: Lane, context: zmq.Context[Any]) -> None:
        self.lane = lane
        self.sender: Sender | None = None
        self.meta: Meta | None = None
        self.status: FilterStatus | None = None
        self.heard = time.monotonic()
        self.feed: Socket = new_socket(context, zmq.SUB, subscribe=b"")
        connect(self.feed, lane.publish, "view")
        self.closed = False

    def close(self) -> None:
        """Stop sending to it."""
        if self.sender and not self.closed:
            self.sender.close()
        self.closed = True


def serve(board: Board, courier: Courier, plan: Plan, lanes: list[Lane], events: list[Any]) -> None:
    assert plan.estimating
    station = Station(plan, plan.link, plan.estimating.publish, courier, EventLog(events))
    Hub(board, plan, lanes, station).work()
    station.close()


class Hub:
    """It keeps nothing that matters: it acknowledges only what every filter has, so it can be killed and replaced."""

    def __init__(self, board: Board, plan: Plan, lanes: list[Lane], station: Station) -> None:
        self._board, self._plan, self._station, self._receiver = board, plan, station, station.receiver
        self._branches = [Branch(lane, station.context) for lane in lanes]
        self._samples_end = 0
        self._status_due = 0.0

    @property
    def _working(self) -> list[Branch]:
        return [branch for branch in self._branches if not self._board.gone[branch.lane.index]]

    def work(self) -> None:
        poller = zmq.Poller()
        for socket in (self._receiver.socket, *(branch.feed for branch in self._branches)):
            poller.register(socket, zmq.POLLIN)
        settle()
        tick_due = 0.0
        while working := self._working:
            ready = dict(poller.poll(20))
            if self._receiver.socket in ready:
                self._distribute(working)
            for branch in self._branches:
                if branch.feed in ready:
                    self._collect(branch)
            if (now := time.monotonic()) >= tick_due:
                hello = self._receiver.hello
                tick_due = now + (TICK if hello and hello.speed else 0.002)  # an unpaced source waits on our word
                self._tick(now, working)
        self._finish()

    def _distribute(self, working: list[Branch]) -> None:
        receiver = self._receiver
        receiver.receive()
        if receiver.hello is None:
            return
        hello = msgspec.structs.replace(receiver.hello, run=self._plan.run, ended=False)
        parcels = []
        while receiver.queue:
            parcels += receiver.take(2**62)
        for branch in working:
            if branch.closed:
                continue
            if branch.sender is None:
                hello = msgspec.structs.replace(hello)
                branch.sender = Sender(self._station.context, branch.lane.link, hello, self._plan.buffer)
            for parcel in parcels:
                branch.sender.put(parcel)
            branch.sender.hello.acquired = receiver.acquired
            if receiver.ended:
                branch.sender.end()

    def _collect(self, branch: Branch) -> None:
        branch.heard = time.monotonic()
        for _ in range(100):  # in turns, so that one filter's burst does not hold up another's estimates
            try:
                topic = branch.feed.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            body = branch.feed.recv()
            if topic == b"samples":
                self._merge_samples(body)
            elif topic == b"status":
                branch.status = msgspec.json.decode(body, type=Status).filters[branch.lane.kind]
            elif topic == b"meta":
                branch.meta = msgspec.json.decode(body, type=Meta)
                for event in branch.meta.events:
                    self._station.announce(event)
            elif topic == b"event":
                self._station.announce(msgspec.json.decode(body))
            else:
                self._station.forward(topic, body)

    def _merge_samples(self, body: bytes) -> None:
        """Every filter's process publishes the readings; each sample goes out from whichever has it first."""
        if not self._station.wants(b"samples"):
            return
        samples = msgspec.json.decode(body, type=Samples)
        skip = max(0, self._samples_end - samples.first)
        if skip < len(samples.time):
            self._samples_end = samples.first + len(samples.time)
            channels = {name: values[skip:] for name, values in samples.channels.items()}
            self._station.publish(b"samples", Samples(samples.first + skip, samples.time[skip:], channels))

    def _tick(self, now: float, working: list[Branch]) -> None:
        receiver, station = self._receiver, self._station
        senders = [branch.sender for branch in working if branch.sender]
        for branch in self._branches:
            if branch.sender and not branch.closed:
                branch.sender.serve()
                if branch.sender.done or branch not in working:
                    branch.close()
        station.serve()
        acks = [sender.ack for sender in senders if sender.ack]
        if len(acks) < len(working):
            return
        if not receiver.ready and working[0].meta and all(branch.meta for branch in working):
            station.open(working[0].meta)
        progress = min(ack.kept for ack in acks), min(ack.processed for ack in acks)
        if progress != (receiver.kept, receiver.processed):
            receiver.kept, receiver.processed = progress
            receiver.acknowledge()
        if now >= self._status_due and receiver.ready and all(branch.status for branch in working):
            self._status_due = now + STATUS_EVERY
            self._report(now)

    def _report(self, now: float, ended: bool = False) -> None:
        known = {
            branch: up_to_date(branch.status, branch.sender.ack if branch.sender and not ended else None)
            for branch in self._branches
            if branch.status
        }
        counted = [status.processed + status.lost for status in known.values()]
        acquired = max([self._board.acquired if ended else self._receiver.acquired, *counted])
        filters = {}
        for branch, status in known.items():
            down = status.state != "ended" and (ended or now - branch.heard > SILENT / 2)
            rest = acquired - status.processed - status.lost
            filters[branch.lane.kind] = msgspec.structs.replace(
                status,
                state="down" if down else status.state,
                lost=status.lost + (rest if ended else 0),
                backlog=0 if ended else rest,
            )
        self._station.report(filters, acquired, ended)

    def _finish(self) -> None:
        for branch in self._branches:
            while not (branch.status and branch.status.state == "ended") and branch.feed.poll(int(1000 * LAST_CALL)):
                self._collect(branch)
            branch.feed.close()
            branch.close()
        self._station.serve()
        if self._receiver.ready:
            self._report(time.monotonic(), ended=True)
        self._receiver.finish()


def up_to_date(status: FilterStatus, ack: Ack | None) -> FilterStatus:
    """A filter's acknowledgements are fresher than its status, whose age would otherwise show as a backlog."""
    acknowledged = ack.processed - status.lost if ack else 0
    return msgspec.structs.replace(status, processed=max(status.processed, acknowledged))

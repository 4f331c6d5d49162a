"""The acquisition process: source to link and recorder. Nothing downstream can hold a paced source up."""

import signal
import time
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import zmq

from daq.blocks import Block, Notice, Source
from daq.clock import unix_time
from daq.errors import InputError
from daq.link.sender import RECONNECT_AFTER, Sender
from daq.link.wire import MAX_MESSAGE, PROTOCOL, Hello, Packet
from replay.file_names import numbered
from shakeid.live.child import ParentPipe, end_start_up
from shakeid.live.controls.recordings import NamedRecordings
from shakeid.live.plan import Acquired, Note, Opened, Plan, SharedState
from shakeid.rig.sources import build_recorder, build_source, is_hardware

if TYPE_CHECKING:
    from replay.recording.recorder import Recorder

TICK = 0.05  # s between looks at the link's replies
LEAD = 4096  # samples by which an unpaced source may run ahead of the slowest filter


def serve(shared: SharedState, parent: ParentPipe, plan: Plan, restarts: int) -> None:
    assert plan.acquiring
    signal.signal(signal.SIGTERM, lambda *_: setattr(shared, "stop", True))  # so that the recording is closed
    job, rig = plan.acquiring, plan.rig
    record = job.record
    if restarts and record:
        record = next(path for path in numbered(record, restarts + 1) if not path.exists())
    source = build_source(
        rig,
        replay=job.replay,
        speed=job.speed,
        duration=job.duration,
        seed=plan.seed,
        block_size=job.block_size,
        threaded=True,
        resumed=shared.acquired > 0,
    )
    with closing(source), zmq.Context() as context:
        rate = source.open()
        hello = Hello(protocol=PROTOCOL, run=plan.run, rate=rate, channels=rig.channels, speed=job.speed)
        with closing(Sender(context, plan.link, hello, plan.buffer)) as sender:
            recorder = (
                None if job.no_record else build_recorder(rig, rate, record, replay=job.replay, duration=job.duration)
            )
            Acquisition(shared, parent, plan, sender, recorder).run(source, resumed=bool(restarts))


class Acquisition:
    def __init__(
        self, shared: SharedState, parent: ParentPipe, plan: Plan, sender: Sender, recorder: "Recorder | None"
    ) -> None:
        assert plan.acquiring
        self._shared, self._parent, self._plan, self._sender, self._recorder = shared, parent, plan, sender, recorder
        self._hardware = is_hardware(plan.rig, plan.acquiring.replay)
        self._duration = plan.acquiring.duration
        self._channels = len(plan.rig.channels)
        self._most = MAX_MESSAGE // 2 // (8 * self._channels)  # samples in a message
        self._named = NamedRecordings(plan.rig, sender.hello.rate, shared, parent.send)
        self._tick_due = 0.0
        self._link_problem: str | None = None

    def run(self, source: Source, resumed: bool) -> None:
        shared, sender, recorder = self._shared, self._sender, self._recorder
        try:
            self._tick()
            self._parent.send(Opened(sender.hello.rate, sender.hello.recording, self._hardware))
            # A device waits for filters that start with it, but not for another host's: the test may be under way.
            if not (self._hardware and (resumed or not self._plan.estimating)):
                self._wait_for_filters()
            if not shared.stop:
                end_start_up()
                self._sample(source, resumed and shared.acquired > 0)
        finally:
            source.close()
            shared.saving = True
            if recorder:
                self._report_notices(recorder.close())
            self._named.close()
            shared.saving = False
            self._deliver_the_rest()
            self._parent.send(Acquired(sender.done, recorder.failed if recorder else None))

    def _wait_for_filters(self) -> None:
        while self._sender.ack is None and not self._shared.stop:
            self._parent.beat()
            self._sender.serve(TICK)
            if self._sender.problem:
                raise InputError(self._sender.problem)

    def _sample(self, source: Source, resumed: bool) -> None:
        shared, recorder, hello = self._shared, self._recorder, self._sender.hello
        offset = 0
        for raw in source.blocks():
            if resumed and len(raw.values):
                offset, resumed = self._rejoin(raw), False
            try:
                if resumed:
                    self._report_notices(raw.notices)
                else:
                    self._send(_shifted(raw, offset) if offset else raw)
            finally:
                if recorder and (notices := recorder.write(raw)):
                    self._report_notices(notices)
                if not resumed and (notices := self._named.write(_shifted(raw, offset) if offset else raw)):
                    self._report_notices(notices)
            if shared.orders != shared.obeyed and not resumed:
                self._obey(raw.end)
            if time.monotonic() >= self._tick_due:
                self._tick()
            if not hello.speed:
                self._wait_for_room()
            if shared.stop or (offset and self._duration and shared.acquired >= self._duration * hello.rate):
                return

    def _obey(self, sample: int) -> None:
        """`sample` is the next, as the source and the whole run's recording count."""
        if notice := self._named.obey():
            block = Block(sample, np.empty((0, self._channels)), (replace(notice, sample=sample),))
            self._report_notices((notice, *(self._recorder.write(block) if self._recorder else ())))

    def _rejoin(self, first: Block) -> int:
        """The number, in the run, of this process's sample 0. Only the clock can tell how many went by."""
        shared, rate = self._shared, self._sender.hello.rate
        offset = shared.acquired + max(0, round((unix_time() - shared.stamp) * rate) - first.end)
        message = "Acquisition died and was restarted. The gap's length is taken from the clock."
        if self._recorder:
            message += f" The recording goes on in {self._recorder.path}, from {offset / rate:.3f} s."
        self._report_notices((Notice("restart", 0, message),))
        return offset

    def _send(self, block: Block) -> None:
        shared = self._shared
        while len(block.values) > self._most:
            self._send(Block(block.first, block.values[: self._most]))
            block = Block(block.first + self._most, block.values[self._most :], block.notices)
        end, number, stamp = block.end, shared.blocks, unix_time()
        if end > shared.acquired:
            shared.acquired, shared.stamp = end, stamp
        elif not block.notices:
            return
        shared.blocks = number + 1
        self._sender.put(Packet.of(number, block, stamp))
        if block.notices and not self._plan.estimating:  # otherwise they come back as events
            for notice in block.notices:
                self._parent.send(Note(f"{notice.sample / self._sender.hello.rate:8.2f} s  {notice.message}"))

    def _report_notices(self, notices: tuple[Notice, ...]) -> None:
        if notices:
            now = self._shared.acquired
            self._send(Block(now, np.empty((0, self._channels)), tuple(replace(n, sample=now) for n in notices)))

    def _tick(self, timeout: float = 0.0) -> None:
        sender, recorder = self._sender, self._recorder
        self._tick_due = time.monotonic() + TICK
        self._parent.beat()
        sender.hello.acquired = self._shared.acquired
        path = self._named.path or (recorder.path if recorder and not recorder.failed else None)
        sender.hello.recording = str(path) if path else None
        sender.serve(timeout)
        if self._plan.estimating or not self._shared.acquired:
            return
        unheard = f"No word from 'shakeid estimate' at {self._plan.link}. Samples wait for it; Ctrl-C leaves."
        link_problem = sender.problem or (unheard if sender.silence > RECONNECT_AFTER else None)
        if link_problem != self._link_problem:
            self._link_problem = link_problem
            self._parent.send(Note(link_problem or "The link is back."))

    def _wait_for_room(self) -> None:
        shared, sender = self._shared, self._sender
        while sender.ack and not (shared.stop or shared.cutoff):
            if shared.acquired - sender.ack.processed <= LEAD and sender.held <= sender.buffer / 2:
                return
            self._tick(TICK)

    def _deliver_the_rest(self) -> None:
        sender = self._sender
        sender.end()
        while (sender.ack or self._shared.acquired) and not (sender.done or self._shared.cutoff):
            self._tick(TICK / 5)


def _shifted(block: Block, offset: int) -> Block:
    notices = tuple(replace(notice, sample=notice.sample + offset) for notice in block.notices)
    return Block(block.first + offset, block.values, notices)

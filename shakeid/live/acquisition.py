"""The acquisition process: source to link and recorder. Nothing downstream can hold a paced source up."""

import signal
import time
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import zmq

from daq.blocks import Block, Notice, Source
from daq.errors import InputError
from daq.link.sender import PATIENCE, Sender
from daq.link.wire import MAX_MESSAGE, PROTOCOL, Hello, Parcel
from shakeid.live.child import Courier, settle
from shakeid.live.plan import Acquired, Board, Note, Opened, Plan
from shakeid.sources import build_recorder, build_source, is_hardware

if TYPE_CHECKING:
    from replay.recorder import Recorder

TICK = 0.05  # s between looks at the link's replies
LEAD = 4096  # samples by which an unpaced source may run ahead of the slowest filter


def serve(board: Board, courier: Courier, plan: Plan, restarts: int) -> None:
    assert plan.acquiring
    signal.signal(signal.SIGTERM, lambda *_: setattr(board, "stop", True))  # so that the recording is closed
    job, rig = plan.acquiring, plan.rig
    record = job.record
    if restarts and record:
        record = record.with_stem(f"{record.stem}-{restarts + 1}")
    source = build_source(
        rig, replay=job.replay, speed=job.speed, duration=job.duration, seed=plan.seed, block_size=job.block_size
    )
    with closing(source), zmq.Context() as context:
        rate = source.open()
        hello = Hello(protocol=PROTOCOL, run=plan.run, rate=rate, channels=rig.channels, speed=job.speed)
        with closing(Sender(context, plan.link, hello, plan.buffer)) as sender:
            recorder = build_recorder(rig, rate, record, replay=job.replay)
            Acquisition(board, courier, plan, sender, recorder).run(source, resumed=bool(restarts))


class Acquisition:
    def __init__(self, board: Board, courier: Courier, plan: Plan, sender: Sender, recorder: "Recorder | None") -> None:
        assert plan.acquiring
        self._board, self._courier, self._plan, self._sender, self._recorder = board, courier, plan, sender, recorder
        self._hardware = is_hardware(plan.rig, plan.acquiring.replay)
        self._duration = plan.acquiring.duration
        self._channels = len(plan.rig.channels)
        self._most = MAX_MESSAGE // 2 // (8 * self._channels)  # samples in a message
        self._tick_due = 0.0
        self._complaint: str | None = None

    def run(self, source: Source, resumed: bool) -> None:
        board, sender, recorder = self._board, self._sender, self._recorder
        try:
            self._tick()
            self._courier.send(Opened(sender.hello.rate, sender.hello.recording, self._hardware))
            # A device waits for filters that start with it, but not for another host's: the test may be under way.
            if not (self._hardware and (resumed or not self._plan.estimating)):
                self._wait_for_filters()
            if not board.stop:
                settle()
                self._sample(source, resumed and board.acquired > 0)
        finally:
            source.close()
            if recorder:
                self._tell(recorder.close())
            self._deliver_the_rest()
            self._courier.send(Acquired(sender.done, recorder.failed if recorder else None))

    def _wait_for_filters(self) -> None:
        while self._sender.ack is None and not self._board.stop:
            self._sender.serve(TICK)
            if self._sender.problem:
                raise InputError(self._sender.problem)

    def _sample(self, source: Source, resumed: bool) -> None:
        board, recorder, hello = self._board, self._recorder, self._sender.hello
        offset = 0
        for raw in source.blocks():
            if resumed and len(raw.values):
                offset, resumed = self._rejoin(raw), False
            try:
                if resumed:
                    self._tell(raw.notices)
                else:
                    self._send(_shifted(raw, offset) if offset else raw)
            finally:
                if recorder and (news := recorder.write(raw)):
                    self._tell(news)
            if time.monotonic() >= self._tick_due:
                self._tick()
            if not hello.speed:
                self._wait_for_room()
            if board.stop or (offset and self._duration and board.acquired >= self._duration * hello.rate):
                return

    def _rejoin(self, first: Block) -> int:
        """The number, in the run, of this process's sample 0. Only the clock can tell how many went by."""
        board, rate = self._board, self._sender.hello.rate
        offset = board.acquired + max(0, round((time.time() - board.stamp) * rate) - first.end)
        message = "Acquisition died and was restarted. The gap's length is taken from the clock."
        if self._recorder:
            message += f" The recording goes on in {self._recorder.path}, from {offset / rate:.3f} s."
        self._tell((Notice("restart", 0, message),))
        return offset

    def _send(self, block: Block) -> None:
        board = self._board
        while len(block.values) > self._most:
            self._send(Block(block.first, block.values[: self._most]))
            block = Block(block.first + self._most, block.values[self._most :], block.notices)
        end, number, stamp = block.end, board.blocks, time.time()
        if end > board.acquired:
            board.acquired, board.stamp = end, stamp
        elif not block.notices:
            return
        board.blocks = number + 1
        self._sender.put(Parcel.of(number, block, stamp))
        if block.notices and not self._plan.estimating:  # otherwise they come back as events
            for notice in block.notices:
                self._courier.send(Note(f"{notice.sample / self._sender.hello.rate:8.2f} s  {notice.message}"))

    def _tell(self, notices: tuple[Notice, ...]) -> None:
        if notices:
            now = self._board.acquired
            self._send(Block(now, np.empty((0, self._channels)), tuple(replace(n, sample=now) for n in notices)))

    def _tick(self, timeout: float = 0.0) -> None:
        sender, recorder = self._sender, self._recorder
        self._tick_due = time.monotonic() + TICK
        sender.hello.acquired = self._board.acquired
        sender.hello.recording = str(recorder.path) if recorder and not recorder.failed else None
        sender.serve(timeout)
        if self._plan.estimating or not self._board.acquired:
            return
        unheard = f"No word from 'shakeid estimate' at {self._plan.link}. Samples wait for it; Ctrl-C leaves."
        complaint = sender.problem or (unheard if sender.silence > PATIENCE else None)
        if complaint != self._complaint:
            self._complaint = complaint
            self._courier.send(Note(complaint or "The link is back."))

    def _wait_for_room(self) -> None:
        board, sender = self._board, self._sender
        while sender.ack and not (board.stop or board.cutoff):
            if board.acquired - sender.ack.processed <= LEAD and sender.held <= sender.buffer / 2:
                return
            self._tick(TICK)

    def _deliver_the_rest(self) -> None:
        sender = self._sender
        sender.end()
        while (sender.ack or self._board.acquired) and not (sender.done or self._board.cutoff):
            self._tick(TICK / 5)


def _shifted(block: Block, offset: int) -> Block:
    notices = tuple(replace(notice, sample=notice.sample + offset) for notice in block.notices)
    return Block(block.first + offset, block.values, notices)

import io
import re
import signal
import subprocess
import sys
from contextlib import closing
from unittest.mock import Mock

import msgspec
import numpy as np
import pytest
import zmq
from rich.console import Console

import shakeid
from daq.blocks import Block, Notice
from daq.link.sockets import Endpoint
from daq.link.wire import Ack
from shakeid import subscriber
from shakeid.analysis import pace
from shakeid.analysis.interrupts import shielding_new_processes
from shakeid.analysis.pipeline import Pipeline
from shakeid.live import events
from shakeid.live.plan import Plan
from shakeid.live.processes import distributor
from shakeid.live.processes.plotjuggler import Translator
from shakeid.live.processes.sockets import Sockets
from shakeid.live.terminal import Terminal
from shakeid.messages import Event, FilterStatus, Meta, Mode, Parameter, Prior, Samples, Status
from shakeid.output.blocks import joined
from tests.shakeid.live.lab import offline, wait_for

GAP = {"type": "gap", "time": 1.0, "filter": None, "samples": 5, "message": "5 are missing"}
META = Meta(
    run="a", rig="[red]rig", rate=8000, source_rate=8000, model="equations", storeys=[], channels={}, states={},
    parameters={"k": Prior(1, 1, "N/m")}, extras=[], filters=["ekf"],
)  # fmt: skip
FILTER_STATUS = FilterStatus(
    state="running", processed=8, lost=0, backlog=0, latency=None, restarts=0, nis=None, diagnostics={"ess": None},
    parameters={"k": Parameter(12.34, 0.5)}, modes=[Mode(2.0, 0.01, None, None)],
)  # fmt: skip
STATUS = Status(
    run="a", ended=False, source="live", recording=None, acquired=8, lost=0, backlog=0, latency=None, refused={},
    filters={"ekf": FILTER_STATUS},
)  # fmt: skip


@pytest.fixture
def stream():
    """A subscriber, and a function that publishes to it."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.linger = 0
        with shakeid.subscribe(str(publisher.bind_to_random_port("tcp://127.0.0.1"))) as stream:
            wait_for(lambda: publisher.poll(20) and publisher.recv() == b"\x01", stream.poll)
            yield stream, lambda topic, body: publisher.send_multipart([topic, msgspec.json.encode(body)])


def test_meta_comes_first_each_event_once_and_the_loop_ends_with_the_run(stream):
    stream, publish = stream
    samples, last = Samples(0, [0.0], {"a": [None]}), msgspec.structs.replace(STATUS, ended=True)
    meta = msgspec.structs.replace(META, events=[GAP])
    for message in [(b"samples", samples), (b"event", GAP), (b"meta", meta), (b"meta", meta), (b"future", 1)]:
        publish(*message)
    publish(b"samples", "not an object")
    publish(b"status", last)
    assert list(stream) == [meta, Event("gap", 1.0, None, "5 are missing", {"samples": 5}), samples, last]

    publish(b"meta", again := msgspec.structs.replace(meta, run="b"))
    assert wait_for(stream.poll) == [again, Event.of(GAP)]


def test_a_subscriber_too_far_behind_to_be_sent_an_event_still_gets_it():
    link, address = Endpoint.private(2)
    plan, parent = Plan(shakeid.load_rig("frame"), link, None, None, run=META.run), Mock()
    with (
        shakeid.subscribe(str(address)) as stream,
        closing(Sockets(plan, link, address, parent, events.EventLog())) as run,
    ):
        heard, flood = [], Samples(0, [0.123456789] * 300, {})

        def listen():
            run.serve(), run.report({}, 0)
            heard.extend(message for message in stream.poll(0.02) if not isinstance(message, Samples))

        run.open(META)
        wait_for(lambda: heard, listen)
        for _ in range(20_000):  # 70 MB, which is more than the queues and TCP's buffers hold
            run.publish(b"samples", flood)
        run.announce(GAP)
        wait_for(lambda: Event.of(GAP) in heard, listen)
        listen()
    assert [message for message in heard if not isinstance(message, Status)] == [META, Event.of(GAP)]


def test_an_alarm_is_repeated_for_late_subscribers_however_many_events_follow_it():
    change = GAP | {"type": "change"}
    log = events.EventLog([GAP, change, *(GAP | {"time": time} for time in range(2, 1000))])
    assert log.repeated == [change, *log.events[-200:]]


def test_a_later_protocol_is_named(stream):
    stream, publish = stream
    publish(b"meta", {"protocol": 2})
    with pytest.raises(shakeid.InputError, match="protocol 2"):
        next(stream)


def test_a_run_that_vanishes_does_not_hang_the_loop(stream, monkeypatch):
    monkeypatch.setattr(subscriber, "GIVE_UP", 0.2)
    stream, publish = stream
    publish(b"meta", META)
    with pytest.raises(ConnectionError):
        list(stream)


def test_pieces_gaps_and_an_abandoned_end_add_up(rows):
    pipeline, rows = Pipeline(shakeid.load_rig("frame"), "ekf", 1000), rows[:1000].copy()
    rows[300:450] = np.nan
    blocks = [Block(0, rows[:300], (Notice("note", 0, "hello"),)), Block(450, rows[450:])]
    outputs = [output for block in blocks for output in pipeline.feed(block, piece=64)]
    assert max(len(output.estimates) for output in outputs) == 64
    whole, (_, expected) = joined(outputs), offline(rows)
    np.testing.assert_array_equal(whole.estimates.mean, expected.mean)
    np.testing.assert_array_equal(whole.since(700).estimates.time, expected.time[700:])
    np.testing.assert_array_equal(whole.since(700).readings.values, rows[700:])
    assert [event["type"] for event in whole.events if not event["filter"]] == ["note", "gap"]
    assert [event["samples"] for event in pipeline.abandon(1200)] == [200]
    assert (pipeline.samples, pipeline.lost, pipeline.abandon(1200)) == (850, 350, [])


def test_timing_a_filter_leaves_it_untouched(rows):
    rig = shakeid.load_rig("frame")
    timed = rig.build_filter("ekf")
    assert pace.seconds_per_sample(timed, rig.model) >= 0
    np.testing.assert_array_equal(timed.process(rows[:500]).mean, offline(rows[:500])[1].mean)
    assert timed.events == offline(rows[:500])[0].events


@pytest.mark.parametrize(("load", "particles"), [(0.95, 1000), (3.0, 2500), (41.0, 100_000)])
def test_the_advised_particle_count_would_keep_up(load, particles):
    count = int(re.search(r"About (\d+) particles", pace.advice("bank", load, particles))[1])
    assert 0.5 < load * count / particles <= pace.AIM


def test_advice_is_only_for_a_filter_that_is_too_slow():
    assert pace.advice("bank", 0.5, 1000) is None
    assert "cheaper filter" in pace.advice("ekf", 2, None)
    assert "cheaper filter" in pace.advice("bank", 1000, 1000)


@pytest.mark.parametrize(("acknowledged", "processed"), [(None, 8), (5, 8), (500, 497)])
def test_the_hub_counts_work_done_since_a_filter_s_last_status(acknowledged, processed):
    ack = acknowledged and Ack(next=0, kept=0, processed=acknowledged)
    assert distributor.up_to_date(msgspec.structs.replace(FILTER_STATUS, lost=3), ack).processed == processed


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot block a signal")
def test_ctrl_c_while_a_child_starts_reaches_the_supervisor_alone():
    heard = []
    usual = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    try:
        with shielding_new_processes():
            signal.raise_signal(signal.SIGINT)
            status = subprocess.call([sys.executable, "-c", "import signal; signal.raise_signal(signal.SIGINT)"])
    finally:
        signal.signal(signal.SIGINT, usual)
    assert (heard, status) == ([True], 0)


def test_the_event_log_is_bounded(monkeypatch):
    monkeypatch.setattr(events, "MAX_EVENTS", 3)
    log = events.EventLog(GAP | {"time": time} for time in [1, 2, 2, 3, 4, 5])
    assert ([event["time"] for event in log.events], log.forgotten) == ([3, 4, 5], 2)


def test_plotjuggler_thins_a_fast_stream_evenly_across_blocks():
    translator, numbers = Translator(), list(range(23))
    blocks = [Samples(first, numbers[first:end], {"a": numbers[first:end]}) for first, end in [(0, 7), (7, 8), (8, 23)]]
    points = [point for message in [META, *blocks] for point in translator.points(message)]
    assert points == [("samples", {"a": number}, number) for number in range(0, 23, 4)]


@pytest.mark.parametrize("height", [5, 50])
def test_the_terminal_shows_missing_numbers_and_keeps_text_as_text(height, monkeypatch):
    monkeypatch.setattr("shakeid.live.terminal.REDRAW", 0)
    monkeypatch.setattr("shakeid.live.terminal.STALE", -1)
    screen = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, width=80, height=height)
    with Terminal(screen) as terminal:
        for message in (META, STATUS, Event("note", 0, None, "a\x1b]0;title\x07b", {})):
            terminal.take(message)
        terminal.draw()
    shown = screen.file.getvalue()
    assert all(text in shown for text in ("[red]rig", "STALE", "12.34", "not recording", "note: a ]0;title b"))

import json
import struct
import time

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.blocks import Block, Notice
from daq.errors import InputError
from daq.link import sender as sender_module
from daq.link import wire
from daq.link.keys import read_keys, write_keys
from daq.link.receiver import HARD_LIMIT, Receiver
from daq.link.sender import Sender
from daq.link.sockets import Endpoint, check_free
from daq.link.wire import Hello, Packet, block_of
from tests.daq.link.cable import Cable

CHANNELS = ["table", "roof"]
SIZE = 10


def hello(run="one", **changes):
    return Hello(**{"protocol": 1, "run": run, "rate": 100.0, "channels": CHANNELS} | changes)


def packet(number, first=None, size=SIZE, notices=()):
    first = number * SIZE if first is None else first
    values = np.arange(2.0 * first, 2 * (first + size)).reshape(-1, 2)
    return Packet.of(number, Block(first, values, notices), 1.5)


class Bench:
    """Real sockets, served in turns from one thread."""

    def __init__(self):
        self.context = zmq.Context()
        (self.endpoint,) = Endpoint.private(1)
        self.senders, self.others, self.receiver = [], [], None

    def listen(self, keys=None, **options):
        self.receiver = Receiver(self.context, Endpoint("127.0.0.1", self.endpoint.port, keys), CHANNELS, **options)
        self.receiver.ready = True
        return self.receiver

    def sender(self, greeting=None, port=None, keys=None, **options):
        endpoint = Endpoint("127.0.0.1", port or self.endpoint.port, keys)
        self.senders.append(Sender(self.context, endpoint, greeting or hello(), **options))
        return self.senders[-1]

    def dealer(self):
        self.others.append(socket := self.context.socket(zmq.DEALER))
        socket.linger = 0
        socket.connect(str(self.endpoint))
        return socket

    def cable(self):
        self.others.append(Cable(self.endpoint.port))
        return self.others[-1]

    def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline
            for sender in self.senders:
                sender.serve(0.002)
            if self.receiver:
                self.receiver.receive(wait=not self.senders)
                self.receiver.count_connections()

    def close(self):
        for item in [*self.senders, *self.others, *filter(None, [self.receiver])]:
            item.close()
        self.context.term()


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(sender_module, "HEARTBEAT", 0.02)
    monkeypatch.setattr(sender_module, "RETRY", 0.1)
    bench = Bench()
    yield bench
    bench.close()


def test_a_sender_that_starts_first_delivers_everything_from_sample_zero(bench):
    sender = bench.sender()
    sent = [packet(0), packet(1, size=0, notices=(Notice("unplugged", 10, "gone"),)), packet(2, first=50)]
    for item in sent:
        sender.put(item)
    sender.end()
    receiver = bench.listen()
    bench.until(lambda: receiver.ended)
    assert list(receiver.queue) == sent
    first = block_of(receiver.take(1000), 2)  # it stops at the gap
    assert (first.first, first.values.ravel().tolist(), first.notices) == (0, list(range(20)), sent[1].notices)
    assert receiver.acquired == 60


def test_blocks_are_held_until_kept_and_sent_again_to_a_restarted_receiver(bench):
    receiver, sender = bench.listen(), bench.sender()
    for number in range(10):
        sender.put(packet(number))
    bench.until(lambda: len(receiver.queue) == 10)
    assert sender.held == 10 * packet(0).weight
    receiver.kept = 4
    bench.until(lambda: sender.held == 6 * packet(0).weight)
    receiver.close()
    bench.receiver = None
    sender.put(packet(10))
    sender.end()

    def rebound():
        try:
            return bench.listen()
        except InputError:  # ZeroMQ closes the old socket in the background
            return None

    bench.until(rebound)
    bench.receiver.resume(hello(), 4, 40)
    bench.until(lambda: bench.receiver.ended)
    assert list(bench.receiver.queue) == [packet(number) for number in range(4, 11)]
    assert not bench.receiver.reasons


@pytest.mark.parametrize("told", [True, False], ids=["broken", "half_open"])
def test_a_cut_loses_nothing_that_fits_the_buffer(bench, monkeypatch, told):
    monkeypatch.setattr(sender_module, "RECONNECT_AFTER", 60 if told else 0.3)
    receiver, cable = bench.listen(), bench.cable()
    sender = bench.sender(port=cable.port)
    sender.put(packet(0))
    bench.until(lambda: receiver.queue)
    cable.swallowing = True
    for number in range(1, 20):
        sender.put(packet(number))
    bench.until(lambda: cable.swallowed > 19 * 160)
    if not told:
        before = cable.connections
        bench.until(lambda: cable.connections > before)  # the sender gave up on the silent one
    cable.mend()
    sender.put(packet(20))
    sender.end()
    bench.until(lambda: receiver.ended)
    assert list(receiver.queue) == [packet(number) for number in range(21)]


@pytest.mark.parametrize("met", [True, False])
def test_a_sender_that_reconnects_to_a_busy_receiver_is_not_taken_for_a_second_one(bench, monkeypatch, met):
    monkeypatch.setattr(sender_module, "RECONNECT_AFTER", 0.1)
    receiver, sender = bench.listen(), bench.sender()
    bench.until(lambda: sender.ack or not met)
    for number in range(50):  # the receiver reads nothing, as while it compiles
        sender.put(packet(number))
        sender.serve(0.01)
    monkeypatch.setattr(sender_module, "RECONNECT_AFTER", 60)
    sender.end()
    bench.until(lambda: receiver.ended)
    assert list(receiver.queue) == [packet(number) for number in range(50)]
    assert not receiver.reasons


def test_a_tunnel_with_nothing_behind_it_yet_is_not_taken_for_a_wrong_key(bench):
    cable = bench.cable()
    sender = bench.sender(port=cable.port)
    sender.put(packet(0))
    bench.until(lambda: sender.problem or cable.turned_away > 20)
    assert sender.problem is None
    receiver = bench.listen()
    bench.until(lambda: receiver.queue)


def test_a_full_sender_drops_its_oldest_blocks_and_the_gap_shows(bench):
    sender = bench.sender(buffer=5 * packet(0).weight)
    for number in range(100):
        sender.put(packet(number))
        assert sender.held <= sender.buffer
    sender.end()
    receiver = bench.listen()
    bench.until(lambda: receiver.ended)
    assert [item.first for item in receiver.queue] == [950, 960, 970, 980, 990]


def test_a_full_receiver_drops_its_oldest_blocks_and_counts_them(bench):
    receiver, sender = bench.listen(buffer=5 * packet(0).weight), bench.sender()
    for number in range(100):
        sender.put(packet(number))
    sender.end()
    bench.until(lambda: receiver.ended)
    assert (receiver.dropped, len(receiver.queue), receiver.acquired) == (950, 5, 1000)


def test_a_second_sender_is_refused_told_and_counted(bench):
    receiver, first = bench.listen(), bench.sender()
    bench.until(lambda: first.ack)
    second = bench.sender(hello("two"))
    second.put(packet(0, first=7))
    bench.dealer().send(wire.pack(packet(0, first=8), 0))
    bench.until(lambda: second.problem and receiver.refused["second_sender"] and receiver.refused["no_hello"])
    first.put(packet(0))
    bench.until(lambda: receiver.queue)
    assert list(receiver.queue) == [packet(0)]
    assert "another sender" in second.problem


@pytest.mark.parametrize(
    ("change", "named"), [({"channels": ["roof", "table"]}, "table, roof"), ({"protocol": 2}, "2")]
)
def test_a_sender_for_another_rig_or_protocol_is_told_why(bench, change, named):
    receiver, sender = bench.listen(), bench.sender(hello(**change))
    bench.until(lambda: sender.problem)
    assert named in sender.problem
    assert receiver.hello is None


GOOD = wire.pack(packet(1), 0)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([b""], "malformed"),
        ([b"\xff\xfe junk"], "malformed"),
        ([b'{"type": "hello"}'], "malformed"),
        ([b"[" * 100_000], "malformed"),
        ([GOOD[:20]], "malformed"),
        ([GOOD[:-8]], "malformed"),
        ([GOOD + b"\0" * 8], "malformed"),
        ([b"", GOOD], "malformed"),
        ([struct.pack(">4sIQQQd", b"SID1", 10, 1, 0, 10, 0) + GOOD[40:]], "malformed"),
        ([wire.pack(packet(1, first=5), 0)], "malformed"),
        ([wire.pack(packet(1, first=2**50), 0)], "malformed"),
        ([b"SID1" + bytes(wire.MAX_MESSAGE)], "oversized"),
    ],
    ids=range(12),
)
def test_a_bad_message_is_refused_and_counted_and_the_stream_goes_on(bench, frames, cause):
    receiver, socket = bench.listen(), bench.dealer()
    socket.send_json({"type": "hello", "protocol": 1, "run": "mine", "rate": 100, "channels": CHANNELS})
    socket.send(wire.pack(packet(0), 0))
    socket.send_multipart(frames)
    socket.send(GOOD)
    bench.until(lambda: len(receiver.queue) == 2)
    assert list(receiver.queue) == [packet(0), packet(1)]
    assert receiver.refused == {cause: 1}
    assert [json.loads(socket.recv())["type"] for _ in range(2)] == ["ack", "refused"]


def test_a_huge_message_costs_its_sender_the_connection(bench):
    receiver = bench.listen()
    bench.dealer().send(bytes(HARD_LIMIT + 1))
    bench.until(lambda: receiver.refused["disconnected"])
    assert not receiver.queue


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, len(GOOD)), st.integers(0, len(GOOD)), st.binary(max_size=12))
def test_any_damage_to_a_block_gives_a_whole_packet_or_a_refusal(start, stop, junk):
    try:
        found, _ = wire.unpack(GOOD[:start] + junk + GOOD[stop:], 2)
    except ValueError:
        return
    assert block_of([found], 2).end == found.end


def test_keys_admit_the_source_and_hide_its_readings(bench, tmp_path):
    write_keys(tmp_path)
    receiver, cable = bench.listen(read_keys(tmp_path, "estimate")), bench.cable()
    bench.sender(port=cable.port, keys=read_keys(tmp_path, "acquire")).put(packet(0))
    bench.until(lambda: receiver.queue)
    assert list(receiver.queue) == [packet(0)]
    assert len(cable.seen) > 160 and packet(0).readings[16:48] not in cable.seen and b"roof" not in cable.seen


@pytest.mark.parametrize("held", ["none", "another lab's", "a viewer's"])
def test_a_wrong_key_is_refused_told_and_counted(bench, tmp_path, held):
    write_keys(tmp_path / "ours"), write_keys(tmp_path / "theirs")
    viewer = read_keys(tmp_path / "ours", "view")
    viewer.public["acquire"], viewer.secret["acquire"] = viewer.public["view"], viewer.secret["view"]
    keys = {"none": None, "another lab's": read_keys(tmp_path / "theirs", "acquire"), "a viewer's": viewer}[held]
    receiver, sender = bench.listen(read_keys(tmp_path / "ours", "estimate")), bench.sender(keys=keys)
    sender.put(packet(0))
    bench.until(lambda: sender.problem and receiver.refused["handshake"])
    assert "keys" in sender.problem
    assert receiver.hello is None


def test_key_files_are_never_overwritten_and_mistakes_are_named(tmp_path):
    write_keys(tmp_path)
    with pytest.raises(InputError, match="exists"):
        write_keys(tmp_path)
    (tmp_path / "view.key").replace(tmp_path / "acquire.key")
    with pytest.raises(InputError, match="no key for 'acquire'"):
        read_keys(tmp_path, "acquire")
    (tmp_path / "estimate.key").write_text("secret")
    with pytest.raises(InputError, match=r"estimate\.key: not a key file"):
        read_keys(tmp_path, "estimate")
    with pytest.raises(InputError, match=r"Copy view\.key"):
        read_keys(tmp_path / "nowhere", "view")


@pytest.mark.parametrize("text", ["5000", "localhost:5000", "tcp://127.0.0.1:5000", " 127.0.0.1:5000 "])
def test_addresses_as_people_write_them(text):
    assert str(Endpoint.parse(text).check_exposure(insecure=False)) == "tcp://127.0.0.1:5000"


@pytest.mark.parametrize("text", ["", "lab-pc", "ipc:///run/a", "http://a:80", "tcp://a:70000", "tcp://a:0", "a;b:1"])
def test_what_is_not_an_address_is_refused(text):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Endpoint.parse(text)


@pytest.mark.parametrize("text", ["tcp://*:5000", "0.0.0.0:5000", "192.0.2.1:5000", "127.example.org:5000"])
def test_beyond_loopback_needs_keys_or_consent(text, tmp_path):
    with pytest.raises(InputError, match="--insecure"):
        Endpoint.parse(text).check_exposure(insecure=False)
    write_keys(tmp_path)
    assert Endpoint.parse(text).check_exposure(insecure=True)
    assert Endpoint.parse(text, read_keys(tmp_path, "estimate")).check_exposure(insecure=False)


def test_a_port_in_use_is_named(bench):
    check_free(bench.endpoint)
    bench.listen()
    with pytest.raises(InputError, match=f"{bench.endpoint.port}: the port is in use"):
        check_free(bench.endpoint)

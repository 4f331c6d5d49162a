"""The serial source, through the real pyserial, on a pseudo-terminal."""

import os
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

from daq.errors import InputError
from daq.serial_port import source as serial_source
from shakeid.rig.sources import build_source
from tests.daq.board import Board, frame, line
from tests.daq.taking import Taken, make_rig

RATE = 500
FORMATS = {
    "binary": ({}, lambda counter, tick: frame(counter, [tick, 1, 2, 3], "i")),
    "counted": ({"format": "text", "counter": 1}, lambda counter, tick: line(counter, tick, 1, 2, 3)),
    "plain": ({"format": "text"}, lambda counter, tick: line(tick, 1, 2, 3)),
}


@pytest.fixture
def board(tmp_path):
    with closing(Board(tmp_path)) as board:
        yield board


@pytest.fixture
def build(board, tmp_path):
    with ExitStack() as stack:

        def build(channel=None, **source):
            rig = make_rig(tmp_path, "frame_serial", source={"port": str(board.port)} | source, channel=channel)
            return stack.enter_context(closing(build_source(rig)))

        yield build


def listening(source):
    return Taken(source).wait(0.01)


def slips(taken):
    """By how much the numbering has left the board's own clock, for each stretch."""
    offsets = taken.values[:, 0] - taken.numbers
    return np.unique(offsets - offsets[0]).tolist()


@pytest.mark.parametrize("kind", FORMATS)
def test_damaged_samples_are_counted_and_the_rest_keep_their_numbers(board, build, kind):
    settings, encode = FORMATS[kind]
    taken = listening(build(**settings))
    samples = [encode(n, n) for n in range(100)]
    for n in (20, 21, 70):
        samples[n] = samples[n][:3] + b"\xfe\x00" + samples[n][4:]
    board.send(b"\xf0\x00boot\n" + b"".join(samples))
    taken.until(lambda: taken.end >= 100)
    assert taken.gaps == [(20, 2), (70, 1)]
    assert np.array_equal(taken.values, [[n, 1, 2, 3] for n in taken.numbers])
    assert taken.said("invisible") == ["note"] * (kind == "plain")
    assert taken.said("Damaged bytes") == ["corrupt"]


def test_every_byte_value_passes_the_port(board, build):
    taken = listening(build())
    board.send(b"".join(frame(n, [n] * 4) for n in range(128)))
    taken.more(128)
    board.send(b"".join(frame(n, [n] * 4) for n in range(128, 256)))
    assert np.array_equal(taken.more(128).values[:, 3], np.arange(256))


def test_a_line_that_straddles_a_timeout_is_one_sample(board, build):
    taken = listening(build(format="text"))
    board.send(b"\n" + line(1, 1, 1, 1) * 3 + b"12")
    taken.more(3).wait(0.12)
    board.send(b"34,1,1,1\n")
    assert taken.more(1).values[:, 0].tolist() == [1, 1, 1, 1234]


def test_what_came_before_the_start_is_dropped_but_for_its_header(board, build):
    taken = Taken(build(format="text"))
    board.send(b"\na3,a2,a1,table\n" + line(9, 9, 9, 9) * 5 + b"9,9")
    time.sleep(0.1)
    taken.wait(0.01)
    board.send(b"9,9,9,9\n" + line(3, 2, 1, 0))
    assert taken.more(1).values.tolist() == [[0, 1, 2, 3]]


def test_a_buffer_that_overflowed_before_the_start_is_no_gap(board, build):
    taken = Taken(build())
    for first in range(0, 8000, 100):
        board.send(b"".join(frame(n, [0] * 4) for n in range(first, first + 100)))
    time.sleep(0.05)
    taken.wait(0.01)
    board.send(frame(8000, [1] * 4) + frame(8001, [1] * 4))
    assert taken.more(2).values.tolist() == [[1] * 4] * 2 and not taken.gaps


@pytest.mark.parametrize("kind", FORMATS)
def test_a_reset_is_a_gap_of_the_time_that_it_took(board, build, kind):
    settings, encode = FORMATS[kind]
    taken, boot = listening(build(**settings)), []

    def firmware(tick):
        if not boot or tick < boot[0]:
            return encode(1000 + tick, tick)
        counter = tick - boot[0] - 400
        return b"\x00\xff\nready\n" if counter == -1 else encode(counter, tick) if counter >= 0 else b""

    board.stream(firmware, RATE)
    taken.more(30)
    boot.append(board.ticks + 10)
    taken.hear("restarted").more(30)
    assert max(size for _, size in taken.gaps) == pytest.approx(400, abs=150)
    assert np.abs(slips(taken)).max() < 150


def test_after_an_unplug_a_counter_that_ran_on_gives_the_exact_gap(board, build):
    taken = listening(build())
    board.stream(lambda tick: FORMATS["binary"][1](tick, tick), RATE)
    taken.more(30)
    board.unplug()
    taken.hear("is gone").wait(0.3)
    board.plug()
    taken.hear("is back").more(30)
    assert len(taken.gaps) == 1 and taken.gaps[0][1] > 0.2 * RATE and slips(taken) == [0]


@pytest.fixture
def second(tmp_path):
    (tmp_path / "second").mkdir()
    with closing(Board(tmp_path / "second")) as board:
        yield board


@pytest.fixture
def connected(monkeypatch):
    """Makes the system list these ports, each as (board, serial number, USB location)."""

    def connected(*entries):
        ports = [ListPortInfo(str(board.port), skip_link_detection=True) for board, _, _ in entries]
        for port, (_, number, location) in zip(ports, entries, strict=True):
            port.serial_number, port.location = number, location
        monkeypatch.setattr("daq.serial_port.port.comports", lambda: ports)

    monkeypatch.setattr(serial_source, "RETRY", 0.05)
    return connected


def sending(board, value):
    board.stream(lambda tick: frame(tick, [value] * 4), RATE)


@pytest.mark.parametrize("sockets", [(None, None), ("1-1", "1-2")])
def test_a_board_is_found_again_by_its_serial_number(board, second, build, connected, sockets):
    connected((board, "OURS", sockets[0]))
    taken = listening(build(port="OURS"))
    board.unplug()
    connected()
    taken.hear("is gone")
    board.plug()
    connected((board, "STRANGER", sockets[0]), (second, "OURS", sockets[1]))
    sending(board, 0)
    sending(second, 7)
    assert (taken.more(10).values == 7).all()


@pytest.mark.parametrize(
    ("number", "sockets", "twin_comes"),
    [
        ("0001", (None, None), "first"),
        ("A5028", (None, None), "first"),
        ("A5028", ("1-1", "1-2"), "first"),
        ("A5028", ("1-1", "1-2"), "in the run"),
        ("0001", ("1-1", "1-2"), "afterwards"),
    ],
)
def test_a_twin_is_never_taken_for_the_board(board, second, build, connected, number, sockets, twin_comes):
    ours, twin = (board, number, sockets[0]), (second, number, sockets[1])
    connected(ours, *[twin] * (twin_comes == "first"))
    taken = listening(build())
    sending(board, 7)
    sending(second, 0)
    taken.more(5)
    board.unplug()
    connected(*[twin] * (twin_comes != "afterwards"))
    taken.hear("is gone")
    connected(twin)
    assert not taken.wait(0.15).said("is back")
    board.plug()
    connected(twin, ours)
    assert (taken.hear("is back").more(5).values == 7).all()


@pytest.mark.parametrize("number", ["0001", "A5028", None])
def test_twins_that_swap_names_are_told_apart_by_their_sockets(board, second, build, connected, number):
    connected((board, number, "1-1.1"), (second, number, "1-1.2"))
    taken = listening(build())
    board.unplug()
    connected()
    taken.hear("is gone")
    board.plug()
    sending(board, 0)
    sending(second, 7)
    connected((board, number, "1-1.2"))
    assert not taken.hear("plug it into the socket that it was in").said("is back")
    connected((board, number, "1-1.2"), (second, number, "1-1.1"))
    assert (taken.more(5).values == 7).all()


def test_a_link_that_passes_to_a_twin_is_not_followed(board, second, build, connected, tmp_path):
    (link := tmp_path / "by-id").symlink_to(board.port)
    connected((board, "0001", "1-1"), (second, "0001", "1-2"))
    taken = listening(build(port=str(link)))
    board.unplug()
    link.unlink()
    link.symlink_to(second.port)
    connected((second, "0001", "1-2"))
    assert not taken.hear("is gone").wait(0.15).said("is back")


def test_a_serial_number_names_one_adapter_or_is_refused(board, second, build, connected):
    connected((board, "0001", "1-1"), (second, "0001", "1-2"))
    with pytest.raises(InputError, match=r"rig\.yaml.*all have the serial number 0001"):
        build(port="0001").open()
    connected((second, "FT22", "1-1:1.0"), (board, "FT22", "1-1:1.1"))
    sending(second, 7)
    assert (Taken(build(port="FT22")).more(5).values == 7).all()


def test_a_listing_that_an_unplug_spoils_does_not_end_the_run(board, build, connected, monkeypatch):
    connected((board, "OURS", "1-1"))
    taken = listening(build())
    board.unplug()
    monkeypatch.setattr("daq.serial_port.port.comports", lambda: int(None, 16))  # as pyserial reads a vanished file
    taken.hear("is gone").wait(0.1)
    board.plug()
    connected((board, "OURS", "1-1"))
    sending(board, 7)
    assert (taken.more(5).values == 7).all()


def test_a_board_with_no_serial_number_that_returns_under_a_new_name_gets_advice(board, build, monkeypatch):
    ports = [ListPortInfo("COM1", skip_link_detection=True)]
    monkeypatch.setattr("daq.serial_port.port.comports", lambda: ports)
    taken = listening(build())
    board.unplug()
    ports.append(ListPortInfo("COM9", skip_link_detection=True))
    assert taken.hear("set `port` to COM9").said("new port") == ["device"]


@pytest.mark.parametrize(
    "greeting",
    [b"offsetX: -112\noffsetY: 4\noffsetZ: 9\n", b"3\n2\n1\n", b"gains: 1, 1, 1, 1\n" * 3, b"x=1 y=2 z=3\n" * 20],
)
def test_a_greeting_with_numbers_in_it_is_no_sample(board, build, greeting):
    taken = listening(build(format="text"))
    board.send(b"\n" + greeting + line(5, 6, 7, 8) * 4)
    assert taken.more(4).values.tolist() == [[5, 6, 7, 8]] * 4
    assert not taken.gaps and not taken.said("cable")


def test_joining_sound_frames_partway_through_one_is_no_damage(board, build):
    data, taken = b"".join(frame(n, [n] * 4) for n in range(20)), Taken(build())
    board.send(data[:64])
    time.sleep(0.05)
    taken.wait(0.01)
    for at in range(64, len(data), 32):
        board.send(data[at : at + 32])
        taken.wait(0.002)
    assert taken.more(16 - taken.count).values[:, 0].tolist() == list(range(4, 20)) and not taken.notices


def test_a_wrong_rate_is_reported(board, build, monkeypatch):
    monkeypatch.setattr("daq.arrivals.WINDOW", 0.3)
    taken = listening(build())
    board.stream(lambda tick: frame(tick, [0] * 4), RATE / 2)
    assert taken.hear("but the rig's `rate` is 500").said("Samples arrive at about") == ["device"]


@pytest.mark.parametrize(("data", "words"), [(b"", "it is silent"), (b"1,2\n", "Check `baud`, `format`")])
def test_a_board_that_gives_no_samples_is_reported(board, build, monkeypatch, data, words):
    monkeypatch.setattr(serial_source, "WARN_AFTER", 0.2)
    taken = listening(build())
    board.stream(lambda tick: data, 100)
    assert taken.hear(words).count == 0


def test_a_column_too_many_is_refused_rather_than_guessed_at(board, build):
    taken = listening(build(format="text"))
    board.stream(lambda tick: line(tick, 0, 1, 2, 3), RATE)
    with pytest.raises(InputError, match=r"rig\.yaml.*5 readings a sample.*`counter`"):
        taken.more(1)


def test_a_port_that_cannot_be_had_is_refused_with_its_cure(build, tmp_path):
    with pytest.raises(InputError, match=r"rig\.yaml.*no such port"):
        build(port=str(tmp_path / "absent")).open()
    with pytest.raises(InputError, match="Check `port`"):
        build(port=os.devnull).open()
    build().open()
    with pytest.raises(InputError, match="another program has it open"):
        build().open()

"""Bytes to numbered samples, with no port."""

import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.arrivals import Arrivals
from daq.errors import InputError
from daq.serial_port.decoders import MAX_LINE, FrameDecoder, LineDecoder, Row
from daq.serial_port.numbering import Numbering
from daq.serial_port.source import choose_columns
from tests.daq.board import crc16, frame, line

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def decoded(decoder, data, size=10**9):
    return [row for at in range(0, len(data), size) for row in decoder.feed(data[at : at + size])]


def numbered(counters, clock=None):
    """Each surviving row's place in `counters`, by its sample number. `clock` has the host's idea of some rows."""
    numbering = Numbering(100, counted=True)
    rows = [(Row(counter, [at]), (clock or {}).get(at, 0)) for at, counter in enumerate(counters)]
    return {number: values[0] for row, due in rows for number, values in numbering.take(row, due)}


def test_the_tests_checksum_is_the_standard_one():
    assert crc16(b"123456789") == 0x29B1


@pytest.mark.parametrize(("code", "values"), [("h", (-32768, 0x5AA5)), ("i", (-(2**31), 7)), ("f", (0.5, -3.0))])
@pytest.mark.parametrize("size", [1, 5, 1000])
def test_frames_of_every_type_are_read(code, values, size):
    decoder = FrameDecoder()
    rows = decoded(decoder, b"".join(frame(n, values, code) for n in range(5)), size)
    assert (rows, decoder.skipped) == ([(n, values) for n in range(5)], 0)


@quick
@given(st.lists(st.binary(max_size=30) | st.just(b"\xa5\x5a\x03\xff"), min_size=1, max_size=8), st.integers(1, 50))
def test_noise_between_frames_costs_no_frame(noises, size):
    noises += [b""] * 80
    decoder = FrameDecoder()
    rows = decoded(decoder, b"".join(noise + frame(n, (n, -n)) for n, noise in enumerate(noises)), size)
    assert rows == [(n, (n, -n)) for n in range(len(noises))]
    assert decoder.skipped == sum(map(len, noises[1:]))


def test_any_flipped_bit_costs_its_own_frame_only():
    frames = [frame(n, (n, 1000)) for n in range(3)]
    for bit in range(8 * len(frames[1])):
        damaged = (int.from_bytes(frames[1]) ^ 1 << bit).to_bytes(len(frames[1]))
        assert [row.counter for row in FrameDecoder().feed(frames[0] + damaged + frames[2])] == [0, 2]


@pytest.mark.parametrize(
    "text", ["1,-2.5,3e2\n", "1, -2.5, 300,\r\n", "1;-2.5;300.\r", " 1\t-2.5  +300\n", "x:1,y: -2.5,z=300\n"]
)
@pytest.mark.parametrize("size", [1, 1000])
def test_lines_as_sketches_print_them(text, size):
    decoder = LineDecoder()
    rows = decoded(decoder, b"Starting up...\n# comment\n\n" + text.encode() * 4, size)
    assert (rows, decoder.skipped) == ([(None, [1, -2.5, 300])] * 4, 0)
    assert decoder.names == (["x", "y", "z"] if "x" in text else None)


def test_the_first_line_may_be_cut_and_is_not_trusted():
    assert decoded(LineDecoder(), b"3,4\n" + b"123,4\n" * 3) == [(None, [123, 4])] * 3


def test_a_header_names_the_columns_and_missing_readings_are_nan():
    decoder = LineDecoder(counter=1)
    rows = decoded(decoder, b"n,a,b\n0,nan,1\n1,ovf,1\n2,,1\n")
    assert decoder.names == ["n", "a", "b"]
    assert [row.counter for row in rows if np.isnan(row.values[1])] == [0, 1, 2]


def test_unreadable_plain_lines_are_counted_as_lost():
    lines = [line(100 + n, 200) for n in range(10)]
    lines[4], lines[6] = b"1\xff4,200\r\n", lines[6].strip()
    numbering = Numbering(100, counted=False)
    samples = [sample for row in decoded(LineDecoder(), b"\n" + b"".join(lines)) for sample in numbering.take(row, 0)]
    assert samples == [(n, [100 + n, 200]) for n in (0, 1, 2, 3, 5, 8, 9)]


def test_an_endless_line_takes_no_memory():
    decoder = LineDecoder()
    assert not decoded(decoder, b"1" * 10**6, 4096) and len(pickle.dumps(decoder)) < 2 * MAX_LINE
    assert len(decoder.feed(b"\n" + b"1,2\n" * 3)) == 3


@quick
@given(
    st.binary(max_size=200) | st.text("0123456789,;:.e-+ \n\tanif#", max_size=200).map(str.encode), st.integers(1, 9)
)
def test_any_text_is_survived_and_read_the_same_however_it_is_cut(noise, size):
    data = b"\n" + b"1,2\n" * 3 + noise + b"\n7,8\n"
    rows = decoded(LineDecoder(1), data, size)
    assert repr(rows) == repr(decoded(LineDecoder(1), data)) and rows[-1] == (7, [7, 8])


@pytest.mark.parametrize(
    ("counters", "expected"),
    [
        ([50, 51, 55, 56], {0: 0, 1: 1, 5: 2, 6: 3}),
        ([0, 1, 3, 5, 7, 8], {0: 0, 1: 1, 3: 2, 5: 3, 7: 4, 8: 5}),
        ([7, 1237, 1238, 1239], {0: 1, 1: 2, 2: 3}),  # joined in mid-line
        ([120, 121, 922, 123, 124], {0: 0, 1: 1, 3: 3, 4: 4}),  # a damaged digit
        ([120, 121, 112, 123, 124], {0: 0, 1: 1, 3: 3, 4: 4}),
        ([120, 121, 128, 123, 124], {0: 0, 1: 1, 3: 3, 4: 4}),
        ([0, 1, 1, 2], {0: 0, 1: 1, 2: 3}),
        ([254, 255, 0, 1], {0: 0, 1: 1, 2: 2, 3: 3}),
        ([32766, 32767, -32768, -32767], {0: 0, 1: 1, 2: 2, 3: 3}),
        ([65533, 65534, 1, 2], {0: 0, 1: 1, 4: 2, 5: 3}),
        ([2**32 - 1, 0, 1], {0: 0, 1: 1, 2: 2}),
    ],
)
def test_counters_give_the_true_sample_numbers(counters, expected):
    assert numbered(counters) == expected


@pytest.mark.parametrize("restart", [0, 10**9])
def test_a_counter_that_starts_afresh_is_placed_by_the_hosts_clock(restart):
    assert numbered([900, 901, restart, restart + 1], {2: 150}) == {0: 0, 1: 1, 150: 2, 151: 3}


@pytest.mark.parametrize(
    ("origins", "names", "expected"),
    [
        ({"a": None, "b": None}, None, [1, 2]),
        ({"a": None, "b": None}, ["n", "B", "A"], [2, 1]),
        ({"a": 3}, None, [2]),
        ({"a": "y", "x": None}, ["n", "x", "y"], [2, 1]),
        ({"a": None}, None, "2 readings a sample, and the rig has 1"),
        ({"a": None, "b": None}, ["n", "z", "a"], "no reading 'b'"),
        ({"a": 1}, None, "one of 2, 3"),
        ({"a": 4}, None, "no reading '4'"),
    ],
)
def test_columns_are_chosen_by_name_number_or_unambiguous_order(origins, names, expected):
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            choose_columns(origins, 3, names, 1)
    else:
        assert choose_columns(origins, 3, names, 1) == expected


@pytest.mark.parametrize("true_rate", [470, 498, 500, 540])
def test_a_boards_true_rate_shows_through_jitter_and_a_backlog(true_rate):
    arrivals, rng, found = Arrivals(500, 0.01), np.random.default_rng(0), []
    for taken in np.arange(0.01, 30, 0.01):
        now = 11.5 if 9 < taken < 11.5 else taken + rng.exponential(0.005)
        arrivals.saw(int(taken * true_rate), now)
        found += [arrivals.true_rate] if arrivals.true_rate else []
    if abs(true_rate - 500) < 5:
        assert not found and arrivals.due(31) == pytest.approx(31 * true_rate, abs=10)
    else:
        assert found[-1] == pytest.approx(true_rate, rel=0.005)


ARDUINO = """
#include <stdint.h>
#include <stdio.h>
enum { A0 = 14, A1, A2, A3 };
uint32_t clock_us = 0xFFFF0000u;
uint32_t micros() { return clock_us += 4; }
int analogRead(uint8_t pin) { clock_us += 112; return 300 * (pin - A0); }
struct { void begin(uint32_t) {} void write(const uint8_t *b, size_t n) { fwrite(b, 1, n, stdout); } } Serial;
#include "stream.ino"
int main() { setup(); while (frame.counter < 50) loop(); clock_us += 7000; while (frame.counter < 100) loop(); }
"""


@pytest.mark.skipif(not shutil.which("g++"), reason="there is no C++ compiler")
def test_the_sketch_sends_our_frames_and_owns_up_to_late_samples(tmp_path):
    (tmp_path / "main.cpp").write_text(ARDUINO, encoding="utf-8")
    sketch = Path(__file__).parents[3] / "docs/arduino/stream"
    subprocess.run(["g++", "-Wall", "-Werror", f"-I{sketch}", "main.cpp", "-o", "board"], cwd=tmp_path, check=True)
    rows = FrameDecoder().feed(subprocess.run([tmp_path / "board"], capture_output=True, check=True).stdout)
    assert rows == [(n, (-512, -212, 88, 388)) for n in range(100) if n not in (50, 51, 52)]


def test_a_slow_last_column_may_be_left_empty():
    rows = decoded(LineDecoder(), b"\na,roof\n1,\n2,\n3,7\n4,\n")
    assert [values[0] for _, values in rows] == [1, 2, 3, 4] and [v[1] for _, v in rows if v[1] == v[1]] == [7]

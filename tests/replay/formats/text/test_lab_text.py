"""Text as terminals, loggers and Fortran programs write it, in many layouts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.errors import InputError
from replay.channels.assembly import read_signals
from replay.formats.text import rows
from replay.options import Options
from replay.summary import summarise
from tests.replay.formats.instruments import fixed
from tests.replay.reading import opened, replayed, signals, written

SEEDED = settings(max_examples=80, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 10**6)
STAMPS = ["", "12:00:{:06.3f} -> ", "[2024-03-05 12:00:{:06.3f}] ", "12:00:{:06.3f} > ", "[0 00:00:{:06.3f}] "]
STAMPS += ["[Tue Mar 05 12:00:{:06.3f} 2024] ", "2024-03-05 12:00:{:06.3f} ", "[{:11.6f}] "]
BODIES = {
    "{},{},{}": None,
    "ax: {} ay: {} az: {}": ["ax", "ay", "az"],
    "a1:{},a2:{},a3:{}": ["a1", "a2", "a3"],
    "aX = {} | aY = {} | aZ = {}": ["aX", "aY", "aZ"],
    "Accel X: {}, Y: {}, Z: {} m/s^2": ["Accel X", "Accel Y", "Accel Z"],
    "Floor 1: {}g\tFloor 2: {}g\tFloor 3: {}g": ["Floor 1", "Floor 2", "Floor 3"],
    "acc: {}, {}, {}": ["acc[1]", "acc[2]", "acc[3]"],
    ">x:{}\n>y:{}\n>z:{}": ["x", "y", "z"],
    "g = {}\nm = {} V\ns = {}\n": ["g", "m", "s"],
}


def motion(seed, count, width):
    """Smooth signals that differ."""
    noise = np.random.default_rng(seed).normal(size=(width, count + 11))
    return np.column_stack([np.convolve(row, np.hanning(12), "valid") for row in noise]).round(3)


def readings(path, options=None):
    return [signal for signal in read_signals(path, options) if not signal.is_clock]


@SEEDED
@given(SEEDS, st.sampled_from(STAMPS), st.sampled_from(list(BODIES)), st.booleans())
def test_serial_logs(tmp_path_factory, seed, stamp, body, messages):
    values = motion(seed, 60, 3)
    lines = [stamp.format(n / 50) + line for n, row in enumerate(values) for line in body.format(*row).split("\n")]
    if messages and (stamp or BODIES[body]):
        lines.insert(len(lines) // 3, stamp.format(0.4) + "WiFi lost, retry 3")
        lines[:0] = ["rst:0x1 (POWERON_RESET)", stamp.format(0) + "Range set to: +-8G"]
    found = readings(written(tmp_path_factory.getbasetemp(), "\r\n".join(lines) + "\r\n"))
    np.testing.assert_array_equal(np.column_stack([signal.values for signal in found]), values)
    assert {signal.rate for signal in found} == {50 if stamp else None}
    assert not BODIES[body] or [signal.name for signal in found] == BODIES[body]


@pytest.mark.parametrize(("last", "kept"), [("a: 1.25", 1), ("a: 1.2", 0), ("a: 1", 0), ("a:", 0)])
def test_a_last_line_with_no_line_end(last, kept, tmp_path):
    assert len(signals(written(tmp_path, "a: 0.50\n" * 20 + last))["a"].values) == 20 + kept


def test_a_damaged_line_of_a_log_keeps_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_PIECE", 300)
    lines = [f"\x1b[32max: {n} ay: −{n} g {'OK' if n % 3 else 'HIGH'}\n" for n in range(50)]
    lines[30] = "ax: 30 ay\n"
    found = signals(path := written(tmp_path, "".join(lines) + "ax: 50 ay: -5"))
    np.testing.assert_array_equal(found["ay"].values, [-n if n != 30 else np.nan for n in range(50)])
    assert found["ay"].unit == "g"
    assert "line 31" in summarise(path).notes[1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("lost", [0, 300])
def test_lines_that_arrive_in_uneven_bunches_are_all_samples(seed, lost, tmp_path):
    ticks = np.cumsum(np.random.default_rng(seed).uniform(0.03, 0.05, 200))
    numbers = np.delete(np.arange(2000), range(900, 900 + lost))
    stamps = ticks[np.searchsorted(ticks, numbers / 500)]
    text = "".join(f"12:00:{stamp:06.3f} -> n: {n}\n" for stamp, n in zip(stamps, numbers, strict=True))
    record = opened(written(tmp_path, text), "n")
    values, held = replayed(record)
    assert values[held, 0].tolist() == numbers.tolist()
    assert np.abs(held - numbers).max() <= lost / 10
    assert record.rate == pytest.approx(500, rel=0.02)


def test_a_stamped_log_takes_the_names_that_the_board_printed(tmp_path):
    lines = ["millis,a (g)", *(f"{5 * n},{n % 7}" for n in range(40))]
    text = "".join(f"12:00:00.{33 * (n // 6):03} -> {line}\n" for n, line in enumerate(lines))
    (channel,) = summarise(written(tmp_path, text)).channels
    assert (channel.name, channel.unit, channel.rate, channel.samples) == ("a", "g", 200, 40)


@SEEDED
@given(
    SEEDS, st.sampled_from(["sensor_id", "node", "id", "who", None]), st.integers(2, 4), st.booleans(), st.booleans()
)
def test_interleaved_sensors(tmp_path_factory, seed, heading, count, by_name, last):
    values, ids = motion(seed, 80, count), ["A", "B", "C", "D"] if by_name else ["1", "2", "3", "4"]
    form = "{0},{2},{1}\n" if last else "{0},{1},{2}\n"
    text = form.format("time", heading, "a") * bool(heading)
    text += "".join(form.format(n / 100, ids[at], row[at]) for n, row in enumerate(values) for at in range(count))
    found = readings(written(tmp_path_factory.getbasetemp(), text))
    np.testing.assert_array_equal(np.column_stack([signal.values for signal in found]), values)
    assert [(signal.name[0], signal.rate) for signal in found] == [(name, 100) for name in ids[:count]]


@pytest.mark.parametrize("heading", ["counter", "sensor", "state", "ch"])
def test_counters_switches_and_quiet_sensors_are_no_ids(heading, tmp_path):
    n, rng = np.arange(400), np.random.default_rng(0)
    other = {"counter": n % 4, "state": n // 10 % 2}.get(heading, rng.integers(511, 514, 400))
    values = motion(0, 400, 1)[:, 0] + 30 * other * (heading == "state")
    text = "".join(f"{k / 100},{other[k]},{values[k]}\n" for k in n)
    assert list(signals(written(tmp_path, f"time,{heading},a\n{text}"))) == ["time", heading, "a"]


@SEEDED
@given(SEEDS, st.sampled_from(["10.3E", "6.3f", "7.3f", "12.5f"]), st.integers(2, 6), st.booleans())
def test_fixed_width_columns(tmp_path_factory, seed, form, width, cut):
    values = (motion(seed, 50, width) * (8 if form == "7.3f" else 0.8)).clip(-9.9 if form == "6.3f" else -99, 99)
    values = np.array([[float(format(value, form)) for value in row] for row in values])
    text = "\n".join(fixed(values.ravel(), width, form)) + "\n"
    found = read_signals(written(tmp_path_factory.getbasetemp(), text[:-3] if cut else text))
    np.testing.assert_array_equal(np.column_stack([signal.values for signal in found]), values[: 50 - cut])


def test_positive_numbers_that_touch(tmp_path):
    values = 100 + np.abs(motion(1, 30, 3))
    found = read_signals(written(tmp_path, "\n".join(fixed(values.ravel(), 3, "7.3f")) + "\n"))
    np.testing.assert_allclose(np.column_stack([signal.values for signal in found]), values)


@SEEDED
@given(SEEDS, st.integers(4, 10), st.sampled_from(["smooth", "count", "said", "pairs", "led", "commas"]))
def test_wrapped_signals(tmp_path_factory, seed, width, kind):
    values = motion(seed, 403, 1)[:, 0]
    if kind in ("count", "said"):
        values = np.random.default_rng(seed).permutation(values)
    lines = fixed(values, width, "7.3f")
    if kind == "pairs":
        lines = fixed(np.column_stack([np.arange(403) / 50, values]).ravel(), width // 2 * 2, "8.3f")
    elif kind == "led":
        lines = [f"{n * width / 50:8.2f} {line}" for n, line in enumerate(lines)]
    elif kind == "commas":
        lines = [",".join(map(str, values[at : at + width])) for at in range(0, 403, width)]
    head = {"count": ["# 403 points"], "said": [f"# {width} values per line"]}.get(kind, [])
    (found,) = readings(written(tmp_path_factory.getbasetemp(), "\n".join(["# dt = 0.02", *head, *lines, ""])))
    np.testing.assert_array_equal(found.values, values)
    assert found.rate == 50


def test_a_format_alone_leaves_wrapping_to_the_user(tmp_path):
    values = np.random.default_rng(0).normal(size=120).round(3)
    path = written(tmp_path, "\n".join(["Format (4F10.3)", *fixed(values, 4, "10.3f"), ""]))
    with pytest.raises(InputError, match="Set `wrapped`"):
        read_signals(path)
    assert len(read_signals(path, Options(wrapped=False))) == 4
    np.testing.assert_array_equal(read_signals(path, Options(wrapped=True))[0].values, values)


ABOVE = [[], ["Frame test 4"], ["Operator,Ann,Lab 2"], ["Rate:,100,Hz"], ["Date,Time,Site", "5 March,noon,Lab"]]
UNDER = [["s,g,g"], ["Sec,Voltage (raw),Voltage (raw)"], [",Smp,Avg"], ["s,g,g", ",Smp,Smp"], ["gain=1,gain=2,gain=2"]]
UNDER += [[], [",PCB 352,PCB 352"], ["hh:mm:ss,left,right"], ["s,g,g", "0.0 0.0 0,,"], ["Offset:,0.1,0.2"]]


@pytest.mark.parametrize("under", UNDER, ids=str)
@pytest.mark.parametrize("above", ABOVE, ids=str)
def test_the_names_are_found_among_other_rows(above, under, tmp_path):
    lines = [*above, "Time,ground,roof", *under, *(f"{n / 100},{n % 3},{n % 5}" for n in range(20))]
    summary = summarise(written(tmp_path, "\n".join(lines) + "\n"))
    assert [(each.name, each.samples, each.rate) for each in summary.channels] == [
        ("ground", 20, 100),
        ("roof", 20, 100),
    ]
    assert summary.how_read[1].startswith(f"Line {len(above) + 1} gives the names")


@pytest.mark.parametrize("setting", ["Sample rate,100", "Interval,0.01", "fs=100,gain=2"])
def test_a_setting_is_no_row_of_names(setting, tmp_path):
    assert list(signals(written(tmp_path, f"{setting}\n1.5,2\n0.5,3\n2.5,1\n"))) == ["column 1", "column 2"]


def test_interleaved_sensors_are_replayed_on_one_clock(tmp_path):
    text = "".join(f"{10 * n + node},{node},{n * node}\n" for n in range(30) for node in (1, 2) if (n, node) != (9, 2))
    values, _ = replayed(opened(written(tmp_path, "t_ms,node,a\n" + text), "1/a", "2/a"))
    np.testing.assert_array_equal(values, [[n, 2 * n if n != 9 else np.nan] for n in range(30)])


@SEEDED
@given(SEEDS, st.sampled_from(STAMPS), st.sampled_from(list(BODIES)[:7]), st.sampled_from(["cut", "noise", "joined"]))
def test_a_damaged_log_keeps_its_other_readings_in_place(tmp_path_factory, seed, stamp, body, damage):
    values, rng = motion(seed, 60, 3), np.random.default_rng(seed)
    lines = [stamp.format(n / 50) + body.format(*row) + "\n" for n, row in enumerate(values)]
    at = int(rng.integers(5, 55))
    place = len(stamp.format(0)) + int(rng.integers(1, len(body.format(*values[at]))))
    rest = {"cut": "\n", "noise": "\xff?" + lines[at][place:], "joined": ""}[damage]
    lines[at] = lines[at][:place] + rest
    try:
        found = readings(written(tmp_path_factory.getbasetemp(), "".join(lines)))
    except InputError as error:
        assert "line" in str(error)
    else:
        read = np.column_stack([signal.values for signal in found])
        np.testing.assert_array_equal(read[:at], values[:at])
        np.testing.assert_array_equal(read[at + 2 - 60 :], values[at + 2 :])

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.errors import InputError
from replay.table import ROWS_AT_ONCE, Column, Table
from replay.timing.clock import find_clock
from tests.replay.reading import opened, replayed, timed, written


def clock_of(times, rig_rate=None):
    return find_clock(Table([Column("time", times, "s"), Column("a", np.zeros(len(times)))]), rig_rate)


def numbers_of(clock):
    return np.concatenate(
        [first + np.arange(n) for first, n in zip(clock.runs.samples, clock.runs.lengths, strict=True)]
    )


@pytest.mark.parametrize("rate", [10, 50, 128, 320, 390.625, 1000, 1024, 51200])
def test_the_rate_is_the_round_number_that_made_the_times(rate, tmp_path):
    record = opened(timed(tmp_path, [f"{n / rate:.10g}" for n in range(400)]), "row")
    assert (record.rate, record.samples, record.notes) == (rate, 400, [])


@pytest.mark.parametrize(
    ("rate", "decimals"),
    [(128, 2), (120, 3), (300, 3), (400, 3), (600, 3), (750, 3), (900, 3), (1024, 3), (2000, 3), (100, 0)],
)
@pytest.mark.parametrize("cut", [np.round, lambda t, decimals: np.floor(t * 10**decimals + 1e-6) / 10**decimals])
def test_rounded_times_are_neither_skips_nor_repeats(rate, decimals, cut):
    clock = clock_of(cut(np.arange(6000) / rate, decimals))
    assert numbers_of(clock).tolist() == list(range(6000))
    assert clock.rate == rate


@pytest.mark.parametrize("rate", [128, 600, 1024, 2000])
def test_a_gap_among_rounded_times_keeps_its_length(rate):
    numbers = np.delete(np.arange(9000), range(4000, 4050))
    clock = clock_of(np.round(numbers / rate, 3))
    assert clock.rate == rate
    assert numbers_of(clock)[-1] == 8999
    assert (numbers_of(clock) != numbers).sum() <= 2


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.05, 0.2]), st.sampled_from([0, 0.001, 0.02, 0.1]))
def test_lost_rows_are_found_under_jitter(seed, jitter, loss):
    rng = np.random.default_rng(seed)
    numbers = np.flatnonzero((rng.random(3000) >= loss) | (np.abs(np.arange(3000) - 1500) > 1450))
    clock = clock_of(17 + (numbers + rng.uniform(-jitter, jitter, len(numbers))) / 200)
    assert numbers_of(clock).tolist() == numbers.tolist()
    assert clock.rate == 200


@pytest.mark.parametrize("seed", range(4))
def test_a_host_clock_that_stamps_late_or_in_bursts_loses_nothing(seed):
    rng, numbers = np.random.default_rng(seed), np.arange(5000)
    late = np.maximum.accumulate(numbers + rng.exponential(0.3, 5000))
    bursts = (numbers // 8) * 8 + 0.01 * (numbers % 8) + np.repeat(rng.uniform(0, 0.5, 625), 8)
    for times in (late, bursts):
        clock = clock_of(times / 100, 100)
        assert (clock.rate, numbers_of(clock).tolist()) == (100, numbers.tolist())
        assert "uneven" in clock.notes[0]


def test_skips_and_repeats_at_the_seams_of_a_long_record():
    numbers = np.delete(np.arange(3 * ROWS_AT_ONCE), [ROWS_AT_ONCE, ROWS_AT_ONCE + 2, 2 * ROWS_AT_ONCE + 3])
    for jitter in (0, 0.2):
        noise = np.random.default_rng(0).uniform(-jitter, jitter, len(numbers))
        assert np.array_equal(numbers_of(clock_of((numbers + noise) / 1000)), numbers)


def test_a_skip_is_a_gap_and_a_repeat_is_left_out(tmp_path):
    numbers = [0, 1, 2, 3, 3, 4, 5, 9, 10, 11]
    record = opened(timed(tmp_path, [n / 100 for n in numbers]), "row")
    values, held = replayed(record, size=2)
    assert held.tolist() == sorted(set(numbers))
    assert values[held, 0].tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert "skips 3 sample(s) in 1 gap(s), the first at 0.06 s" in record.notes[0]
    assert "1 row(s) repeat" in record.notes[1]


def test_the_rigs_rate_tells_regular_skips_from_rounding():
    numbers = np.flatnonzero(np.arange(4000) % 10 != 5)
    assert numbers_of(clock_of(numbers / 1000, 1000)).tolist() == numbers.tolist()


@pytest.mark.parametrize(
    ("heading", "step", "rig_rate"),
    [
        ("time (ms)", 4, None),
        ("Time [µs]", 4000, None),
        ("t_us", 4000, None),
        ("millis", 4, None),
        ("Zeit in ms", 4, None),
        ("Time - Plot 0", 0.004, None),
        ("time/s", 0.004, None),
        ("timestamp", 4, 250),
        ("time", 4000, 250),
        ("Sample", 1, 250),
    ],
)
def test_time_units(heading, step, rig_rate, tmp_path):
    numbers = [n for n in range(50) if n != 20]
    record = opened(timed(tmp_path, [round(n * step, 9) for n in numbers], heading), "row", rate=rig_rate)
    assert (record.rate, record.samples) == (250, 50)


@pytest.mark.parametrize("scale", [1, 1e3, 1e6, 1e9])
def test_times_since_1970_show_their_unit(scale, tmp_path):
    record = opened(timed(tmp_path, [f"{(1.7e9 + n / 50) * scale:.3f}" for n in range(200)], "timestamp"), "row")
    assert (record.rate, record.samples) == (50, 200)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f+02:00",
        "%d.%m.%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S:%f",
        "%H:%M:%S.%f",
        "%M:%S.%f",
        "%d days %H:%M:%S.%f",
    ],
)
def test_timestamps_across_midnight(form, tmp_path):
    start = datetime(2024, 3, 5, 23, 59, 59)
    stamps = [(start + timedelta(seconds=n / 50)).strftime(form) for n in range(100)]
    record = opened(timed(tmp_path, stamps, "when"), "row")
    assert (record.rate, record.samples, record.notes) == (50, 100, [])


def test_a_microsecond_counter_overflows(tmp_path):
    times = [(2**32 - 100_000 + 8333 * n) % 2**32 for n in range(50)]
    record = opened(timed(tmp_path, times, "SampleTimeFine"), "row", rate=120)
    assert (record.rate, record.samples, record.notes) == (120, 50, [])


def test_the_clock_may_be_any_column_and_a_temperature_is_none(tmp_path):
    rows = "".join(f"{20 + (n > 7) + (n > 9)},{n % 3},{n / 20}\n" for n in range(40))
    assert opened(written(tmp_path, "T,a,seconds\n" + rows), "a").rate == 20
    rows = "".join(f"{20 + (n > 7) + (n > 9)},{n % 3}\n" for n in range(40))
    assert opened(written(tmp_path, "T,a\n" + rows), "a", rate=77).notes == []


def test_a_clock_that_disagrees_with_the_rig_wins_and_says_so(tmp_path):
    record = opened(timed(tmp_path, [n / 1000 for n in range(100)]), "row", rate=1024)
    assert record.rate == 1000
    assert "1000 Hz, not the rig's 1024 Hz" in record.notes[0]


@pytest.mark.parametrize(
    ("times", "rig_rate", "words"),
    [
        ([0, 0.1, 0.2, 0.3, 0, 0.1, 0.2], None, "goes back from 0.3 to 0 at data row 5"),
        ([0, 0.1, 0.2, 0.3, 1e9], None, "leaps"),
        ([0, 10, 20, 30], None, "Set `rate`"),
        ([0, 30, 60, 90], 1000, r"time \(ms\)"),
        (np.cumsum([0.01] * 90 + [0.014] * 90), None, "resample"),  # too short to be resampled unasked
    ],
)
def test_unsound_clocks_are_refused(times, rig_rate, words, tmp_path):
    with pytest.raises(InputError, match=f"record.csv.*{words}"):
        opened(timed(tmp_path, times), "row", rate=rig_rate)


def test_no_clock_needs_a_rate(tmp_path):
    path = written(tmp_path, "a,b\n1,5\n3,2\n2,7\n")
    with pytest.raises(InputError, match="Set `rate`"):
        opened(path, "a")
    assert opened(path, "a", rate=610.3516).rate == 610.3516

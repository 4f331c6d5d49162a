"""Uneven clocks, held against the sine that the logger sampled."""

import numpy as np
import pytest
from scipy.signal import lfilter

from daq.errors import InputError
from replay.channels.assembly import open_record
from replay.channels.origins import load
from replay.options import Options
from replay.record import Wanted
from tests.replay.reading import replayed, timed

ROWS, HERTZ = 4000, 7
N = np.arange(ROWS)
UNEVEN = {  # the steps between the true times
    "a loop of varying length": lambda rng: 0.008 + rng.exponential(0.002, ROWS),
    "regular stalls": lambda rng: 0.01 + 0.014 * (N % 100 == 99) + rng.normal(0, 2e-5, ROWS),
    "random stalls": lambda rng: 0.01 + (rng.random(ROWS) < 0.02) * rng.uniform(0.003, 0.08, ROWS),
    "a change of rate": lambda rng: np.where(N < 2000, 0.01, 0.0125),
    "a drift of rate": lambda rng: np.geomspace(0.006, 0.0108, ROWS),
}
EVEN = {  # the stamps of samples that were taken evenly
    "late": lambda rng: np.maximum.accumulate(N / 100 + rng.exponential(0.002, ROWS)),
    "slowly varying delays": lambda rng: N / 100 + lfilter([1], [1, -0.9], rng.normal(0, 0.001, ROWS)),
    "lost rows": lambda rng: (N / 100 + rng.uniform(-0.002, 0.002, ROWS))[rng.random(ROWS) > 0.02],
    "rounded, with lost rows": lambda rng: np.round(N / 600, 3)[rng.random(ROWS) > 0.02],
    "ticks of Windows": lambda rng: np.ceil(N / 50 * 64) / 64,
    "bunches": lambda rng: np.ceil(N / 100 / 0.032) * 0.032,
    "one pause": lambda rng: N / 100 + 1.234 * (N > 2000),
}


def logged(folder, stamps, values, resample=None):
    path = timed(folder, [f"{stamp:.6f}" for stamp in stamps], "time (s)", values=values)
    return open_record(load([path], [Options(resample=resample)]), [Wanted("row", "row", None)], None)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", UNEVEN)
def test_true_times_give_the_true_motion(kind, seed, tmp_path):
    times = np.cumsum(UNEVEN[kind](np.random.default_rng(seed)))
    times -= times[0]
    record = logged(tmp_path, times, np.sin(2 * np.pi * HERTZ * times))
    values, held = replayed(record, 700)
    error = values[held, 0] - np.sin(2 * np.pi * HERTZ * held / record.rate)
    assert np.sqrt(np.mean(error**2)) < 0.003
    assert len(held) > 0.85 * record.rate * times[-1]
    assert "interpolated" in record.notes[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", EVEN)
def test_stamps_that_only_scatter_change_no_reading(kind, seed, tmp_path):
    stamps = EVEN[kind](np.random.default_rng(seed))
    values, held = replayed(logged(tmp_path, stamps, range(len(stamps))))
    assert not (values[held, 0] % 1).any()
    assert len(held) > 0.99 * len(stamps)


def test_missing_readings_and_long_stalls_are_not_filled_in(tmp_path):
    times = np.arange(300) / 100 + 0.503 * (np.arange(300) >= 200)
    values, held = replayed(logged(tmp_path, times, np.where(np.arange(300) == 250, np.nan, times), resample=True))
    assert set(range(350)) - set(held) == set(range(200, 251))
    assert held[np.isnan(values[held, 0])].tolist() == [300, 301]


def test_the_user_may_forbid_it(tmp_path):
    with pytest.raises(InputError, match="changes along the record"):
        logged(tmp_path, np.cumsum(UNEVEN["a change of rate"](None)), N, resample=False)

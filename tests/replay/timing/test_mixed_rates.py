"""Sensors at rates of their own."""

import numpy as np
import pytest

from daq.errors import InputError
from replay.channels.assembly import open_record
from replay.record import Wanted
from tests.replay.reading import replayed, timed, written

FAST = 100 + np.arange(2000) / 200
EVEN = 100.501 + np.arange(270) / 30
UNEVEN = 100.5 + np.cumsum(np.random.default_rng(0).uniform(0.01, 0.06, 200) * np.linspace(0.6, 1.6, 200))


def beside_fast(folder, camera, rate=None):
    wanted = [Wanted("table", "fast:row", None), Wanted("roof", "camera:row", None, any_rate=True, rate=rate)]
    record = open_record([timed(folder, FAST, name="fast.csv"), camera], wanted, 200)
    values = replayed(record, 77)[0]
    assert record.rate == 200 and np.array_equal(values[:, 0], np.arange(2000))
    return values[:, 1], " ".join(record.notes)


@pytest.mark.parametrize(
    ("times", "written_as"),
    [(EVEN, EVEN), (UNEVEN, UNEVEN), (EVEN, 1000 * EVEN), (EVEN, EVEN.round(2)), (EVEN[::7], EVEN[::7])],
    ids=["even", "uneven", "in ms", "rounded to 10 ms", "slow"],
)
def test_each_reading_lands_unchanged_at_its_own_time(times, written_as, tmp_path):
    roof, notes = beside_fast(tmp_path, timed(tmp_path, written_as, name="camera.csv"))
    (samples,) = np.nonzero(np.isfinite(roof))
    assert np.array_equal(roof[samples], np.arange(len(times))) and "unrelated" not in notes
    assert np.abs(FAST[samples] - times).max() < 0.0027


def test_a_file_with_no_times_takes_its_channels_rate(tmp_path):
    camera = written(tmp_path, "row\n" + "".join(f"{np.sin(n)}\n" for n in range(250)), "camera.csv")
    roof, notes = beside_fast(tmp_path, camera, rate=25)
    assert np.array_equal(roof[::8], np.sin(np.arange(250))) and np.isfinite(roof).sum() == 250 and "together" in notes


def test_a_measure_that_is_faster_than_the_input_is_thinned(tmp_path):
    roof, notes = beside_fast(tmp_path, timed(tmp_path, 100 + np.arange(10_000) / 1000, name="camera.csv"))
    assert np.array_equal(roof, 5 * np.arange(2000)) and "2000 of its 10000" in notes


def test_times_that_go_back_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"camera\.csv.*goes back.*row 101"):
        beside_fast(tmp_path, timed(tmp_path, [*EVEN[:100], *EVEN[:100]], name="camera.csv"))

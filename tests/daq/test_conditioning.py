import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.blocks import Block, Notice
from daq.conditioning import Conditioner, Treatment
from daq.errors import InputError
from shakeid.rig.conditioning import build_conditioner
from tests.daq.taking import make_rig

RATE = 1000.0
TIME = np.arange(6000) / RATE


def run(conditioner, values, cuts=()):
    edges = [0, *sorted(cuts), len(values)]
    blocks = []
    for start, stop in itertools.pairwise(edges):
        blocks.append(conditioner.feed(Block(start, values[start:stop])))
        conditioner = pickle.loads(pickle.dumps(conditioner))
    assert [block.first for block in blocks] == [0] + [block.end for block in blocks[:-1]]
    return np.concatenate([block.values for block in blocks]), [n for block in blocks for n in block.notices]


def one(signal, step=1, band_limit=None, **treatment):
    return run(Conditioner([Treatment("a", **treatment)], RATE, step, band_limit), signal[:, None])[0][:, 0]


def sine(frequency, time=TIME):
    return np.sin(2 * np.pi * frequency * time + 0.3)


@pytest.mark.parametrize(("step", "band_limit", "cutoff"), [(2, None, 250), (7, None, 500 / 7), (4, 30, 30)])
def test_the_band_passes_on_time_and_nothing_beyond_it_folds_in(step, band_limit, cutoff):
    for frequency in np.linspace(0, 0.78 * cutoff, 12):
        out = one(sine(frequency), step, band_limit)
        assert np.nanmax(np.abs(out - sine(frequency)[::step][: len(out)])) < 1e-3
    for frequency in np.linspace(1.22 * cutoff, 499, 40):
        assert np.nanmax(np.abs(one(sine(frequency), step, band_limit))) < 1e-3
    assert np.isnan(out).sum() <= 5 * RATE / cutoff / step + 1 and len(out) >= (6000 - 5.1 * RATE / cutoff) / step


def test_decimated_white_noise_is_still_white():
    out = one(np.random.default_rng(0).normal(size=400_000), 8)[10:]
    assert out.std() == pytest.approx(8**-0.5, rel=0.04)
    assert all(abs(np.corrcoef(out[lag:], out[:-lag])[0, 1]) < 0.06 for lag in (1, 2, 3))


@pytest.mark.parametrize("delay", [0.012, -0.012, 0.0004, -0.02437])
@pytest.mark.parametrize("step", [1, 3])
def test_a_delay_is_taken_out(delay, step):
    out = one(sine(40, TIME - delay), step, delay=delay)
    assert np.abs(out - sine(40)[::step][: len(out)])[40:].max() < 5e-4


def test_a_whole_delay_moves_the_very_readings():
    assert np.array_equal(one(TIME, delay=0.003), TIME[3:])
    assert np.array_equal(one(TIME, delay=-0.003), np.r_[[np.nan] * 3, TIME[:-3]], equal_nan=True)


def test_a_held_input_becomes_its_mean_over_each_new_period():
    out = one(sine(3), 5, hold=True)
    assert np.nanmax(np.abs(out - sine(3).reshape(-1, 5).mean(axis=1)[: len(out)])) < 1e-3
    assert one(np.array([0.0, 0, 4, 4]), hold=True, delay=0.00025) == pytest.approx([0, 1, 4])


def test_a_lone_missing_reading_is_bridged_and_a_gap_is_forgotten():
    holed = sine(5)
    holed[1000], holed[3000:3200] = np.nan, np.nan
    out, clean = one(holed, 4), one(sine(5), 4)
    assert np.abs(out - clean)[10:740].max() < 1e-3
    assert np.isnan(out[750:800]).all() and np.array_equal(out[810:], clean[810:])


@pytest.mark.parametrize("step", [1, 4])
def test_clipped_readings_are_missing_and_each_episode_is_one_notice(step):
    counts = np.column_stack([512 + 100 * sine(5), 1e6 * sine(5)])
    counts[[400, 420, 1500, 5000], 0] = 1023, 1023, 0, 0
    counts[3000, 0] = 1022
    out, notices = run(Conditioner([Treatment("a", -2, (0, 1023)), Treatment("b")], RATE, step), counts)
    assert [(notice.type, notice.sample) for notice in notices] == [("clipping", 400), ("clipping", 5000)]
    assert np.isnan(out[np.array([400, 420, 1500, 5000]) // step, 0]).all()
    assert np.isfinite(out[3000 // step, 0]) and np.isfinite(out[10:, 1]).all()
    assert out[2400 // step, 0] == pytest.approx(-2 * counts[2400, 0], rel=1e-4)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 1500), max_size=25), st.sampled_from([1, 2, 25]), st.sampled_from([None, 15.0]))
def test_the_bits_do_not_depend_on_the_blocking(cuts, step, band_limit):
    rng = np.random.default_rng(len(cuts))
    values = rng.normal(size=(1500, 3))
    for start, length in zip(rng.integers(0, 1500, 6), (1, 1, 2, 3, 4, 9), strict=True):
        values[start : start + length, rng.integers(3)] = np.nan
        cuts = [*cuts, min(start + 1, 1500)]
    channels = [Treatment("a", 3, (-3.3, 3.3)), Treatment("b", delay=0.0123), Treatment("c", delay=-0.004, hold=True)]
    whole, pieces = (run(Conditioner(channels, RATE, step, band_limit), values, c) for c in ((), cuts))
    assert np.array_equal(whole[0], pieces[0], equal_nan=True) and whole[1] == pieces[1]
    assert np.isfinite(whole[0]).any()


def test_a_rig_that_asks_for_nothing_gets_its_own_array_and_no_echo_of_notices(tmp_path):
    raw = Block(5, np.ones((3, 4)), (Notice("note", 5, "from the source"),))
    out = build_conditioner(make_rig(tmp_path), RATE).feed(raw)
    assert out.values is raw.values and (out.first, out.notices) == (5, ())


@pytest.mark.parametrize(
    ("base", "conditioning", "source_rate", "rate"),
    [
        ("frame", {}, 4000, 4000),
        ("frame", {"rate": 250}, 999.99999, 999.99999 / 4),
        ("frame", {"rate": 5000}, 1000, 1000),
        ("frame", {"band_limit": 30}, 1000, 1000 / 6),
        ("frame", {"band_limit": 30, "rate": 500}, 1000, 500),
        ("frame_ni", {}, 51200 / 31, 51200 / 31 / 3),
    ],
)
def test_the_filters_rate(tmp_path, base, conditioning, source_rate, rate):
    assert build_conditioner(make_rig(tmp_path, base, conditioning=conditioning), source_rate).rate == rate


def test_an_iepe_channel_clips_at_the_devices_range(tmp_path):
    conditioner = build_conditioner(make_rig(tmp_path, "frame_ni"), 500)
    out = conditioner.feed(Block(0, np.full((1, 4), 50.0)))  # g: 5.06, 4.97, 5.135 and 4.905 V
    assert np.isnan(out.values[0]).tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"conditioning": {"band_limit": 500}}, "band_limit.*between"),
        ({"conditioning": {"band_limit": 1e-9, "rate": 1000}}, "band_limit.*between"),
        ({"conditioning": {"rate": 1e-6}}, "the limit is 2000"),
        ({"channel": {"a1": {"delay": 1e9}}}, "delay.*seconds"),
        ({"channel": {"a1": {"range": -5}}}, "above zero"),
        ({"channel": {"a1": {"range": "5 g"}}}, "should be a number"),
    ],
)
def test_impossible_settings_are_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=f"rig.yaml.*{words}"):
        build_conditioner(make_rig(tmp_path, **changes), RATE)


@pytest.mark.parametrize(("every", "step", "delay"), [(33, 5, 0.0), (2, 1, 0.0032), (7, 4, 0.002)])
def test_a_slow_channel_keeps_its_own_readings_and_gains_none(every, step, delay):
    signal = np.where(np.arange(6000) % every, np.nan, np.arange(6000.0))
    conditioner = Conditioner([Treatment("a", delay=delay)], RATE, step)
    out = run(conditioner, signal[:, None], cuts=range(1, 6000, 97))[0][:, 0]
    np.testing.assert_array_equal(out, one(signal, step, delay=delay))
    (kept,) = np.nonzero(np.isfinite(out))
    assert np.array_equal(np.diff(out[kept]), [every] * (len(kept) - 1)) and len(kept) > 0.98 * 6000 / every
    assert np.abs(out[kept] - kept * step - delay * RATE).max() <= step / 2 + 0.5

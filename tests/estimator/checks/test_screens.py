import numpy as np
import pytest
from scipy import signal

from estimator.checks.screens import find_silences
from estimator.checks.stretches import strongest_stretch
from estimator.signals.readings import find_clipping

T = np.arange(6000) / 500


def shaken(seed):
    """An input and two responses, with a little noise on each."""
    rng = np.random.default_rng(seed)
    u = signal.lfilter(*signal.butter(4, 0.1), rng.normal(size=len(T)))
    y = np.column_stack([u, *(signal.lfilter(*signal.iirpeak(f, 20, fs=500), u) for f in (5, 5.2))])
    return y / y.std(axis=0) + 0.02 * rng.normal(size=y.shape)


@pytest.mark.parametrize("step", [1e-9, 0.02])
def test_clipping_is_found_on_the_side_that_clips(step):
    y = np.round(shaken(0)[:, 1] / step) * step
    assert find_clipping(y) is None
    assert find_clipping(y.clip(-1.5, 2))[:2] == (-1.5, 2)
    found = find_clipping(y.clip(None, 2))
    assert found[:2] == (None, 2)
    assert found.readings == pytest.approx(np.count_nonzero(y >= 2), abs=3)


@pytest.mark.parametrize(
    "y",
    [
        np.sin(2 * np.pi * 5 * T),
        np.round(np.sin(2 * np.pi * 25 * (T + 0.001)), 6),
        np.round(200 * np.sin(2 * np.pi * 0.5 * T)),
        np.round(20 * np.sin(2 * np.pi * 0.5 * T)),
        np.sign(np.sin(2 * np.pi * T)),
        np.maximum(np.sin(2 * np.pi * T), 0) * (T > 1),
    ],
    ids=["sine", "sine with twin peaks", "coarse sine", "coarser sine", "square wave", "pulses"],
)
def test_flat_tops_that_are_meant_are_not_clipping(y):
    assert find_clipping(y) is None


@pytest.mark.parametrize("column", range(3))
def test_a_channel_of_noise_and_hum_is_dead(column):
    y = shaken(column)
    assert not find_silences(y, 1)
    y[:, column] = 0.02 * np.random.default_rng(9).normal(size=len(y))
    y += 0.02 * np.sin(2 * np.pi * 50 * T)[:, None]
    assert list(find_silences(y, 1)) == [column]


@pytest.mark.parametrize(("value", "how"), [(np.nan, "missing"), (0.3, "constant")])
def test_a_channel_that_stops_is_dated(value, how):
    y = shaken(0)
    y[4000:, 2] = value
    (silence,) = find_silences(y, 1).values()
    assert (silence.how, silence.start, silence.stop) == (how, pytest.approx(4000, abs=1), 6000)


def test_a_still_table_under_a_plucked_frame_is_not_dead():
    ringing = (T > 1) * np.exp(-0.2 * T) * np.cos(2 * np.pi * 5 * T)
    y = np.outer(ringing, [0, 1, 2]) + 0.001 * np.random.default_rng(0).normal(size=(len(T), 3))
    assert not find_silences(y, 1)


def test_the_stretch_judged_holds_the_motion_and_avoids_a_hole():
    y = shaken(0) * (T > 4)[:, None]
    y[3000:3100, 1] = np.nan
    part = strongest_stretch(y, 2000, longest_hole=5)
    assert part.start >= 3100
    assert part.stop - part.start == 2000

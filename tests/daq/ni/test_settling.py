import numpy as np
import pytest

from daq.ni import source as ni_source
from daq.ni.settling import Settling
from tests.daq.ni.device import SLOWEST, TERMINALS
from tests.daq.ni.ramps import ticks_of
from tests.daq.taking import Taken


def test_iepe_sensors_settle_before_sample_zero(build, monkeypatch):
    monkeypatch.setattr(ni_source, "IEPE_SETTLING", 0.2)
    taken = Taken(build({"a": {"from": TERMINALS[0], "iepe": "1 V/g", "unit": "g"}})).more(10)
    assert (taken.numbers[0], ticks_of(taken)[0], taken.gaps) == (0, round(0.2 * SLOWEST), [])


@pytest.mark.parametrize(("constant", "shaking"), [(0.32, 0), (1.0, 0), (0.32, 0.5), (1e-3, 0.5)])
def test_settling_lasts_until_the_bias_has_gone_and_little_longer(constant, shaking):
    t = np.arange(40_000) / 1000
    bias = 12 * np.exp(-t / constant)
    rest = shaking * np.sin(19 * t) + 0.005 + 5e-5 * np.random.default_rng(0).standard_normal(len(t))
    settling = Settling(1000, 2.0, {0: 5.0})
    kept = sum(len(settling.take(block)) for block in np.split(np.clip(bias + rest, -5.1, 5.1)[:, None], 1000))
    harmless = max(2e-4, shaking / 10)
    assert kept == len(t) - settling.discarded and bias[settling.discarded] < harmless
    assert t[settling.discarded] <= max(2, t[np.argmax(bias < harmless)] + 2)


def test_a_sensor_that_stays_railed_is_not_waited_for_for_ever():
    settling = Settling(100, 2.0, {0: 5.0, 2: 5.0})
    assert len(settling.take(np.tile([0, 5.1, 5.1], (4000, 1)))) == 1000 and settling.unsettled == [2]

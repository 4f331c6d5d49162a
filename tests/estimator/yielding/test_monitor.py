"""When the loops are looked at."""

import numpy as np
import pytest

import shakeid
from tests.estimator.models.hysteresis import bilinear

RATE, K, FY = 200, 2e6, 1e4


def test_yielding_is_found_though_no_cycle_is_much_larger_than_the_last():
    time = np.arange(90 * RATE) / RATE
    x = 0.3 * FY / K * 1.03**time * np.sin(2 * np.pi * time) * np.clip(time - 2, 0, 1)
    noise = np.random.default_rng(0).normal(size=(2, len(time)))
    rig = {
        "rate": RATE,
        "model": {"type": "element", "spring": "k", "yields": {"force": "Fy", "hardening": 0.1}},
        "parameters": {"k": {"guess": 1.5e6, "sd": 6e5}, "Fy": {"guess": 13e3, "sd": 5e3}},
        "channels": {"x": {"input": "displacement"}, "force": {"measures": "force"}},
    }
    result = shakeid.identify(rig, {"x": x + 1e-5 * noise[0], "force": bilinear(x, K, FY, 0.1) + 50 * noise[1]})
    assert [event["storey"] for event in result.events if event["type"] == "yield"] == [1]
    assert result.filters["ekf"].parameters["Fy"].mean == pytest.approx(FY, rel=0.1)

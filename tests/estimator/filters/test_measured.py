"""Measured records, with no noise settings. The references are output-error fits that come with them."""

import numpy as np
import pytest
import scipy.io
from scipy import signal

from tests.estimator import records
from tests.estimator.records import events, identified

MASSES = (0.16, 0.16, 0.142)


@pytest.fixture
def rows(shared):
    return np.loadtxt(shared / "data/berkeley_frame/flexible3_northridge.csv", delimiter=",", skiprows=1)[:, 1:]


def steel_frame(folder, guess=500):
    storeys = [{"mass": mass, "spring": f"k{i}", "damper": f"c{i}"} for i, mass in enumerate(MASSES, 1)]
    return records.rig_from(
        folder,
        rate=120,
        model={"type": "shear_frame", "storeys": storeys},
        parameters={f"k{i}": {"guess": guess, "sd": 200} for i in (1, 2, 3)}
        | {f"c{i}": {"guess": 0.1, "sd": 0.1} for i in (1, 2, 3)},
        channels={"ground": {"input": "base_acceleration"}}
        | {f"floor{i}": {"measures": "acceleration", "floor": i} for i in (1, 2, 3)},
    )


@pytest.mark.parametrize("guess", [300, 800])
def test_steel_frame(rows, tmp_path, guess):
    estimator = steel_frame(tmp_path, guess).build_filter("ekf")
    estimator.process(rows[:1200])
    assert not any(found.informed for found in estimator.parameters.values())  # the frame rings faintly at rest
    found = estimator.process(rows[1200:])
    assert [mode.frequency for mode in estimator.modes] == pytest.approx([3.682, 11.114, 16.582], rel=0.01)
    assert estimator.modes[0].damping == pytest.approx(0.014, rel=0.2)
    assert np.std(rows[1200:, 3] - found.predicted[:, 2]) < 0.35 * np.std(rows[1200:, 3])
    assert len(events(estimator, "misfit")) == 1
    assert not events(estimator, "change") + events(estimator, "divergence")


@pytest.mark.parametrize("first", [1300, 2000, 3000, 4000, 6000])
def test_its_amplitude_dependence_is_not_damage_wherever_the_record_begins(rows, tmp_path, first):
    estimator = identified(rows[first:], rig=steel_frame(tmp_path))
    assert not events(estimator, "change")
    assert estimator.modes[0].frequency == pytest.approx(3.682, rel=0.025)  # it reaches 3.79 Hz as a ring-down fades


def test_damage_shows_through_its_misfit(rows, tmp_path):
    """Played 1.2 times as slowly, a frame's record is that of the same frame with 31 % less stiffness throughout."""
    rows = rows[1:]
    rest = rows[:240].mean(axis=0)
    estimator = identified(np.r_[rows, rest + signal.resample_poly(rows - rest, 6, 5)], rig=steel_frame(tmp_path))
    assert sorted(event.details["parameter"] for event in events(estimator, "change")) == ["k1", "k2", "k3"]
    assert min(event.time for event in events(estimator, "change")) > len(rows) / 120
    assert [estimator.parameters[f"k{i}"].change for i in (1, 2, 3)] == pytest.approx([1 / 1.44 - 1] * 3, abs=0.04)
    assert estimator.verdict().grade == "rough"


def test_measured_duffing_circuit(shared, tmp_path):
    rig = records.rig_from(
        tmp_path,
        rate=610.3516,
        model={"type": "equations", "states": {"x": "v", "v": "(u - c*v - k*x - k3*x^3) / m"}},
        parameters={
            "m": {"guess": 4e-6, "sd": 2e-6, "positive": True},
            "c": {"guess": 3e-4, "sd": 2e-4},
            "k": {"guess": 0.8, "sd": 0.4},
            "k3": {"guess": 2, "sd": 2},
        },
        channels={"V1": {"input": "u"}, "V2": {"measures": "x"}},
    )
    data = scipy.io.loadmat(shared / "data/silverbox/SNLS80mV.mat")
    found = identified(np.column_stack([data["V1"].ravel(), data["V2"].ravel()]), rig=rig).parameters
    assert [item.mean for item in found.values()] == pytest.approx([5.376e-6, 2.252e-4, 0.9907, 3.915], rel=0.015)
    for item, reference in zip(found.values(), [5.376e-6, 2.252e-4, 0.9907, 3.915], strict=True):
        assert abs(item.mean - reference) < 3 * item.sd

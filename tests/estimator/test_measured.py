"""Measured records, with no noise settings. The references are output-error fits that come with them."""

import numpy as np
import pytest
import scipy.io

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


@pytest.mark.parametrize("storey", [1, 2])
def test_damage_shows_through_its_misfit(rows, tmp_path, storey):
    """The record, plus what a linear model says that a 30 % loss would add to it."""
    healthy = {"k1": 342, "k2": 532, "k3": 565, "c1": 0.6, "c2": 0.02, "c3": 0.01}
    ground, damaged = rows[:, 0] - rows[1:1200, 0].mean(), healthy | {f"k{storey}": 0.7 * healthy[f"k{storey}"]}
    floors, states = records.respond(healthy, ground, np.zeros(6), MASSES, 120)
    rows[4700:, 1:] += records.respond(damaged, ground[4700:], states[4700], MASSES, 120)[0] - floors[4700:]
    change = events(identified(rows[:5500], rig=steel_frame(tmp_path)), "change")[0]
    assert (change.details["parameter"], change.details["size"]) == (f"k{storey}", pytest.approx(-0.3, abs=0.05))
    assert 0 < change.time - 4700 / 120 < 1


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

"""Only masses and rough guesses are given."""

import numpy as np
import pytest
import scipy.io

import shakeid
from tests.estimator import records
from tests.estimator.records import FRAME, errors_in_sd, events, identified


def assert_frame_found(estimator):
    assert max(errors_in_sd(estimator, FRAME).values()) < 4
    assert max(estimator.parameters[name].sd / FRAME[name] for name in ("k1", "k2", "k3")) < 0.001


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_offsets_noise_and_parameters_are_found(kind, seed):
    rows, states = records.frame(seed)
    estimator = shakeid.load_rig("frame").build_filter(kind)
    found = estimator.process(rows)
    assert_frame_found(estimator)
    assert estimator.events == []
    assert estimator.nis == pytest.approx(1, abs=0.05)
    assert not estimator.parameters["k1"].sd_is_lower_bound
    error = (found.mean[:, :6] - states)[5000:]
    assert (np.sqrt((error**2).mean(axis=0)) < 0.01 * states[5000:].std(axis=0)).all()
    assert 0.4 < np.sqrt(((error / found.sd[5000:, :6]) ** 2).mean()) < 2


def test_nothing_is_learnt_at_rest():
    estimator = identified(records.frame()[0][:1000])
    assert estimator.parameters["k1"].mean == 3500
    assert estimator.parameters["k1"].sd == pytest.approx(1000)
    assert not any(found.informed for found in estimator.parameters.values())


def test_a_rest_longer_than_the_tape_does_no_harm():
    rows = records.frame()[0]
    rest = rows[:1000].mean(axis=0) + rows[:1000].std(axis=0) * np.random.default_rng(5).normal(size=(50_000, 4))
    assert_frame_found(identified(np.vstack([rest, rows])))


def test_a_record_may_begin_in_mid_motion():
    assert_frame_found(identified(records.frame()[0][3500:]))


@pytest.mark.parametrize("guess", [1200, 7000])
def test_a_poor_guess_gives_the_same_answer(guess):
    rig = shakeid.load_rig("frame")
    poor = {name: rig.spec.parameters[name].model_copy(update={"guess": guess}) for name in ("k1", "k2", "k3")}
    estimator = rig.with_parameters(poor).build_filter("ekf")
    assert estimator.process(records.frame()[0]).mean[:, 6:].min() > 0
    assert_frame_found(estimator)


@pytest.mark.parametrize(
    "where",
    [
        np.s_[4000:6000, 2],
        np.s_[::7, 1],
        np.s_[5000:5500, 0],
        np.s_[5000:6500],
        np.s_[:3000],
        np.s_[500:2500],
        np.s_[:5000, 2],
    ],
    ids=["measure", "scattered", "input", "gap", "late start", "gap over the onset", "late sensor"],
)
@pytest.mark.parametrize("missing", [np.nan, 9.9e37])
def test_missing_readings_are_crossed(where, missing):
    rows = records.frame()[0]
    rows[where] = missing
    estimator = shakeid.load_rig("frame").build_filter("ekf")
    assert np.isfinite(estimator.process(rows).mean).all()
    assert_frame_found(estimator)
    assert estimator.events == []


@pytest.mark.parametrize("sample", [500, 1600, 7000])
@pytest.mark.parametrize("channel", [0, 1])
def test_a_spike_is_shrugged_off(channel, sample):
    rows = records.frame()[0]
    rows[sample, channel] = 20
    estimator = identified(rows)
    assert_frame_found(estimator)
    assert estimator.events == []
    assert channel == 0 or estimator.diagnostics["outliers"] >= (sample > 1000)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_divergence_is_one_event_and_a_recovery(kind):
    rows = records.duffing()
    rows[800:803, 0] = 1e9  # throws the cubic spring beyond any step size
    estimator = shakeid.load_rig("duffing").build_filter(kind)
    found = estimator.process(rows)
    assert np.isfinite(found.mean).all() and np.isfinite(found.sd).all()
    assert [round(event.time) for event in events(estimator, "divergence")] == [8]
    assert max(errors_in_sd(estimator, records.DUFFING).values()) < 4
    assert estimator.parameters["k"].informed


def test_further_passes_count_the_data_once():
    rows = records.duffing()
    once = identified(rows, rig="duffing")
    for weight in (100.0, 3.0):
        estimator = once
        for _ in range(6):
            estimator = estimator.again(weight)
            estimator.process(rows)
        for name, found in estimator.parameters.items():
            assert found.sd == pytest.approx(once.parameters[name].sd, rel=0.06)
            assert found.mean == pytest.approx(once.parameters[name].mean, abs=0.5 * found.sd)


@pytest.mark.parametrize("guess", [300, 800])
def test_measured_frame(shared, tmp_path, guess):
    """The references are output-error fits that come with the record."""
    rig = records.rig_from(
        tmp_path,
        rate=120,
        model={
            "type": "shear_frame",
            "storeys": [
                {"mass": m, "spring": f"k{i}", "damper": f"c{i}"} for i, m in enumerate((0.16, 0.16, 0.142), 1)
            ],
        },
        parameters={f"k{i}": {"guess": guess, "sd": 200} for i in (1, 2, 3)}
        | {f"c{i}": {"guess": 0.1, "sd": 0.1} for i in (1, 2, 3)},
        channels={"ground": {"input": "base_acceleration"}}
        | {f"floor{i}": {"measures": "acceleration", "floor": i} for i in (1, 2, 3)},
    )
    rows = np.loadtxt(shared / "data/berkeley_frame/flexible3_northridge.csv", delimiter=",", skiprows=1)[:, 1:]
    estimator = rig.build_filter("ekf")
    estimator.process(rows[:1200])
    assert not any(found.informed for found in estimator.parameters.values())  # the frame rings faintly at rest
    found = estimator.process(rows[1200:])
    assert [mode.frequency for mode in estimator.modes] == pytest.approx([3.682, 11.114, 16.582], rel=0.01)
    assert estimator.modes[0].damping == pytest.approx(0.014, rel=0.2)
    assert np.std(rows[1200:, 3] - found.predicted[:, 2]) < 0.35 * np.std(rows[1200:, 3])
    assert len(events(estimator, "misfit")) == 1
    assert not events(estimator, "change") + events(estimator, "divergence")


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

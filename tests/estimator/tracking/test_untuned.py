"""Only masses and rough guesses are given."""

import numpy as np
import pytest
from scipy import signal

import shakeid
from tests.estimator import imperfect, records
from tests.estimator.damage.test_imperfect import only
from tests.estimator.records import FRAME, errors_in_sd, events, identified


def assert_frame_found(estimator):
    assert max(errors_in_sd(estimator, FRAME).values()) < 4
    assert max(estimator.parameters[name].sd / FRAME[name] for name in ("k1", "k2", "k3")) < 0.001


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_offsets_noise_and_parameters_are_found(kind, seed):
    rows, states = records.frame(seed)
    estimator = records.calibrated("frame").build_filter(kind)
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
    rig = records.calibrated("frame")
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
    estimator = records.calibrated("frame").build_filter("ekf")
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


@pytest.mark.parametrize("base", ["base_velocity", "base_displacement"])
def test_a_table_read_by_velocity_or_displacement(base, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(6000) / 200
    omega, phase = rng.uniform(3, 25, (12, 1)), rng.uniform(0, 7, (12, 1))
    position, velocity = (
        0.002 * (omega**n * np.sin(omega * time + phase + n * np.pi / 2)).sum(axis=0) for n in range(2)
    )
    fine = np.arange(60_000) / 2000
    ground = -0.002 * (omega**2 * np.sin(omega * fine + phase)).sum(axis=0)
    x, v = signal.lsim(([[0, 1], [-150, -0.8]], [[0], [-1]], np.eye(2), [[0], [0]]), ground, fine)[1][::10].T
    clean = np.column_stack([velocity if base == "base_velocity" else position, -150 * x - 0.8 * v])
    rows = clean + clean.std(axis=0) * ([0.002, 0.03] * rng.normal(size=clean.shape) + [3, -0.5])
    rig = records.rig_from(
        tmp_path,
        rate=200,
        model={"type": "shear_frame", "storeys": [{"mass": 2, "spring": "k", "damper": "c"}]},
        parameters={"k": {"guess": 400, "sd": 150}, "c": {"guess": 1, "sd": 1}},
        channels={"table": {"input": base}, "roof": {"measures": "acceleration"}},
        calibration=records.EXACT,
    )
    estimator = rig.build_filter("ekf")
    found = estimator.process(rows)
    assert max(errors_in_sd(estimator, {"k": 300, "c": 1.6}).values()) < 4
    assert estimator.parameters["k"].sd < 1
    for name, truth in (("x1", x), ("v1", v)):
        error = (found[name] - truth)[2000:]
        assert np.sqrt(np.mean(error**2)) < 0.1 * truth.std()
        assert np.abs(error / found.sd[2000:, found.names.index(name)]).max() < 5


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_false_optimum_is_left_within_a_short_record(kind):
    """Guesses of a sixth of the truth, and only eight periods of motion."""
    rig = records.calibrated("frame")
    poor = {
        name: rig.spec.parameters[name].model_copy(update={"guess": 500, "sd": 2500}) for name in ("k1", "k2", "k3")
    }
    for seed in range(4):
        estimator = identified(records.frame(seed)[0][3000:6000], kind, rig.with_parameters(poor))
        assert [estimator.parameters[name].mean for name in poor] == pytest.approx(
            [FRAME[name] for name in poor], rel=0.005
        )


@pytest.mark.parametrize("rate", [5000, 25_600])
def test_with_no_input_a_high_rate_gives_the_modes_and_no_event(rate):
    """Its first windows are far shorter than a period."""
    specimen = imperfect.shake(np.random.default_rng(0), imperfect.MILD, None, pull=0.005, duration=8, rate=1000)
    rows = signal.resample_poly(specimen.rows[2200:, 1:], rate, 1000, padtype="line")
    rows += 0.02 * rows.std(axis=0) * np.random.default_rng(1).normal(size=rows.shape)
    estimator = identified(rows, rig=only("a1", "a2", "a3"), rate=rate)
    assert estimator.events == []
    assert [mode.frequency for mode in estimator.modes] == pytest.approx(specimen.frequencies, rel=0.01)

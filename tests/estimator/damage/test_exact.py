"""Damage is named, faults are not called damage, and a poor model is confessed."""

import numpy as np
import pytest
from scipy import signal

import shakeid
from shakeid.rig.simulator.record import simulated_record
from tests.estimator import records
from tests.estimator.records import FRAME, errors_in_sd, events, identified
from tests.shakeid.rig.simulator.rigs import changed


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
@pytest.mark.parametrize("name", ["k1", "k2", "k3"])
def test_a_weakened_storey_is_named_at_once_and_followed(name, kind):
    after = {name: 0.85 * FRAME[name]}
    estimator = identified(records.frame(**after)[0], kind)
    [change] = estimator.events
    assert (change.type, change.details["parameter"]) == ("change", name)
    assert 6 <= change.time <= 6.25
    assert change.details["onset"] == pytest.approx(6, abs=0.05)
    assert change.details["size"] == pytest.approx(-0.15, abs=0.03)
    assert max(errors_in_sd(estimator, FRAME | after).values()) < 4


@pytest.mark.parametrize("left", [0.85, 0.5])
@pytest.mark.parametrize("storey", [1, 2, 3])
def test_a_loss_names_no_other_storey_whatever_the_motion_at_its_onset(storey, left):
    rig = changed("frame", {"source.damage": [{"time": 7, "storey": storey, "factor": left}]})
    for seed in range(6):
        estimator = identified(simulated_record(rig, seed=seed, duration=9).whole().readings)
        assert [event.details["parameter"] for event in events(estimator, "change")] == [f"k{storey}"]


def test_two_storeys_at_once_are_both_named():
    estimator = identified(records.frame(k1=0.8 * FRAME["k1"], k3=0.8 * FRAME["k3"])[0])
    assert [event.details["parameter"] for event in events(estimator, "change")] == ["k1", "k3"]


def test_a_few_per_cent_are_followed_without_an_alarm():
    after = {"k2": 0.97 * FRAME["k2"]}
    estimator = identified(records.frame(**after)[0])
    assert estimator.events == []
    assert max(errors_in_sd(estimator, FRAME | after).values()) < 4


@pytest.mark.parametrize("over", [2, 20])
def test_a_gradual_loss_is_sized_from_the_healthy_frame(over):
    rig = changed("frame", {"source.damage": [{"time": 20, "over": over, "storey": 2, "factor": 0.8}]})
    estimator = identified(simulated_record(rig, duration=30 + over).whole().readings)
    assert [event.details["parameter"] for event in events(estimator, "change")] == ["k2"]
    assert [estimator.parameters[f"k{i}"].change for i in (1, 2, 3)] == pytest.approx([0, -0.2, 0], abs=0.02)


def test_damage_that_brings_a_rattle_is_named_too():
    rows = records.frame(seconds=12, k2=0.85 * FRAME["k2"])[0]
    rows[6000:, 1] += 0.2 * rows[:, 1].std() * np.sin(2 * np.pi * 37 * np.arange(6000) / 1000)
    assert [event.details["parameter"] for event in events(identified(rows), "change")] == ["k2"]


def test_detection_can_be_switched_off():
    assert not events(identified(records.frame(k2=0.85 * FRAME["k2"])[0], changes=False), "change")


def test_drift_follows_a_change_without_detection():
    rig = shakeid.load_rig("frame")
    rig = rig.with_parameters({"k2": rig.spec.parameters["k2"].model_copy(update={"drift": 30.0})})
    estimator = identified(records.frame(k2=0.97 * FRAME["k2"])[0], rig=rig, changes=False)
    assert estimator.parameters["k2"].mean == pytest.approx(0.97 * FRAME["k2"], rel=0.005)


FAULTS = {
    "clipped": lambda y: np.clip(y, y.mean() - 1.5 * y.std(), y.mean() + 1.5 * y.std()),
    "dead": np.zeros_like,
    "shifted": lambda y: y + 0.05,
    "reversed": np.negative,
}


# A table sensor that reads smoothly but wrongly cannot always be told from the first storey (docs/methods/trust.md).
@pytest.mark.parametrize(("fault", "channel"), [(f, c) for f in FAULTS for c in range(4) if (f, c) != ("reversed", 0)])
def test_a_sensor_fault_is_not_damage(fault, channel):
    rows = records.frame()[0]
    rows[6000:, channel] = FAULTS[fault](rows[6000:, channel])
    assert not events(identified(rows), "change")


def test_a_table_that_stops_and_starts_is_not_damage():
    rows, rng = records.frame()[0], np.random.default_rng(2)
    ground = np.r_[
        rows[1000:6000, 0] - rows[:1000, 0].mean(), np.zeros(30_000), 3 * rows[6000:, 0] - 3 * rows[:1000, 0].mean()
    ]
    ground = signal.sosfilt(signal.butter(4, 30, fs=1000, output="sos"), ground)
    clean = np.column_stack([ground, records.respond(FRAME, ground, np.zeros(6))[0]])
    estimator = identified(clean + [0.001, 0.005, 0.005, 0.005] * rng.normal(size=clean.shape))
    assert estimator.events == []
    assert max(errors_in_sd(estimator, FRAME).values()) < 4


def test_misfit_names_the_channel_and_frequency_once_and_widens():
    rows = records.frame()[0]
    clean = identified(rows)
    unmodelled = signal.lfilter(*signal.iirpeak(62, 30, fs=1000), np.random.default_rng(1).normal(size=8000))
    rows[2000:, 2] += 0.2 * rows[:, 2].std() * unmodelled / unmodelled.std()
    estimator = identified(rows)
    [misfit] = estimator.events
    assert (misfit.type, misfit.details["channels"]) == ("misfit", ["a2"])
    assert misfit.details["frequencies"] == pytest.approx([62], abs=3)
    assert not estimator.parameters["k1"].sd_is_lower_bound
    assert estimator.parameters["k1"].sd > 3 * clean.parameters["k1"].sd
    assert max(errors_in_sd(estimator, FRAME).values()) < 3


def test_a_noise_setting_that_is_too_small_is_overruled_and_reported():
    estimator = identified(records.duffing(noise=0.15), rig="duffing")
    [misfit] = events(estimator, "misfit")
    assert "times the noise given" in misfit.message
    assert max(errors_in_sd(estimator, records.DUFFING).values()) < 4


def test_coarse_sampling_is_confessed():
    estimator = identified(records.frame(seconds=20)[0][::12], rate=1000 / 12)
    assert len(events(estimator, "undersampled")) == 1
    assert estimator.verdict().grade == "rough"
    assert max(errors_in_sd(estimator, FRAME).values()) < 4


def test_coarse_sampling_alone_does_not_let_the_measured_modes_replace_a_good_fit():
    """The top mode is damped and barely excited, so the fit knows it far better than the spectra do."""
    truth, masses = {"k1": 5000, "k2": 5000, "k3": 5000, "c1": 250, "c2": 200, "c3": 200}, [300, 200, 100]
    slopes = np.vstack([np.eye(3, 6, 3), np.hstack(records.frame_matrices(truth, masses))])
    building = slopes, np.eye(6, 3, -3) / masses, np.eye(3, 6), np.zeros((3, 3))
    band, time = signal.butter(4, [0.05, 1.5], "bandpass", fs=100, output="sos"), np.arange(20_000) / 100
    for seed in range(30):
        rng = np.random.default_rng(seed)
        forces = signal.sosfilt(band, rng.normal(0, 30, (len(time), 3)), axis=0)
        floors = signal.lsim(building, forces, time)[1] + rng.normal(0, 1e-4, forces.shape)
        estimator = identified(np.hstack([forces, floors])[::10], rig="shear_building", rate=10)
        assert [event.type for event in estimator.events] == ["undersampled"]
        assert {name: found.mean for name, found in estimator.parameters.items()} == pytest.approx(truth, rel=0.04)


def test_intervals_hold_the_truth_about_as_often_as_they_claim():
    errors = [
        list(errors_in_sd(identified(records.duffing(seed), rig="duffing"), records.DUFFING).values())
        for seed in range(60)
    ]
    assert 0.88 <= (np.array(errors) < 1.96).mean() <= 0.995


def test_a_slow_sensor_beside_fast_ones_raises_no_alarm_and_hides_no_change():
    rows = records.frame(k2=0.85 * FRAME["k2"])[0]
    rows[np.arange(len(rows)) % 33 > 0, 2] = np.nan
    [change] = identified(rows).events
    assert change.details["parameter"] == "k2" and 6 <= change.time <= 6.25


def test_misfit_shows_in_slow_sensors_too():
    rows = records.frame(seconds=50)[0]
    rows[:, 3] += 0.3 * rows[:, 3].std() * np.sin(2 * np.pi * 1.1 * np.arange(len(rows)) / 1000)
    rows[np.arange(len(rows)) % 51 > 0, 3] = np.nan
    assert "a3" in events(identified(rows, changes=False), "misfit")[0].details["channels"]

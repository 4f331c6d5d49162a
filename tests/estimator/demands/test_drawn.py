"""Demands and their sd on drawn specimens, with wrong models, wrong guesses and poor sensors."""

import copy

import numpy as np
import pytest

from tests.estimator.demands import drawn
from tests.estimator.demands.frames import smoothed
from tests.estimator.records import events
from tests.estimator.specimens import G

sizes = pytest.mark.parametrize("storeys", [2, 5])


def specimen(case, storeys, seed=0):
    return drawn.drawn(case, seed, storeys, highpass=0.0)  # fewer kernels


def peaks(demands):
    return np.array([drift.peak for drift in demands.drift])


def best_integration(frame, run, sensors):
    drifts = (drawn.integrated(frame, run, sensors, corner) for corner in drawn.CORNERS)
    return min(drawn.peak_error(np.abs(each).max(axis=0), run) for each in drifts)


@sizes
@pytest.mark.parametrize("case", ["swept", "wrong model"])
def test_drifts_are_never_much_worse_than_integration_and_their_sd_hold(case, storeys):
    frame, run, rig, sensors = specimen(case, storeys)
    estimator, live = drawn.filtered(frame, run, rig)
    read = G * np.abs(drawn.rows_of(run) - np.median(drawn.rows_of(run), axis=0)).max(axis=0)[1:]
    for demands in (estimator.demands, smoothed(estimator, drawn.rows_of(run), live)[1]):
        assert drawn.peak_error(peaks(demands), run) < max(1.5 * best_integration(frame, run, sensors), 0.12)
        assert drawn.peaks_in_sd(demands, run).max() < 3.5
        assert [floor.peak for floor in demands.acceleration] == pytest.approx(read, rel=0.03)


def test_a_yielding_frame_s_drifts_are_as_good_as_integration_s():
    """Neither sees the permanent drift, so either may be far out in one test."""
    errors = []
    for storeys, seed in ((storeys, seed) for storeys in (2, 5) for seed in range(4)):
        frame, run, rig, sensors = specimen("yielding", storeys, seed)
        estimator, live = drawn.filtered(frame, run, rig)
        both = estimator.demands, smoothed(estimator, drawn.rows_of(run), live)[1]
        assert max(drawn.peaks_in_sd(demands, run).max() for demands in both) < 3.5
        peer = np.abs(drawn.integrated(frame, run, sensors, 0.1)).max(axis=0)
        errors.append([drawn.peak_error(found, run) for found in (*map(peaks, both), peer)])
    live, later, peer = np.mean(errors, axis=0)
    assert max(live, later) < 1.5 * peer and later < 1.2 * live


@pytest.mark.parametrize("factor", [0.01, 100])
def test_guesses_that_stay_far_out_spoil_no_drift(factor):
    frame, run, rig, _ = specimen("yielding", 2)
    for name in ("k1", "k2"):
        rig["parameters"][name] = {key: factor * value for key, value in rig["parameters"][name].items()}
    estimator, live = drawn.filtered(frame, run, rig | {"filters": {"ekf": {"reruns": False}}})
    assert drawn.peak_error(peaks(estimator.demands), run) < 0.3
    assert np.abs(live.extras[:, :2]).max() < 1.5 * np.abs(run.drifts).max()


@sizes
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("fault", drawn.FAULTS)
def test_a_poor_sensor_neither_hides_a_peak_nor_gives_a_wild_value(fault, storeys, seed):
    frame, run, rig, _ = specimen(fault, storeys, seed)
    largest = float(np.abs(run.drifts).max())
    estimator, live = drawn.filtered(frame, run, rig | {"limits": {"drift": 1.3 * largest}})
    assert not events(estimator, "limit") + events(estimator, "sensor")
    assert drawn.peak_error(peaks(estimator.demands), run) < 0.12
    assert np.abs(live.extras[:, :storeys]).max() < 1.3 * largest
    floors = run.drifts.cumsum(axis=1)
    assert (np.abs(live.mean[:, :storeys] - floors) < 3 * live.sd[:, :storeys] + 0.25 * np.abs(floors).max()).all()


DEATHS = {
    "zero": lambda rng, noise, last, count: np.zeros(count),
    "stuck": lambda rng, noise, last, count: np.full(count, last),
    "noise": lambda rng, noise, last, count: rng.choice(noise, count),
}


@pytest.mark.parametrize(
    ("death", "name", "periods"),
    [*((death, "a3", at) for death in DEATHS for at in (0, 40, 106)), ("zero", "table", 40), ("stuck", "a5", 106)],
)
def test_a_dead_sensor_is_named_and_left_out(death, name, periods):
    frame, run, rig, _ = specimen("elastic", 5)
    channel, at = run.columns[name], round(periods * frame.period * frame.rate)
    channel[at:] = DEATHS[death](np.random.default_rng(0), channel[:100].copy(), channel[at], len(channel) - at)
    estimator, _ = drawn.filtered(frame, run, rig | {"limits": {"drift": 2 * float(np.abs(run.drifts).max())}})
    [event] = events(estimator, "sensor")
    assert event.details["channel"] == name and name in event.message
    assert event.details["onset"] / frame.period == pytest.approx(periods, abs=9 if periods == 0 else 1)
    assert not events(estimator, "change") + events(estimator, "limit") + events(estimator, "nonlinear")
    assert drawn.peaks_in_sd(estimator.demands, run).max() < 3.5
    assert estimator.modes[0].frequency == pytest.approx(run.frequencies[0], rel=0.025)


def test_floors_that_a_sweep_leaves_still_and_a_record_padded_with_zeros_have_no_dead_sensor():
    for seed in range(6):
        frame, run, rig, _ = specimen("swept", 5, seed)
        for channel in list(run.columns.values())[1:]:
            channel[-len(channel) // 20 :] = 0.0
        assert not events(drawn.filtered(frame, run, rig)[0], "sensor")


def test_stiffnesses_lie_within_their_sd_and_energies_are_possible():
    in_sd, widths = [], []
    for storeys, seed in ((storeys, seed) for storeys in (2, 5) for seed in range(4)):
        frame, run, rig, _ = specimen("elastic", storeys, seed)
        estimator, _ = drawn.filtered(frame, run, rig)
        assert estimator.verdict().grade == "rough"
        for found, true in zip(estimator.parameters.values(), drawn.secant_stiffnesses(run), strict=False):
            assert not found.sd_is_lower_bound
            in_sd.append(abs(found.mean - true) / found.sd)
            widths.append(found.sd / true)
        for drift in estimator.demands.drift:
            assert (drift.energy, drift.energy_sd) == (None, None) or 0 < 1.9 * drift.energy_sd < drift.energy
    assert np.mean(np.array(in_sd) < 2) > 0.85 and np.median(widths) < 0.08


def test_the_rig_s_own_calibration_sets_the_least_sd():
    frame, run, rig, _ = specimen("elastic", 2)
    estimator, live = drawn.filtered(frame, run, copy.deepcopy(rig) | {"calibration": {"masses": 0.2, "sensors": 0.1}})
    k1, drift, shear = estimator.parameters["k1"], estimator.demands.drift[0], estimator.demands.base_shear
    assert k1.sd / k1.mean == pytest.approx(0.2, rel=0.2) and live.sd[-1, 4] == pytest.approx(k1.sd)
    assert drift.sd / drift.peak == pytest.approx(0.1, rel=0.2)
    assert shear.sd / shear.peak == pytest.approx(np.hypot(0.2, 0.1), rel=0.05)

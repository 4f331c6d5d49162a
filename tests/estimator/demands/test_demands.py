"""Drifts, shears and limits, against the true motion of frames that are not their model."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal

import shakeid
from estimator.estimates import Z95
from estimator.tracking.agenda import Task
from tests.estimator import imperfect, records
from tests.estimator.damage.test_imperfect import only
from tests.estimator.demands.frames import HEIGHT, frame_rig, live_and_smoothed
from tests.estimator.filters.test_measured import steel_frame

RATE = 200
# With no high-pass, these use the kernels of the shipped frame.
TYPICAL, ROUGH = (replace(flaws, coupling=0.0) for flaws in (imperfect.TYPICAL, imperfect.ROUGH))
YIELDING = replace(TYPICAL, yields=0.004)


@functools.cache
def shaken(flaws, rate=RATE, duration=45):
    return imperfect.shake(np.random.default_rng(0), flaws, imperfect.quakes, rate=rate, duration=duration)


def own_states(rig, rate=None):
    """With all the monitoring but the motion filter."""
    estimator = rig.build_filter("ekf", rate)
    estimator.tracker.motion = None
    estimator.coordinator.agenda.fail(Task.DEMANDS)
    return estimator


def peaks(demands):
    return np.array([(drift.peak, drift.sd) for drift in demands.drift]).T


@pytest.mark.parametrize(("flaws", "allowed"), [(TYPICAL, 0.05), (ROUGH, 0.1)])
def test_drifts_follow_a_rough_frame_within_their_bands(flaws, allowed, tmp_path):
    specimen = shaken(flaws)
    true_peaks, floors = np.abs(specimen.drifts).max(axis=0), specimen.drifts.cumsum(axis=1)
    for estimates, demands in live_and_smoothed(frame_rig(tmp_path), specimen.rows, RATE):
        assert np.mean(np.abs(estimates.mean[:, :3] - floors) < Z95 * estimates.sd[:, :3]) > 0.85
        assert np.median(estimates.sd[:, 2]) < 2 * allowed * np.std(floors[:, 2])
        found, sd = peaks(demands)
        assert (np.abs(found - true_peaks) < 2.5 * sd).all() and (sd < 0.2 * found).all()
        first = demands.drift[0]
        assert abs(specimen.drifts[round(first.time * RATE), 0]) > 0.95 * true_peaks[0]
        assert (first.ratio, first.residual) == (first.peak / HEIGHT, None)
        assert demands.notes == [
            "These sensors cannot measure the residual drift. That needs a DC displacement sensor."
        ]
        assert demands.base_shear.peak == pytest.approx(np.abs(specimen.base_shear).max(), rel=allowed)
        assert demands.base_shear.sd < allowed * demands.base_shear.peak
        assert abs(demands.base_shear.peak - np.abs(specimen.base_shear).max()) < 2.5 * demands.base_shear.sd
        read = imperfect.G * np.abs(specimen.rows - specimen.rows[:RATE].mean(axis=0)).max(axis=0)[1:]
        assert [floor.peak for floor in demands.acceleration] == pytest.approx(read, rel=0.02)


TWISTS = pytest.mark.xfail(
    strict=True, reason="the drifts are 12 % off, since they hold the twist that the sensors read"
)


@pytest.mark.parametrize(
    ("flaws", "allowed"), [(TYPICAL, 0.05), (replace(ROUGH, twist=0.0), 0.1), pytest.param(ROUGH, 0.1, marks=TWISTS)]
)
def test_drift_histories_are_those_of_the_frame_s_centre(flaws, allowed, tmp_path):
    specimen = shaken(flaws)
    for estimates, _ in live_and_smoothed(frame_rig(tmp_path), specimen.rows, RATE):
        assert np.std(estimates.extras[:, :3] - specimen.drifts) < allowed * np.std(specimen.drifts)


def test_nothing_flows_back_to_the_parameters(tmp_path):
    rig, rows = frame_rig(tmp_path), shaken(ROUGH).rows[: 15 * RATE]
    alone, followed = own_states(rig, RATE).process(rows), rig.build_filter("ekf", RATE).process(rows)
    np.testing.assert_array_equal(followed.mean[:, 6:], alone.mean[:, 6:])
    assert (followed["x3"][-RATE:] != alone["x3"][-RATE:]).all()


def test_an_exact_model_keeps_its_own_states_and_dissipates_what_its_dampers_do():
    rig, (rows, states) = shakeid.load_rig("frame"), records.frame()
    estimator = rig.build_filter("ekf")
    found, alone = estimator.process(rows), own_states(rig).process(rows)
    np.testing.assert_array_equal(found.mean[5000:], alone.mean[5000:])
    drifts, rates = (part @ imperfect.DRIFT.T for part in np.hsplit(states, 2))
    assert peaks(estimator.demands)[0] == pytest.approx(np.abs(drifts).max(axis=0), rel=0.01)
    dissipated = records.FRAME["c1"] * np.sum(rates[:, 0] ** 2) / 1000
    assert estimator.demands.drift[0].energy == pytest.approx(dissipated, rel=0.1)


@pytest.mark.parametrize("guess", [1500, 12_000])
def test_a_poor_guess_leaves_no_false_peak(guess, tmp_path):
    stiffnesses = {f"k{i}": {"guess": guess, "sd": max(guess / 2, 1500)} for i in (1, 2, 3)}
    parameters = stiffnesses | {f"c{i}": {"guess": 0.5, "sd": 0.3} for i in (1, 2, 3)}
    specimen, estimator = shaken(TYPICAL), frame_rig(tmp_path, parameters=parameters).build_filter("ekf", RATE)
    estimator.process(specimen.rows[: 15 * RATE])
    found, sd = peaks(estimator.demands)
    assert (np.abs(found - np.abs(specimen.drifts[: 15 * RATE]).max(axis=0)) < 2.5 * sd).all()
    assert found[0] == pytest.approx(np.abs(specimen.drifts[: 15 * RATE]).max(), rel=0.2)


def test_yielding_is_said_and_widens_the_bands(tmp_path):
    specimen, estimator = shaken(YIELDING), frame_rig(tmp_path).build_filter("ekf", RATE)
    found, left = estimator.process(specimen.rows), specimen.drifts[-2 * RATE :, 0].mean()
    assert abs(left) > 0.001
    work = integrate.trapezoid(specimen.base_shear, specimen.drifts[:, 0])
    first = estimator.demands.drift[0]
    assert first.energy == pytest.approx(work, rel=0.2)
    assert abs(first.energy - work) < 1.5 * first.energy_sd < 0.6 * work
    assert "Storey 1 may have yielded" in estimator.demands.notes[1]
    assert abs(found["x1"][-1] - specimen.drifts[-1, 0]) < Z95 * found.sd[-1, 0]


def test_residual_drift_is_given_where_a_sensor_reads_it(tmp_path):
    specimen = shaken(YIELDING)
    gauge = specimen.drifts[:, 0] + 0.02 + 1e-5 * np.random.default_rng(0).normal(size=len(specimen.drifts))
    rig = frame_rig(tmp_path, more={"gauge": {"measures": "drift", "floor": 1}})
    estimator = rig.build_filter("ekf", RATE)
    estimator.process(np.column_stack([specimen.rows, gauge]))
    (first, second, _), left = estimator.demands.drift, specimen.drifts[-2 * RATE :, 0].mean()
    assert first.residual == pytest.approx(left, rel=0.05)
    assert abs(first.residual - left) < 3 * first.residual_sd
    assert first.peak == pytest.approx(np.abs(specimen.drifts[:, 0]).max(), rel=0.02)
    assert second.residual is None and "storeys 2, 3" in estimator.demands.notes[0]


def test_a_glitch_is_no_peak_and_a_gap_may_hide_one(tmp_path):
    rig, rows = frame_rig(tmp_path), shaken(TYPICAL).rows
    clean, spoilt, cut = (rig.build_filter("ekf", RATE) for _ in range(3))
    clean.process(rows)
    glitches, gap, at = rows.copy(), rows.copy(), round(clean.demands.drift[0].time * RATE)
    glitches[1500, 2], glitches[at + 300, 3], glitches[4000, 0], gap[at - 300 : at + 300] = 50, -20, 30, np.nan
    spoilt.process(glitches)
    cut.process(gap)
    assert peaks(spoilt.demands)[0] == pytest.approx(peaks(clean.demands)[0], rel=0.03)
    assert spoilt.demands.base_shear.peak == pytest.approx(clean.demands.base_shear.peak, rel=0.03)
    assert cut.demands.drift[0].peak + Z95 * cut.demands.drift[0].sd > clean.demands.drift[0].peak


def test_a_frame_at_rest_passes_no_limit(tmp_path):
    estimator = frame_rig(tmp_path, limits={"drift": 1e-4, "acceleration": 0.2}).build_filter("ekf", RATE)
    estimator.process(0.03 + 0.001 * np.random.default_rng(0).normal(size=(4000, 4)))
    assert not records.events(estimator, "limit")


def test_limits_are_announced_as_they_are_passed_however_the_samples_arrive(tmp_path):
    specimen = shaken(TYPICAL, rate=1000, duration=8)
    drift, shear = np.abs(specimen.drifts[:, 1]), np.abs(specimen.base_shear)
    limits = {"drift_ratio": [None, float(0.7 * drift.max() / HEIGHT), None], "base_shear": float(0.8 * shear.max())}
    rig = frame_rig(tmp_path, limits=limits | {"acceleration": 100})
    whole, stepped, pieces = (rig.build_filter("ekf", 1000) for _ in range(3))
    expected, found = whole.process(specimen.rows), []
    passed = {event.details["quantity"]: event for event in reversed(records.events(whole, "limit"))}
    assert {name: event.details["storey"] for name, event in passed.items()} == {"drift_ratio": 2, "base_shear": 1}
    for name, share in (("drift_ratio", drift / drift.max() / 0.7), ("base_shear", shear / shear.max() / 0.8)):
        assert np.argmax(share > 0.9) <= 1000 * passed[name].time <= np.argmax(share > 1.1)
        assert passed[name].details["value"] > passed[name].details["limit"]
    assert len(records.events(whole, "limit")) == 2  # not one for each cycle

    for row in specimen.rows:
        stepped.step(row)
    for piece in np.split(specimen.rows, np.sort(np.random.default_rng(0).integers(8000, size=9))):
        found.append(pieces.process(piece))
        pieces = pickle.loads(pickle.dumps(pieces))
    for other in (stepped, pieces):
        assert (other.demands, other.states, other.events) == (whole.demands, whole.states, whole.events)
    for name in ("mean", "variance", "extras"):
        np.testing.assert_array_equal(np.vstack([getattr(part, name) for part in found]), getattr(expected, name))


def test_a_record_that_begins_in_motion_has_no_steady_error(tmp_path):
    specimen = shaken(TYPICAL)
    rows, truth = specimen.rows[700:4000], specimen.drifts[700:4000]
    (live, _), (smoothed, _) = live_and_smoothed(frame_rig(tmp_path), rows, RATE)
    assert np.abs((live.extras[:, :3] - truth)[3 * RATE :].mean(axis=0)).max() < 0.05 * truth.std()
    assert np.linalg.norm(smoothed.extras[:, :3] - truth) < 0.06 * np.linalg.norm(truth)


def test_a_record_that_begins_in_strong_motion_has_no_smoothed_spike(tmp_path):
    rig = frame_rig(tmp_path)
    for first in range(5500, 7000, 250):  # only some starts have a first reading that is taken for an outlier
        rows = shaken(TYPICAL, 1000, 12).rows[first : first + 5000]
        _, (smoothed, _) = live_and_smoothed(rig, rows, 1000)
        read = 9.80665 * rows[:, 1:]
        assert np.abs(smoothed.extras[:, -3:] - read).max() < 0.1 * np.abs(read).max()


def test_a_measured_frame_s_peaks_are_those_of_double_integration(shared, tmp_path):
    """The filter is arbitrary until it has found the offsets, and that must leave no peak."""
    rows = np.loadtxt(shared / "data/berkeley_frame/flexible3_northridge.csv", delimiter=",", skiprows=1)[:, 1:]
    drifts, high = np.diff(rows[1:]), signal.butter(4, 1, "highpass", fs=120, output="sos")
    for _ in range(2):
        drifts = integrate.cumulative_trapezoid(signal.sosfiltfilt(high, drifts, axis=0), dx=1 / 120, axis=0)
    expected = np.abs(signal.sosfiltfilt(high, drifts, axis=0)).max(axis=0)
    for _, demands in live_and_smoothed(steel_frame(tmp_path), rows, 120):
        assert peaks(demands)[0] == pytest.approx(expected, abs=0.1 * expected.max())


def test_a_record_that_begins_in_motion_keeps_no_peak_from_before_its_offsets_were_known(tmp_path):
    specimen, rig = imperfect.shake(np.random.default_rng(1), TYPICAL, duration=20), frame_rig(tmp_path)
    for start in range(7 * RATE, 11 * RATE, 2 * RATE // 5):  # only some starts spoil a peak
        true_peaks = np.abs(specimen.drifts[start:]).max(axis=0)
        (_, live), (_, smoothed) = live_and_smoothed(rig, specimen.rows[start:], RATE)
        assert (np.abs(peaks(live)[0] - true_peaks) < 3 * peaks(live)[1]).all()
        assert [*peaks(live)[0], *peaks(smoothed)[0]] == pytest.approx([*true_peaks, *true_peaks], rel=0.15)


def test_a_record_that_ends_before_its_offsets_are_known_says_so(tmp_path):
    estimator = frame_rig(tmp_path).build_filter("ekf", RATE)
    estimator.process(shaken(TYPICAL).rows[3 * RATE : 4 * RATE])
    assert "began in motion" in estimator.demands.notes[-1]


def with_hum(seed):
    """At rest, mains hum on every channel passes for motion, which the filter explains with no stiffness."""
    specimen = imperfect.shake(rng := np.random.default_rng(seed), TYPICAL, duration=12)
    phases = 2 * np.pi * 50 * np.arange(len(specimen.rows))[:, None] / RATE + rng.uniform(0, 6, 4)
    return specimen.rows + 0.15 * specimen.rows.std(axis=0) * np.sin(phases), np.abs(specimen.drifts).max(axis=0)


def test_hum_before_the_motion_leaves_no_false_peak_or_alarm(tmp_path):
    for seed in range(6):
        rows, true_peaks = with_hum(seed)
        estimator = frame_rig(tmp_path, limits={"drift": float(1.5 * true_peaks.max())}).build_filter("ekf", RATE)
        assert np.abs(estimator.process(rows).extras[:, :3]).max() < 1.2 * true_peaks.max()
        assert peaks(estimator.demands)[0] == pytest.approx(true_peaks, rel=0.1)
        assert not records.events(estimator, "limit")


def test_a_second_pass_announces_a_limit_that_the_first_missed_however_the_samples_arrive(tmp_path):
    """The first pass knows no peak in its first 64 samples, and the largest comes after 25."""
    specimen = shaken(TYPICAL)
    part = slice(start := np.abs(specimen.drifts[:, 0]).argmax() - 25, start + 5 * RATE)
    rows, drift = specimen.rows[part], np.abs(specimen.drifts[part, 0])
    rig = frame_rig(tmp_path, limits={"drift": [float(0.9 * drift.max()), None, None]})
    whole, stepped = rig.build_filter("ekf", RATE), rig.build_filter("ekf", RATE)
    whole.process(rows)
    (event,) = records.events(whole, "limit")
    assert event.time > np.flatnonzero(drift > 0.85 * drift.max())[-1] / RATE
    for number, row in enumerate(rows):
        stepped.step(row)
        stepped = stepped if number % 150 else pickle.loads(pickle.dumps(stepped))
    assert (stepped.demands, stepped.states, stepped.events) == (whole.demands, whole.states, whole.events)


@pytest.mark.parametrize("step", [0.008, 1e-12], ids=["a 10-bit converter", "a simulation"])
def test_a_rest_that_shows_no_noise_spoils_nothing(step, tmp_path):
    specimen, estimator = shaken(TYPICAL), frame_rig(tmp_path).build_filter("ekf", RATE)
    rows = specimen.rows[: 15 * RATE].copy()
    rows[: 2 * RATE] = rows[: 2 * RATE].mean(axis=0)
    estimator.process(step * np.round(rows / step))
    assert peaks(estimator.demands)[0] == pytest.approx(np.abs(specimen.drifts[: 15 * RATE]).max(axis=0), rel=0.1)
    assert not records.events(estimator, "divergence")


@pytest.mark.parametrize("flaws", [TYPICAL, ROUGH])
def test_with_no_input_each_pluck_is_followed_from_its_first_cycles(flaws):
    specimen = imperfect.shake(np.random.default_rng(0), flaws, None, pull=0.005, duration=12)
    rows = specimen.rows[:, 1:] - specimen.rows[:, 1:].mean(axis=0)
    estimator, true_peaks = only("a1", "a2", "a3").build_filter("ekf", RATE), np.abs(specimen.drifts).max(axis=0)
    for size in (0.5, 1):
        found, after = estimator.process(size * rows), slice(round(2.4 * RATE), None)
        assert (
            np.std((found.extras[:, :3] - size * specimen.drifts)[after]) < 0.25 * size * specimen.drifts[after].std()
        )
        peak, sd = peaks(estimator.demands)
        assert (np.abs(np.log2(peak / (size * true_peaks))) < 1).all()  # it can overshoot at the moment of release
        assert (np.abs(peak - size * true_peaks) < 3 * sd).all()

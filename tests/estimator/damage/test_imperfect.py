"""On frames that are not their model, damage is found, health raises nothing, and a bad fit says so."""

import functools
import itertools
import pickle
import threading

import numpy as np
import pytest
from scipy import signal

from estimator.verdict import assessment
from tests.estimator import imperfect
from tests.estimator.imperfect import MILD, ROUGH, TYPICAL, Flaws, gradual, sudden
from tests.estimator.records import events, identified
from tests.shakeid.rig.simulator.rigs import changed

STOREYS = ("k1", "k2", "k3")


def shake(*arguments, **options):
    return imperfect.shake(np.random.default_rng(0), *arguments, **options)


@functools.cache
def short():
    return shake(TYPICAL, duration=14)


def fitted(specimen, rate=200, **options):
    return identified(specimen.rows, rate=rate, **options)


def only(*channels):
    rig = changed("frame")
    return changed("frame", {"channels": {name: rig.source.data["channels"][name] for name in channels}}, rest=0)


def named(estimator):
    return sorted(event.details["parameter"] for event in events(estimator, "change"))


def assert_changes(estimator, truth, within):
    for name, share in zip(STOREYS, truth, strict=True):
        found = estimator.parameters[name]
        assert abs(found.change - share) < min(within, 3.5 * found.change_sd)


def assert_frequencies(estimator, truth, within=0.025):
    for mode, frequency in zip(estimator.modes, truth, strict=True):
        assert abs(mode.frequency - frequency) < min(within * frequency, 4 * mode.frequency_sd)


@pytest.mark.parametrize(
    ("flaws", "motion", "storey", "rate"),
    [
        (TYPICAL, imperfect.noise, 0, 100),
        (ROUGH, imperfect.noise, 1, 4000),
        (ROUGH, imperfect.quakes, 2, 200),
        (TYPICAL, imperfect.quakes, 1, 200),
    ],
)
def test_a_sudden_loss_is_located_and_sized_at_any_rate(flaws, motion, storey, rate):
    truth = -0.2 * (np.arange(3) == storey)
    specimen = shake(flaws, motion, left=1 + truth, when=sudden(33), duration=45, rate=rate)
    estimator = fitted(specimen, rate)
    assert named(estimator) == [STOREYS[storey]]
    assert 33 < events(estimator, "change")[0].time < 35
    assert_changes(estimator, truth, 0.04)
    assert_frequencies(estimator, specimen.frequencies)


def test_a_gradual_loss_is_followed_and_the_other_storeys_stay_put():
    specimen = shake(TYPICAL, left=(1, 0.75, 1), when=gradual(20, 50))
    estimator = identified(specimen.rows[:4000], rate=200)
    before = estimator.parameters
    estimator.process(specimen.rows[4000:])
    assert named(estimator) == ["k2"]
    assert_changes(estimator, (0, -0.25, 0), 0.03)
    moved = [estimator.parameters[name].mean / before[name].mean for name in STOREYS]
    assert moved == pytest.approx([1, 0.75, 1], abs=0.05)


@pytest.mark.parametrize("motion", [imperfect.noise, imperfect.quakes, imperfect.sweep, imperfect.gentle_then_strong])
def test_a_healthy_frame_is_rough_and_raises_no_alarm(motion):
    specimen = shake(ROUGH, motion)
    estimator = fitted(specimen)
    assert [event.type for event in estimator.events] == ["misfit"]
    assert estimator.verdict().grade == "rough"
    assert_frequencies(estimator, specimen.frequencies)


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_that_stronger_motion_pulls_off_a_measured_mode_is_put_back(seed, shared):
    time, in_g = np.loadtxt(shared / "data/el_centro_1940_ns.csv", delimiter=",", skiprows=1, unpack=True)

    def el_centro(_rng, t):
        played = sum(size * np.interp((t - 2 - 15 * i) * 2.5, time, in_g, 0, 0) for i, size in enumerate((2, 1, 4)))
        band = signal.butter(4, [0.5, 25], "bandpass", fs=1 / t[1], output="sos")
        return signal.sosfilt(band, imperfect.G / 4 * played)

    specimen = imperfect.shake(np.random.default_rng(seed), ROUGH, el_centro, duration=45)
    assert_frequencies(fitted(specimen), specimen.frequencies, within=0.012)


def test_one_sweep_has_no_past_to_compare_with_and_says_so():
    estimator = fitted(shake(TYPICAL, imperfect.sweep))
    assert estimator.parameters["k1"].change is None
    assert any("could have been missed" in reason for reason in estimator.verdict().reasons)


def sine(frequency):
    return lambda _rng, t: 0.5 * np.clip((t - 2) / 2, 0, 1) * np.sin(2 * np.pi * frequency * t)


@pytest.mark.parametrize(("flaws", "frequency", "storey"), [(MILD, 2.2, 0), (TYPICAL, 1.5, 0), (TYPICAL, 3.3, 1)])
def test_a_loss_under_a_steady_sine_is_found_and_sized(flaws, frequency, storey):
    left = np.where(np.arange(3) == storey, 0.8, 1)
    estimator = fitted(shake(flaws, sine(frequency), left=left, when=sudden(35), duration=45))
    [change] = events(estimator, "change")
    assert STOREYS[storey] in change.details["candidates"] and 35 < change.time < 38
    assert_changes(estimator, left - 1, within=0.06)


def test_modes_that_a_sine_does_not_excite_are_named_and_their_sd_hold():
    specimen = shake(ROUGH, sine(2.2), duration=30)
    estimator = fitted(specimen)
    assert any("does not show" in reason for reason in estimator.verdict().reasons)
    assert_frequencies(estimator, specimen.frequencies, within=0.25)
    assert not any("does not show" in reason for reason in fitted(short()).verdict().reasons)


def test_slip_is_nonlinear_and_not_damage():
    estimator = fitted(shake(Flaws(slip=0.4, gain=0.02), imperfect.quakes))
    assert events(estimator, "nonlinear") and not events(estimator, "change")
    curve = estimator.amplitude_dependence
    assert 0.1 < curve.change["k1"][0] - curve.change["k1"][-1] < 0.45  # it is 1.4 times as stiff before it slips


def test_one_roof_sensor_names_no_wrong_storey():
    rows = shake(TYPICAL, left=(1, 0.75, 1), when=sudden(30), duration=45).rows
    [change] = events(identified(rows[:, [0, 3]], rig=only("table", "a3"), rate=200), "change")
    assert change.details["parameter"] == "k2" if change.details["located"] else "k2" in change.details["candidates"]


def test_the_bits_do_not_depend_on_blocks_checkpoints_or_questions():
    rows = shake(ROUGH, imperfect.quakes, left=(1, 0.7, 1), when=sudden(18), duration=24).rows
    whole, pieces = identified(rows[:0], rate=200), identified(rows[:0], rate=200)
    expected, cuts = whole.process(rows), [0, *np.sort(np.random.default_rng(0).integers(len(rows), size=25)), None]
    found = []
    for start, stop in itertools.pairwise(cuts):
        found.append(pieces.process(rows[start:stop]))
        _ = pieces.verdict(final=False, wait=start % 2 == 0), pieces.modes, pieces.parameters
        pieces = pickle.loads(pickle.dumps(pieces))
    assert named(whole) == ["k2"]
    np.testing.assert_array_equal(np.concatenate([part.mean for part in found]), expected.mean)
    np.testing.assert_array_equal(np.concatenate([part.variance for part in found]), expected.variance)
    assert (pieces.events, pieces.parameters, pieces.verdict()) == (whole.events, whole.parameters, whole.verdict())


def test_a_live_verdict_starts_at_learning():
    estimator = identified(short().rows[:380], rate=200)
    assert (estimator.verdict(final=False).grade, estimator.verdict().grade) == ("learning", "unusable")
    estimator.process(short().rows[380:])
    assert estimator.verdict(final=False).grade == "rough"


def test_a_verdict_that_does_not_wait_gets_the_same_checks_later_and_so_does_its_checkpoint(monkeypatch):
    patient, hurried = (identified(short().rows, rate=200) for _ in range(2))
    expected, allowed = patient.verdict(final=False), threading.Event()
    monkeypatch.setattr(assessment, "assess", lambda found, assess=assessment.assess: allowed.wait() and assess(found))
    assert expected.unexplained and not hurried.verdict(final=False, wait=False).unexplained
    restored = pickle.loads(pickle.dumps(hurried))
    hurried.process(short().rows[-50:])
    allowed.set()
    assert hurried.verdict(final=False).unexplained == restored.verdict(final=False).unexplained == expected.unexplained


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows[:, [0, 3, 2, 1]],
        lambda rows: rows * [1, 1, -1, 1],
        lambda rows: np.column_stack([np.roll(rows[:, 0], 777), rows[:, 1:]]),
    ],
    ids=["swapped", "reversed", "another table"],
)
def test_wrong_wiring_is_unusable(spoil):
    verdict = identified(spoil(short().rows), rate=200).verdict()
    assert verdict.grade == "unusable" and "heck" in verdict.reasons[0]


def test_a_frequency_that_is_7_per_cent_off_is_unusable():
    rig = changed("frame", {f"parameters.{name}": {"guess": 3350, "sd": 0.01} for name in STOREYS}, rest=0)
    verdict = fitted(short(), rig=rig, reruns=False).verdict()  # so that it cannot recover
    assert verdict.grade == "unusable" and "3.073 Hz where 2.8" in verdict.reasons[0]


@pytest.mark.parametrize("rate", [20, 2000])
def test_guesses_a_hundred_times_off_recover(rate):
    estimator = fitted(short(), rate)
    assert events(estimator, "guess") and not events(estimator, "change")
    assert_frequencies(estimator, short().frequencies * rate / 200, 0.01)


def test_masses_in_grams_are_named():
    rig = changed("frame", {f"model.storeys.{i}.mass": 1000 * mass for i, mass in enumerate(imperfect.MASS, 1)}, rest=0)
    estimator = fitted(short(), rig=rig)
    assert "grams" in events(estimator, "guess")[0].message
    assert_frequencies(estimator, short().frequencies, 0.01)


@pytest.mark.parametrize(
    "test", [{"pull": 0.005, "duration": 14}, {"wind": 0.05, "duration": 90}], ids=["pull", "wind"]
)
def test_a_rig_with_no_input(test):
    specimen = shake(MILD, None, **test)
    estimator = identified(specimen.rows[:, 1:], rig=only("a1", "a2", "a3"), rate=200)
    assert estimator.events == []
    assert_frequencies(estimator, specimen.frequencies, 0.01)
    for mode, damping in zip(estimator.modes, specimen.dampings, strict=True):
        assert abs(mode.damping - damping) < 4 * mode.damping_sd

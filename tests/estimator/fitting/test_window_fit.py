"""The window fit alone, on records from SciPy's solvers; and short or awkward records that depend on it."""

import numpy as np
import pytest
from scipy import integrate

import shakeid
from estimator.fitting.window_fit import WindowFit
from tests.estimator import records
from tests.estimator.records import DUFFING, FRAME, bare, identified


def fitter(rig, rows):
    """The tracker gives it only the sizes of the states and the noise."""
    (estimator := bare(rig, reruns=False)).process(rows)
    planner, initialiser = estimator.coordinator.planner, estimator.tracker.initialiser
    return WindowFit(planner.window(), initialiser, planner.specimen()), initialiser.prior


def in_sd(solution, truth):
    mean, covariance = solution.belief
    return np.abs(mean - list(truth.values())) / np.sqrt(covariance.diagonal())


@pytest.mark.parametrize("share", [0.4, 2.0])
def test_a_frame_is_found_from_stiffnesses_that_are_far_out(share):
    fit, prior = fitter(shakeid.load_rig("frame"), records.frame()[0][:4000])
    found = fit.search(np.array(list(FRAME.values())) * np.repeat([share, 1], 3), prior)
    assert in_sd(found, FRAME).max() < 4 and fit.leaves_noise(found.belief[0])
    assert np.sqrt(found.belief[1].diagonal()[:3]).max() < 0.002 * FRAME["k1"]
    assert not fit.leaves_noise(1.02 * found.belief[0])


@pytest.mark.parametrize("seed", range(3))
def test_a_nonlinear_spring_is_found_from_the_guesses(seed):
    fit, prior = fitter(shakeid.load_rig("duffing"), records.duffing(seed))
    found = fit.search(prior[0], prior)
    assert in_sd(found, DUFFING).max() < 4
    assert found.belief[0] == pytest.approx(list(DUFFING.values()), rel=0.1)


def test_a_hysteretic_storey_is_found_from_the_guesses():
    truth, time = {"A": 1.0, "beta": 0.5, "gamma": 0.5}, np.arange(2500) / 100

    def slope(t, y):
        x, v, z = y
        flow = truth["A"] * v - truth["beta"] * abs(v) * z * abs(z) - truth["gamma"] * v * z * z
        return v, 4 * np.cos(3 * t) - 0.04 * v - 1.75 * x - 5.25 * z, flow

    motion = integrate.solve_ivp(slope, (0, 25), [0, 0, 0], t_eval=time, rtol=1e-8, atol=1e-10).y[:2].T
    rows = np.column_stack([4 * np.cos(3 * time), np.random.default_rng(0).normal(motion, [0.008, 0.025])])
    fit, prior = fitter(shakeid.load_rig("bouc_wen"), rows)
    assert in_sd(fit.search(prior[0], prior), truth).max() < 4


@pytest.mark.parametrize("seed", range(4))
def test_a_short_decay_that_starts_in_mid_swing_gives_its_frequency(seed):
    rng = np.random.default_rng(seed)
    rate, damping, guess = rng.choice([25, 30, 50, 100]), rng.uniform(0.005, 0.04), (2 * np.pi * 2.76) ** 2
    angle = 2 * np.pi * 3.1 * np.arange(184) / rate
    swing = np.exp(-damping * angle) * np.cos(angle + rng.uniform(0, 2 * np.pi)) + rng.normal(0.3, 0.02, 184)
    rig = {
        "model": {"type": "shear_frame", "storeys": [{"mass": 1, "spring": "k", "damper": "c"}]},
        "parameters": {"k": {"guess": guess, "sd": guess / 2}, "c": {"guess": 1, "sd": 1.5}},
        "channels": {"top": {"measures": "acceleration"}},
    }
    [mode] = identified(swing[:, None], rig=shakeid.load_rig(rig), rate=float(rate)).modes
    assert mode.frequency == pytest.approx(3.1, rel=0.005)

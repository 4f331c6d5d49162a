import numpy as np
import pytest
from scipy import linalg

import shakeid
from estimator.compiler.modes import find_modes
from estimator.compiler.numeric import NumericModel
from estimator.models.elements import Laws, Storey
from estimator.models.modes import Points, Sensitivity, solve_modes
from tests.estimator import records
from tests.estimator.records import frame_structure


def test_one_mass_has_the_closed_form():
    numeric = NumericModel(shakeid.load_rig("duffing").model)
    [mode] = find_modes(numeric, np.array([9.0, 0.3, 2.0]), np.diag([0.09, 0.006, 1.0]) ** 2)
    assert (mode.frequency, mode.damping) == pytest.approx((3 / (2 * np.pi), 0.05))
    assert mode.frequency_sd / mode.frequency == pytest.approx(0.005, rel=1e-4)
    assert mode.damping_sd / mode.damping == pytest.approx(np.hypot(0.005, 0.02), rel=1e-4)


def test_an_overdamped_mass_has_no_mode():
    assert find_modes(NumericModel(shakeid.load_rig("duffing").model), np.array([1.0, 5.0, 0.0]), np.eye(3)) == []


def test_a_frame_matches_the_eigenproblem_and_sampled_parameters():
    def frequencies(values):
        stiffness = records.frame_matrices(dict(zip(records.FRAME, values, strict=True)))[0]
        return np.sort(np.sqrt(-linalg.eigvals(stiffness).real)) / (2 * np.pi)

    mean, rng = np.array(list(records.FRAME.values())), np.random.default_rng(0)
    factor = 0.005 * mean[:, None] * rng.normal(size=(6, 6))
    modes = find_modes(NumericModel(shakeid.load_rig("frame").model), mean, factor @ factor.T)
    assert [mode.frequency for mode in modes] == pytest.approx(frequencies(mean), rel=1e-5)
    sampled = np.std([frequencies(mean + factor @ rng.normal(size=6)) for _ in range(2000)], axis=0)
    assert [mode.frequency_sd for mode in modes] == pytest.approx(sampled, rel=0.06)


def test_shapes_are_the_eigenvectors_whichever_way_the_frame_is_described():
    masses, springs = [1.8685, 1.8685, 1.7058], [3000.0, 2500.0, 2000.0]
    drift = np.eye(3) - np.eye(3, k=-1)
    expected = linalg.eigh(drift.T @ np.diag(springs) @ drift, np.diag(masses))[1].T
    dynamic = find_modes(NumericModel(shakeid.load_rig("frame").model), np.r_[springs, 0, 0, 0], np.eye(6))
    static = frame_structure([Storey(m, Laws({"spring": k})) for m, k in zip(masses, springs, strict=True)], [])
    for modes in dynamic, static.modes(np.empty(0), np.empty((0, 0))):
        for mode, shape in zip(modes, expected, strict=True):
            assert list(mode.shape) == ["x1", "x2", "x3"] and max(mode.shape.values()) == 1
            assert list(mode.shape.values()) == pytest.approx(shape / shape[np.abs(shape).argmax()])


def test_repeated_modes_have_the_sd_of_each_oscillator_alone():
    A = np.kron([[0, 1], [-9, -0.3]], np.eye(2))  # two equal masses, each with its own spring and damper
    sensitivity = Sensitivity(np.array([2, 3, 2, 3]), np.arange(4), -np.eye(4))
    covariance = np.diag([0.09, 0.09, 0.006, 0.006]) ** 2
    modes = solve_modes(A, sensitivity, covariance, Points(["a", "b"], np.eye(2, 4)))
    assert [mode.frequency_sd / mode.frequency for mode in modes] == pytest.approx([0.005] * 2)
    assert [mode.damping_sd / mode.damping for mode in modes] == pytest.approx([np.hypot(0.005, 0.02)] * 2)

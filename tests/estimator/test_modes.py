import numpy as np
import pytest
from scipy import linalg

import shakeid
from estimator.modes import find_modes
from estimator.numeric import NumericModel
from tests.estimator import records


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

import numpy as np
import pytest

from estimator.signals.responses import frequency_responses
from tests.estimator.modal.structures import accelerations


def exact(frequency, natural, damping):
    ratio = frequency / natural
    return -(ratio**2) / (1 - ratio**2 + 2j * damping * ratio)


def test_white_noise_has_its_density():
    values = np.random.default_rng(0).normal(5, 2, (50_000, 1))
    found = frequency_responses(values, 100, values[:, :0])
    assert np.mean(found.density**2) == pytest.approx(2 * 2**2 / 100, rel=0.05)


def test_a_blow_in_the_first_samples_is_kept_whole():
    force = np.eye(4000, 1, k=-3)
    found = frequency_responses(accelerations(force, 200, [10], [0.03]), 200, force, (2, 40))
    assert found.gain[:, 0, 0] == pytest.approx(exact(found.frequency, 10, 0.03), rel=0.03)


def test_a_record_cut_in_mid_motion_does_not_leak():
    force = np.random.default_rng(0).normal(size=(8000, 1))
    found = frequency_responses(accelerations(force, 200, [10], [0.001])[4000:], 200, force[4000:], (2, 8))
    assert np.median(np.abs(found.gain[:, 0, 0] / exact(found.frequency, 10, 0.001) - 1)) < 0.02
    assert np.median(found.coherence) > 0.99


def test_two_inputs_are_told_apart_and_noise_lowers_the_coherence():
    first, second, noise = np.random.default_rng(0).normal(size=(3, 100_000))
    inputs = np.column_stack([first, first + second])
    found = frequency_responses((inputs @ [2, -1] + noise)[:, None], 100, inputs, (30, 50))
    assert found.gain.mean(axis=0)[0] == pytest.approx([2, -1], abs=0.03)
    assert found.coherence.mean() == pytest.approx(2 / 3, abs=0.02)

"""Beside pyOMA2 on the same records, and beside the references that come with measured ones."""

import numpy as np
import pytest

from estimator.modal.identification import measure_modes
from estimator.modal.poles import mac
from tests.estimator.modal.peer import with_pyoma
from tests.estimator.modal.structures import DAMPINGS, FREQUENCIES, ambient

FRAME = [3.682, 11.114, 16.582]


@pytest.fixture
def frame(shared):
    return np.loadtxt(shared / "data/berkeley_frame/flexible3_northridge.csv", delimiter=",", skiprows=1)[:, 1:]


def beside_pyoma(values, rate, block_rows, order, near, band=None):
    """(ours and the peer's, modes, frequency and damping), once the two are seen to agree."""
    pytest.importorskip("pyoma2")
    ours, theirs = measure_modes(values, rate, band=band).modes, with_pyoma(values, rate, block_rows, order, near)
    for mode, (frequency, damping, _, damping_sd, shape) in zip(ours, theirs, strict=True):
        assert mode.frequency == pytest.approx(frequency, rel=0.015)  # measured frames move by that with amplitude
        assert abs(mode.damping - damping) < 3 * np.hypot(mode.damping_sd, damping_sd)
        assert mac(np.array(list(mode.shape.values())), shape) > 0.99
    return np.array([[(mode.frequency, mode.damping) for mode in ours], [pole[:2] for pole in theirs]])


def test_ambient_motion_is_measured_about_as_well_as_by_pyoma_told_the_true_order():
    records = (ambient(np.random.default_rng(seed), 50, 400) for seed in range(8))
    found = np.array([beside_pyoma(values, 50, 15, 6, FREQUENCIES) for values in records])
    ours, theirs = np.sqrt(np.mean((found / np.column_stack([FREQUENCIES, DAMPINGS]) - 1) ** 2, axis=(0, 2)))
    assert (ours < 1.5 * theirs).all()


def test_close_modes_beside_pyoma():
    shapes = np.array([[1, 0.8, 0.3, 0.5], [0.9, -1, 0.5, -0.2]])
    values = ambient(np.random.default_rng(0), 20, 1500, [2, 2.08], [0.01, 0.01], shapes)
    ours, theirs = beside_pyoma(values, 20, 15, 4, [2, 2.08])
    assert ours[:, 0] == pytest.approx(theirs[:, 0], rel=0.002)


def test_the_measured_frame_beside_pyoma(frame):
    beside_pyoma(frame[:, 1:], 120, 30, 20, FRAME, (1, 20))


def test_the_measured_slab_beside_pyoma(shared):
    values = np.loadtxt(shared / "data/footfall_slab/slab.csv", delimiter=",", skiprows=1, usecols=[3], ndmin=2)
    beside_pyoma(values[2000:18_400], 425.08, 40, 10, [17.7], (10, 45))


def test_the_measured_frame_has_three_modes_and_their_harmonics(frame):
    found = measure_modes(frame[:, 1:], 120, frame[:, :1])
    assert [mode.frequency for mode in found.modes] == pytest.approx(FRAME, rel=0.005)
    assert np.array(found.tones) / FRAME[0] == pytest.approx([2, 4, 5], abs=0.05)


def test_ten_seconds_of_the_measured_frame_with_no_input(frame):
    found = measure_modes(frame[1200:2400, 1:], 120, band=(1, 20))
    assert [mode.frequency for mode in found.modes] == pytest.approx(FRAME, rel=0.025)  # it is stiffer when quiet

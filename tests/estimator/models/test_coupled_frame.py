"""Shear frames with flexible beams, and with modal or Rayleigh damping."""

import numpy as np
import pytest

from estimator.compiler.modes import find_modes
from estimator.compiler.numeric import NumericModel
from tests.estimator.models.linear_cases import DRIFT, assert_jacobians, modal_damping
from tests.estimator.records import rig_from

ROOF = {"roof": {"measures": "acceleration", "floor": 1}}


def shears(folder, storeys, **model):
    """The matrix of the storey shears that act beyond their own storey. It compiles nothing."""
    rig = rig_from(folder, model={"type": "shear_frame", "storeys": storeys} | model, channels=ROOF)
    return rig.model.matrix(np.empty((1, 0)))[0]


@pytest.mark.parametrize("ratio", [0.0, 0.125, 4.0])
def test_a_portal_frame_has_the_textbook_stiffness(ratio, tmp_path):
    """Chopra's k = 24·EI/h³ · (12ρ + 1)/(12ρ + 4), where ρ is the beam's EI/L over the two columns' EI/h."""
    EI, height = 500.0, 0.4
    spring, beam = 24 * EI / height**3, 12 * ratio * 2 * EI / height
    found = shears(tmp_path, [{"mass": 1, "spring": spring, "height": height, "beam": beam}])
    assert found.item() == pytest.approx(spring * (12 * ratio + 1) / (12 * ratio + 4))


def test_columns_with_no_beams_are_a_cantilever(tmp_path):
    levels, EI = np.array([0.3, 0.8, 1.0]), 40.0
    storeys = [
        {"mass": 1, "spring": 12 * EI / h**3, "height": h, "beam": 0} for h in np.diff(levels, prepend=0).tolist()
    ]
    low, high = np.minimum.outer(levels, levels), np.maximum.outer(levels, levels)
    np.testing.assert_allclose(np.linalg.inv(DRIFT.T @ shears(tmp_path, storeys)), low**2 * (3 * high - low) / (6 * EI))


def test_pinned_feet_leave_a_quarter_of_the_stiffness(tmp_path):
    assert shears(tmp_path, [{"mass": 1, "spring": 800, "height": 2}], foundation=0).item() == pytest.approx(200)


def test_damping_has_the_textbook_matrices(tmp_path):
    storeys = [{"mass": m, "spring": k} for m, k in ((2, 900), (1, 700), (3, 400))]
    K, M = DRIFT.T @ np.diag([900, 700, 400]) @ DRIFT, np.diag([2.0, 1, 3])
    for damping, expected in (
        ({"rayleigh": [0.3, 0.002]}, 0.3 * M + 0.002 * K),
        ({"modal": [0.05, 0.01]}, modal_damping(K, M, [0.05, 0.01, 0.01])),
    ):
        np.testing.assert_allclose(DRIFT.T @ shears(tmp_path, storeys, damping=damping), expected, atol=1e-12)


def test_beams_and_modal_damping_combine_with_other_laws_and_with_sensors(tmp_path):
    storey = {"mass": "m", "spring": "k", "height": 0.3, "beam": "b"}
    loop = {"stiffness": 500, "beta": 20, "gamma": 10, "n": 2}
    model = {"type": "shear_frame", "storeys": [storey | {"bouc_wen": loop}, storey], "damping": {"modal": ["z", 0.01]}}
    guesses = {"m": 2, "k": 3000, "b": 400, "z": 0.04}
    channels = {"table": {"input": "base_velocity"}, "a": {"measures": "acceleration", "floor": 2, "highpass": 0.5}}
    parameters = {name: {"guess": guess, "sd": guess / 3} for name, guess in guesses.items()}
    model = rig_from(tmp_path, model=model, parameters=parameters, channels=channels).model
    assert_jacobians(model)
    modes = find_modes(NumericModel(model), np.array([3, 2000, 100, 0.03]), np.eye(4))
    assert [mode.damping for mode in modes] == pytest.approx([0.03, 0.01])

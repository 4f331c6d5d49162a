"""Models from matrices, against textbook formulas on the whole model."""

import numpy as np
import pytest
from scipy import linalg

from estimator.compiler.modes import find_modes
from estimator.compiler.numeric import NumericModel
from shakeid.rig.simulator.record import simulated_record
from tests.estimator.models import linear_cases as cases
from tests.estimator.models.linear_cases import PARTS, TRUTH, chain_rig, modal_damping, transfer
from tests.estimator.models.plane_frame import PlaneFrame
from tests.estimator.records import MASSES, rig_from

TABLE = {"table": {"input": "base_acceleration"}}


def test_every_measure_of_a_general_model_has_the_textbook_response(tmp_path):
    """Five degrees of freedom, two without mass; unknowns in K, M and C; two table directions and a force."""
    rng, omega = np.random.default_rng(0), np.array([3.0, 20.0, 45.0])
    K0, K1, M0, M1, C1 = (root @ root.T for root in rng.normal(size=(5, 5, 5)))
    moving = np.diag([1.0, 0, 1, 1, 0])
    M0, M1, bases, at, load = moving @ M0 @ moving, moving @ M1 @ moving, *np.split(rng.normal(size=(4, 5)), [2, 3])
    at, load = at[0], load[0]
    model = {
        "type": "matrices",
        "stiffness": {"fixed": (300 * K0).tolist(), "k": K1.tolist()},
        "mass": {"fixed": M0.tolist(), "m": M1.tolist()},
        "damping": {"rayleigh": ["a", 0]},
        "dampers": {"c": (moving @ C1 @ moving).tolist()},
        "base": {"x": bases[0].tolist(), "y": bases[1].tolist()},
    }
    weights = {"at": dict(enumerate(at.tolist(), 1))}
    channels = {axis: {"input": "base_acceleration", "direction": axis} for axis in "xy"}
    channels |= {"f": {"input": "force", "at": dict(enumerate(load.tolist(), 1))}}
    channels |= {kind: {"measures": kind} | weights for kind in ("relative_displacement", "acceleration")}
    channels |= {"shear": {"measures": "base_shear", "direction": "y"}}
    rig = rig_from(
        tmp_path, model=model, parameters={name: {"guess": 1, "sd": 1} for name in "kmac"}, channels=channels
    )

    K, M = 300 * K0 + 200 * K1, M0 + 0.4 * M1
    loads, table = np.column_stack([-M @ bases.T, load]), np.column_stack([bases.T, 0 * load])
    static = (np.eye(5) - moving) @ np.linalg.pinv((np.eye(5) - moving) @ K @ (np.eye(5) - moving)) @ loads
    for w, found in zip(omega, transfer(rig, [200, 0.4, 0.7, 2], omega), strict=True):
        x = np.linalg.solve(K + 1j * w * (0.7 * M + 2 * moving @ C1 @ moving) - w**2 * M, loads)
        # What a force does at once to a motion without mass has no acceleration that the model could know.
        absolute = table - w**2 * (x - static)
        np.testing.assert_allclose(
            found, [at @ x, at @ absolute, bases[1] @ ([0, 0, 1] * load[:, None] - M @ absolute)]
        )


def test_a_reduced_frame_stays_right_far_from_its_guesses(tmp_path):
    frame, theta = PlaneFrame(3, 1, 20), np.array([0.6, 1.4, 0.9])
    roof = frame.motion(0, 3)
    rig = frame.rig(tmp_path, TABLE | {"a": {"measures": "acceleration", "at": roof}}, {"up_to": 150})
    K, M = frame.stiffness(theta).toarray(), np.diag(frame.masses)
    flexibility, shapes = linalg.eigh(M, K)
    moving = flexibility > 1e-12 * flexibility[-1]
    natural, shapes = flexibility[moving] ** -0.5, shapes[:, moving] / np.sqrt(flexibility[moving])
    omega = np.sort(natural)[0] * np.array([0.5, 1, 2, 3.3])[:, None]
    gains = omega**2 / (natural**2 + 0.04j * natural * omega - omega**2)
    expected = 1 + gains @ (shapes[roof - 1] * (shapes.T @ M @ frame.base))
    np.testing.assert_allclose(transfer(rig, theta, omega[:, 0])[:, 0, 0], expected, rtol=2e-3)


def test_many_motions_without_mass_are_condensed_exactly(tmp_path):
    frame, theta = PlaneFrame(3, 1, 8), np.array([0.6, 1.4, 0.9])
    sways = [frame.motion(0, floor) - 1 for floor in (1, 2, 3)]
    frame.masses = np.bincount(sways, minlength=frame.size) * 14.0
    rig = frame.rig(tmp_path, TABLE | {"a": {"measures": "acceleration", "at": sways[0] + 1}})
    assert rig.model.names[:3] == tuple(f"x{sway + 1}" for sway in sorted(sways))
    expected = np.linalg.inv(np.linalg.inv(frame.stiffness(theta).toarray())[np.ix_(sorted(sways), sorted(sways))])
    np.testing.assert_allclose(rig.model.matrix.reduced(theta[None])[2][0], expected, rtol=1e-5)


def test_a_building_twists_as_its_walls_dictate(tmp_path):
    walls = [([0, 0.3], "x", "k"), ([0, -0.3], "x", 6000), ([0.4, 0], "y", 12000), ([-0.4, 0.1], 60, 10000)]
    storey = {"mass": 10, "size": [0.8, 0.6], "centre": [0.1, 0]}
    storey["walls"] = [dict(zip(("at", "direction", "stiffness"), wall, strict=True)) for wall in walls]
    channels = {
        "table": {"input": "base_acceleration", "direction": "y"},
        "corner": {"measures": "drift", "floor": 2, "at": [0.4, 0.3], "direction": "x"},
        "twist": {"measures": "rotation", "floor": 1},
    }
    model = {"type": "building", "storeys": [storey] * 2, "damping": {"modal": [0.01, 0.03]}}
    rig = rig_from(tmp_path, model=model, parameters={"k": {"guess": 5000, "sd": 3000}}, channels=channels)

    arms = np.array([[1, 0, -0.3], [1, 0, 0.3], [0, 1, 0.3], [0.5, 0.75**0.5, -0.5 * 0.75**0.5 - 0.05]])
    K = np.kron([[2, -1], [-1, 1]], arms.T @ np.diag([9000, 6000, 12000, 10000]) @ arms)
    M = np.kron(np.eye(2), np.diag([10, 10, 10 / 12]))
    Z = K + 30j * modal_damping(K, M, [0.01] + [0.03] * 5) - 900 * M
    x = np.linalg.solve(Z, -M @ [0, 1, 0, 0, 1, 0])
    np.testing.assert_allclose(transfer(rig, [9000], [30.0])[0, :2, 0], [(x[3:] - x[:3]) @ [1, 0, -0.3], x[2]])


def test_the_jacobians_and_input_gains_are_the_functions_slopes(tmp_path):
    model = chain_rig(tmp_path).model
    cases.assert_jacobians(model)
    numeric = NumericModel(model)
    np.testing.assert_allclose(numeric.call("input_gains", 6, numeric.at_rest()), [0, 0, 0, -1, -1, -1], atol=1e-12)


def test_each_of_many_sets_of_parameters_gets_its_own_matrices(tmp_path):
    numeric, rng = NumericModel(chain_rig(tmp_path).model), np.random.default_rng(0)
    z = np.repeat(numeric.at_rest()[:, None], 400, axis=1)
    z[:6], z[numeric.parameters] = rng.normal(size=(6, 400)), z[numeric.parameters] * np.linspace(0.5, 1.5, 400)
    for column, found in zip(z.T, numeric.call("sense", 3, z).T, strict=True):
        K, M = np.tensordot(column[6:9], list(PARTS.values()), 1), np.diag(MASSES)
        expected = -np.linalg.solve(M, K @ column[:3] + modal_damping(K, M, column[9]) @ column[3:6])
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_modes_have_the_stated_damping_whatever_the_stiffness(tmp_path):
    theta = np.array([900.0, 7000.0, 2000.0, 0.04])
    modes = find_modes(NumericModel(chain_rig(tmp_path).model), theta, np.diag([50, 50, 50, 0.003]) ** 2)
    expected = cases.hertz(np.tensordot(theta[:3], list(PARTS.values()), 1), np.diag(MASSES))
    np.testing.assert_allclose([mode.frequency for mode in modes], expected)
    np.testing.assert_allclose([(mode.damping, mode.damping_sd) for mode in modes], [(0.04, 0.003)] * 3, rtol=1e-3)


@pytest.mark.parametrize(("kind", "tolerance"), [("ekf", 1e-3), ("rbpf", 5e-3)])
def test_filters_find_the_truth_and_give_the_same_bits_however_the_rows_are_split(kind, tolerance, tmp_path):
    rig, rows = chain_rig(tmp_path), cases.chain_record()
    whole, split = rig.build_filter(kind), rig.build_filter(kind)
    expected = whole.process(rows).mean
    np.testing.assert_array_equal(np.vstack([split.process(part).mean for part in np.array_split(rows, 77)]), expected)
    assert (np.abs(expected[-1, 6:] / list(TRUTH.values()) - 1) < tolerance * np.array([1, 1, 1, 20])).all()


def test_the_simulator_follows_the_true_parameters(tmp_path):
    motion = {"type": "harmonic", "amplitude": 1, "frequency": 2.8}
    source = {"type": "simulation", "noise_share": 0, "offset_share": 0, "motion": motion}
    readings = simulated_record(chain_rig(tmp_path, source=source), duration=3).whole().readings
    expected = cases.chain_response(np.sin(2 * np.pi * 2.8 * np.arange(15_000) / 5000), 5000)[::10]
    np.testing.assert_allclose(readings[:, 1:], expected, atol=1e-4 * np.abs(expected).max())

"""Demands and limits of models from matrices, against SciPy's simulation of the whole structure."""

import numpy as np
import pytest
import yaml
from scipy import signal

import shakeid
from shakeid.output.tables import demand_rows
from shakeid.rig import shipped_rigs
from tests.estimator.models import linear_cases as cases
from tests.estimator.records import MASSES, G, events

RATE, FINE = 200, 5


def building_record():
    """Rows for the shipped rig `building`; and the true drifts, shears and accelerations, in x and then in y."""
    arms = np.array([[1, 0, -0.3], [1, 0, 0.3], [0, 1, 0.4], [0, 1, -0.4]])
    K = np.kron([[2, -1], [-1, 1]], arms.T @ np.diag([9000, 6000, 12000, 10000]) @ arms)
    M, base = np.kron(np.eye(2), np.diag([10, 10, 10 / 12])), np.tile(np.eye(3, 2), (2, 1))
    sense = -np.linalg.solve(M, np.hstack([K, cases.modal_damping(K, M, [0.02] * 6)]))
    rng, time = np.random.default_rng(0), np.arange(15 * RATE * FINE) / (RATE * FINE)
    band = signal.butter(4, [0.5, 18], "bandpass", fs=RATE * FINE, output="sos")
    ground = signal.sosfilt(band, rng.normal(size=(len(time), 2)), axis=0) * np.clip((time - 1) / 4, 0, 1)[:, None]
    ground *= [8, 3]
    system = np.vstack([np.eye(6, 12, 6), sense]), np.vstack([0 * base, -base]), sense, 0 * base
    a, x = (part[::FINE] for part in signal.lsim(system, ground, time)[1:])
    rows = np.column_stack([ground[::FINE], a[:, 0], a[:, 3:] @ arms[:3].T]) / G
    sways, drift = [0, 3, 1, 4], np.kron(np.eye(2), [[1, 0], [-1, 1]])
    truth = x[:, sways] @ drift.T, -10 * a[:, sways] @ np.linalg.inv(drift), a[:, sways]
    return rows + 0.02 * rows.std(axis=0) * rng.normal(size=rows.shape), [abs(each).max(axis=0) for each in truth]


def test_a_building_has_demands_and_limits_in_each_direction():
    rows, (drifts, shears, accelerations) = building_record()
    keys = yaml.safe_load(shipped_rigs()["building"].read_text(encoding="utf-8"))
    limits = {"drift_ratio": [None, 0.8 * drifts[3] / 0.45], "base_shear": 0.8 * shears[0]}
    estimator = shakeid.load_rig(keys | {"limits": limits}).build_filter()
    estimator.process(rows)
    found = estimator.demands
    places = [(1, "x"), (2, "x"), (1, "y"), (2, "y")]
    for peaks, true in ((found.drift, drifts), (found.acceleration, accelerations)):
        assert [(each.storey, each.direction) for each in peaks] == places
        assert [each.peak for each in peaks] == pytest.approx(true, rel=0.03)
    assert [drift.shear for drift in found.drift] == pytest.approx(shears, rel=0.03)
    assert [drift.ratio for drift in found.drift] == pytest.approx(drifts / 0.45, rel=0.03)
    assert (found.base_shear.direction, found.base_shear.peak) == ("x", pytest.approx(shears[0], rel=0.03))
    passed = {tuple(map(e.details.get, ("quantity", "storey", "direction"))) for e in events(estimator, "limit")}
    assert passed == {("drift_ratio", 2, "x"), ("drift_ratio", 2, "y"), ("base_shear", 1, "x")}
    assert demand_rows(found).rows[2][0] == "peak drift, storey 1 in y"


def test_a_storeys_force_is_the_inertia_above_it_unless_other_drifts_add_up_to_its_own(tmp_path):
    """The roof's drift against the first floor is the sum of the two upper storeys'."""
    drifts = [{"at": at} for at in (1, {2: 1, 1: -1}, {3: 1, 2: -1}, {3: 1, 1: -1})]
    rig, theta = cases.chain_rig(tmp_path, {"drifts": drifts}), list(cases.TRUTH.values())
    assert [element.force is None for element in rig.model.elements] == [False, True, True, True]
    response = cases.transfer(rig, theta, [20.0])[0, :, 0]
    extras = dict(zip(rig.model.extras, response[3:], strict=True))
    assert [extras["force1"], extras["base_shear"]] == pytest.approx([-MASSES @ response[:3]] * 2)
    assert extras["acceleration4"] == pytest.approx(response[2])
    assert extras["drift4"] == pytest.approx((response[2] - response[0]) / -400)

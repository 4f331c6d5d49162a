import numpy as np
import pytest

import shakeid
from estimator.fitting.free_run import free_run
from tests.estimator import records


@pytest.mark.parametrize("first", [0, 3000])
def test_the_true_model_leaves_only_noise_and_a_wrong_one_does_not(first):
    model, rows = shakeid.load_rig("frame").model, records.frame()[0][first:]

    def error(values):
        return np.std(free_run(model, 1000, values, rows) - rows[:, 1:], axis=0) / rows[:, 1:].std(axis=0)

    assert error(records.FRAME).max() < 0.07
    assert error(records.FRAME | {"k1": 2600}).min() > 0.5


def test_storey_forces_balance_the_floors_above():
    rig, (rows, states) = shakeid.load_rig("frame"), records.frame()
    found = dict(zip(rig.model.extras, rig.build_filter("ekf").process(rows).extras.T, strict=True))
    inertia = records.MASSES * (states @ np.hstack(records.frame_matrices(records.FRAME)).T)
    for values, truth in (
        (found["force2"], -inertia[:, 1:].sum(axis=1)),
        (found["drift2"], states[:, 1] - states[:, 0]),
    ):
        assert np.std((values - truth)[5000:]) < 0.01 * np.std(truth[5000:])


def test_a_later_stretch_keeps_its_time(tmp_path):
    """x' = sin t − x settles on (sin t − cos t)/2."""
    model = {"type": "equations", "states": {"x": "sin(t) - k * x"}}
    rig = records.rig_from(
        tmp_path, model=model, parameters={"k": {"guess": 1, "sd": 0.5}}, channels={"x": {"measures": "x"}}
    )
    time = 11 + np.arange(3000) / 100
    x = (np.sin(time) - np.cos(time))[:, None] / 2
    assert free_run(rig.model, 100, {"k": 1.0}, x, start=11)[1000:] == pytest.approx(x[1000:], abs=1e-3)

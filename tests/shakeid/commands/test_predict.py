"""`predict`, and `check` on a record that yields, as commands."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.estimator import specimens
from tests.estimator.specimens import G, Motion
from tests.estimator.yielding import frames
from tests.shakeid.analysis.runs import saved as saved_record
from tests.shakeid.rig.simulator.rigs import command, saved


@pytest.fixture
def run_command(monkeypatch, capsys):
    return lambda *words: command(monkeypatch, capsys, *words)


def shaken():
    return frames.shaken(
        "checked", 1, degrading=0.0, storeys=2, highpass=0.0
    )  # the estimator's tests share its kernels


def test_a_stronger_earthquake_is_predicted_and_a_wrong_fit_is_refused(run_command, tmp_path):
    frame, run, rig = shaken()
    rig = saved(tmp_path, frames.with_yields(rig, frame, 1))
    result = json.loads(run_command("identify", rig, saved_record(tmp_path / "run.csv", run.columns), "--json")[1])
    rng = np.random.default_rng(0)
    sensors = replace(specimens.fit_sensors(rng, frame), highpass=0.0)
    stronger = specimens.shake(rng, frame, sensors, [Motion("rest", 2), Motion("quake", 50, 4.5)])
    motion = saved_record(tmp_path / "next.csv", {"time": stronger.columns["time"], "table": stronger.table / 2 / G})

    def predicted(fit, *more):
        (tmp_path / "fit.json").write_text(json.dumps(fit))
        return run_command("predict", rig, motion, "--fit", tmp_path / "fit.json", "--scale", 2, *more)

    first = json.loads(predicted(result, "--json")[1])["demands"]["drift"][0]
    assert abs(first["peak"] - np.abs(stronger.drifts[:, 0]).max()) < 2 * first["sd"] < first["peak"]
    assert "peak drift, storey 2" in predicted(result)[1]

    found = result["filters"]["ekf"]
    for change, cause in (({"verdict": {"grade": "unusable"}}, "unusable"), ({"parameters": {}}, "another rig")):
        status, _, message = predicted(result | {"filters": {"ekf": found | change}})
        assert status == 2 and cause in message


@pytest.mark.parametrize("sign", [1, -1])
def test_yielding_is_no_fault_of_wiring_and_hides_none(sign, run_command, tmp_path):
    _, run, rig = shaken()
    record = saved_record(tmp_path / "run.csv", run.columns | {"a1": sign * run.columns["a1"]})
    check = json.loads(run_command("check", saved(tmp_path, rig), record, "--json")[1])
    assert check["verified"]
    assert [(found["type"], found["channels"]) for found in check["findings"]] == [("sign", ["a1"])] * (sign < 0)

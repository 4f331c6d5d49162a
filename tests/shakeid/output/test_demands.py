"""Demands and limits, as the report, the terminal and the dashboard show them."""

import io

import numpy as np
import pytest
from rich.console import Console

import shakeid
from shakeid.analysis.identify import identify_record
from shakeid.live.terminal import Terminal
from shakeid.messages import Event
from shakeid.output.files import Outputs
from tests.estimator import records
from tests.estimator.demands.frames import frame_rig
from tests.shakeid.analysis.test_identify import saved
from tests.shakeid.dashboard import stream
from tests.shakeid.dashboard.test_content import shown
from tests.shakeid.output.report.test_report import table


@pytest.mark.parametrize("smooth", [False, True])
def test_the_report_and_the_estimates(smooth, tmp_path):
    rows, states = records.frame()
    peak, record = np.abs(states[:, 0]).max(), saved(tmp_path / "record.csv", rows)
    rig = frame_rig(tmp_path, limits={"drift": [float(0.99 * peak), None, None]})
    with Outputs(rig, ["ekf"], tmp_path / "out.npz", tmp_path / "report.html", [record]) as outputs:
        result = identify_record(rig, rig.open_record([record]), ["ekf"], smooth=smooth, outputs=outputs)
        outputs.finish(result)
    assert [event["storey"] for event in result.events if event["type"] == "limit"] == [1]
    first = table(tmp_path / "report.html", "What the specimen went through")[0]
    assert (float(first["Estimate"]), first["Unit"]) == (pytest.approx(1000 * peak, rel=0.01), "mm")
    (motion,) = table(tmp_path / "report.html", "The table&#x27;s motion")
    assert float(motion["Peak acceleration (g)"]) == pytest.approx(np.abs(rows[:, 0] - rows[:, 0].mean()).max(), 0.01)
    with np.load(tmp_path / "out.npz") as estimates:
        assert estimates["k1"][0] == pytest.approx(records.FRAME["k1"] if smooth else 3500, rel=0.002)
        assert np.std(estimates["x1"] - states[:, 0]) < 0.02 * np.std(states[:, 0])


@pytest.mark.parametrize(
    ("rig", "kind", "words"), [("frame", "rbpf", "Gaussian filters"), ("beam", None, "Load tests")]
)
def test_smoothing_is_refused_where_it_cannot_be_done(rig, kind, words):
    with pytest.raises(shakeid.InputError, match=words):
        shakeid.identify(rig, filters=kind and [kind], smooth=True)


def passed(time, quantity, storey):
    return Event("limit", time, "ekf", "Passed.", {"quantity": quantity, "storey": storey, "value": 1.0, "limit": 0.9})


def test_the_banner_names_each_limit_once_and_stays():
    info = stream.meta()
    messages = [info, passed(1.5, "drift_ratio", 2), passed(2, "base_shear", 1), passed(9, "drift_ratio", 2)]
    messages += [*stream.shaking(info, 9, 10), stream.status(info)]
    expected = "⚠ LIMIT PASSED · storey 2 drift ratio at 1.50 s  ·  base shear at 2.00 s"
    assert shown(*messages)["limit"] == expected
    assert shown(info, *stream.shaking(info, 0, 1))["limit"] == ""

    terminal = Terminal(Console(file=(text := io.StringIO()), width=120))
    for message in messages:
        terminal.take(message)
    terminal.leave()
    assert expected in text.getvalue()

import json
import re
from html import unescape

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.signal import lsim

from shakeid import load_rig
from shakeid.analysis.identify import identify_record
from shakeid.output.files import Outputs
from shakeid.output.report import fit
from shakeid.output.results import FilterResult, Result
from shakeid.rig import shipped_rigs
from tests.pages import MARKUP, browser_page


def save_record(path, cubic=False):
    """Eight seconds of the shipped frame, by SciPy. `cubic` distorts the top floor's sensor, as no model does."""
    rng, time = np.random.default_rng(0), np.arange(8000) / 1000
    table = sum(0.2 * np.sin(2 * np.pi * frequency * time) for frequency in rng.uniform(1, 15, 30))
    table *= np.clip(time - 0.5, 0, 1)
    drift = np.eye(3) - np.eye(3, k=-1)
    floors = -np.hstack([3000 * drift.T @ drift, 0.6 * drift.T @ drift]) / [[1.8685], [1.8685], [1.7058]]
    system = np.vstack([np.eye(3, 6, k=3), floors]), np.repeat([[0], [-1]], 3, axis=0), floors, np.zeros((3, 1))
    readings = np.column_stack([table, lsim(system, table, time)[1]]) / 9.80665
    readings[:, 3] += cubic * 0.3 * readings[:, 3] ** 3
    readings += rng.normal(0, [1e-5, 2e-3, 2e-3, 2e-3], readings.shape)
    np.savetxt(path, np.column_stack([time, readings]), delimiter=",", header="time,table,a1,a2,a3", comments="")
    return path


def report_of(rig, record, folder, events=()):
    with Outputs(rig, ["ekf"], None, folder / "report.html", [record]) as outputs:
        result = identify_record(rig, rig.open_record([record]), ["ekf"], outputs=outputs)
        result.events += events
        return outputs.finish(result)[0], result


def table(path, heading):
    """The rows of the first table under a heading."""
    text = path.read_text(encoding="utf-8").split(f"<h2>{heading}</h2>")[1].split("</table>")[0]
    head, *rows = ([unescape(c) for c in re.findall(r"<t[hd][^>]*>(.*?)</t", row)] for row in text.split("<tr>")[1:])
    return [dict(zip(head, row, strict=True)) for row in rows]


def errors(path):
    return [float(row["Error"].removesuffix(" %")) for row in table(path, "Simulated and measured response")]


def test_a_right_model_runs_free_and_leaves_white_residuals(tmp_path):
    path, result = report_of(load_rig("frame"), save_record(tmp_path / "a.csv"), tmp_path)
    for row in table(path, "Parameters"):
        found = result.filters["ekf"].parameters[row["Parameter"]]
        assert float(row["Estimate"]) == pytest.approx(found.mean, abs=found.sd / 10)
    assert len(table(path, "Modes")) == 3
    assert max(errors(path)) < 3
    for row in table(path, "Residual checks"):
        assert row["Verdict"] != "not white"
        assert float(row["RMS"].removesuffix(" g")) == pytest.approx(0.002, rel=0.15)
    drift = np.eye(3) - np.eye(3, k=-1)
    truth = np.sqrt(eigvalsh(3000 * drift.T @ drift, np.diag([1.8685, 1.8685, 1.7058]))) / (2 * np.pi)
    for row, frequency in zip(table(path, "Model beside measurement"), truth, strict=True):
        assert [float(row["Measured (Hz)"]), float(row["Model (Hz)"])] == pytest.approx([frequency] * 2, rel=0.002)
        assert float(row["MAC"]) > 0.99


def test_a_wrong_model_shows(tmp_path):
    path, _ = report_of(load_rig("frame"), save_record(tmp_path / "a.csv", cubic=True), tmp_path)
    assert table(path, "Residual checks")[2]["Verdict"] == "not white"
    assert errors(path)[2] > 5


def test_checks_keep_to_what_followed_a_change_and_to_their_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "NUMBERS", 50 * 2000)  # 2000 rows of this rig
    change = {"type": "change", "time": 5.0, "filter": "ekf", "parameter": "k2", "message": "It fell."}
    path, _ = report_of(load_rig("frame"), save_record(tmp_path / "a.csv"), tmp_path, [change])
    assert table(path, "Simulated and measured response")[0]["Time (s)"] in ("5.0 to 7.0", "6.0 to 8.0")
    assert 'class="warning">Change at 5.00 s: It fell.' in path.read_text(encoding="utf-8")


def test_a_run_that_ended_before_its_first_sample_still_gets_a_page(tmp_path):
    empty = {"ekf": FilterResult(parameters={}, modes=[], nis=None)}
    outputs = Outputs(load_rig("frame"), ["ekf"], None, tmp_path / "report.html")
    [path] = outputs.finish(Result(rate=None, samples=0, lost=0, filters=empty, events=[]))
    assert "0 samples" in path.read_text(encoding="utf-8")


def test_the_page_draws_offline_and_names_stay_text(tmp_path):
    text = shipped_rigs()["frame"].read_text(encoding="utf-8")
    text = re.sub(r"(?m)^name: .*", lambda _: f"name: {json.dumps(MARKUP)}", text)
    text = text.replace("a3: {", f"{json.dumps(MARKUP)}: {{from: a3, ").replace("k1", json.dumps("$$k$$"))
    (tmp_path / "rig.yaml").write_text(text, encoding="utf-8")
    event = {"type": "misfit", "time": 1.0, "filter": "ekf", "message": MARKUP}
    path, _ = report_of(load_rig(tmp_path / "rig.yaml"), save_record(tmp_path / "a.csv"), tmp_path, [event])
    with browser_page() as page:
        page.goto(path.as_uri())
        page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        assert page.locator(".bk-Figure").count() == 6 + (1 + 3 + 1) + (3 + 3 * 3) + 2 * 3 + 2 * 3
        assert page.inner_text("h1") == MARKUP
        assert page.locator("img").count() == 0


def test_the_measured_frame(shared, tmp_path):
    rig = load_rig(shared / "acceptance/rigs/berkeley.yaml")
    path, _ = report_of(rig, shared / "data/berkeley_frame/flexible3_northridge.csv", tmp_path)
    assert float(table(path, "Modes")[0]["Frequency (Hz)"]) == pytest.approx(3.688, rel=0.03)
    assert {row["Verdict"] for row in table(path, "Residual checks")} == {"not white"}

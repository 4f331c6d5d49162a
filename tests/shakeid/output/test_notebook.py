"""The library in a notebook: dictionaries and DataFrames in, tables and plots out."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import msgspec
import numpy as np
import pytest

import shakeid
from shakeid.output import series
from tests.pages import MARKUP
from tests.shakeid.analysis.runs import RATE, frame_keys, run, saved, specimen

pandas = pytest.importorskip("pandas")


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    return shakeid.identify(frame_keys(), saved(tmp_path_factory.mktemp("runs") / "run.csv", run(0)))


FORMS = {
    "dictionary": lambda frame: ({name: list(frame[name]) for name in frame}, None),
    "shuffled": lambda frame: (frame[["a3", "time", "a1", "table", "a2"]].assign(remark="fine"), None),
    "rate": lambda frame: (frame.drop(columns="time"), RATE),
    "index": lambda frame: (frame.set_index("time"), None),
    "stamps": lambda frame: (
        frame.drop(columns="time").set_index(pandas.date_range("2026-01-01", periods=len(frame), freq="5ms", tz="UTC")),
        None,
    ),
    "nullable": lambda frame: (frame.astype("Float64").rename(columns={"a1": "A1 (g)"}), None),
    "structured": lambda frame: (frame.to_records(index=False), None),
}


@pytest.mark.parametrize("form", FORMS)
def test_data_in_memory_give_what_their_file_does(form, from_file):
    data, rate = FORMS[form](pandas.DataFrame(run(0)))
    found = shakeid.identify(frame_keys(), data, rate=rate).filters["ekf"].parameters["k2"].mean
    assert found == pytest.approx(from_file.filters["ekf"].parameters["k2"].mean, rel=1e-6)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (np.zeros((100, 4)), "have no names"),
        ({"table": np.zeros(100), "a1": np.zeros(99)}, "'table' has 100 readings and 'a1' 99"),
        ({"time": np.arange(9.0), "table": np.ones(9)}, "no column 'a1'"),
        ({"table": np.zeros((9, 2))}, r"shape \(9, 2\)"),
        (dict.fromkeys(("table", "a1", "a2", "a3"), np.sin(np.arange(99))), "rate"),
        ({}, "no readings"),
    ],
)
def test_data_that_cannot_be_matched_are_refused(data, words):
    with pytest.raises(shakeid.InputError, match=words):
        shakeid.identify(frame_keys(), data)


def test_a_dictionary_s_mistake_is_named_by_its_keys():
    keys = frame_keys()
    keys["model"]["storeys"][1]["mass"] = np.float64(-1)
    with pytest.raises(shakeid.InputError, match="model > storeys > 2 > mass"):
        shakeid.load_rig(keys)


def test_a_filter_takes_columns_by_name():
    frame, rig = pandas.DataFrame(run(0))[["a3", "time", "a1", "table", "a2"]][:800], shakeid.load_rig(frame_keys())
    in_order, by_name, by_row = (rig.build_filter("ekf", RATE) for _ in range(3))
    in_order.process(frame[rig.channels].to_numpy()), by_name.process(frame)
    for _, row in frame.iterrows():
        by_row.step(row)
    assert in_order.parameters == by_name.parameters == by_row.parameters
    with pytest.raises(ValueError, match="'a2' needs one column"):
        by_name.process(frame.drop(columns="a2"))


def test_the_estimates_end_at_the_result_and_stay_out_of_its_json(from_file):
    frame, found = from_file.estimates["ekf"].to_frame(), from_file.filters["ekf"].parameters["k1"]
    assert (len(frame), frame["k1"].iloc[-1]) == (20 * RATE, found.mean)
    assert np.corrcoef(frame["drift1"][1000:], specimen(0).drifts[1000:, 0])[0, 1] > 0.98
    assert "estimates" not in json.loads(msgspec.json.encode(from_file))
    assert len(shakeid.identify(frame_keys(), run(0), passes=2).estimates["ekf"]["time"]) == 20 * RATE


def test_estimates_that_are_too_large_are_not_kept(monkeypatch):
    monkeypatch.setattr(series, "MAX_KEPT", 1000)
    result = shakeid.identify(frame_keys(), run(0))
    assert "k1" in result._repr_html_()
    with pytest.raises(shakeid.InputError, match="--estimates"):
        result.estimates["ekf"]


def test_what_is_read_shows_its_names_as_text_and_keeps_its_units(tmp_path):
    columns = run(0)
    found = shakeid.read(
        saved(tmp_path / "run.csv", {"time": columns["time"], "a (g)": columns["a1"], "temp": columns["a2"]})
    )
    assert (list(found), found.units["a"], found.rate) == (["time", "a", "temp"], "g", pytest.approx(RATE))
    np.testing.assert_array_equal(found["a"], columns["a1"])
    assert shakeid.read(found.to_frame()).units == found.units
    shown = shakeid.modes({MARKUP: columns["a3"], "b": columns["a1"]}, rate=RATE)._repr_html_()
    assert "<img" not in shown and "onerror" in "".join(ElementTree.fromstring(shown).itertext())


def test_the_example_notebook_runs_and_finds_the_damage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = json.loads((Path(__file__).parents[3] / "examples" / "test_day.ipynb").read_text(encoding="utf-8"))
    names, shown = {}, []
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            *body, last = cell["source"]
            exec("".join(body), names)
            shown.append(getattr(eval(last, names), "_repr_html_", str)())
    assert sum("<svg" in html for html in shown) >= 3
    assert float(re.search(r"k2 has changed by −([\d.]+) %", "".join(shown))[1]) == pytest.approx(15, abs=2)

"""From a rig file to a result."""

import re
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import yaml

from daq.errors import InputError
from shakeid.analysis.load_tests.identify import identify_tests
from shakeid.analysis.load_tests.simulate import simulate_tests
from shakeid.rig import load_rig, shipped_rigs
from tests.shakeid.analysis.load_tests.rigs import C, K, means, oscillator, saved, span


def shipped(name):
    return yaml.safe_load(shipped_rigs()[name].read_text(encoding="utf-8"))


def simulated(rig, folder, seed=0):
    return load_rig(simulate_tests(rig, folder / "simulated", seed)[-1])


@pytest.mark.parametrize("name", ["beam", "truss"])
def test_shipped_rigs_recover_their_true_values(name, tmp_path):
    rig = simulated(load_rig(name), tmp_path)
    result = identify_tests(rig)
    assert not result.events
    for key, found in result.filters["neumann"].parameters.items():
        truth = rig.spec.parameters[key].truth
        assert abs(found.mean - truth) < 4 * found.sd
        assert key[0] in "mp" or found.mean == pytest.approx(truth, rel=0.04)


def test_the_beam_has_the_paper_s_frequencies_on_a_finer_mesh_too(tmp_path):
    rig = shipped("beam")
    rig["model"]["divisions"] = 3
    found = identify_tests(simulated(saved(tmp_path, rig), tmp_path)).filters["neumann"]
    assert len(found.parameters) == 32
    assert [2 * np.pi * mode.frequency for mode in found.modes[:2]] == pytest.approx([251.28, 697.23], rel=0.003)


def test_too_few_passes_are_reported(tmp_path):
    rig = shipped("beam")
    del rig["tests"][:2]
    result = identify_tests(simulated(saved(tmp_path, rig), tmp_path), passes=1)
    assert [event["type"] for event in result.events] == ["divergence"]
    assert len(result.filters["neumann"].passes) == 1
    assert result.filters["neumann"].parameters["EI1"].sd_is_lower_bound


def test_a_midspan_test_cannot_tell_left_from_right(tmp_path):
    rig, truth = span(), {"left": 0.6e6, "right": 1.3e6}
    rig["model"]["elements"] = [{"length": 2, "EI": name, "mass": 30, "damping": 8} for name in truth]
    rig["model"]["divisions"] = 2
    rig["parameters"] = {name: {"guess": 1e6, "sd": 4e5, "truth": value} for name, value in truth.items()}
    rig["channels"]["w"]["measures"] = "acceleration"
    rig["tests"] = [{"type": "frf", "file": "data.csv", "force": {"x": 2}, "simulate": {"rows": 300}}]
    result = identify_tests(simulated(saved(tmp_path, rig), tmp_path))
    found = result.filters["neumann"]
    assert [event["type"] for event in result.events] == ["ambiguous"]
    assert sorted(p.mean for p in found.parameters.values()) == pytest.approx([0.6e6, 1.3e6], rel=0.01)
    assert all(abs(p.mean - truth[name]) < 2.1 * p.sd for name, p in found.parameters.items())
    assert found.modes[0].frequency_sd < 0.01 * found.modes[0].frequency


@pytest.mark.parametrize("band", [[4, 35], None])
def test_measured_frame(shared, band, tmp_path):
    floors = (1, 2, 3)
    rig = oscillator(file=str(shared / "data/southampton_frf/Experimental.csv"), band=band)
    rig["model"]["storeys"] = [{"mass": 5.201, "spring": f"k{i}", "damper": f"c{i}"} for i in floors]
    rig["parameters"] = {f"k{i}": {"guess": 52000, "sd": 15000} for i in floors}
    rig["parameters"] |= {f"c{i}": {"guess": 2, "sd": 2} for i in floors}
    rig["channels"] = {f"a{i}": {"measures": "acceleration", "floor": i} for i in floors}
    result = identify_tests(saved(tmp_path, rig))
    found = result.filters["neumann"]
    assert [mode.frequency for mode in found.modes] == pytest.approx([6.512, 17.462, 26.503], rel=0.001)
    assert [found.parameters[f"k{i}"].mean for i in floors] == pytest.approx([42820, 48450, 37900], rel=0.005)
    assert [event["type"] for event in result.events] == ["misfit"]


def test_the_manual_s_rig_works(tmp_path):
    page = (Path(__file__).parents[4] / "docs/guides/ambient-and-hammer.md").read_text(encoding="utf-8")
    rig = simulated(saved(tmp_path, yaml.safe_load(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[0])), tmp_path)
    assert means(rig) == pytest.approx([unknown.truth for unknown in rig.spec.parameters.values()], rel=0.03)


def test_simulation_is_seeded_and_never_overwrites(tmp_path):
    rig = saved(tmp_path, oscillator())
    first, again, other = (
        simulate_tests(rig, tmp_path / name, seed)[0] for name, seed in zip("abc", (1, 1, 2), strict=True)
    )
    with pytest.raises(InputError, match="never overwrites"):
        simulate_tests(rig, tmp_path / "a", 2)
    with pytest.raises(InputError, match="never overwrites"):
        simulate_tests(rig, tmp_path, 2)
    assert first.read_text() == again.read_text() != other.read_text()
    assert not (tmp_path / "data.csv").exists()


def test_a_simulated_copy_reads_its_own_files(tmp_path):
    rig = oscillator({"unit": "g", "scale": -2.5, "from": 7}, file="../measured.uff")
    rig["channels"] = {"=top floor": rig["channels"]["a"]}
    assert means(simulated(saved(tmp_path, rig), tmp_path)) == pytest.approx([K, C], rel=0.02)
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["rig.yaml", "rig.yaml", "test1.csv"]


def test_report(tmp_path):
    rig = oscillator() | {"name": "<b>frame</b>"}
    rig["channels"]["x"] = {"measures": "displacement"}
    rig["tests"].append({"type": "load_steps", "file": "pull.csv", "loads": [{"floor": 1, "load": 10}]})
    identify_tests(simulated(saved(tmp_path, rig), tmp_path), report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for part in ("&lt;b&gt;frame", "storey 1", "Frequency response: data.csv", "Load steps: pull.csv", "pseudo-time"):
        assert part in page
    assert "<b>frame" not in page


@pytest.mark.parametrize(
    ("base", "keys", "value", "message"),
    [
        ("span", ("model", "supports"), [{"node": 0, "fix": "deflection"}], "mechanism: nothing resists .* at 4 m"),
        ("span", ("model", "supports", 1, "node"), 3, "supports > 2 > node: there is no node 3"),
        ("span", ("model", "supports", 1, "spring"), 5, "would do nothing"),
        ("span", ("model", "elements", 0, "EI"), "Ei", "Did you mean 'EI'"),
        ("span", ("model", "elements", 0, "damping"), 2, "give 'mass' too"),
        ("span", ("model", "divisions"), 10**6, "the limit is 500"),
        ("span", ("parameters", "spare"), {"guess": 1, "sd": 1}, "does not use"),
        ("span", ("parameters", "EI", "guess"), -1, "cannot be negative"),
        ("span", ("channels", "w", "x"), 4000, "off the beam"),
        ("span", ("channels", "w", "floor"), 1, "'floor' does not apply"),
        ("span", ("channels", "w", "measures"), "strain", "add 'depth'"),
        ("span", ("channels", "w", "unit"), "g", "reads displacement"),
        ("span", ("tests", 0, "noise"), {"W": 1}, "Did you mean 'w'"),
        ("span", ("tests", 0), {"type": "frf", "file": "data.csv", "force": {"x": 1}, "band": [1, 9]}, "its 'mass'"),
        ("span", ("tests",), [], "no 'tests'"),
        ("truss", ("model", "supports", 0, "fix"), ["y"], "mechanism: nothing resists motion of L0 in x"),
        ("truss", ("model", "nodes", "spare"), [5, 5], "nothing resists motion of spare in x"),
        ("truss", ("model", "nodes", "L1"), [0, 0], "members > 1: its two ends"),
        ("truss", ("channels", "e1", "member"), 26, "from 1 to 25"),
        ("truss", ("tests", 0, "path"), None, "add 'path'"),
        ("oscillator", ("model", "storeys", 0, "cubic"), 5, "need a linear structure"),
    ],
)
def test_mistakes_are_named(base, keys, value, message, tmp_path):
    rig = {"span": span, "oscillator": oscillator, "truss": lambda: shipped("truss")}[base]()
    reduce(getitem, keys[:-1], rig)[keys[-1]] = value
    with pytest.raises(InputError, match=rf"rig\.yaml.*{message}"):
        simulated(saved(tmp_path, rig), tmp_path)


def test_a_test_listed_twice_is_refused(tmp_path):
    rig = span()
    rig["tests"].append(dict(rig["tests"][0]))
    with pytest.raises(InputError, match="test 1 already reads 'w'"):
        identify_tests(saved(tmp_path, rig, "position,w\n1,0.001\n"))

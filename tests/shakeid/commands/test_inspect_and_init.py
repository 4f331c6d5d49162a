import json

import numpy as np
import pytest
from typer.testing import CliRunner

from daq.errors import InputError
from shakeid.cli import build_app
from shakeid.rig import load_rig
from tests.estimator.demands.drawn import drawn
from tests.replay.formats import writers
from tests.replay.reading import replayed, timed, written


def run(*words):
    return CliRunner().invoke(build_app(words[0]), list(map(str, words)), catch_exceptions=False).stdout


def drafted(folder, *files):
    run("init", *files, "--output", folder / "rig.yaml")
    return load_rig(folder / "rig.yaml")


def test_inspect(tmp_path):
    path = written(tmp_path, "time,[bold]a (g),b\n0,1,\n0.5,-3,2\n1,2,1\n")
    first, second = json.loads(run("inspect", path, "--json"))["channels"]
    assert first.items() >= {"name": "[bold]a", "unit": "g", "samples": 3, "rate": 2, "first": 1, "peak": -3}.items()
    assert second.items() >= {"unit": None, "first": 2, "missing": 1, "column": 3}.items()
    assert "[bold]a" in run("inspect", path)


def test_inspect_shows_the_columns_under_a_faulty_clock(tmp_path):
    found = json.loads(run("inspect", timed(tmp_path, [0, 0.1, 0.2, 0, 0.1]), "--json"))
    assert [(channel["name"], channel["rate"]) for channel in found["channels"]] == [("row", None)]
    assert "goes back" in found["notes"][0]


def test_a_draft_without_a_record_loads(tmp_path):
    assert load_rig(written(tmp_path, run("init"), "rig.yaml")).channels == ["table", "a1", "a2", "a3"]


def test_a_draft_guesses_roles_floors_and_stiffness(tmp_path):
    time = np.arange(2000) / 100
    motion = np.sin(2 * np.pi * 4 * time)
    header = "time,acc 2 (g),Table (g),LVDT 1 [mm],temperature (°C)"
    table = np.column_stack([time, motion, motion**3, 2 * motion, motion + 20])
    np.savetxt(tmp_path / "test.csv", table, delimiter=",", header=header, comments="", encoding="utf-8")
    (tmp_path / "rigs").mkdir()
    rig = drafted(tmp_path / "rigs", tmp_path / "test.csv")
    roles = [(c.input or c.measures, c.floor, c.unit) for c in rig.spec.channels.values()]
    assert roles == [("acceleration", 2, "g"), ("base_acceleration", None, "g"), ("displacement", 1, "mm")]
    assert rig.spec.model.damping.modal == ["zeta1", "zeta2"]
    k = rig.spec.parameters["k1"].guess
    assert np.sqrt(np.linalg.eigvalsh([[2 * k, -k], [-k, k]])[0]) / (2 * np.pi) == pytest.approx(4, rel=0.03)
    record = rig.open_record([rig.resolve(file) for file in rig.spec.source.files])
    np.testing.assert_array_equal(replayed(record)[0], table[:, 1:4])


@pytest.mark.parametrize("header", ["a: {b},x #1", "1,no", "a,a", 'é*,"q""\'\\"', "true,&x"])
def test_names_stay_names_in_a_draft(header, tmp_path):
    path = written(tmp_path, f"time,{header}\n0,1,2\n0.1,5,3\n0.2,2,1\n")
    assert replayed(drafted(tmp_path, path).open_record([path]))[0].tolist() == [[1, 2], [5, 3], [2, 1]]


def test_a_draft_from_one_file_per_sensor(tmp_path):
    files = [timed(tmp_path, [0, 0.1, 0.2], name=f"{stem}.csv", values=[3, 1, 2]) for stem in ("floor1", "ground")]
    rig = drafted(tmp_path, *files)
    assert rig.spec.channels["ground"].input == "base_acceleration"
    assert rig.spec.channels["floor1"].origin == "floor1:row"
    assert rig.open_record(files).samples == 3


def test_a_draft_invents_no_rate_and_overwrites_nothing(tmp_path):
    assert drafted(tmp_path, written(tmp_path, "u,y\n1,2\n5,3\n2,1\n")).spec.rate is None
    writers.peer(tmp_path / "motion.AT2")
    before = (tmp_path / "rig.yaml").read_bytes()
    with pytest.raises(InputError, match="exists"):
        drafted(tmp_path, tmp_path / "motion.AT2")
    assert (tmp_path / "rig.yaml").read_bytes() == before
    assert load_rig(written(tmp_path, run("init", tmp_path / "motion.AT2"), "other.yaml")).spec.rate == 200


def drawn_draft(folder, case, seed):
    frame, shaken, *_ = drawn(case, seed, storeys=3)
    header = ",".join(f"{name} ({'s' if name == 'time' else 'g'})" for name in shaken.columns)
    columns = np.column_stack(list(shaken.columns.values()))
    np.savetxt(folder / "test.csv", columns, delimiter=",", header=header, comments="")
    return frame, drafted(folder, folder / "test.csv")


@pytest.mark.parametrize("seed", [0, 2])
def test_a_draft_gives_yields_to_the_storey_that_yielded_and_springs_from_before(seed, tmp_path):
    frame, rig = drawn_draft(tmp_path, "yielding", seed)
    first, _, top = rig.spec.model.storeys
    assert top.yields is None
    force, hardening = (rig.spec.parameters[name] for name in (first.yields.force, first.yields.hardening))
    assert force.guess * frame.mass.mean() == pytest.approx(frame.strength[0], rel=0.15)
    assert abs(hardening.guess - frame.hardening) < hardening.sd
    springs = [rig.spec.parameters[f"k{n}"].guess * frame.mass.mean() for n in (1, 2, 3)]
    assert springs == pytest.approx(frame.stiffness().diagonal(), rel=0.2)


@pytest.mark.parametrize("case", ["swept", "hum"])
def test_an_elastic_record_drafts_no_yields(case, tmp_path):
    assert not any(storey.yields for storey in drawn_draft(tmp_path, case, 2)[1].spec.model.storeys)

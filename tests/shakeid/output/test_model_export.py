"""`export`, against matrices written out by hand, SciPy's solver, and OpenSees itself."""

import ast
import json
import runpy
import subprocess
import sys

import numpy as np
import pytest
import yaml
from scipy import io, linalg, signal

from daq.errors import InputError
from shakeid.analysis.model_export import export_model
from shakeid.rig import load_rig
from tests.estimator.models.hysteresis import bilinear, path
from tests.estimator.yielding.opensees_frames import FINE, RATE, earthquake
from tests.shakeid.analysis.runs import saved as saved_record
from tests.shakeid.rig.simulator.rigs import command, saved

FIT = {"k1": 6e6, "k2": 4e6, "zeta": 0.03}
M, K = np.diag([5000.0, 4000.0]), np.array([[10e6, -4e6], [-4e6, 4e6]])
TABLE = {"table": {"input": "base_acceleration"}}
YIELDS = {"force": 4e4, "hardening": 0.05}


def frame(first=(), second=(), **model):
    storeys = [{"mass": 5000, "spring": "k1", **dict(first)}, {"mass": 4000, "spring": "k2", **dict(second)}]
    return {
        "model": {"type": "shear_frame", "storeys": storeys, "damping": {"modal": ["zeta", 0.01]}} | model,
        "parameters": {name: {"guess": 1.5 * value, "sd": value} for name, value in FIT.items()},
        "channels": TABLE | {"roof": {"measures": "acceleration", "floor": 2}},
    }


def flexible(first=(), **model):
    return frame({"height": 3, "beam": 4e7, **dict(first)}, {"height": 2.5, "beam": 2e7}, **model)


def matrices(**model):
    stiffness = {"k1": [[1, 0], [0, 0]], "k2": [[1, -1], [-1, 1]]}
    keys = {"type": "matrices", "mass": [5000, 4000], "stiffness": stiffness, "base": {"x": [1, 1]}}
    keys |= {"damping": {"modal": "zeta"}, "drifts": [{"at": 1}, {"at": {2: 1, 1: -1}}]}
    return frame() | {"model": keys | model, "channels": TABLE | {"roof": {"measures": "acceleration", "at": 2}}}


def building(**model):
    places = [([0, 3], "x", "k1"), ([0, -3], "x", "k2"), ([4, 0], "y", "k1"), ([-4, 1], 70, "k2")]
    walls = [{"at": at, "direction": way, "stiffness": k} for at, way, k in places]
    storeys = [{"mass": 9000, "size": [8, 6], "centre": centre, "walls": walls} for centre in ([0, 0], [1, 0.5])]
    channels = {
        "table": {"input": "base_acceleration", "direction": "x"},
        "roof": {"measures": "acceleration", "floor": 2, "direction": "x"},
    }
    keys = {"type": "building", "storeys": storeys, "damping": {"modal": "zeta"}}
    return frame() | {"model": keys | model, "channels": channels}


def fit_file(folder, values=FIT, **more):
    found = {"parameters": {name: {"mean": value, "sd": 1e-6 * value} for name, value in values.items()}} | more
    (folder / "fit.json").write_text(json.dumps({"format": 1, "filters": {"ekf": found}}))
    return folder / "fit.json"


def exported(folder, rig, name):
    export_model(load_rig(saved(folder, rig)), fit_file(folder), folder / name)
    return folder / name


def texts(cells):
    return [cell.item() for cell in cells.ravel()]


def modes_of(found):
    """The frequencies in rad/s, and the damping ratios."""
    squares, shapes = linalg.eigh(found["K"], found["M"])
    return np.sqrt(squares), np.diag(shapes.T @ found["C"] @ shapes) / (2 * np.sqrt(squares))


@pytest.fixture
def run_command(monkeypatch, capsys):
    return lambda *words: command(monkeypatch, capsys, *words)


@pytest.fixture(scope="module")
def imported():
    """The names that a script defines."""
    if subprocess.run([sys.executable, "-c", "import openseespy.opensees"], capture_output=True).returncode:
        pytest.skip("OpenSeesPy cannot be imported")
    return runpy.run_path


def quake(peak=4.0):
    return earthquake(np.random.default_rng(3), peak)[::FINE][2 * RATE : 12 * RATE]


def peaks(script):
    return np.abs(script["shake"](quake(), 1 / RATE)).max(axis=0)


def test_the_rig_takes_the_fit_as_its_guesses_and_keeps_its_simulation(run_command, tmp_path):
    rig = frame() | {"source": {"type": "simulation"}}
    rig["parameters"]["k1"]["truth"] = 5e6
    words = "export", saved(tmp_path, rig), "--fit", fit_file(tmp_path), "--out", tmp_path / "next.yml"
    assert run_command(*words)[0] == 0
    found = load_rig(tmp_path / "next.yml").spec.parameters
    assert {name: unknown.guess for name, unknown in found.items()} == FIT
    assert [unknown.simulated for unknown in found.values()] == pytest.approx([5e6, 6e6, 0.045])


def test_a_law_from_the_loops_leaves_the_simulated_frame_elastic(tmp_path):
    drifts = [{"yield_force": 4e4, "yield_force_sd": 1e3, "yield_drift": 0.007, "shear": 4.2e4}, {"shear": 2e4}]
    rig = load_rig(frame() | {"source": {"type": "simulation"}})
    notes = export_model(rig, fit_file(tmp_path, demands={"drift": drifts}), tmp_path / "next.yaml")
    strength = load_rig(tmp_path / "next.yaml").spec.parameters["Fy1"]
    assert strength.guess == 4e4 and strength.simulated > 1e12
    assert any("No test has reached Fy2" in note for note in notes)
    assert "No test has reached Fy2" in (tmp_path / "next.yaml").read_text(encoding="utf-8")


def recorded(name):
    return {"type": "recorded", "file": name}


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"source": {"type": "replay", "files": "a.csv"}}, lambda rig: rig.source.files[0]),
        ({"source": {"type": "replay", "files": ["b.csv", "a.csv"]}}, lambda rig: rig.source.files[1]),
        ({"source": {"type": "simulation", "motion": recorded("a.csv")}}, lambda rig: rig.source.motion.file),
        (
            {
                "source": {
                    "type": "simulation",
                    "motions": {"table": {"type": "programme", "motions": [recorded("a.csv")]}},
                }
            },
            lambda rig: rig.source.motions["table"].motions[0].file,
        ),
        ({"recording": {"folder": "a.csv"}}, lambda rig: rig.recording.folder),
        ({"planned": [{"name": "next", "file": "a.csv"}]}, lambda rig: rig.planned[0].file[0]),
        ({"tests": [{"type": "frf", "file": "a.csv", "force": {"at": 1}}]}, lambda rig: rig.tests[0].file),
    ],
)
def test_a_rig_in_another_folder_names_the_same_files(tmp_path, keys, named):
    io.savemat(tmp_path / "parts.mat", {"upper": [[1.0, -1.0], [-1.0, 1.0]]})
    np.savetxt(tmp_path / "mass.csv", M, delimiter=",")
    np.savetxt(tmp_path / "base.csv", [1, 1])
    stiffness = {"k1": [[1, 0], [0, 0]], "k2": "parts.mat:upper"}
    rig = matrices(mass="mass.csv", stiffness=stiffness, base={"x": str(tmp_path / "base.csv")}) | keys
    (tmp_path / "far" / "away").mkdir(parents=True)
    moved = load_rig(exported(tmp_path, rig, "far/away/next.yaml"))
    assert named(moved.spec) == "../../a.csv"
    assert moved.spec.model.base == {"x": str(tmp_path / "base.csv")}
    assert np.allclose([each.toarray() for each in moved.linear.system.at(moved.linear.guess)], [K, M])


@pytest.mark.parametrize("rig", [frame({"damper": 700}), matrices(dampers=[[700, 0], [0, 0]])])
def test_the_matrices_are_those_written_out_by_hand(tmp_path, rig):
    rig["model"]["damping"] = {"rayleigh": ["zeta", 0.002]}
    found = io.loadmat(exported(tmp_path, rig, "model.mat"))
    assert np.allclose([found["M"], found["K"], found["C"]], [M, K, 0.03 * M + 0.002 * K + np.diag([700, 0])])
    assert np.allclose(found["influence"], [[1], [1]]) and texts(found["dof_names"]) == ["x1", "x2"]
    assert dict(zip(texts(found["parameter_names"]), found["parameter_values"].ravel(), strict=True)) == FIT
    assert np.sqrt(found["covariance"]) == pytest.approx(np.diag([6, 4, 3e-8]))
    assert found["shakeid_format"] == 1


def test_joints_are_condensed_and_each_mode_has_its_damping(tmp_path):
    assert modes_of(io.loadmat(exported(tmp_path, flexible(), "two.mat")))[1] == pytest.approx([0.03, 0.01])
    # With no beam, a column is a cantilever: 3·EI/h³ in place of 12·EI/h³.
    storeys = [{"mass": 10, "height": 2, "spring": 1200, "beam": 0}]
    rig = {"model": {"type": "shear_frame", "storeys": storeys}, "channels": TABLE | {"x": {"measures": "drift"}}}
    export_model(load_rig(rig), None, tmp_path / "one.mat")
    found = io.loadmat(tmp_path / "one.mat")
    assert (found["K"].item(), found["M"].item()) == pytest.approx((300, 10))


def test_a_reduced_model_keeps_its_mode_and_how_the_table_drives_it(tmp_path):
    found, (squares, shapes) = io.loadmat(exported(tmp_path, matrices(modes=1), "model.mat")), linalg.eigh(K, M)
    assert np.ravel(modes_of(found)) == pytest.approx([squares[0] ** 0.5, 0.03])
    assert (found["expansion"] @ found["influence"]).ravel() == pytest.approx(shapes[:, 0] * (shapes[:, 0] @ M).sum())


def test_a_simply_supported_beam_has_the_textbook_s_frequency(tmp_path):
    supports = [{"node": node, "fix": "deflection"} for node in "01"]
    beam = {"type": "beam", "elements": [{"length": 5, "EI": 2e6, "mass": 40}], "divisions": 8, "supports": supports}
    tests = [{"type": "frf", "file": "a.csv", "force": {"x": 2}}]
    rig = load_rig({"model": beam, "channels": {"w": {"measures": "deflection", "x": 2}}, "tests": tests})
    export_model(rig, None, tmp_path / "beam.mat")
    found = io.loadmat(tmp_path / "beam.mat")
    assert modes_of(found)[0][0] == pytest.approx((np.pi / 5) ** 2 * (2e6 / 40) ** 0.5, rel=1e-4)
    assert texts(found["dof_names"])[:2] == ["rotation at 0 m", "deflection at 0.625 m"]
    with pytest.raises(InputError, match="for a structure on a table"):
        export_model(rig, None, tmp_path / "beam.py")


RAYLEIGH = {"rayleigh": ["zeta", 0.002]}


@pytest.mark.parametrize(
    "rig",
    [
        frame({"damper": 9000}),
        frame({"damper": 9000}, damping=RAYLEIGH),
        flexible({"damper": 9000}, foundation=3e7),
        flexible(foundation=0, damping=RAYLEIGH),
        frame({"height": 3}, foundation=3e7),
        matrices(dampers=[[9000, -2000], [-2000, 2000]], elements=[{"at": {1: 1, 2: -1}, "spring": 1e6}]),
        building(),
        building(damping=RAYLEIGH),
    ],
)
def test_an_elastic_script_moves_as_its_matrices_do(imported, tmp_path, rig):
    found, script = io.loadmat(exported(tmp_path, rig, "model.mat")), imported(exported(tmp_path, rig, "model.py"))
    assert script["build"]() == pytest.approx(2 * np.pi / modes_of(found)[0], rel=1e-6)
    n = len(found["M"])
    A = np.vstack([np.eye(n, 2 * n, n), -np.linalg.solve(found["M"], np.hstack([found["K"], found["C"]]))])
    system = A, np.vstack([np.zeros((n, 1)), -found["influence"][:, :1]]), np.eye(n, 2 * n), np.zeros((n, 1))
    x = signal.lsim(system, quake(), np.arange(len(quake())) / RATE)[1].T
    # A building's upper storey is measured at its own centre, [1, 0.5], which the twist of the floor below moves.
    drifts = [x[0], x[1] - x[0]] if n == 2 else [x[0], x[3] - x[0] + 0.5 * x[2], x[1], x[4] - x[1] - x[2]]
    errors = np.transpose(script["shake"](quake(), 1 / RATE)) - drifts
    assert np.abs(errors).max() < 0.02 * np.abs(drifts).max()


OTHER_LAWS = {
    "cubic": 2e9,
    "viscous": {"coefficient": 2e4, "exponent": 0.5},
    "bouc_wen": {"stiffness": 2e6, "A": 1.2, "beta": 40, "gamma": 160},
}


@pytest.mark.parametrize(
    ("rig", "within"),
    [
        (frame(), 0.01),
        (frame({"yields": YIELDS}), 0.03),
        # With modal damping the two differ more, since only shakeid's hinge carries that force.
        (flexible({"yields": YIELDS, "damper": 1e4}, damping={"rayleigh": ["zeta", 0]}), 0.05),
        (frame(OTHER_LAWS), 0.01),
    ],
)
def test_opensees_gives_the_predicted_peaks(imported, run_command, tmp_path, rig, within):
    script = imported(exported(tmp_path, rig, "model.py"))
    motion = saved_record(tmp_path / "next.csv", {"time": np.arange(len(quake())) / RATE, "table": quake()})
    status, out, err = run_command("predict", tmp_path / "rig.yaml", motion, "--fit", tmp_path / "fit.json", "--json")
    assert status == 0, err
    predicted = [drift["peak"] for drift in json.loads(out)["demands"]["drift"]]
    assert predicted[0] > 2 * YIELDS["force"] / FIT["k1"] or "yields" not in rig["model"]["storeys"][0]
    assert peaks(script) == pytest.approx(predicted, rel=within)


@pytest.mark.parametrize("force", [600, 4e4])
def test_a_sharp_corner_gives_the_bilinear_law_however_small_the_yield_drift(imported, tmp_path, force):
    script = imported(exported(tmp_path, frame({"yields": YIELDS | {"force": force, "sharpness": 50}}), "model.py"))
    drifts, ops, found = force / FIT["k1"] * path(0.5, -2, 5, -5, 0, step=0.01), script["ops"], []
    script["build"]()
    ops.testUniaxialMaterial(1)
    for drift in drifts:
        ops.setStrain(drift)
        found.append(ops.getStress())
    assert np.abs(found - bilinear(drifts, FIT["k1"], force, 0.05)).max() < 0.02 * force


def test_what_is_approximated_is_told_and_the_script_prints_its_periods(imported, run_command, tmp_path):
    rig, out = saved(tmp_path, frame({"yields": YIELDS | {"degrading": 0.1, "pinching": 0.2}})), tmp_path / "model.py"
    told = run_command("export", rig, "--fit", fit_file(tmp_path), "--out", out)[2]
    for words in ("'yields' is approximated", "'degrading'", "'pinching'", "no residual drift"):
        assert words in told and words in out.read_text(encoding="utf-8").partition("import math")[0]
    lines = subprocess.run([sys.executable, out], capture_output=True, text=True, check=True).stdout.splitlines()
    periods = [float(line.split()[2]) for line in lines]
    assert periods == pytest.approx(2 * np.pi / np.sqrt(linalg.eigvalsh(K, M)), rel=1e-5)


def test_names_stay_text(tmp_path):
    name = "coding: utf-7 $model \"\"\"'''\nboom()\rboom()\u2028boom: 1 \\"
    rig = json.loads(json.dumps(frame()).replace('"k1"', json.dumps(name)).replace('"roof"', json.dumps(name)))
    rig = load_rig(rig | {"name": name})
    for suffix in ("py", "yaml"):
        export_model(rig, None, tmp_path / f"model.{suffix}")
    nodes = list(ast.walk(ast.parse((tmp_path / "model.py").read_bytes())))
    assert "boom" not in {node.id for node in nodes if isinstance(node, ast.Name)}
    assert name in {node.value for node in nodes if isinstance(node, ast.Constant)}
    assert yaml.safe_load((tmp_path / "model.yaml").read_bytes()) == rig.source.data
    assert load_rig(tmp_path / "model.yaml").name == name


ELEMENT = {
    "model": {"type": "element", "spring": 1e6},
    "channels": {"stroke": {"input": "displacement"}, "load": {"measures": "force"}},
}


@pytest.mark.parametrize(
    ("rig", "name", "cause"),
    [
        (frame(), "model.c", "End the name with .yaml or .yml or .mat or .py"),
        ({"channels": {"a": {}}}, "model.mat", "'model' is missing"),
        (ELEMENT, "model.mat", "'element' model has no mass and stiffness matrices"),
        (ELEMENT, "model.py", "'element' model has no mass and stiffness matrices"),
        (frame({"friction": 10}), "model.py", "storeys > 1 > friction: 'friction' is mapped to no material"),
        (frame(second={"spring": -1, "cubic": "k2"}, damping=RAYLEIGH), "model.py", "meets no stiffness"),
        (matrices(mass=[[5000, 100], [100, 4000]]), "model.py", "only a diagonal mass"),
        (matrices(modes=1), "model.py", "no 'up_to' or 'modes'"),
        (matrices(base={"x": [1, 0.5]}), "model.py", "all ones"),
        (matrices(elements=[{"at": {1: 0.7}, "spring": 1e5}]), "model.py", "its weights must be 1 and -1"),
    ],
)
def test_a_refusal_gives_its_cause_and_leaves_no_file(tmp_path, rig, name, cause):
    with pytest.raises(InputError, match=cause):
        export_model(load_rig(rig), None, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_only_an_unedited_export_that_is_not_in_use_is_replaced(tmp_path):
    for _ in range(2):
        fitted, parts = (exported(tmp_path, frame(), name) for name in ("next.yaml", "parts.mat"))
    with pytest.raises(InputError, match="already uses that file"):
        export_model(load_rig(fitted), None, fitted)
    with pytest.raises(InputError, match="already uses that file"):
        exported(tmp_path, matrices(mass="parts.mat:M"), parts.name)
    fitted.write_text("# mine\n")
    with pytest.raises(InputError, match="left as it is"):
        exported(tmp_path, frame(), fitted.name)
    assert fitted.read_text() == "# mine\n"

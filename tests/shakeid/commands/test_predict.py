"""`predict`, and `check` on a record that yields, as commands."""

import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

import shakeid
from shakeid.analysis.prediction.motion_file import read_motion
from tests.estimator import specimens
from tests.estimator.specimens import G, Motion
from tests.estimator.yielding import frames
from tests.estimator.yielding.opensees_frames import RATE
from tests.shakeid.analysis.runs import saved as saved_record
from tests.shakeid.output.test_model_export import FIT, YIELDS, K, M, fit_file, frame, quake
from tests.shakeid.rig.simulator.rigs import command, saved


@pytest.fixture
def run_command(monkeypatch, capsys):
    return lambda *words: command(monkeypatch, capsys, *words)


def shaken():
    return frames.shaken(
        "checked", 1, degrading=0.0, storeys=2, highpass=0.0
    )  # the estimator's tests share its kernels


def test_a_stronger_earthquake_is_predicted_and_a_wrong_fit_is_refused(run_command, tmp_path):
    specimen, run, rig = shaken()
    rig = saved(tmp_path, frames.with_yields(rig, specimen, 1))
    result = json.loads(run_command("identify", rig, saved_record(tmp_path / "run.csv", run.columns), "--json")[1])
    rng = np.random.default_rng(0)
    sensors = replace(specimens.fit_sensors(rng, specimen), highpass=0.0)
    stronger = specimens.shake(rng, specimen, sensors, [Motion("rest", 2), Motion("quake", 50, 4.5)])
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


def predicted(folder, rig, *, values=FIT, table=None, scale=1.0, **more):
    motion = {"table": quake() if table is None else table}
    return shakeid.predict(rig, motion, fit=fit_file(folder, values, **more), scale=scale, rate=RATE)


def linear_response(k1=FIT["k1"], k2=FIT["k2"]):
    """The drifts, base shear and floors' accelerations of `frame()`, from SciPy."""
    springs = np.array([[k1 + k2, -k2], [-k2, k2]])
    squares, shapes = linalg.eigh(springs, M)
    C = M @ shapes @ np.diag(2 * np.array([FIT["zeta"], 0.01]) * np.sqrt(squares)) @ shapes.T @ M
    floors = -np.linalg.solve(M, np.hstack([springs, C]))
    reads = np.vstack([[[1, 0, 0, 0], [-1, 1, 0, 0]], M.diagonal() @ floors, floors])
    system = np.vstack([np.eye(2, 4, 2), floors]), [[0], [0], [-1], [-1]], reads, np.zeros((5, 1))
    fine = signal.resample_poly(quake() - quake().mean(), 4, 1)
    return np.abs(signal.lsim(system, fine, np.arange(len(fine)) / (4 * RATE))[1]).max(axis=0)


def test_an_elastic_frame_s_demands_are_scipy_s_at_every_scale(tmp_path):
    found = predicted(tmp_path, frame(), scale=[2, 0.5])
    assert [level.scale for level in found.curve] == [0.5, 2] and found.demands == found.curve[1].demands
    for level in found.curve:
        peaks = [*level.demands.drift, level.demands.base_shear, *level.demands.acceleration]
        assert [peak.peak for peak in peaks] == pytest.approx(level.scale * linear_response(), rel=0.01)


@pytest.mark.parametrize("correlation", [0.9, -0.9])
def test_the_sd_and_the_chances_follow_the_covariance(correlation, tmp_path):
    sd = 0.1 * np.array([FIT["k1"], FIT["k2"]])
    matrix = np.outer(sd, sd) * [[1, correlation], [correlation, 1]]
    draws = np.random.default_rng(0).multivariate_normal([FIT["k1"], FIT["k2"]], matrix, 60)
    true = np.array([linear_response(*springs)[:2] for springs in draws])
    fit = json.loads(fit_file(tmp_path).read_text())
    fit["filters"]["ekf"]["covariance"] = {"names": ["k1", "k2"], "matrix": matrix.tolist()}
    for name, own in zip(("k1", "k2"), sd, strict=True):
        fit["filters"]["ekf"]["parameters"][name]["sd"] = own
    limits = [np.quantile(true[:, 0], 0.7), 3 * true[:, 1].max()]
    found = shakeid.predict(frame() | {"limits": {"drift": limits}}, {"table": quake()}, fit=fit, rate=RATE)
    assert [drift.sd for drift in found.demands.drift] == pytest.approx(true.std(axis=0), rel=0.3)
    assert [limit.chance for limit in found.limits] == pytest.approx([0.3, 0], abs=0.15)


def test_doubt_of_the_masses_detunes_no_resonance(tmp_path):
    first = np.sqrt(linalg.eigvalsh(K, M)[0]) / (2 * np.pi)
    dwell = 0.1 * np.sin(2 * np.pi * first * np.arange(round(60 / first * RATE)) / RATE)
    fit = json.loads(fit_file(tmp_path).read_text())
    for name in ("k1", "k2"):
        fit["filters"]["ekf"]["parameters"][name]["sd"] = 0.15 * FIT[name]
    fit["filters"]["ekf"]["modes"] = [{"frequency_sd": 0.002 * first}, {"frequency_sd": 0.02 * first}]
    found = shakeid.predict(frame(), {"table": dwell}, fit=fit, rate=RATE).demands.drift[0]
    assert found.peak == pytest.approx(predicted(tmp_path, frame(), table=dwell).demands.drift[0].peak, rel=0.05)


def test_a_worse_misfit_widens_the_sd(tmp_path):
    verdicts = [{"grade": "rough", "unexplained": {"roof": share}} for share in (0.05, 0.4)]
    narrow, wide = (predicted(tmp_path, frame(), verdict=verdict).demands.drift[0] for verdict in verdicts)
    assert narrow.peak == wide.peak and narrow.sd < 0.04 * narrow.peak and wide.sd > 0.12 * wide.peak


def test_a_frame_starts_where_the_last_run_left_it(tmp_path):
    seen = {"drift": [{"peak": 0.03, "residual": 0.01, "residual_sd": 1e-9}, {"peak": 0.003}]}
    gentle, fresh = (predicted(tmp_path, frame({"yields": YIELDS}), scale=0.01, demands=d) for d in (seen, None))
    drift, swing = gentle.demands.drift[0], fresh.demands.drift[0].peak
    assert (drift.residual, drift.from_rest) == pytest.approx((0.01, swing), rel=0.01)
    assert 0.01 + 0.5 * swing < drift.peak < 0.01 + 1.01 * swing and drift.beyond is None


def test_a_linear_rig_says_where_it_goes_beyond_its_fit_or_takes_the_loops_strength(tmp_path):
    peaks = linear_response()[:2].tolist()
    seen = [{"peak": peaks[0] / 2, "shear": 5e4}, {"peak": 2 * peaks[1], "shear": 1e6}]
    found = predicted(tmp_path, frame(), demands={"drift": seen}).demands
    assert [(drift.beyond, drift.sd_is_lower_bound) for drift in found.drift] == [
        (pytest.approx(2, rel=0.02), True),
        (None, False),
    ]
    assert "Storey 1 has never been seen to yield, and would drift 2.0 times" in found.notes[0]

    seen[0] |= {"yield_force": 4e4, "yield_force_sd": 1.0, "yield_drift": 4e4 / FIT["k1"], "hardening": 0.05}
    from_loops = predicted(tmp_path, frame(), demands={"drift": seen}).demands.drift[0]
    stated = predicted(tmp_path, frame({"yields": YIELDS})).demands.drift[0]
    assert from_loops.peak == pytest.approx(stated.peak, rel=0.02) and from_loops.shear < 0.7 * found.drift[0].shear


def test_a_sharp_corner_gives_the_bilinear_law_s_drift(tmp_path):
    rig = frame({"yields": YIELDS | {"sharpness": 50}, "damper": 1e3}, {"damper": 1e3}, damping=None)
    del rig["parameters"]["zeta"]
    x, v, held, most, h = np.zeros(2), np.zeros(2), 0.0, 0.0, 1 / (20 * RATE)
    for table in signal.resample_poly(quake() - quake().mean(), 20, 1):
        shears = np.array([0.05 * FIT["k1"] * x[0] + 0.95 * held, FIT["k2"] * (x[1] - x[0])]) + 1e3 * np.diff(
            v, prepend=0
        )
        v += h * (np.diff(shears, append=0) / M.diagonal() - table)
        x += h * v
        held, most = np.clip(held + FIT["k1"] * v[0] * h, -4e4, 4e4), max(most, abs(x[0]))
    found = predicted(tmp_path, rig, values={name: FIT[name] for name in ("k1", "k2")})
    assert found.demands.drift[0].peak == pytest.approx(most, rel=0.05)


def test_a_file_with_one_signal_keeps_its_own_unit_and_rate(run_command, tmp_path):
    rig = frame() | {"rate": 3 * RATE, "limits": {"drift": 0.02}}
    rig["channels"]["table"] = {"input": "base_acceleration", "from": "Dev1/ai0", "scale": -5, "highpass": 0.5}
    motion = saved_record(tmp_path / "a.csv", {"time": np.arange(len(quake())) / RATE, "NS (g)": quake() / G})
    words = "predict", saved(tmp_path, rig), motion, "--fit", fit_file(tmp_path), "--scale", 1, "--scale", 2
    found = json.loads(run_command(*words, "--json")[1])
    assert found["curve"][0]["demands"]["drift"][0]["peak"] == pytest.approx(linear_response()[0], rel=0.01)
    assert found["provenance"]["files"][0]["sha256"] == hashlib.sha256(motion.read_bytes()).hexdigest()
    status, output, _ = run_command(*words, "--report", tmp_path / "a.html")
    assert status == 0 and "× 2" in output and "Chance of passing" in output
    assert "Drift against intensity" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_column_of_times_is_no_motion(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.arange(100) / 100, header="time", comments="")
    with pytest.raises(shakeid.InputError, match="only the times"):
        read_motion(shakeid.load_rig(frame()), [tmp_path / "a.csv"])


@pytest.mark.parametrize(
    ("rig", "more", "cause"),
    [
        (frame() | {"channels": {"roof": {"measures": "acceleration", "floor": 2}}}, {}, "no channel is an 'input'"),
        (frame(), {"table": np.zeros(100)}, "never changes"),
        (frame(), {"scale": [1, np.nan]}, "finite number"),
        (frame(), {"scale": range(1, 30)}, "from 1 to 20"),
        (frame(), {"covariance": {"names": ["k1", "k2"], "matrix": [[1, 2], [2, 1]]}}, "'covariance'"),
        (frame(), {"values": {"k1": 1.0}}, "another rig"),
    ],
)
def test_refusals(rig, more, cause, tmp_path):
    with pytest.raises(shakeid.InputError, match=cause):
        predicted(tmp_path, rig, **more)


def test_a_fit_with_the_same_names_but_other_masses_is_of_another_rig(tmp_path):
    fit = json.loads(fit_file(tmp_path).read_text()) | {"provenance": {"rig": json.dumps(frame())}}
    shakeid.predict(frame({"height": 3, "yields": YIELDS}), {"table": quake()}, fit=fit, rate=RATE)
    with pytest.raises(shakeid.InputError, match=r"another rig.*'storeys'"):
        shakeid.predict(frame({"mass": 6000}), {"table": quake()}, fit=fit, rate=RATE)


@pytest.mark.parametrize("sign", [1, -1])
def test_yielding_is_no_fault_of_wiring_and_hides_none(sign, run_command, tmp_path):
    _, run, rig = shaken()
    record = saved_record(tmp_path / "run.csv", run.columns | {"a1": sign * run.columns["a1"]})
    check = json.loads(run_command("check", saved(tmp_path, rig), record, "--json")[1])
    assert check["verified"]
    assert [(found["type"], found["channels"]) for found in check["findings"]] == [("sign", ["a1"])] * (sign < 0)

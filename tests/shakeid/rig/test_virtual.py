"""Channels with no sensor, against the readings that were withheld and a force that SciPy applied."""

import json

import numpy as np
import pytest
from scipy import io, signal

import shakeid
from shakeid.analysis.check.plan import check_plan
from tests.shakeid.analysis.runs import RATE, frame_keys, run, virtual_keys
from tests.shakeid.analysis.runs import saved as saved_record
from tests.shakeid.rig.simulator.rigs import command, saved

G = 9.80665
M, K, C = np.diag([2.0, 1.5]), np.array([[5e3, -2e3], [-2e3, 2e3]]), np.array([[5.0, -2], [-2, 2]])


def missed(found, true):
    return np.sqrt(np.mean((found - true) ** 2) / np.mean(true**2))


def test_a_floor_with_no_sensor_is_exported_with_the_loops(monkeypatch, capsys, tmp_path):
    columns = run(0)
    true = G * (columns["a2"] - columns.pop("a2").mean())
    words = "identify", saved(tmp_path, virtual_keys()), saved_record(tmp_path / "a.csv", columns), "--json"
    result = json.loads(command(monkeypatch, capsys, *words, "--estimates", tmp_path / "out.mat")[1])
    found = io.loadmat(tmp_path / "out.mat", squeeze_me=True)
    units, late = dict(zip(found["shakeid_names"], found["shakeid_units"], strict=True)), slice(5 * RATE, None)
    assert [units[name] for name in ("a2", "a2_sd", "sway", "drift1", "force3_sd")] == ["m/s²", "m/s²", "m", "m", "N"]
    assert missed(found["a2"][late], true[late]) < 0.15
    assert (
        np.mean((abs(found["a2"] - true) < 1.96 * found["a2_sd"])[late]) > 0.85
        and found["a2_sd"].mean() < 0.2 * true.std()
    )
    np.testing.assert_allclose(found["a2"], found["acceleration2"], atol=1e-9)
    np.testing.assert_allclose(found["sway"][late], found["x2"][late], atol=1e-12)
    assert result["filters"]["ekf"]["virtual"]["a2"]["peak"] == pytest.approx(abs(true).max(), rel=0.1)
    assert result["provenance"]["rig"] == (tmp_path / "rig.yaml").read_text(encoding="utf-8")


def test_steps_and_blocks_give_the_same_virtual_readings():
    rig = shakeid.load_rig(virtual_keys())
    assert rig.channels == ["table", "a1", "a3"]
    rows = np.column_stack([run(0)[name] for name in rig.channels])[: 4 * RATE]
    whole, stepped = rig.build_filter("ekf", RATE).process(rows), rig.build_filter("ekf", RATE)
    for row in rows:
        stepped.step(row)
    for name, found in stepped.virtual.items():
        assert (found.mean, found.sd) == (whole[name][-1], whole.sd_of(name)[-1]) and found.sd > 0


def pushed():
    """Two storeys on a table that is measured, with a force on the roof that is not."""
    storeys = [{"mass": 2, "spring": "k1", "damper": 3}, {"mass": 1.5, "spring": "k2", "damper": 2}]
    return {
        "rate": RATE,
        "model": {"type": "shear_frame", "storeys": storeys},
        "parameters": {"k1": {"guess": 3300, "sd": 600}, "k2": {"guess": 1800, "sd": 400}},
        "channels": {
            "push": {"input": "force", "floor": 2, "virtual": True},
            "table": {"input": "base_acceleration"},
            **{f"a{floor}": {"measures": "acceleration", "floor": floor} for floor in (1, 2)},
        },
    }


def test_a_force_that_nobody_measured_beside_a_table_that_was():
    rng, time = np.random.default_rng(0), np.arange(40 * RATE) / RATE
    band = signal.butter(4, [2, 15], "bandpass", fs=RATE, output="sos")
    table, force = signal.sosfilt(band, rng.normal(size=(2, len(time))) * (time > 2)) * [[1], [3]]
    floors = -np.linalg.solve(M, np.hstack([K, C]))
    system = (
        np.vstack([np.eye(2, 4, 2), floors]),
        [[0, 0], [0, 0], [-1, 0], [-1, 1 / 1.5]],
        floors,
        [[0, 0], [0, 1 / 1.5]],
    )
    fine = signal.resample_poly(np.column_stack([table, force]), 4, 1)
    read = np.column_stack([table, signal.lsim(system, fine, np.arange(len(fine)) / (4 * RATE))[1][::4]])
    columns = dict(zip(("table", "a1", "a2"), (read + rng.normal(0, 0.005, read.shape)).T, strict=True))
    result = shakeid.identify(pushed(), columns)
    found, late = result.estimates["ekf"], slice(15 * RATE, None)
    assert [each.mean for each in result.filters["ekf"].parameters.values()] == pytest.approx([3000, 2000], rel=0.03)
    assert missed(found["push"][late], force[late]) < 0.3
    assert np.mean((abs(found["push"] - force) < 1.96 * found["push_sd"])[late]) > 0.85
    assert not [event for event in result.events if event["type"] == "change"]


def test_check_tells_what_the_sensors_reveal():
    check = check_plan(shakeid.load_rig(virtual_keys() | {"rate": RATE}))
    assert {name: found.revealed for name, found in check.virtual.items()} == {"a2": True, "sway": True}


def test_what_the_sensors_cannot_reveal_has_no_peak(monkeypatch, capsys, tmp_path):
    """Accelerometers do not say where the table is."""
    keys = virtual_keys()
    keys["channels"]["sway"]["measures"] = "displacement"
    words = "identify", saved(tmp_path, keys), saved_record(tmp_path / "a.csv", run(0))
    found = json.loads(command(monkeypatch, capsys, *words, "--json")[1])["filters"]["ekf"]["virtual"]
    assert found["sway"] is None and found["a2"]["peak"] > 0
    assert "not revealed" in command(monkeypatch, capsys, *words)[1]


@pytest.mark.parametrize(("strength", "grade"), [(0.5, "unusable"), (100, "rough")])
def test_yielding_that_an_unmeasured_table_would_hide_is_not_trusted(strength, grade):
    """The strength is a share of the largest base shear."""
    keys, columns = frame_keys(), run(0)
    storeys = keys["model"]["storeys"]
    shear = G * sum(storey["mass"] * signal.detrend(columns[f"a{n}"]) for n, storey in enumerate(storeys, 1))
    storeys[0]["yields"] = {"force": float(strength * abs(shear).max()), "hardening": 0.1}
    keys["channels"]["table"]["virtual"] = True
    verdict = shakeid.identify(keys, columns).filters["ekf"].verdict
    assert verdict.grade == grade and any("Measure the table's motion" in reason for reason in verdict.reasons)
    assert "drift" not in verdict.summary


@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        (
            {f"a{n}": {"measures": "acceleration", "floor": n, "virtual": True} for n in (1, 2)},
            "every response is virtual",
        ),
        ({"table": {"input": "base_displacement", "virtual": True}}, "cannot be estimated"),
        ({"drift1": {"measures": "drift", "floor": 1, "virtual": True}}, "Rename"),
        ({"k1": {"measures": "drift", "floor": 1, "virtual": True}}, "Rename"),
        ({"far": {"measures": "drift", "floor": 9, "virtual": True}}, "no floor 9"),
        ({"idle": {"virtual": True}}, "'input'.*'measures'"),
    ],
)
def test_refusals(channels, cause):
    with pytest.raises(shakeid.InputError, match=cause):
        shakeid.load_rig(pushed() | {"channels": pushed()["channels"] | channels})

"""`shakeid identify`, as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import pytest

import shakeid
from shakeid.output.tables import with_sd
from tests.estimator import records


def call(*words):
    command = [sys.executable, "-m", "shakeid", "identify", *map(str, words)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=False)


def saved(path, rows, keep=np.s_[:]):
    table = np.column_stack([np.arange(len(rows)) / 1000, rows])[keep]
    np.savetxt(path, table, delimiter=",", header="time,table,a1,a2,a3", comments="")
    return path


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("record") / "record.csv", records.frame()[0])


def test_the_command_and_the_library_agree_with_the_filter_itself(record):
    result = json.loads(call("frame", record, "--json").stdout)
    assert (result["format"], result["rate"], result["samples"], result["lost"]) == (1, 1000, 10_000, 0)
    estimator = shakeid.load_rig("frame").build_filter("ekf")
    estimator.process(records.frame()[0])
    direct = estimator.parameters
    assert shakeid.identify("frame", record).filters["ekf"].parameters == direct
    assert result["filters"]["ekf"]["parameters"]["k2"]["mean"] == direct["k2"].mean


def test_the_result_is_a_readable_table(record):
    lines = call("frame", record).stdout.splitlines()
    _, value, _, unit, *_ = next(line for line in lines if line.strip().startswith("k2")).split()
    assert (float(value), unit) == (pytest.approx(records.FRAME["k2"], rel=1e-3), "N/m")


def test_skipped_times_are_a_gap(tmp_path):
    result = shakeid.identify("frame", saved(tmp_path / "cut.csv", records.frame()[0], np.r_[:5000, 5300:10_000]))
    assert (result.samples, result.lost) == (9700, 300)
    assert [(event["type"], event["time"]) for event in result.events if event["type"] != "note"] == [("gap", 5)]
    assert max(records.errors_in_sd(result.filters["ekf"], records.FRAME).values()) < 4


def test_passes_are_reported_and_stop_once_converged(record):
    found = shakeid.identify("frame", record, passes=20).filters["ekf"]
    assert 2 <= len(found.passes) <= 4
    assert found.passes[0]["moved"] is None
    assert found.passes[-1]["moved"] < 0.1
    assert found.passes[-1]["parameters"]["k1"] == found.parameters["k1"].mean


@pytest.mark.parametrize(
    ("words", "named"),
    [(("absent.csv",), "absent.csv"), ((), "no record"), (("a.csv", "--filter", "efk"), "unknown filter 'efk'")],
)
def test_bad_input_exits_2_without_a_traceback(words, named):
    done = call("frame", *words, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert named in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("mean", "sd", "shown"),
    [
        (2923.94, 0.352, ("2923.94", "0.35")),
        (3512.0, 987.0, ("3510", "990")),
        (5.3761e-6, 2.1e-9, ("5.3761e-06", "2.1e-09")),
    ],
)
def test_values_are_rounded_to_their_sd(mean, sd, shown):
    assert with_sd(mean, sd) == shown

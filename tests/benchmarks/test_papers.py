import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.papers import load_tests
from benchmarks.papers.cases import figure


def papers(*words):
    command = [sys.executable, "-X", "utf8", "-m", "benchmarks.papers", *map(str, words)]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, encoding="utf-8", check=False)


def test_the_truss_table_finds_the_true_moduli():
    label = "3: both"
    case = load_tests.identified("truss", label, load_tests.TRUSS[label][0], runs=2)
    ((_, _, published, worst, sd, covered, events),) = load_tests.errors("truss", {label: case}, load_tests.TRUSS).rows
    assert case.parameters["E3"].mean == pytest.approx(2.3e11, rel=0.01)
    assert 0 < float(worst) < 4 * float(sd) < float(published)
    assert float(covered) >= 85
    assert not events


def test_el_centro_is_skipped_with_a_reason_without_its_record():
    done = papers("el_centro", "--runs", 2)
    assert done.returncode == 0
    assert "Skipped" in done.stdout and "--el-centro FILE" in done.stdout


def test_a_missing_record_is_refused_before_any_paper_runs(tmp_path):
    done = papers("--el-centro", tmp_path / "absent.csv")
    assert (done.returncode, done.stdout) == (2, "")
    assert "absent.csv" in done.stderr


@pytest.mark.parametrize(("value", "text"), [(0.0996, "0.10"), (9.96, "10"), (4290.3, "4290"), (3.14e-7, "3.1e-7")])
def test_figures_keep_two_digits(value, text):
    assert figure(value) == text

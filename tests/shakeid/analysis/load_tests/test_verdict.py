"""The grade of a fit to load tests."""

import numpy as np
import pytest

from shakeid.analysis.load_tests.identify import identify_tests
from tests.shakeid.analysis.load_tests.rigs import ACCELERANCE, HERTZ, oscillator, saved, span, table


def graded(folder, rig, data=None):
    return identify_tests(saved(folder, rig, data)).filters["neumann"]


def test_an_exact_fit_is_good_and_a_pinned_one_is_unusable(tmp_path):
    rig, noise = oscillator(), 0.01 * np.random.default_rng(0).normal(size=(2, len(HERTZ)))
    data = table("frequency,a_re,a_im", HERTZ, ACCELERANCE.real + noise[0], ACCELERANCE.imag + noise[1])
    assert graded(tmp_path, rig, data).verdict.grade == "good"
    rig["model"]["storeys"][0]["spring"] = 900 * 1.08**2
    del rig["parameters"]["k"]
    verdict = graded(tmp_path, rig, data).verdict
    assert verdict.grade == "unusable" and "3.646 Hz where 3.4 Hz" in " ".join(verdict.reasons)


def test_a_reversed_dial_is_unusable(tmp_path):
    x = np.linspace(0, 4, 41)
    near = np.minimum(x, 4 - x)
    deflection = 1000 * near * (3 * 16 - 4 * near**2) / (48 * 1.1e6) + 1e-6 * np.random.default_rng(0).normal(size=41)
    grades = [graded(tmp_path, span(), table("position,w", x, sign * deflection)).verdict.grade for sign in (1, -1)]
    assert grades == ["good", "unusable"]


@pytest.mark.parametrize(("sign", "grade"), [(1, "rough"), (-1, "unusable")])
def test_a_measured_beam_that_pairs_the_wrong_peaks(shared, tmp_path, sign, grade):
    rig = {
        "model": {
            "type": "beam",
            "divisions": 4,
            "elements": [{"length": 0.05, "EI": "EI", "mass": "m", "damping": "p"} for _ in range(4)],
            "supports": [{"node": 1, "spring": 1000}, {"node": 3, "spring": 1000}],
        },
        "parameters": {"EI": {"guess": 90, "sd": 50}, "m": {"guess": 1.5, "sd": 1}, "p": {"guess": 50, "sd": 50}},
        "channels": {"acc": {"measures": "acceleration", "x": 0.04, "unit": "g", "scale": sign}},
        "tests": [{"type": "frf", "file": "data.csv", "force": {"x": 0.01}, "band": [200, 4500]}],
    }
    found = graded(tmp_path, rig, (shared / "data/hammer_beam/accelerance.csv").read_text(encoding="utf-8"))
    assert found.verdict.grade == grade
    assert (found.modes[2].frequency == pytest.approx(695.8, rel=0.05)) == (grade == "rough")


def test_modes_that_no_test_measured_are_predictions(tmp_path):
    rig, x = span(), np.linspace(0, 4, 41)
    for element in rig["model"]["elements"]:
        element["mass"] = 20.0
    near = np.minimum(x, 4 - x)
    deflection = 1000 * near * (3 * 16 - 4 * near**2) / (48 * 1.1e6) + 1e-6 * np.random.default_rng(0).normal(size=41)
    static = graded(tmp_path, rig, table("position,w", x, deflection))
    assert static.modes and all(mode.predicted for mode in static.modes)
    assert "predicted frequencies" in static.verdict.summary
    noise = 0.01 * np.random.default_rng(0).normal(size=len(HERTZ))
    data = table("frequency,a_re,a_im", HERTZ, ACCELERANCE.real + noise, ACCELERANCE.imag)
    assert [mode.predicted for mode in graded(tmp_path, oscillator(), data).modes] == [False]

"""What a verdict says can be trusted, against the truth of simulated frames."""

import re

import numpy as np
import pytest

import shakeid
from estimator.verdict.grades import compare_frequencies
from tests.estimator import imperfect
from tests.shakeid.analysis.runs import frame_keys


def fit(columns):
    result = shakeid.identify(frame_keys(), columns)
    return result.filters["ekf"], result.events


def percentages(verdict):
    return [float(number) for number in re.findall(r"to ([\d.]+) %", verdict.summary)]


def test_the_summary_tells_fits_apart_and_its_figures_hold():
    told = []
    for flaws in (imperfect.MILD, imperfect.ROUGH):
        specimen = imperfect.shake(np.random.default_rng(0), flaws, duration=30)
        found, _ = fit(specimen.columns)
        frequencies, _, _, drifts = percentages(found.verdict)
        assert found.verdict.grade == "rough" and not any(mode.predicted for mode in found.modes)
        assert [mode.frequency for mode in found.modes] == pytest.approx(specimen.frequencies, rel=frequencies / 100)
        true = np.abs(specimen.drifts).max(axis=0)
        assert [drift.peak for drift in found.demands.drift] == pytest.approx(true, abs=drifts / 100 * true.max())
        told.append(percentages(found.verdict))
    assert (np.array(told[0])[[0, 2, 3]] < np.array(told[1])[[0, 2, 3]]).all()


@pytest.mark.parametrize("noise", [0.5, 1.0])
@pytest.mark.parametrize("seed", range(2))
def test_noise_hides_no_error_in_the_damping(noise, seed):
    """Dampers between the floors cannot give this frame's damping, which falls from mode to mode."""
    rng = np.random.default_rng(seed)
    specimen = imperfect.shake(rng, imperfect.EXACT, duration=40)
    for name in ("a1", "a2", "a3"):
        specimen.columns[name] += noise * specimen.columns[name].std() * rng.normal(size=len(specimen.drifts))
    found, _ = fit(specimen.columns)
    assert abs(found.modes[0].damping - 0.012) < 3 * found.modes[0].damping_sd


def test_an_unusable_fit_gives_no_change_and_asks_for_no_trust():
    specimen = imperfect.shake(np.random.default_rng(0), imperfect.TYPICAL, left=(1, 0.7, 1), when=imperfect.sudden(30))
    columns = specimen.columns | {"a1": specimen.columns["a3"], "a3": specimen.columns["a1"]}
    found, events = fit(columns)
    assert found.verdict.grade == "unusable"
    assert "trust" not in " ".join([found.verdict.summary, *found.verdict.reasons]).lower()
    assert all(each.change is None and each.sd_is_lower_bound for each in found.parameters.values())
    assert not [event for event in events if event["type"] in ("change", "nonlinear")]


def test_modes_that_a_narrow_band_leaves_out_are_predictions_whose_sd_hold():
    def low(rng, t):
        return imperfect.band_noise(rng, t, 1, 3.5, 0.3) * np.clip(t - 2, 0, 1)

    specimen = imperfect.shake(np.random.default_rng(0), imperfect.ROUGH, low, duration=30)
    modes = fit(specimen.columns)[0].modes
    assert (modes[0].predicted, modes[2].predicted) == (False, True)
    assert abs(modes[2].frequency - specimen.frequencies[2]) < 2.5 * modes[2].frequency_sd


@pytest.mark.parametrize(
    ("model", "pairs", "guessed", "grade"),
    [
        ([212.0], {1: 0}, [30.0], "unusable"),  # the fit has left the mode that was meant
        ([212.0], {1: 0}, [190.0], None),  # a model of the second mode alone
        ([37.0, 212.0], {1: 1}, [30.0, 190.0], "unusable"),  # 9 % out, with another shape
        ([34.5, 212.0], {0: 0, 1: 1}, [30.0, 190.0], None),
    ],
)
def test_a_weak_first_mode_still_counts(model, pairs, guessed, grade):
    shares = np.array([0.03 if len(model) > 1 else 0.01, 0.9])
    faults = compare_frequencies(
        np.array([34.0, 212.0]), np.zeros(2), shares, np.array(model), pairs, np.array(guessed)
    )
    assert [fault.grade for fault in faults] == [grade] * bool(grade)

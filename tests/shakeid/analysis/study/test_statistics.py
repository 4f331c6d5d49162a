"""A study's figures, against the same figures worked out by hand from single runs."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import shakeid
from daq.errors import InputError
from shakeid.analysis.identify import identify_record
from shakeid.analysis.study.plan import plan_study
from shakeid.analysis.study.summary import Tally
from shakeid.analysis.study.sweeps import parse_sweeps, with_settings
from shakeid.analysis.study.trial import run_trial
from shakeid.rig import load_rig
from shakeid.rig.simulator.record import simulated_record
from tests.shakeid.analysis.load_tests.rigs import K, oscillator
from tests.shakeid.rig.simulator.rigs import changed, saved


def case_of(rig, *records, **options):
    trials = plan_study(rig, records, **options)
    tally = Tally(trials[0])
    for trial in trials:
        tally.add(run_trial(trial))
    return tally.case()


def test_every_figure_matches_numpy_on_the_single_runs():
    rig = changed("duffing", {"model.process_noise": 0.05, "calibration": {"masses": 0, "sensors": 0}})
    case = case_of(rig, runs=6, seed=10, duration=15)
    errors, sds, finals = [], [], []
    for seed in range(10, 16):
        _, readings, truth = simulated_record(rig, seed=seed, duration=15).whole()
        estimates = (ekf := rig.build_filter("ekf")).process(readings)
        errors.append(estimates.mean - truth)
        sds.append(estimates.sd)
        finals.append((ekf.parameters["k"].mean - 7, ekf.parameters["k"].sd))
    errors, sds, (error, sd) = np.array(errors), np.array(sds), np.transpose(finals)
    cumulative = trapezoid(errors.var(axis=0, ddof=1), dx=0.01, axis=0)

    def figures(score):
        return score.bias, score.rmse, score.stated_sd, score.coverage, score.cumulative_variance

    def by_hand(error, sd):
        return error.mean(), np.sqrt(np.mean(error**2)), np.sqrt(np.mean(sd**2)), np.mean(abs(error) <= 1.959964 * sd)

    assert figures(case.parameters["k"]) == pytest.approx((*by_hand(error, sd), cumulative[2]))
    assert figures(case.states["v1"]) == pytest.approx((*by_hand(errors[..., 1], sds[..., 1]), cumulative[1]))
    assert case.parameters["k"].spread == pytest.approx(error.std(ddof=1))
    assert case.history.mean["k"][-1] == pytest.approx(7 + errors[:, -1, 2].mean())


def test_a_filter_that_draws_nothing_has_no_sampling_variance_on_one_record():
    case = case_of(load_rig("duffing"), runs=3, same_record=True)
    assert [(run.seed, run.record_seed) for run in case.runs] == [(0, 0), (1, 0), (2, 0)]
    assert {score.cumulative_variance for score in (case.parameters | case.states).values()} == {0}


def test_a_particle_filters_sampling_variance_falls_with_more_particles():
    options = {"filters": ["bootstrap"], "runs": 8, "same_record": True, "duration": 1}
    few, many = (
        case_of(load_rig("duffing_reaction"), sweeps={"filters.bootstrap.particles": [n]}, **options)
        for n in (100, 3200)
    )
    assert 0 < many.states["v1"].cumulative_variance < few.states["v1"].cumulative_variance / 8  # 32 in theory


def test_the_truth_is_that_of_the_other_rig_after_its_damage():
    sweeps = {"truth.source.damage": [[{"time": 0.01, "parameter": "k", "value": 6}]], "parameters.k.truth": [99]}
    score = case_of(load_rig("duffing"), truth=load_rig("duffing"), sweeps=sweeps, runs=2).parameters["k"]
    assert (score.truth, score.mean) == (6, pytest.approx(6, rel=0.03))


def test_states_are_held_to_the_truth_at_their_own_times_through_decimation_gaps_and_passes():
    gap = {"type": "gap", "time": 9, "duration": 0.05}
    rig = changed(
        "duffing", {"rate": 400, "conditioning.rate": 100, "source.faults": [gap], "calibration.masses": 0.01}
    )
    case = case_of(rig, runs=1, passes=2, filters=["ekf"])
    alone = identify_record(rig, simulated_record(rig), ["ekf"], passes=2)
    assert (case.runs[0].parameters, case.events["gap"]) == (alone.filters["ekf"].parameters, 1)
    assert case.states["x1"].rmse < 0.01  # one sample out of step would give 0.02
    assert np.all(np.diff(case.history.time) > 0)
    assert case.parameters["k"].spread is case.parameters["k"].cumulative_variance is None


def test_a_folder_of_records_with_a_bad_one(tmp_path):
    rig = changed("duffing", {"parameters.c.truth": None})
    (tmp_path / "two").mkdir()
    for name, seed, duration in (("one.csv", 1, 20), ("two/part.csv", 2, 12)):
        readings = simulated_record(rig, seed=seed, duration=duration).whole().readings
        np.savetxt(tmp_path / name, readings, delimiter=",", header="force,x", comments="")
    for name in ("broken.csv", "rig.yaml", ".hidden"):
        (tmp_path / name).write_text("a,b\n1,2\n")
    case = case_of(rig, tmp_path)
    assert (case.completed, case.failed, case.history, "broken.csv" in case.runs[0].error) == (2, 1, None, True)
    assert case.runs[1].parameters == shakeid.identify(rig, tmp_path / "one.csv").filters["ekf"].parameters
    assert (case.parameters["k"].truth, case.parameters["c"].bias, case.states["x1"].rmse) == (7, None, None)


def test_load_tests_are_simulated_afresh_for_each_run(tmp_path):
    rig = load_rig(saved(tmp_path, oscillator()))
    score = case_of(rig, runs=4, sweeps={"parameters.k.truth": [0.9 * K]}).parameters["k"]
    assert score.mean == pytest.approx(0.9 * K, rel=1e-3)
    assert 0.2 < score.spread / score.stated_sd < 3
    assert [path.name for path in tmp_path.iterdir()] == ["rig.yaml"]


def test_sweeps_read_as_rig_values_and_combine():
    sweeps = parse_sweeps(["model.storeys.1.mass = 1, 6e-1", "source.motion.amplitude=[1],2", "name=no"])
    assert sweeps == {"model.storeys.1.mass": [1, 0.6], "source.motion.amplitude": [[1], 2], "name": ["no"]}
    assert parse_sweeps(["rate=100,200, 400"]) == {"rate": [100, 200, 400]}
    trials = plan_study(load_rig("duffing"), sweeps=sweeps, runs=1)
    assert [trial.rig.data["model"]["storeys"][0]["mass"] for trial in trials] == [1, 1, 0.6, 0.6]


def test_a_swept_value_leaves_its_yaml_aliases_alone(tmp_path):
    text = "model: {type: shear_frame, storeys: [&s {mass: 1, spring: 5}, *s]}\nchannels: {f: {measures: base_shear}}"
    (tmp_path / "rig.yaml").write_text(text)
    swept = with_settings(load_rig(tmp_path / "rig.yaml"), {"model.storeys.2.mass": 3})
    assert [storey.mass for storey in swept.spec.model.storeys] == [1, 3]


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ("rate", "KEY=VALUE"),
        ("rate=[1", "cannot be read"),
        ("rate=100,-1", "with rate=-1: .*duffing.yaml, line"),
        ("source.nose_share=1", "noise_share"),
        ("model.storeys.0.mass=1", "count from 1 to 1"),
        ("rate.x=1", "single value"),
        ("model.nothing=null", "no 'nothing'"),
        ("truth.rate=100", "no --truth rig"),
        ("filters.ekf.particles=10", "unknown option"),
        ("rate=" + ",".join(["1"] * 1001), "1001 cases"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_sweep_is_refused_before_any_run(sweep, words):
    with pytest.raises(InputError, match=words):
        plan_study(load_rig("duffing"), sweeps=parse_sweeps([sweep]))

"""Whole runs of frames that yield: drawn ones, and OpenSeesPy's of steel and concrete."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import shakeid
from tests.estimator import specimens
from tests.estimator.demands import drawn
from tests.estimator.records import events
from tests.estimator.specimens import Motion
from tests.estimator.yielding import frames, opensees_frames


def shaken(motions, seed=0, **changes):
    return frames.shaken(motions, seed, storeys=2, highpass=0.0, **changes)  # fewer kernels


@pytest.mark.parametrize("seed", range(4))
def test_yielding_is_announced_and_sized_and_is_no_damage(seed):
    frame, run, rig = shaken("checked", seed, degrading=0.0)
    estimator, ductility = drawn.filtered(frame, run, rig)[0], frames.ductilities(frame, run)[:, 0]
    said, first = events(estimator, "yield")[0], estimator.demands.drift[0]
    assert estimator.verdict().grade == "rough" and not events(estimator, "change")
    assert said.details["storey"] == 1
    assert said.time - run.columns["time"][np.argmax(ductility > 0.7)] > 0
    assert said.time - run.columns["time"][np.argmax(ductility > 2)] < 2 * frame.period
    assert abs(first.yield_force - frame.strength[0]) < 2 * first.yield_force_sd < 0.2 * frame.strength[0]
    assert first.ductility == pytest.approx(ductility.max(), rel=0.25)
    assert abs(first.peak - np.abs(run.drifts[:, 0]).max()) < 3 * first.sd < 0.45 * first.peak
    assert first.residual is None
    for spring in map(estimator.parameters.get, ("k1", "k2")):  # the first frame twists, and its sd shows that
        assert abs(spring.change) < 2 * spring.change_sd < 0.2


def test_each_earthquake_s_loss_has_its_event():
    frame, run, rig = shaken("twice", 2)
    estimator = drawn.filtered(frame, run, rig)[0]
    first, second = (e for e in events(estimator, "change") if e.details["parameter"] == "k1")
    assert first.time < run.starts[4] < second.details["onset"]
    assert second.details["size"] == pytest.approx(run.left[0] - 1, abs=0.04)
    assert second.details["size"] + 0.05 < first.details["size"] < -0.05
    assert estimator.modes[0].frequency == pytest.approx(run.frequencies[0], rel=0.02)


def test_one_earthquake_gives_its_loss_and_none_is_given_before_it_fades():
    frame, run, rig = shaken("alone", 1)
    estimator, rows = shakeid.load_rig(rig).build_filter("ekf", frame.rate), drawn.rows_of(run)
    estimator.process(
        rows[: (strongest := int(np.abs(run.drifts[:, 0]).argmax()) + round(2 * frame.period * frame.rate))]
    )
    assert events(estimator, "yield") and estimator.verdict().grade == "rough"
    assert estimator.parameters["k1"].change is None
    estimator.process(rows[strongest:])
    assert estimator.parameters["k1"].change == pytest.approx(run.left[0] - 1, abs=0.04)


def test_the_same_bits_however_the_samples_arrive():
    frame, run, rig = shaken("alone", 1)
    whole, estimates = drawn.filtered(frame, run, rig)
    pieces, means = shakeid.load_rig(rig).build_filter("ekf", frame.rate), []
    for rows in np.array_split(drawn.rows_of(run), 23):
        means.append((pieces := pickle.loads(pickle.dumps(pieces))).process(rows).mean)
        pieces.verdict(final=False)
    assert np.array_equal(np.vstack(means), estimates.mean)
    assert pieces.demands == whole.demands and pieces.events == whole.events


def test_given_yields_there_is_a_residual_drift_and_an_unreached_strength_is_a_bound():
    frame, _, rig = shaken("alone", 3)
    frame.strength[1] *= 3
    rng = np.random.default_rng(3)
    run = specimens.shake(
        rng, frame, replace(specimens.fit_sensors(rng, frame), highpass=0.0), frames.MOTIONS["checked"]
    )
    result = shakeid.identify(shakeid.load_rig(frames.with_yields(rig, frame, 3)), run.columns, smooth=True)
    found, left = result.filters["ekf"], frames.residuals(frame, run)
    first, strengths = found.demands.drift[0], [found.parameters[name] for name in ("Fy1", "Fy2")]
    assert abs(first.residual - left[0]) < 2 * first.residual_sd < 0.4 * first.peak
    assert result.estimates["ekf"]["drift1"][-1] == pytest.approx(first.residual, abs=0.03 * first.peak)
    assert strengths[0].mean == pytest.approx(frame.strength[0], rel=0.1) and strengths[0].at_least is None
    assert strengths[1].at_least == pytest.approx(np.abs(run.shears[:, 1]).max(), rel=0.1) and not strengths[1].informed
    assert found.parameters["k1"].change == pytest.approx(run.left[0] - 1, abs=0.03)


@pytest.mark.parametrize("fault", [*drawn.FAULTS, "swept", "wrong model"])
def test_an_elastic_frame_never_yields(fault):
    for seed in range(2):
        frame, run, rig, _ = drawn.drawn(fault, seed, 2, highpass=0.0)
        estimator = drawn.filtered(frame, run, rig)[0]
        assert not events(estimator, "yield") and all(drift.ductility is None for drift in estimator.demands.drift)


def test_a_brittle_loss_in_an_earthquake_is_a_change_and_spoils_no_peak():
    rng = np.random.default_rng(6)
    frame = specimens.draw(rng, 5)
    sensors = replace(specimens.fit_sensors(rng, frame), highpass=0.0)
    motions = [frames.REST, frames.NOISE, Motion("quake", 50, 0.5)]
    run = specimens.shake(rng, frame, sensors, motions, left=np.array([1, 0.7, 1, 1, 1]), lost_at=95)
    estimator = drawn.filtered(frame, run, specimens.rig(rng, frame, sensors))[0]
    (change,) = events(estimator, "change")
    assert change.details["parameter"] == "k2" and 95 < change.time / frame.period < 100
    assert not events(estimator, "yield")
    assert drawn.peak_error([drift.peak for drift in estimator.demands.drift], run) < 0.2


@pytest.mark.parametrize("law", opensees_frames.LAWS)
def test_opensees_frames(law):
    """Steel comes back and concrete does not. Steel02's corner is so round that its strength reads a tenth low."""
    if subprocess.run([sys.executable, "-c", "import openseespy.opensees"], capture_output=True).returncode:
        pytest.skip("OpenSeesPy, or the system's LAPACK that it needs, is not installed")
    import openseespy.opensees as ops

    run = opensees_frames.shaken(ops, law, 20)
    estimator = shakeid.load_rig(opensees_frames.rig()).build_filter("ekf", opensees_frames.RATE)
    estimator.process(drawn.rows_of(run))
    assert estimator.verdict().grade == "rough" and events(estimator, "yield")[0].details["storey"] == 1
    assert estimator.demands.drift[0].yield_force == pytest.approx(opensees_frames.STRENGTH[0], rel=0.15)
    assert drawn.peak_error([drift.peak for drift in estimator.demands.drift], run) < 0.15
    sizes = [event.details["size"] for event in events(estimator, "change")]
    assert sizes == pytest.approx([opensees_frames.share_left(run, 0) - 1] * (law == "concrete"), abs=0.15)

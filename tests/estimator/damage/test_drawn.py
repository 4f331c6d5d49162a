"""Damage and drift on specimens of 2 to 8 storeys that are drawn at random, with an untuned linear rig."""

from dataclasses import replace

import numpy as np
import pytest

import shakeid
from tests.estimator import specimens
from tests.estimator.records import events, identified
from tests.estimator.specimens import Motion

REST = Motion("rest", 6)
drawn = pytest.mark.parametrize(("storeys", "seed"), [(n, seed) for n in (2, 5, 8) for seed in range(2)])


def shaken(storeys, seed, motions, every=1, loss=None):
    """`every` so many floors has a sensor. `loss` is the range of the share that one storey loses after 60 periods."""
    rng = np.random.default_rng([storeys, seed])
    frame = specimens.draw(rng, storeys)
    sensors = replace(specimens.fit_sensors(rng, frame, range(storeys, 0, -every)), highpass=0.0)  # fewer kernels
    left = np.ones(storeys)
    left[rng.integers(storeys)] -= rng.uniform(*loss) if loss else 0.0
    run = specimens.shake(rng, frame, sensors, motions, left=left, lost_at=60 if loss else np.inf)
    rig = shakeid.load_rig(specimens.rig(rng, frame, sensors))
    return frame, run, identified({name: run.columns[name] for name in rig.channels}, rig=rig, rate=frame.rate)


def changes(estimator, storeys):
    found = [estimator.parameters[f"k{i + 1}"] for i in range(storeys)]
    return np.array([(item.change, item.change_sd) for item in found]).T


@drawn
def test_a_healthy_specimen_raises_no_alarm_and_gives_its_modes_and_drifts(storeys, seed):
    _, run, estimator = shaken(storeys, seed, [REST, Motion("noise", 60, 0.12), REST, Motion("quake", 40, 0.5), REST])
    assert not events(estimator, "change") + events(estimator, "divergence")
    assert estimator.verdict().grade != "unusable"
    assert [mode.frequency for mode in estimator.modes[:2]] == pytest.approx(run.frequencies[:2], rel=0.025)
    true_peaks = np.abs(run.drifts).max(axis=0)
    peaks, sd = np.array([(drift.peak, drift.sd) for drift in estimator.demands.drift]).T
    assert (np.abs(peaks - true_peaks) < np.minimum(0.1 * true_peaks.max(), 4 * sd)).all()


@drawn
def test_a_sudden_loss_is_located_within_three_periods_and_sized(storeys, seed):
    frame, run, estimator = shaken(storeys, seed, [REST, Motion("noise", 90, 0.2)], loss=(0.1, 0.3))
    [event] = events(estimator, "change")
    assert event.details["located"] and event.details["parameter"] == f"k{run.left.argmin() + 1}"
    assert 60 < event.time / frame.period < 63
    change, sd = changes(estimator, storeys)
    assert (np.abs(change - (run.left - 1)) < np.minimum(0.03, 3.5 * sd)).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_large_loss_is_sized_with_sensors_on_every_second_floor(seed):
    _, run, estimator = shaken(5, seed, [REST, Motion("noise", 100, 0.2)], every=2, loss=(0.5, 0.7))
    assert f"k{run.left.argmin() + 1}" in events(estimator, "change")[0].details["candidates"]
    change, sd = changes(estimator, 5)
    assert (np.abs(change - (run.left - 1)) < 3.5 * sd).all()
    assert change[run.left.argmin()] == pytest.approx(run.left.min() - 1, abs=0.1)


@pytest.mark.parametrize(("storeys", "seed"), [(n, seed) for n in (2, 5) for seed in range(2)])
def test_a_model_error_that_a_sweep_uncovers_is_no_change(storeys, seed):
    """Far below resonance the model leaves only noise."""
    _, run, estimator = shaken(storeys, seed, [REST, Motion("sweep", 120, 0.4), REST])
    assert not events(estimator, "change")
    assert estimator.modes[0].frequency == pytest.approx(run.frequencies[0], rel=0.025)

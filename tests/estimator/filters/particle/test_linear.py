"""On a linear model the Kalman filter is exact, so every particle filter must approach it."""

import functools

import numpy as np
import pytest
from scipy import signal

from tests.estimator.filters.particle.cases import DAMPING, exact_step, kalman, oscillator, record, types
from tests.estimator.records import bare


def distance(rig, kind, rows, particles, **options):
    """The rms error of the means, in sd, and of the variances, as a share; over a few seeds."""
    means, variances, _ = kalman(rows)
    runs = [rig.build_filter(kind, seed=seed, particles=particles, **options).process(rows) for seed in range(4)]
    errors = [((run.mean - means) / np.sqrt(variances), run.variance / variances - 1) for run in runs]
    return np.sqrt(np.mean(np.square(errors), axis=(0, 2, 3)))


@pytest.mark.parametrize(("kind", "samples"), [("density", 30), ("bootstrap", 200), ("sis", 200)])
def test_the_error_falls_as_the_root_of_the_particles(kind, samples, tmp_path):
    rig, rows = oscillator(tmp_path), record(samples)
    few, many = distance(rig, kind, rows, 101), distance(rig, kind, rows, 10_001)
    assert (many < 0.06).all()
    assert (few / many > 5).all()


@pytest.mark.parametrize("kind", ["bank", "rbpf"])
def test_kalman_particles_are_exact_even_across_a_dropout(kind, tmp_path):
    rig, rows = oscillator(tmp_path), record(200)
    rows[80:110, 1] = np.nan
    assert (distance(rig, kind, rows, 10) < 3e-3).all()


@pytest.mark.parametrize("published", [False, True])
def test_a_bank_with_nothing_nonlinear_is_kf(published, tmp_path):
    rig, rows = oscillator(tmp_path), record(300)
    bank, kf = bare(rig, "bank", particles=10, published=published), bare(rig, "kf")
    found, expected = bank.process(rows), kf.process(rows)
    assert (np.abs(found.mean - expected.mean) < 5e-3 * expected.sd).all()  # `kf` integrates the noise exactly
    assert found.variance == pytest.approx(expected.variance, rel=2e-3)
    assert found.predicted == pytest.approx(expected.predicted, abs=1e-4)
    assert bank.nis == pytest.approx(kf.nis, rel=1e-3)
    assert bank.diagnostics["resamplings"] == 0


def test_the_optimal_proposal_needs_less_resampling(tmp_path):
    rig, rows = oscillator(tmp_path, process_noise=3, noise=0.001), record(300, process_noise=3, noise=0.001)
    counts = {}
    for kind in ("bootstrap", "sis"):
        estimator, counts[kind] = rig.build_filter(kind), 0
        estimator.process(rows)
        counts[kind] = estimator.diagnostics["resamplings"]
    assert counts["sis"] < 0.8 * counts["bootstrap"]


@functools.cache
def on_a_grid():
    rows, grid = record(400), np.linspace(30, 55, 101)
    likelihood = np.array([kalman(rows, k)[2] for k in grid])
    density = np.exp(likelihood - likelihood.max())
    return rows, grid, density / density.sum()


@pytest.mark.parametrize(
    ("kind", "particles", "plain"),
    [
        ("bootstrap", 40_000, False),
        ("bootstrap", 40_000, True),
        ("sis", 40_000, False),
        *((kind, 2000, plain) for kind in ("bank", "rbpf") for plain in (False, True)),
    ],
)
def test_the_posterior_is_the_one_found_on_a_grid(kind, particles, plain, tmp_path):
    priors = {"k": {"range": [30, 55]}, "c": {"guess": DAMPING, "sd": 1e-6}}
    rig, (rows, grid, density) = oscillator(tmp_path, parameters=priors), on_a_grid()
    mean = density @ grid
    sd = np.sqrt(density @ (grid - mean) ** 2)

    estimator = rig.build_filter(kind, particles=particles, plain=plain)
    estimator.process(rows)
    found = estimator.parameters["k"]
    assert found.mean == pytest.approx(mean, abs=0.3 * sd)
    assert found.sd == pytest.approx(sd, rel=0.15)
    for share, value in found.quantiles.items():
        assert value == pytest.approx(np.interp(float(share), density.cumsum() - density / 2, grid), abs=0.5 * sd)
    assert estimator.modes[0].frequency == pytest.approx(mean**0.5 / (2 * np.pi), rel=0.005)
    assert {name: p.informed for name, p in estimator.parameters.items()} == {"k": True, "c": False, "alpha": False}
    assert not types(estimator)


def test_density_keeps_only_the_particles_that_were_drawn_near_the_truth(tmp_path):
    """With no process noise at all, the share that is effective is still only that of the prior under the posterior."""
    priors = {"k": {"range": [30, 55]}, "c": {"guess": DAMPING, "sd": 1e-6}}
    rig, rows = (
        oscillator(tmp_path, parameters=priors, process_noise=0, initial=1e-9),
        record(400, process_noise=0, start=(0, 0)),
    )
    density, sums = rig.build_filter("density", particles=5000), np.zeros(101)
    density.process(rows)
    for i, k in enumerate(np.linspace(38, 42, len(sums))):
        F, G, _ = exact_step(k, DAMPING, 0)
        x = signal.dlsim((F, G[:, None], [[1, 0]], 0, 1), rows[:, 0])[1][:, 0]
        sums[i] = (((rows[:, 1] - x) / 0.02) ** 2).sum()
    weights = np.exp((sums.min() - sums) / 2)
    share = weights.sum() ** 2 / (weights @ weights) / len(weights) * 4 / 25
    assert density.diagnostics["ess"] == pytest.approx(5000 * share, rel=0.1)
    assert share < 0.03

import numpy as np
import pytest
from scipy import stats

from estimator.filters.particle import sampling
from estimator.models.description import Parameter


@pytest.mark.parametrize("shift", [0.0, 0.37, 1 - 1e-16])
def test_systematic_resampling_gives_each_particle_its_due_to_within_one(shift):
    weights = np.random.default_rng(0).exponential(size=997) ** 3
    weights[[0, 500, -1]] = 0
    children = np.bincount(sampling.systematic(weights, shift), minlength=997)
    assert len(children) == children.sum() == 997
    assert (np.abs(children - 997 * weights / weights.sum()) < 1).all()
    assert not children[weights == 0].any()


def test_priors_are_drawn_within_their_bounds():
    priors = [Parameter("c", 0.1, 0.1, low=0.0), Parameter("k", 3, 0.58, 2, 4, uniform=True)]
    c, k = sampling.draw_prior(priors, 2000, np.random.default_rng(0))
    assert stats.kstest(c, stats.truncnorm(-1, np.inf, 0.1, 0.1).cdf).statistic < 1e-3
    assert stats.kstest(k, stats.uniform(2, 2).cdf).statistic < 1e-3
    assert abs(np.corrcoef(c, k)[0, 1]) < 0.1


def test_shrinkage_renews_particles_and_keeps_their_moments():
    rng = np.random.default_rng(0)
    values = np.repeat(np.array([[1e4, 0], [9e-5, 1e-5]]) @ rng.normal(size=(2, 200)) + [[3e6], [1]], 100, axis=1)
    moved = sampling.shrink(values, np.cov(values), 0.5, rng)
    assert len(np.unique(moved[0])) == 20_000
    assert moved.mean(axis=1) == pytest.approx(values.mean(axis=1), rel=1e-9)
    assert np.cov(moved) == pytest.approx(np.cov(values), rel=0.03, abs=0)


def test_bounds_do_not_narrow_a_cloud_that_learns_nothing():
    rng = np.random.default_rng(0)
    values = rng.uniform(size=(1, 20_000))
    for _ in range(100):
        moved = sampling.shrink(values, values.var(keepdims=True), 0.3, rng)
        values = sampling.within_bounds(moved, np.zeros(1), np.ones(1))
    assert values.min() >= 0 and values.max() <= 1
    assert values.std() == pytest.approx(12**-0.5, rel=0.08)

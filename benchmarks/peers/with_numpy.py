"""A plain vectorised bootstrap filter, with systematic resampling below half the particles."""

import numpy as np

from benchmarks.job import Job
from benchmarks.peers.problem import Prepare, Problem
from estimator.estimates import Array

JITTER = (1e-8, 1e-5, 1e-3, 1e-3)  # a bootstrap filter needs more parameter noise than the Kalman filters


def bootstrap(job: Job, particles: int = 1000) -> Prepare:
    problem, jitter = Problem(job), np.repeat(JITTER, job.storeys)[:, None]

    def work() -> Array:
        rng = np.random.default_rng(1000)
        x = rng.multivariate_normal(problem.x0, problem.P0, particles).T.copy()
        log_weights = np.zeros(particles)
        for u, y in zip(job.u, job.y, strict=True):
            x = problem.f(x, u) + jitter * rng.standard_normal(x.shape)
            log_weights -= 0.5 * (((y[:, None] - problem.h(x)) / job.noise[:, None]) ** 2).sum(axis=0)
            weights = np.exp(log_weights - log_weights.max())
            weights /= weights.sum()
            estimate = x @ weights
            if weights @ weights > 2 / particles:
                picks = np.searchsorted(weights.cumsum(), (rng.random() + np.arange(particles)) / particles)
                x, log_weights = x.take(picks, axis=1, mode="clip"), np.zeros(particles)
        return problem.stiffnesses(estimate)

    return lambda: work

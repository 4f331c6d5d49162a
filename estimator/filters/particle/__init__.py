"""The particle filters. docs/particle-filters.md says how each works, and what it takes from the EKF beside it."""

from dataclasses import dataclass

from estimator.filters.particle.base import ParticleFilter
from estimator.filters.particle.cloud import Recipe
from estimator.schemes import Scheme


class Density(ParticleFilter):
    """Weights only (Tanizaki, 1996): the particles are never resampled."""

    recipe = Recipe("bootstrap", resample_below=0.0)

    @dataclass(frozen=True)
    class Options(ParticleFilter.Options):
        changes: bool = False
        scheme: Scheme = "runge_kutta"


class Bootstrap(ParticleFilter):
    """Gordon, Salmond and Smith (1993)."""

    recipe = Recipe("bootstrap", resample_below=1 / 2)

    @dataclass(frozen=True)
    class Options(ParticleFilter.Options):
        scheme: Scheme = "runge_kutta"


class Sis(ParticleFilter):
    """Sequential importance sampling, with the optimal Gaussian proposal."""

    recipe = Recipe("sis", resample_below=1 / 3)


class Bank(ParticleFilter):
    """The conditionally linearised filter: a bootstrap filter that feeds a bank of Kalman filters."""

    recipe = Recipe("bank", resample_below=1 / 2, covariance="shared", walk=0.05)


class Rbpf(ParticleFilter):
    """The Rao-Blackwellised filter: particles over the parameters, each with its own Kalman filter."""

    recipe = Recipe("rbpf", resample_below=1 / 2, covariance="own", rescued=True)

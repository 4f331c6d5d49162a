"""The particle filters. docs/methods/particle-filters.md says how each works, and what it takes from the EKF."""

from dataclasses import dataclass, replace

from estimator.filters.particle.base import ParticleFilter
from estimator.filters.particle.cloud import Variant
from estimator.models.description import Model
from estimator.models.schemes import Scheme


class Density(ParticleFilter):
    """Weights only (Tanizaki, 1996): the particles are never resampled."""

    variant = Variant("bootstrap", resample_below=0.0)

    @dataclass(frozen=True)
    class Options(ParticleFilter.Options):
        changes: bool = False
        scheme: Scheme = "runge_kutta"


class Bootstrap(ParticleFilter):
    """Gordon, Salmond and Smith (1993)."""

    variant = Variant("bootstrap", resample_below=1 / 2)

    @dataclass(frozen=True)
    class Options(ParticleFilter.Options):
        scheme: Scheme = "runge_kutta"


class Sis(ParticleFilter):
    """Sequential importance sampling, with the optimal Gaussian proposal."""

    variant = Variant("sis", resample_below=1 / 3)


class Bank(ParticleFilter):
    """The conditionally linearised filter: a bootstrap filter that feeds a bank of Kalman filters."""

    variant = Variant("bank", resample_below=1 / 2, covariance="shared")

    @dataclass(frozen=True)
    class Options(ParticleFilter.Options):
        published: bool = False  # the paper's weights, and its random walk of the parameters

    def __init__(self, model: Model, rate: float, options: Options, seed: int = 0) -> None:
        if options.published:
            self.variant = replace(self.variant, published=True, walk=0.05)
        super().__init__(model, rate, options, seed)


class Rbpf(ParticleFilter):
    """The Rao-Blackwellised filter: particles over the parameters, each with its own Kalman filter."""

    variant = Variant("rbpf", resample_below=1 / 2, covariance="own")

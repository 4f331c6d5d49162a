"""A test's readings, and how far a model is from them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from estimator.estimates import Array
from estimator.updating.response import Experiment

_SEARCH_LINES = 200
_SEARCH_NOISE = 0.1  # of the typical level: a search should not trust any line further


@dataclass(frozen=True)
class Measurement:
    """One test's data, in SI. NaN is a missing reading."""

    name: str
    channels: tuple[str, ...]
    experiment: Experiment
    readings: np.ndarray  # (channels, rows), complex for a frequency response
    noise: Array  # per channel: the sd of a reading, or of each part of a complex one; NaN where it is not known
    zeroed: np.ndarray  # per channel: whether the offset is known, and already subtracted

    @property
    def static(self) -> bool:
        return self.experiment.omega is None

    @property
    def present(self) -> np.ndarray:
        return np.isfinite(self.readings)

    @property
    def counts(self) -> np.ndarray:
        """Per channel, how many real numbers were read."""
        return self.present.sum(axis=1) * (1 if self.static else 2)

    @property
    def peaks(self) -> Array:
        return np.max(abs(self.readings), axis=1, initial=0.0, where=self.present)

    def rows(self, kept: np.ndarray) -> "Measurement":
        return replace(self, experiment=self.experiment.rows(kept), readings=self.readings[:, kept])


class Innovations(NamedTuple):
    """A test's linearised readings, in units of their noise: residual ≈ Hᵀ·Δθ + white noise of variance 1."""

    residual: np.ndarray  # (channels, rows)
    H: np.ndarray  # (unknowns, channels, rows)
    costs: Array  # per channel: what it adds to −2 log posterior


@dataclass(frozen=True)
class Squares:
    """The plain comparison: Gaussian noise on each reading."""

    measurement: Measurement
    noise: Array  # per channel
    floating: np.ndarray  # per channel: its offset is unknown, so only departures from its mean count

    def compare(self, y: np.ndarray, H: np.ndarray) -> Innovations:
        """It overwrites H."""
        present = self.measurement.present
        residual = np.where(present, self.measurement.readings - y, 0)
        for channel in np.flatnonzero(self.floating):
            residual[channel] -= residual[channel, present[channel]].mean()
            H[:, channel] -= H[:, channel, present[channel]].mean(axis=1, keepdims=True)
        weight = present / self.noise[:, None]
        residual *= weight
        H *= weight
        return Innovations(residual, H, np.vecdot(residual, residual).real)


@dataclass(frozen=True)
class Chordal:
    """A comparison of frequency responses for the search: the distance between them on the Riemann sphere.

    Under plain squares, a resonance that misses the measured one costs the same however far off it is, and flattening
    it costs less. On the sphere a peak is no further away than any other value, so the cost falls steadily as the two
    resonances approach, however light the damping.
    """

    measurement: Measurement
    level: Array  # (channels, rows): the magnitude that maps to the sphere's equator
    noise: Array  # (channels, rows), as a share of the level

    @classmethod
    def of(cls, measurement: Measurement, noise: Array) -> "Chordal":
        """The equator is at the typical magnitude. A search needs few lines: a comb of them, and the peaks."""
        size = np.where(measurement.present, abs(measurement.readings), 0.0)
        rows = size.shape[1]
        comb = np.arange(0, rows, -(-rows // _SEARCH_LINES))
        typical = median_filter(size[:, comb], (1, len(comb) // 4 + 1), mode="reflect")
        level = np.maximum([np.interp(np.arange(rows), comb, own) for own in typical], 3 * noise[:, None])
        kept = np.union1d(comb, np.argsort((size / level).sum(axis=0))[-_SEARCH_LINES // 3 :])
        return cls(measurement.rows(kept), level[:, kept], np.maximum(noise[:, None] / level[:, kept], _SEARCH_NOISE))

    @property
    def flat(self) -> bool:
        """Whether the peaks lie near enough to the equator for this to be much like plain squares."""
        return not np.any(abs(self.measurement.readings) > 4 * self.level)

    def raised(self, factor: float) -> "Chordal":
        return Chordal(self.measurement, self.level * factor, self.noise / factor)

    def compare(self, y: np.ndarray, H: np.ndarray) -> Innovations:
        """It overwrites H."""
        present = self.measurement.present
        measured, model = np.where(present, self.measurement.readings, 0) / self.level, y / self.level
        weight, stretch = present / self.noise, 1 + abs(model) ** 2
        # Turning the sphere until the model's point is its origin gives the direction to the measured one.
        difference, norm = measured - model, stretch * (1 + abs(measured) ** 2)
        residual = weight * difference * (1 + model * measured.conj()) / norm
        H *= weight / (self.level * stretch)
        return Innovations(residual, H, np.sum(weight**2 * abs(difference) ** 2 / norm, axis=1))


@dataclass(frozen=True)
class Robust:
    """A comparison in which a channel that misses by far weighs less, so that a miswired one cannot lead the rest."""

    inner: Squares | Chordal

    @property
    def measurement(self) -> Measurement:
        return self.inner.measurement

    def compare(self, y: np.ndarray, H: np.ndarray) -> Innovations:
        residual, H, costs = self.inner.compare(y, H)
        counts = np.maximum(self.measurement.counts, 1)
        weight = (1 + costs / counts)[:, None] ** -0.5
        H *= weight
        return Innovations(residual * weight, H, counts * np.log1p(costs / counts))

"""What the residuals were while the specimen was healthy, and how later ones differ from that."""

import copy
from typing import NamedTuple, Self

import numpy as np

from estimator.damage.amplitude import AmplitudeCurve
from estimator.damage.observer import Observer
from estimator.damage.residuals import Delay, Generator, Residuals
from estimator.estimates import ROUNDING, TINY, Array

LAGS = 4  # of the errors, which whiten them: enough to remove one mode that the model lacks from any one sensor
RIDGE = 0.01  # of a regressor's power; it keeps the fit from leaning on faint directions
SMOOTHING = 4  # blocks over which the size of the motion is taken
GENTLE = 0.1  # of the baseline's mean power: gentler motion counts for less in the fit
STILL = 1e-3  # and motion gentler than this counts as rest
MOSTLY_NOISE = 0.25  # as does motion in which noise makes this share of ψ
OUTLYING = 25.0  # a block whose errors have more than this many times the expected variance is weighted down to that
LEAST_VARIANCE = 1e-6  # of whitened errors, should a simulated record have no noise
UNFAMILIAR = 10.0  # times the baseline's Mahalanobis distance, for an excitation that it cannot speak for


class Evidence(NamedTuple):
    """One row a block."""

    grams: Array  # of the weighted [e, ψ]
    noise: Array  # the part of each that the sensors' noise accounts for
    places: np.ndarray  # on the amplitude curve
    familiar: np.ndarray  # whether the baseline held such excitation
    moving: np.ndarray  # whether the motion stands clear of the noise

    def of(self, blocks: np.ndarray | slice) -> "Evidence":
        return Evidence(*(part[blocks] for part in self))


def shifted(grams: Array, change: Array) -> Array:
    """The Gram matrices of [e − ψ·change, ψ]."""
    mix = np.concatenate([np.ones((*change.shape[:-1], 1)), -change], axis=-1)
    row, result = (grams @ mix[..., None])[..., 0], grams.copy()
    result[..., 0, :] = result[..., :, 0] = row
    result[..., 0, 0] = (row * mix).sum(axis=-1)
    return result


class Comparison:
    """Follows the readings from some row on, and holds what the filters remember."""

    def __init__(self, baseline: "Baseline") -> None:
        self._baseline, self._generator = baseline, baseline.generator.started()
        self._terms, self._levels = Delay(LAGS), Delay(SMOOTHING - 1)
        self._change = 0 * baseline.units

    def moved(self, change: Array) -> Self:
        """A copy that goes on from here, with its slopes taken at this change."""
        other = copy.copy(self)
        other._terms, other._levels, other._change = copy.copy(self._terms), copy.copy(self._levels), change
        if isinstance(self._generator, Observer):  # those of a force balance are the same anywhere
            other._generator = self._generator.moved(change)
            if isinstance(past := self._terms.last, np.ndarray):  # in which the new change has no part
                other._terms.last = np.zeros(past.shape)
                other._terms.last[:, :, 0] = past[:, :, 0] - past[:, :, 1:] @ self._change
        return other

    def errors(self, rows: Array) -> Array:
        """The errors that its change leaves, in the baseline's usual sd, and their slopes: one error a row."""
        terms, baseline = self.whitened(*self.residuals(rows)), self._baseline
        terms[:, :, 0] -= terms[:, :, 1:] @ self._change
        return terms.reshape(-1, terms.shape[2]) / np.sqrt(baseline.variance(np.array(baseline.power)))

    def residuals(self, rows: Array) -> tuple[Residuals, Array]:
        """With the lagged terms, as (samples, lags × errors, 1 + parameters)."""
        found = self._generator.run(rows)
        return found, self._terms(found.terms).reshape(len(rows), -1, found.terms.shape[2])

    def whitened(self, found: Residuals, lagged: Array) -> Array:
        terms = self._baseline.whitening @ lagged
        terms[:, :, 0] -= found.regressors @ self._baseline.steady_error
        return terms

    def evidence(self, found: Residuals, lagged: Array) -> Evidence:
        baseline, terms = self._baseline, self.whitened(found, lagged)
        terms = terms.reshape(-1, baseline.block * terms.shape[1], terms.shape[2])
        grams = terms.transpose(0, 2, 1) @ terms
        power, square, drive, distance = self.levels(found, baseline.plain, baseline.metric)
        variance = np.maximum(baseline.variance(power), grams[:, 0, 0] / (OUTLYING * terms.shape[1]))[:, None, None]
        # Higher modes strain a structure with little displacement, so the readings' power counts too.
        places = baseline.curve.places((square / baseline.square + power / baseline.power) / 2)
        familiar = distance < UNFAMILIAR * (drive + GENTLE)
        clear = baseline.noise_gram[1:, 1:].trace() < MOSTLY_NOISE * grams[:, 1:, 1:].trace(axis1=1, axis2=2)
        moving = clear & (power > STILL * baseline.power)
        return Evidence(grams / variance, baseline.noise_gram / variance, places, familiar, moving)

    def levels(self, found: Residuals, *metrics: Array) -> Array:
        """Per block: the response's power, the amplitude's square, and the excitation's in each metric."""
        values = (found.response, found.amplitude, *(found.excitation @ metric for metric in metrics))
        blocks = len(found.response) // self._baseline.block
        own = np.array([(value * value).reshape(blocks, -1).sum(axis=1) for value in values]).T / self._baseline.block
        return np.maximum(self._levels(own).sum(axis=1) / SMOOTHING, own / 2).T


class Baseline:
    """Fitted to whole blocks of `rows`. `noise` is rows of the sensors' noise alone."""

    def __init__(self, generator: Generator, units: Array, rows: Array, noise: Array, block: int, settled: int) -> None:
        """The first `settled` blocks only let the generator settle."""
        self.generator, self.units = generator, units
        self.block, self.blocks = block, len(rows) // block - settled
        comparison = Comparison(self)
        found, lagged = comparison.residuals(rows)
        power, square = comparison.levels(found)
        self.square = float(square[settled:].mean()) + TINY
        self.power, self.errors = float(power[settled:].mean()) + TINY, found.terms.shape[1]
        weights = np.repeat((np.arange(len(power)) >= settled) / (power + GENTLE * self.power), block)
        self._fit_errors(found, lagged, weights)
        self._fit_excitation(found.excitation[settled * block :])
        self._fit_variance(comparison.whitened(found, lagged)[settled * block :], noise, power[settled:])

        self.curve = AmplitudeCurve(found.terms.shape[2] - 1, (2 * self.square) ** 0.5)
        evidence = Comparison(self).evidence(found, lagged).of(slice(settled, None))
        self._fit_scatter(evidence.of(evidence.moving) if evidence.moving.any() else evidence)

    def _fit_errors(self, found: Residuals, lagged: Array, weights: Array) -> None:
        """Regress e on the regressors and on its own past. Outliers are weighted down in a second round."""
        count, errors = found.regressors.shape[1], lagged[:, : self.errors, 0]
        X = np.hstack([found.regressors, lagged[:, self.errors :, 0]])
        for _ in range(2):
            gram = (X.T * weights) @ X
            scale = np.sqrt(gram.diagonal()) + TINY**0.5
            normal = gram / np.outer(scale, scale) + RIDGE * np.eye(len(scale))
            gains = np.linalg.solve(normal, (X.T * weights) @ errors / scale[:, None]) / scale[:, None]
            left = errors - X @ gains
            sizes = weights * (left * left).sum(axis=1)
            weights = weights / np.maximum(sizes / (OUTLYING * np.median(sizes[weights > 0]) + TINY), 1.0)
        covariance = (left.T * weights) @ left / weights.sum()
        floor = 0.01 * covariance.diagonal() + ROUNDING * covariance.trace() + TINY
        root = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(floor)))
        self.whitening = root @ np.hstack([np.eye(self.errors), -gains[count:].T])
        self.steady_error = gains[:count] @ root.T

    def _fit_excitation(self, excitation: Array) -> None:
        """`plain` scales the excitation and `metric` whitens it, each to a mean square of 1."""
        gram, count = excitation.T @ excitation / len(excitation), max(excitation.shape[1], 1)
        gram += np.diag(1e-4 * gram.diagonal() + TINY)
        self.metric = np.linalg.inv(np.linalg.cholesky(gram)).T / count**0.5
        self.plain = np.eye(len(gram))[:, -1:] / np.sqrt(gram[-1:, -1:])

    def _fit_variance(self, terms: Array, noise: Array, power: Array) -> None:
        """The errors' variance is the sensors' noise, plus a share of the motion's power."""
        quiet = Comparison(self)
        noise_terms = quiet.whitened(*quiet.residuals(noise))[len(noise) // 4 :].reshape(-1, terms.shape[2])
        self.noise_gram = noise_terms.T @ noise_terms * (self.block * self.errors / len(noise_terms))
        squares = (terms[:, :, 0] ** 2).reshape(self.blocks, -1).mean(axis=1)
        noise_variance = self.noise_gram[0, 0] / (self.block * self.errors)
        self._floor = min(noise_variance, np.median(squares)) + LEAST_VARIANCE
        self.noise_gram *= self._floor / (noise_variance + LEAST_VARIANCE)  # the noise cannot be more than the errors
        excess = np.median((squares - self._floor) / (power + TINY))
        self._share = max(float(excess), 0.25 * self._floor / self.power)

    def variance(self, power: Array) -> Array:
        return self._floor + self._share * power

    def _fit_scatter(self, evidence: Evidence) -> None:
        """`scatter` is how many times more the estimates from two periods vary than white errors would make them."""
        grams, size = self.without_noise(evidence), 2 * SMOOTHING
        means = self.curve.add(evidence.places, grams, 2.0).mean
        sums = np.cumsum(shifted(grams, means[evidence.places]), axis=0)
        windows = sums[size:] - sums[:-size] if len(sums) > size else sums[-1:]
        scores = windows[:, 1:, 0] ** 2 / (windows.diagonal(axis1=1, axis2=2)[:, 1:] + ROUNDING)
        self.scatter = max(float(scores.mean(axis=0).max()), 1.0)
        if self.scatter > 3:
            self.curve.add(evidence.places[:0], grams[:0], self.scatter)

    @staticmethod
    def without_noise(evidence: Evidence) -> Array:
        """Noise reaches both e and ψ. In gentle motion that alone would look like a loss of stiffness."""
        grams = evidence.grams.copy()
        grams[:, 1:, 0] -= evidence.noise[:, 1:, 0]
        grams[:, 0, 1:] = grams[:, 1:, 0]
        return grams

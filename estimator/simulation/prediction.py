"""The demands that a motion would cause, over the parameters that a fit leaves possible."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from estimator.compiler.numeric import NumericModel
from estimator.demands.summary import place_of
from estimator.errors import ModelError
from estimator.estimates import HUGE, TINY, Array, Demands, Drift, Peak
from estimator.models.description import Model
from estimator.simulation import responses
from estimator.simulation.responses import Extremes

PAIRS = 12  # of opposite draws
NUDGE = 0.01  # of a parameter's sd
MOST_STEPS = 5_000_000  # for each draw: some minutes in all
REFINEMENTS = 6  # halvings of the step, at the most
CONVERGED = 0.01  # of the largest drift; far below any sd
INSIDE = 0.99  # of an upper bound, at which a law may have no meaning
MISFIT_SHARE = 0.6  # of the misfit that shows in a peak; the rest is an error of phase
LAW_ERROR = 0.1  # sd of a peak, as a share, once storeys yield: gentle motion cannot measure a law's misfit
SLIPPED = 0.002  # of a swing; averaging leaves less of an elastic one


class Knowledge(NamedTuple):
    """What a test has shown of a model, whose guesses are the estimates."""

    covariance: Array
    least: Array  # per parameter: the largest force that a strength has borne without yielding, or -inf
    frequency_sd: Array  # Hz, of each mode
    misfit: float  # the share of the readings' rms that the model misses
    residuals: Array  # each storey's drift at rest, with its sd


@dataclass(frozen=True)
class PredictedDrift(Drift):
    """`peak` includes the drift that the storey starts with."""

    from_rest: float = 0.0  # the peak without it, as the next run's sensors will read it
    from_rest_sd: float = 0.0
    beyond: float | None = None  # that over the largest that has been seen, if it is more
    sd_is_lower_bound: bool = False  # the storey may yield, and its model cannot


@dataclass(frozen=True)
class Chance:
    quantity: str
    storey: int
    direction: str | None
    limit: float
    chance: float  # of passing it


def narrowed_to_modes(numeric: NumericModel, mean: Array, covariance: Array, frequency_sd: Array) -> Array:
    """A result's sd hold errors of scale and of form, which leave the modes where they were measured.

    Drawn as they are, they would detune a resonance. So the covariance is updated as if by a reading of each
    frequency, until that is as sure as the result says.
    """

    def frequencies(parameters: Array) -> Array:
        return np.sort(numeric.poles(numeric.at_rest(parameters), oscillating=True)) / math.tau

    own, steps = frequencies(mean), NUDGE * np.sqrt(covariance.diagonal())
    moved = [frequencies(mean + step) for step in np.diag(steps)]
    if any(len(each) != len(own) for each in moved):
        return covariance
    slopes = (np.reshape(moved, (len(mean), len(own))) - own).T / steps
    for h, sd in zip(slopes, frequency_sd, strict=False):
        if (variance := h @ covariance @ h) > sd**2:
            covariance = covariance - np.outer(covariance @ h, covariance @ h) * (variance - sd**2) / variance**2
    return covariance


def drawn(model: Model, covariance: Array, least: Array, normal: Array) -> Array:
    """A set of parameters for each row of `normal`. Positive ones are lognormal, so that their ratios keep."""
    mean, low, high = np.reshape([(item.guess, item.low, item.high) for item in model.parameters], (-1, 3)).T
    sd = np.sqrt(covariance.diagonal().clip(TINY**0.5))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    z, positive = normal * np.sqrt(values.clip(0)) @ vectors.T, (low >= 0) & (mean > 0)
    draws = np.where(positive, mean * np.exp(z * np.log1p(sd / np.where(positive, mean, 1.0))), mean + z * sd)
    low = np.maximum(low, least)
    return np.where(draws < low, 2 * low - draws, draws).clip(max=np.where(positive, high * INSIDE, high))


class Predictor:
    """`model` has ideal sensors. The same draws serve every motion, so a curve over several is smooth."""

    def __init__(self, model: Model, known: Knowledge, seed: int = 0) -> None:
        self.numeric = numeric = NumericModel(responses.with_extras_read(model))
        self._mean, self._known = np.array([item.guess for item in model.parameters]), known
        normal = np.random.default_rng(seed).standard_normal((PAIRS, len(self._mean) + len(model.elements)))
        normal = np.vstack([normal, -normal]) / np.sqrt((normal**2).mean(axis=0))
        of_parameters, of_residuals = np.hsplit(normal, [len(self._mean)])
        covariance = narrowed_to_modes(numeric, self._mean, known.covariance, known.frequency_sd)
        self._draws = drawn(model, covariance, known.least, of_parameters)
        self._residuals = known.residuals[:, 0] + of_residuals * known.residuals[:, 1]
        starts = [responses.at_rest_with(numeric, *pair) for pair in zip(self._draws, self._residuals, strict=True)]
        self._starts, self._offsets = (np.array(part) for part in zip(*starts, strict=True))

    def __call__(self, inputs: Array, rate: float) -> tuple[Demands, list[Chance]]:
        """`inputs` are in SI."""
        model = self.numeric.model
        with np.errstate(all="ignore"):
            found = responses.extremes(self.numeric, self._starts, inputs, rate, self._step(inputs, rate))
        if not (np.abs(found) < HUGE**0.25).all():
            raise ModelError("under this motion, the model's response may grow without bound. Try a weaker one.")
        found = Extremes(found.high + self._offsets, found.low + self._offsets, found.time, found.final + self._offsets)
        sizes, error = np.maximum(found.high, -found.low), self._model_error(found)
        times = np.quantile(found.time, 0.5, axis=0, method="lower").tolist()
        peaks = [Peak(*_summary(size, error), time) for size, time in zip(sizes.T, times, strict=True)]
        drifts: list[Drift] = [self._drift(n, found, peaks, error) for n in range(len(model.elements))]
        floors = [
            replace(peaks[place], storey=element.storey, direction=element.direction)
            for element, place in zip(model.elements, model.accelerations, strict=True)
        ]
        shears = [replace(peaks[place], direction=direction) for direction, place in model.base_shears]
        demands = Demands(drifts, max(shears, key=lambda shear: shear.peak, default=None), floors)
        return demands, _chances(model, sizes, error)

    def _step(self, inputs: Array, rate: float) -> float:
        """In s. A sharp corner or a spring that stiffens needs a shorter one, so it is halved until that is idle."""
        numeric, drifts = self.numeric, [element.drift for element in self.numeric.model.elements]
        h, before = responses.longest_step(numeric, self._mean, rate), np.array(np.nan)
        if len(inputs) / rate / h > MOST_STEPS:
            raise ModelError(f"this motion would take over {MOST_STEPS:,} steps. Give a shorter one.")
        for _ in range(0 if numeric.linear else REFINEMENTS):
            found = responses.extremes(numeric, self._starts[:1], inputs, rate, h)
            now = np.array([found.high, found.low])[:, 0, drifts]
            if abs(now - before).max() <= CONVERGED * abs(now).max():
                return 2 * h
            h, before = h / 2, now
        return h

    def _drift(self, n: int, found: Extremes, peaks: list[Peak], error: float) -> PredictedDrift:
        model, start = self.numeric.model, self._residuals[:, n]
        element, height = model.elements[n], model.heights[n]
        (high, low, _, final), peak = np.array(found)[:, :, element.drift], peaks[element.drift]
        from_rest, from_rest_sd = _summary(np.maximum(high - start, start - low), error)
        can_slip = bool(model.states_that_are("plastic"))
        return PredictedDrift(
            peak.peak,
            peak.sd,
            peak.time,
            storey=element.storey,
            direction=element.direction,
            ratio=height and peak.peak / height,
            residual=float(np.median(final)) if can_slip else None,
            residual_sd=math.hypot(final.std(), error * from_rest) if can_slip else None,
            shear=None if element.force is None else peaks[element.force].peak,
            from_rest=from_rest,
            from_rest_sd=from_rest_sd,
        )

    def _model_error(self, found: Extremes) -> float:
        """The sd of a peak's logarithm, beyond what the parameters give. A law's error counts as its storey slips."""
        model = self.numeric.model
        drifts = [element.drift for element in model.elements]
        slips = abs(found.final[:, drifts] - self._residuals).max(axis=1)
        yielding = np.mean(slips > SLIPPED * (found.high - found.low)[:, drifts].max(axis=1))
        return math.hypot(MISFIT_SHARE * self._known.misfit, LAW_ERROR * math.sqrt(yielding), model.tolerances.sensors)


def _summary(sizes: Array, error: float) -> tuple[float, float]:
    """The median of the draws, and their sd with the model's `error`."""
    median = float(np.median(sizes))
    return median, math.hypot(sizes.std(), error * median)


def _chances(model: Model, sizes: Array, error: float) -> list[Chance]:
    chances = []
    for limit in model.limits:
        (_, extra), unit = place_of(limit, model)
        chance = ndtr(np.log(sizes[:, extra] / (limit.value * unit) + TINY) / (error + TINY**0.5)).mean()
        chances.append(Chance(limit.quantity, limit.storey, limit.direction, limit.value, float(chance)))
    return chances

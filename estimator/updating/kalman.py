"""The Kalman filter over pseudo-time, and its global iteration under step control."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, optimize

from estimator.estimates import Array
from estimator.models.description import Parameter
from estimator.models.structure import Structure
from estimator.updating.measurement import Innovations, Robust, Squares
from estimator.updating.response import linearise

PSEUDO_STEPS = 50
_REACH = 4.0  # no pass takes a positive unknown further than this factor towards zero
_ACROSS = 10.0  # the damping that keeps a step to the directions which the data fix firmly
_APART = 4.0  # sd
_MAX_REJECTED = 12  # steps refused in a row, each shorter than the last, before the search gives up

Comparison = Squares | Robust


class Prior:
    """What is believed before the tests. The filter's state is z = (θ − guess) / sd, which starts as N(0, I)."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.guess, self.sd, self.low, self.high = np.array([(p.guess, p.sd, p.low, p.high) for p in parameters]).T
        self.start = np.where(self.guess == 0, 0.1 * self.sd, self.guess)  # a spring guessed at 0 would hold nothing


@dataclass(frozen=True)
class Pass:
    """The filter's run over all the data, linearised about `theta`.

    The unknowns do not change along pseudo-time, so there is nothing to predict, and in information form each update
    is a sum. Every pass starts from the same prior, so however many are run, the data are counted once.
    """

    prior: Prior
    theta: Array
    innovations: list[Innovations]

    @classmethod
    def about(cls, theta: Array, structure: Structure, prior: Prior, comparisons: Sequence[Comparison]) -> "Pass":
        with np.errstate(all="ignore"):  # a trial step may land on an undamped resonance; its cost then refuses it
            found = [c.compare(*linearise(structure, c.measurement.experiment, theta)) for c in comparisons]
        return cls(prior, theta, found)

    @property
    def z(self) -> Array:
        return (self.theta - self.prior.guess) / self.prior.sd

    @property
    def cost(self) -> float:
        """−2 log posterior, up to a constant."""
        return float(self.z @ self.z + sum(test.costs.sum() for test in self.innovations))

    @property
    def excess(self) -> float:
        """The cost per reading, which is about 1 when the model fits to within the noise."""
        return self.cost / sum(real_parts(test.residual).size for test in self.innovations)

    @cached_property
    def information(self) -> tuple[Array, Array]:
        """At the end of pseudo-time: the information matrix Y of the step Δz, and the vector Y·Δz."""
        Y, y = self._update(0.0, 1.0)
        return np.eye(len(y)) + Y, y - self.z

    @cached_property
    def covariance(self) -> Array:
        values, vectors = _spectrum(self.information[0])
        return (vectors / values) @ vectors.T * np.outer(self.prior.sd, self.prior.sd)

    @property
    def sd(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def apart(self, theta: Array) -> np.ndarray:
        """The unknowns whose value in `theta` this pass would rule out."""
        return abs(theta - self.theta) > _APART * self.sd

    def path(self) -> tuple[Array, Array]:
        """(steps + 1, unknowns): the mean and the sd along pseudo-time, over which every test's rows are spread."""
        Y, y = np.eye(len(self.theta)), -self.z
        means, sds = [self.prior.guess], [self.prior.sd]
        for start, end in pairwise(np.linspace(0, 1, PSEUDO_STEPS + 1)):
            gained = self._update(start, end)
            Y, y = Y + gained[0], y + gained[1]
            values, vectors = _spectrum(Y)
            means.append(self.theta + self.prior.sd * _bounded(Y, y, *self._room(0.0)))
            sds.append(self.prior.sd * np.sqrt(vectors**2 @ (1 / values)))
        return np.array(means), np.array(sds)

    def step(self, damping: float) -> tuple[Array, float]:
        """The next estimate, held back by `damping` (Levenberg-Marquardt), and the fall in cost that it promises."""
        Y, y = self.information
        dz = _bounded(Y + damping * np.eye(len(y)), y, *self._room(1 / _REACH))
        theta = np.clip(self.theta + self.prior.sd * dz, self.prior.low, self.prior.high)
        return theta, float(dz @ (2 * y - Y @ dz))

    def _room(self, margin: float) -> tuple[Array, Array]:
        """How far z may move down and up, if a positive unknown keeps `margin` of its value."""
        low = np.where(self.prior.low >= 0, np.maximum(self.prior.low, margin * self.theta), self.prior.low)
        return (low - self.theta) / self.prior.sd, (self.prior.high - self.theta) / self.prior.sd

    def _update(self, start: float, end: float) -> tuple[Array, Array]:
        """The information in the readings between two pseudo-times."""
        Y, y = np.zeros((len(self.theta),) * 2), np.zeros(len(self.theta))
        for residual, slopes, _ in self.innovations:
            rows = slice(round(start * residual.shape[1]), round(end * residual.shape[1]))
            H = real_parts(slopes[:, :, rows]).reshape(len(y), -1)
            Y += H @ H.T
            y += H @ real_parts(residual[:, rows]).ravel()
        return Y * np.outer(self.prior.sd, self.prior.sd), y * self.prior.sd


def real_parts(values: np.ndarray) -> Array:
    """Complex numbers as pairs of real ones, along the last axis."""
    return np.ascontiguousarray(values).view(np.float64)


def iterate(
    start: Pass, structure: Structure, comparisons: Sequence[Comparison], limit: int, tolerance: float
) -> tuple[Pass, list[Array], bool]:
    """Global iteration. Gives the last pass, the estimate after each, and whether they settled within `limit`.

    They have settled when a full step promises to lower the cost by less than `tolerance`, which means that it would
    move no unknown by more than √tolerance of its sd.
    """
    current, damping = start, 0.0
    estimates: list[Array] = []
    while current.step(0.0)[1] > tolerance * max(1.0, current.excess):
        if len(estimates) >= limit:
            return current, estimates, False
        for refusal in range(_MAX_REJECTED):
            theta, promised = current.step(damping)
            trial = Pass.about(theta, structure, current.prior, comparisons)
            if np.isfinite(trial.cost) and trial.cost > current.cost:
                # A straight step leaves a curved valley. A second one, across it, often lands lower than the start.
                trial = Pass.about(trial.step(damping + _ACROSS)[0], structure, current.prior, comparisons)
            if (fall := current.cost - trial.cost) > 0:
                damping *= max(0.1, 1 - (2 * fall / promised - 1) ** 3)
                break
            # The curvature along the refused step is the damping that would about halve it.
            dz = (theta - current.theta) / current.prior.sd
            damping = max(damping * 2 ** (refusal + 1), promised / (dz @ dz))
        else:  # rounding hides a fall this small, or the cost is not smooth here
            return current, estimates, current.step(0.0)[1] < 1
        current = trial
        estimates.append(trial.theta)
    return current, estimates, True


def _spectrum(Y: Array) -> tuple[Array, Array]:
    """Y is at least the prior's I, whatever rounding makes of very precise data."""
    values, vectors = linalg.eigh(Y)
    return np.maximum(values, 1.0), vectors


def _bounded(Y: Array, y: Array, low: Array, high: Array) -> Array:
    """The likeliest Δz within bounds, given its information matrix and vector."""
    values, vectors = _spectrum(Y)
    dz = vectors @ (y @ vectors / values)
    if np.all((low <= dz) & (dz <= high)):
        return dz
    root = np.sqrt(values)
    return optimize.lsq_linear((vectors * root).T, y @ vectors / root, (low, high), method="bvls").x

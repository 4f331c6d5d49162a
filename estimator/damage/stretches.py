"""Tests every recent stretch of time for a change since the last one that was accepted."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from estimator.damage.amplitude import posterior
from estimator.damage.baseline import Baseline, Evidence, shifted
from estimator.estimates import ROUNDING, TINY, Array

FALSE_ALARMS = 0.01  # the chance of one among all the tests, if errors were Gaussian
SLOPE_ERROR = 0.07  # the model gives each parameter's effect to about this share
MEMORY = 48  # blocks, of the figure that is reported
LONGEST = 128  # blocks, 32 periods: a longer stretch adds little, since the baseline's own error does not shrink
# Of the stretches, in blocks. They are half an octave apart, so one of them is always near the change's own.
LENGTHS = np.round(2 ** np.arange(1, np.log2(LONGEST) + 0.5, 0.5)).astype(int)


class Fit(NamedTuple):
    """The change over the last `blocks`, beyond the accepted one."""

    blocks: int
    change: Array
    covariance: Array  # from the scatter of the errors
    allowance: Array  # the sd of what the amplitude alone may account for
    gram: Array
    variance: float  # of the errors that are left, over what the baseline expects
    explained: float  # the same, for those that the change explains

    @property
    def sd(self) -> Array:
        return np.sqrt(self.covariance.diagonal() + self.allowance**2)


class Stretches:
    """Running sums of the evidence. Row k covers the last k + 1 blocks."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, size = baseline, len(baseline.noise_gram)
        self._grams = np.zeros((LENGTHS[-1], size, size))
        self._allowances = np.zeros((LENGTHS[-1], size - 1))  # each weighted by its block's information
        self._present: tuple[Array, Array, float] = np.zeros((size, size)), np.zeros(size - 1), 0.0
        self.blocks = 0

    def add(self, evidence: Evidence, accepted: Array) -> Array:
        """Take some blocks. Returns their Gram matrices, less the accepted change."""
        curve, places, noise = self._baseline.curve, evidence.places, evidence.noise
        bias = noise[:, 1:, 0] - noise[:, 1:, 1:] @ accepted  # see `Baseline.without_noise`
        grams = shifted(evidence.grams, curve.mean[places] + accepted)
        grams[:, 0, 1:] = grams[:, 1:, 0] = grams[:, 1:, 0] - bias
        # The curve has learnt any error in that bias at the amplitudes that it has seen, unless ψ is mostly noise.
        noisy = np.einsum("bii->bi", noise)[:, 1:] / np.einsum("bii->bi", np.maximum(grams, noise) + TINY)[:, 1:]
        unsure = np.abs(bias) * np.maximum(np.where(curve.seen[places], 0.05, 0.5)[:, None], noisy)
        # An error in the force of a part that is strained hard may land on one that is barely strained.
        strain, count = np.sqrt(grams.diagonal(axis1=1, axis2=2)[:, 1:]), len(places)
        forces = curve.sd[places] * strain
        allowances = strain * np.where(curve.seen[places, None], forces.max(axis=1, keepdims=True), forces) + unsure
        for sums, new in ((self._grams, grams), (self._allowances, allowances)):
            totals = np.cumsum(new[::-1], axis=0)
            sums[count:] = sums[:-count] + totals[-1]
            sums[:count] = totals
        self.blocks = min(self.blocks + count, len(self._grams))

        # Motion at amplitudes where the baseline is unsure neither adds to the present figure nor erases it.
        sd = curve.sd.mean(axis=1)
        weights = np.minimum(2 * sd[curve.seen].mean() / sd[places], 1.0) ** 4
        kept, (gram, allowance, blocks) = (1 - 1 / MEMORY) ** weights.sum(), self._present
        gram = kept * gram + (weights[:, None, None] * grams).sum(axis=0)
        self._present = gram, kept * allowance + weights @ allowances, kept * blocks + weights.sum()
        return grams

    def accept(self, fit: Fit) -> None:
        """Start afresh from this fit."""
        self.clear()
        self._present = shifted(fit.gram, fit.change), fit.allowance * fit.gram.diagonal()[1:], fit.blocks

    def clear(self) -> None:
        self._grams[:] = self._allowances[:] = 0.0
        self.blocks = 0

    def alarm(self, tolerance: float, threshold: float) -> tuple[float, int]:
        """How far the likeliest change of one parameter stands beyond `tolerance`, in thresholds; and which it is."""
        lengths = np.minimum(LENGTHS, self.blocks)[:, None]
        grams, allowances = self._grams[LENGTHS - 1], self._allowances[LENGTHS - 1]
        information = grams.diagonal(axis1=1, axis2=2)[:, 1:] + ROUNDING
        change = grams[:, 1:, 0] / information
        left = (grams[:, :1, 0] - change * grams[:, 1:, 0]) / (lengths * self._baseline.block * self._baseline.errors)
        variance = self._scale(left, lengths) / information + (allowances / information) ** 2
        scores = ((np.abs(change) - tolerance) / np.sqrt(variance)).max(axis=0)
        return float(scores.max() / threshold), int(scores.argmax())

    def onset(self, parameter: int) -> float:
        """How many blocks ago that parameter most likely changed. The oldest of them may count in part."""
        score, information = self._grams[: self.blocks, 1 + parameter, [0, 1 + parameter]].T
        # The allowance is left out: a change that began in strong motion is dated there, even if confirmed later.
        last = int(np.argmax(score**2 / (information + ROUNDING)))
        change = score[max(last - 1, 0)] / (information[max(last - 1, 0)] + ROUNDING)
        own_score, own_information = (np.diff(sums, prepend=0.0)[last : last + 2] for sums in (score, information))
        return last + float(np.clip(own_score / (change * own_information + TINY), 0, 1).sum())

    def fit(self, blocks: int) -> Fit:
        """Of all the parameters together."""
        return self._fit(self._grams[blocks - 1], self._allowances[blocks - 1], blocks)

    def sharpest(self, blocks: int, parameter: int) -> Fit:
        """A sudden change rings in the generator. Its first blocks are left out, if that sizes it more closely."""
        fits = (self.fit(length) for length in range(max(blocks - 2, min(blocks, 2)), blocks + 1))
        return min(fits, key=lambda fit: fit.sd[parameter])

    def fit_of(self, gram: Array, blocks: float, like: Fit) -> Fit:
        """From other evidence, at the amplitudes of another fit."""
        return self._fit(gram, like.allowance * gram.diagonal()[1:], blocks)

    def present(self) -> Fit:
        """Over the latest motion that the baseline can speak for."""
        return self._fit(*self._present)

    def _fit(self, gram: Array, allowance: Array, blocks: float) -> Fit:
        count = max(blocks, 1) * self._baseline.block * self._baseline.errors
        explained = float(posterior(gram)[0] @ gram[1:, 0])
        variance = max(gram[0, 0] - explained, 0.0) / max(count - len(gram), 1)
        change, covariance = posterior(gram, self._scale(variance, blocks))
        allowance = allowance / (gram.diagonal()[1:] + ROUNDING)
        return Fit(round(blocks), change, covariance, np.minimum(allowance, 1.0), gram, variance, explained / count)

    def _scale(self, variance: Array | float, blocks: np.ndarray | float) -> Array:
        """The errors' effective variance. The baseline's own error does not shrink as the stretch grows."""
        return np.maximum(variance, 1.0) * self._baseline.scatter * (1 + blocks / self._baseline.blocks)


def threshold(baseline: Baseline, looks: float) -> float:
    """The sd that a healthy specimen's change is unlikely to pass in so many looks, by Student's t."""
    tests = looks * (len(baseline.noise_gram) - 1) * len(LENGTHS) / 3  # neighbouring lengths are nearly one test
    return -float(stdtrit(max(baseline.blocks, MEMORY), FALSE_ALARMS / tests / 2))


def spread(fit: Fit, change: Array) -> Array:
    """The covariance of a whole `change`. An error in one parameter's effect spills over to those that resemble it."""
    size = change @ np.linalg.solve(fit.covariance, change)
    return fit.covariance * (1 + SLOPE_ERROR**2 * size) + np.diag(fit.allowance**2)

"""Brings the estimate from the guesses to where plain global iteration can take over."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimator.estimates import Array
from estimator.updating.kalman import Pass, Prior, iterate
from estimator.updating.measurement import Chords, Lenient, Squares
from estimator.updating.structure import K, Structure

_PASSES = 30
_TOLERANCE = 4.0
_FITS = 0.9  # the cost per reading below which no other start is tried; noise alone gives log 2
_STIFFNESS_FACTORS = (0.6, 1.6, 0.3, 3.0)
_DRAWS = 8
_RUNG = 4.0


def search(structure: Structure, prior: Prior, tests: Sequence[Squares]) -> Array:
    """Static data go first, since their cost has one valley. Frequency responses join them as `Chords`."""

    def descend(theta: Array, chosen: Sequence[Squares | Chords]) -> Pass:
        comparisons = [Lenient(test) for test in chosen]
        start = Pass.about(theta, structure, prior, comparisons)
        return iterate(start, structure, comparisons, _PASSES, _TOLERANCE)[0] if np.isfinite(start.cost) else start

    static = [test for test in tests if test.measurement.static]
    chords = [Chords.of(test.measurement, test.noise) for test in tests if not test.measurement.static]
    first = descend(prior.start, static).theta if static else prior.start
    if not chords:
        return first
    best = descend(first, [*static, *chords])
    counts = np.concatenate([test.measurement.counts for test in chords])
    for theta in _other_starts(structure, prior, first):
        if np.all(np.concatenate([test.costs for test in best.innovations[len(static) :]]) <= _FITS * counts):
            break
        best = min(best, descend(theta, [*static, *chords]), key=lambda found: np.nan_to_num(found.cost, nan=np.inf))

    # A model that is slightly wrong must choose between the peaks and the troughs. Shift the weight to the peaks by
    # degrees: one that is narrower than the line spacing cannot be dragged past a line under plain squares.
    while not all(test.flat for test in chords):
        chords = [test if test.flat else test.raised(_RUNG) for test in chords]
        best = descend(best.theta, [*static, *chords])
    return best.theta


def _other_starts(structure: Structure, prior: Prior, theta: Array) -> Iterator[Array]:
    """For when the model's modes have paired with the wrong peaks: all softer, all stiffer, then at random."""
    stiffnesses = structure.unknowns_in(K)
    for factor in _STIFFNESS_FACTORS:
        yield np.clip(np.where(stiffnesses, factor * theta, theta), prior.low, prior.high)
    spread, rng = np.minimum(prior.sd / prior.start, 0.7), np.random.default_rng(0)
    for _ in range(_DRAWS):
        yield np.clip(prior.start * np.exp(spread * rng.normal(size=len(theta))), prior.low, prior.high)

"""Brings the estimate from the guesses to where plain global iteration can take over."""

from collections.abc import Sequence

import numpy as np

from estimator.estimates import Array
from estimator.models.structure import K, Structure
from estimator.updating.kalman import Pass, Prior, iterate
from estimator.updating.measurement import Chordal, Robust, Squares

_PASSES = 30
_TOLERANCE = 4.0
_FITS = 0.9  # the cost per reading below which a channel fits; noise alone gives log 2
_PINNED = 0.25  # of the prior's sd: static data that narrow every stiffness so far leave no room for another minimum
_STIFFNESS_FACTORS = (0.6, 1.6, 0.3, 3.0)
_DRAWS = 12
_MINIMA = 4
_MARGIN = 30.0  # of cost: a minimum that is higher by this, and by a fifth, is dropped
_LEVEL_STEP = 4.0


def search(structure: Structure, prior: Prior, tests: Sequence[Squares]) -> list[Array]:
    """A point near each minimum of the cost that might be the lowest, the likeliest first.

    Static data go first, since their cost has one minimum. Frequency responses join them as `Chordal`.
    """

    def descend(theta: Array, chosen: Sequence[Squares | Chordal]) -> Pass:
        comparisons = [Robust(test) for test in chosen]
        start = Pass.about(np.clip(theta, prior.low, prior.high), structure, prior, comparisons)
        return iterate(start, structure, comparisons, _PASSES, _TOLERANCE)[0] if np.isfinite(start.cost) else start

    static = [test for test in tests if test.measurement.static]
    chordal = [Chordal.of(test.measurement, test.noise) for test in tests if not test.measurement.static]
    first, pinned, stiffnesses = prior.start, False, structure.unknowns_in(K)
    if static:
        alone = descend(first, static)
        if not chordal or not np.isfinite(alone.cost):
            return [alone.theta]
        first, pinned = alone.theta, bool(np.all((alone.sd < _PINNED * prior.sd)[stiffnesses]))

    def fits(found: Pass) -> bool:
        pairs = zip(found.innovations[len(static) :], chordal, strict=True)
        return all(np.all(own.costs <= _FITS * test.measurement.counts) for own, test in pairs)

    found = [descend(first, [*static, *chordal])]
    # The model's modes may have paired with the wrong peaks.
    for factor in _STIFFNESS_FACTORS:
        if not any(map(fits, found)):
            found.append(descend(np.where(stiffnesses, factor * first, first), [*static, *chordal]))
    # Different stiffnesses can share their frequencies, so a good fit may not be the only one.
    if not (pinned and any(map(fits, found))):
        spread, rng = np.minimum(2 * prior.sd / prior.start, 0.8), np.random.default_rng(0)
        for _ in range(_DRAWS):
            centre = min(filter(fits, found), key=_height).theta if any(map(fits, found)) else first
            found.append(descend(centre * np.exp(spread * rng.normal(size=len(centre))), [*static, *chordal]))

    # A model that is slightly wrong must choose between the peaks and the troughs. Shift the weight to the peaks by
    # degrees: one that is narrower than the line spacing cannot be dragged past a line under plain squares.
    minima = _minima(found)
    while not all(test.flat for test in chordal):
        chordal = [test if test.flat else test.raised(_LEVEL_STEP) for test in chordal]
        minima = _minima([descend(minimum.theta, [*static, *chordal]) for minimum in minima])
    return [minimum.theta for minimum in minima]


def _height(found: Pass) -> float:
    return found.cost if np.isfinite(found.cost) else np.inf


def _minima(found: list[Pass]) -> list[Pass]:
    """The lowest, then the most distant of those nearly as low: one minimum here may prove to be two."""
    lowest, *others = sorted(found, key=_height)
    kept, low = [lowest], [other for other in others if other.cost < 1.2 * lowest.cost + _MARGIN]
    while low and len(kept) < _MINIMA:
        distances = [min(np.max(abs(other.theta - minimum.theta) / lowest.sd) for minimum in kept) for other in low]
        if max(distances) < 1:
            break
        kept.append(low.pop(int(np.argmax(distances))))
    return kept

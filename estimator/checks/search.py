"""The simplest wiring under which the small-motion model explains a broad-band record."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from estimator.checks.comparison import MODEL_ERROR, Comparison, Fit
from estimator.checks.envelope import Envelope
from estimator.checks.linear import MAX_COORDINATE, Linear
from estimator.checks.spectra import Spectra
from estimator.checks.wiring import Wiring
from estimator.estimates import ROUNDING, Array

LEAST_BREADTH = 8.0  # lines
STARTS = 10
CANDIDATES = 4
FAULT_PENALTY = 0.25  # of cost per line: what a fault must explain
LEAST_PENALTY = 15.0  # and of cost in all, for a record with few lines
LEAST_GAIN = np.log(1.2)
LEAST_DELAY = 0.65  # samples; holding an input and not saying so makes half of one
CLOSE, GOOD, FAIR, POOR = 0.15, 0.25, 0.35, 0.5  # a measure's usual miss


@dataclass(frozen=True)
class Explanation:
    fit: Fit
    comparison: Comparison

    @property
    def errors(self) -> Array:
        assert self.fit.errors is not None
        return self.fit.errors

    @property
    def fault_penalty(self) -> float:
        return max(FAULT_PENALTY, LEAST_PENALTY / len(self.comparison.lines))

    @property
    def score(self) -> float:
        return self.fit.cost + self.fault_penalty * self.fit.wiring.faults

    @property
    def credible(self) -> bool:
        """With parameters at their limits, enough faults can bend a wrong model to any record; it must fit closely."""
        strained = self.fit.wiring.faults and (np.abs(self.fit.q) > 0.95 * MAX_COORDINATE).any()
        return bool(self.errors.max() < GOOD if strained else np.median(self.errors) < FAIR)


@dataclass(frozen=True)
class Search:
    linear: Linear
    spectra: Spectra
    sizes: Array  # per sensor: one unit of its column, in SI
    roles: np.ndarray  # the measures that are alive
    slack: Array  # per sensor: a log gain that is no fault, since clipping may cause it

    def run(self) -> Explanation | None:
        """None if the motion is too narrow in frequency to tell anything this way."""
        written, nu = Wiring.as_written(len(self.sizes)), self.linear.nu
        best = self._explain(written, STARTS)
        missed = best.errors.max() if best else np.inf
        if missed < (FAIR if nu == 1 else CLOSE):
            return best
        # The inputs themselves may be other than the rig says. Each such wiring needs a search of its own.
        sensors = [*range(nu), *(nu + self.roles).tolist()]
        others = [written.swapped(a, b) for a, b in itertools.combinations(sensors, 2) if a < nu]
        others += [written.scaled(a, -1) for a in range(nu) if nu > 1]
        found = [each for wiring in others if (each := self._explain(wiring, 3, prune_below=FAIR))]
        rival = min(found, key=lambda each: each.errors.max(), default=best)
        return rival if rival and rival.errors.max() < min(FAIR, 0.6 * missed) else best

    def _explain(self, wiring: Wiring, starts: int, prune_below: float = np.inf) -> Explanation | None:
        """With the inputs as `wiring` has them."""
        linear, spectra, nu, sensors = self.linear, self.spectra, self.linear.nu, self.linear.nu + self.roles
        inputs, columns = wiring.source[:nu], wiring.source[sensors]

        def driven(q: Array, reach: float) -> np.ndarray:
            poles = linear.frequencies(q)
            return spectra.driven(inputs, columns, (0.1 * poles[0], reach * poles[-1]) if len(poles) else (0, np.inf))

        if spectra.breadth(inputs, lines := driven(np.zeros(linear.size), 3.0)) < LEAST_BREADTH:
            return None
        drive = spectra.power[:, inputs] * self.sizes[:nu] ** 2
        envelope, kept = Envelope(linear, spectra, lines, drive, self.roles, columns), np.arange(len(columns))
        begun = envelope.starts(starts)
        shapes = _distinct([envelope.settle(q) for q in begun])[:CANDIDATES]
        if not any(np.array_equal(order, kept) for _, order, _ in shapes):
            shapes += _distinct([envelope.settle(q, kept) for q in [shapes[0][0], *begun[:3]]])[:1]

        # Above its top mode a structure has more modes, which the model knows nothing of.
        fewer = driven(shapes[0][0], 1.5)
        comparison = Comparison(linear, spectra, fewer if len(fewer) >= 30 else lines, self.sizes, self.roles)
        free = np.isin(np.arange(len(self.sizes)), [*range(1, nu), *sensors])
        loose: list[Explanation] = []
        for q, order, _ in shapes:
            source = wiring.source.copy()
            source[sensors] = columns[order]
            fit = comparison.refine(comparison.align(q, replace(wiring, source=source)), free, free)
            loose.append(Explanation(fit, comparison))
        loose.sort(key=lambda each: each.fit.cost)
        if loose[0].errors.max() > prune_below:
            return None

        best = self._prune(loose[0])
        for other in loose[1:]:
            if best.fit.wiring.faults and other.fit.cost < best.score:
                best = min(best, self._prune(other), key=lambda each: each.score)
        if best.fit.wiring.faults:  # always try the rig as it is written
            for q in [np.zeros(linear.size), *(q for q, order, _ in shapes if np.array_equal(order, kept))]:
                fit = comparison.refine(Fit(wiring, q, np.zeros(linear.nx)), free & False, free & False)
                best = min(best, Explanation(fit, comparison), key=lambda each: each.score)
        return best

    def _prune(self, loose: Explanation) -> Explanation:
        """Put back, smallest first, each gain and delay that explains too little."""
        comparison, count = loose.comparison, len(self.sizes)
        live = np.concatenate([np.arange(comparison.nu), comparison.sensors])
        errors = np.full(count, np.median(loose.errors))
        errors[comparison.sensors] = loose.errors
        least_gain = np.maximum(np.maximum(LEAST_GAIN, 2 * errors), self.slack)
        least_delay = np.maximum(
            LEAST_DELAY / self.spectra.rate, np.maximum(errors, MODEL_ERROR) / comparison.omega.max()
        )

        def sizes(fit: Fit) -> Array:
            return np.abs([np.log(np.abs(fit.wiring.gain)) / least_gain, fit.wiring.delay / least_delay])

        fit = _with_fewest_faults(loose.fit, live, least_gain, least_delay)
        free = sizes(fit) > 1
        fit = comparison.refine(fit, *free)
        for place in np.argsort(sizes(fit), axis=None):
            if free.flat[place]:
                free.flat[place] = False
                without = comparison.refine(fit, *free)
                if without.cost < fit.cost + loose.fault_penalty or sizes(fit).flat[place] < 1:
                    fit = without
                else:
                    free.flat[place] = True
        return Explanation(fit, comparison)


def _distinct(shapes: list[tuple[Array, np.ndarray, float]]) -> list[tuple[Array, np.ndarray, float]]:
    """The lowest cost first, without repeats."""
    kept: list[tuple[Array, np.ndarray, float]] = []
    for q, order, cost in sorted(shapes, key=lambda shape: shape[2]):
        repeat = any(np.array_equal(order, other) and abs(cost - known) < 0.03 * cost for _, other, known in kept)
        if not repeat:
            kept.append((q, order, cost))
    return kept


def _with_fewest_faults(fit: Fit, live: np.ndarray, least_gain: Array, least_delay: Array) -> Fit:
    """A record shows only how channels differ, so take as right whichever leaves the fewest wrong.

    On a tie the input is believed, except that a channel is sooner late than early.
    """
    gain, delay = fit.wiring.gain.copy(), fit.wiring.delay.copy()

    def datum(values: Array, least: Array, early: float = 0.0) -> float:
        gaps = (values - values[:, None]) / least
        return float(values[((np.abs(gaps) > 1) + early * (gaps < -1)).sum(axis=1).argmin()])

    negative = gain[live] < 0
    reversed_ = 2 * negative.sum() + negative[0] > len(live)
    common = np.exp(datum(np.log(np.abs(gain[live])), least_gain[live])) * (-1 if reversed_ else 1)
    gain[live] /= common
    delay[live] -= datum(delay[live], least_delay[live], early=ROUNDING)
    return replace(fit, wiring=Wiring(fit.wiring.source, gain, delay), jump=fit.jump * common)

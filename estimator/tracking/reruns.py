"""Reruns over the start of a record.

A filter that starts from a poor guess, or before it knows the offsets, locks its early mistakes into its covariance.
So whenever the motion has lasted twice as long, or sooner while the fit is poor, new filters run over it again.
They take a few held samples per live one, and the likeliest replaces the live filter when they have caught up. This
ends once a rerun changes nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.tuning.compiled_filter import Belief, CompiledFilter
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import Initialiser, tempered
from estimator.tuning.levels import WINDOW, Levels

SPEED = 4  # held samples that a rerun takes per live one
TICK = 64  # live samples between a rerun's turns
LEAD_IN = 512  # samples kept from before the motion began
SURGE = 25.0  # motion of this many times the energy so far is a new start
WEIGHT = 100.0  # see `tempered`
AGREEMENT = 3.0  # sd; well inside the ten sd that a rerun starts with
EXPLAINED = 0.25  # a filter explains a reading when its noise is below this share of the reading's variance
NARROWED = 0.25  # and it has learnt something once a parameter's variance is below this share of the prior's
LEAST_PERIODS, LEAST_SAMPLES = 2.0, 256  # of motion, before the reruns may end
LONGER = 4  # times as long, while the residuals are above the sensors' noise: a better fit may exist
DRAWS, SMALL = 3, 24  # random starts per round, for a filter of up to so many states; a larger one gets one
NEARBY = 0.1  # a random start's share of the prior's variance; with all of it, it would forget where it began
DOUBT = 1.0  # sd of a noise floor; residuals that may be within it start no search for a better fit
CLOSE_ROUNDS = 4096  # samples of motion
CLEAN_INPUT = 0.01  # share of the floor of its spectrum
NEVER = 1 << 62


class _Rerun(NamedTuple):
    kalman: CompiledFilter
    history: SampleHistory  # for its innovations
    input_share: float  # of the measured input noise


class WarmUp:
    """`due` is the sample at which `advance` has work to do."""

    def __init__(self, initialiser: Initialiser, history: SampleHistory, prior: Belief, *, wanted: bool) -> None:
        """Unless reruns are `wanted` for the parameters, there are only those that offsets and noise need."""
        self._initialiser, self._history, self.prior = initialiser, history, prior
        self._iterate = wanted and len(prior[0]) > 0
        self._reruns: list[_Rerun] = []
        self._input_share = 1.0
        self._origin = self.onset = 0  # the first held sample, and the first of the motion
        self._fresh = initialiser.automatic  # whether the live filter has learnt only from noise so far
        self.found: Levels | None = None
        self.rounds = 0
        self.covers_motion = True  # whether the rig moved far less before the first held sample
        self.settled = not (self._iterate or initialiser.automatic)  # no more reruns are planned
        self.steady = self.settled  # the estimate is good enough to measure a change from
        self.due = NEVER if self.settled else WINDOW if initialiser.automatic else LEAST_SAMPLES

    def begin(self, now: int, lead_in: int, *, after_rest: bool = True) -> None:
        """Start afresh from the prior, with the motion that begins `now`."""
        self.covers_motion = after_rest
        self._origin, self.onset, self.due = max(now - lead_in, 0), now, now + WINDOW
        self._reruns, self._fresh, self.settled, self.steady = [], True, False, False

    def start_again(self, initialiser: Initialiser, now: int) -> None:
        """Rerun as much of the motion as is still held, from this initialiser's prior."""
        origin, onset = max(self._origin, now - self._history.length // 2), self.onset
        self._initialiser, self.prior = initialiser, initialiser.prior
        self.begin(now, now - origin, after_rest=self.covers_motion and origin == self._origin)
        self.onset = max(onset, origin)

    def forgo_parameters(self) -> None:
        """Rerun only for the offsets and the noise."""
        self._iterate = False

    def end(self, kalman: CompiledFilter) -> None:
        self._reruns, self.due, self.settled, self.steady = [], NEVER, True, True
        kalman.s.activity.surge = math.inf

    def on_surge(self, kalman: CompiledFilter) -> None:
        """The rig moves far more than before. Unless the model explained what came before, that was as good as rest."""
        kalman.s.activity.surge = math.inf
        if (
            kalman.s.activity.wait > WINDOW and not kalman.s.noise.evidence
        ):  # it began during a gap, which no rerun could cross
            self.begin(kalman.count, lead_in=1)
        elif self.found is None or not kalman.s.noise.evidence or not self.explains(kalman):
            rest = self.found.rest if self.found else 0
            held = kalman.count - self._origin - max(rest - 2 * LEAD_IN, 0)
            self.begin(kalman.count, held if rest and held < self._history.length // 4 else LEAD_IN)

    def advance(self, kalman: CompiledFilter) -> CompiledFilter:
        """Do the work that is due. Returns the filter to go on with."""
        now = kalman.count
        if not self._reruns:
            self._launch(kalman)
        stop = min(self._reruns[0].kalman.count + SPEED * TICK, now)
        self._reruns = [rerun for rerun in self._reruns if self._history.replay(rerun.kalman, stop, rerun.history)]
        if self._reruns and stop < now:
            self.due = now + TICK
            return kalman

        agreed = False
        if self._reruns:
            best, history, self._input_share = min(self._reruns, key=lambda rerun: rerun.kalman.s.innovations.cost)
            self._history.adopt(history, int(best.s.first), now)
            sd = np.sqrt(np.diag(best.parameters[1]) * kalman.s.reporting.inflation[kalman.numeric.parameters])
            agreed = bool((np.abs(best.parameters[0] - kalman.parameters[0]) <= AGREEMENT * sd).all())
            kalman, self._reruns, self._fresh = best, [], False
            kalman.s.innovations.scoring = 0
        self.rounds += 1
        self._plan(kalman, agreed)
        return kalman

    def knows_no_noise(self, kalman: CompiledFilter) -> bool:
        """Whether a channel that now moves had never changed when the levels were found, as in a simulated rest."""
        if self.found is None:
            return False
        round_off = self.found.round_off
        return bool(((self.found.variance <= round_off) & (kalman.s.activity.energy > round_off)).any())

    def floor(self, kalman: CompiledFilter, sds: float = 0.0) -> Array:
        """The variance of each measure's own noise, as given or found at rest; or so many `sds` above that."""
        found = self.found
        measured = found.noise[kalman.numeric.code.NU :] * (1 + sds * found.noise_error) if found else 0.0
        return np.maximum(measured * (kalman.s.noise.share == 1), kalman.s.noise.least)

    def overdue(self, kalman: CompiledFilter) -> bool:
        """Whether reruns have had a fair chance to find a better fit."""
        return self.settled or self.steady or kalman.count - self.onset > LONGER * self._least_motion(kalman)

    def _launch(self, kalman: CompiledFilter) -> None:
        initialiser, prior, now = self._initialiser, self.prior, kalman.count
        at_noise = self.at_noise(kalman, DOUBT)
        self.found = found = initialiser.find_levels(self._history.readings(self._origin, now))
        first = self._origin + found.skipped + max(found.rest - 2 * WINDOW, 0)
        fresh = self._fresh or not kalman.s.noise.evidence or now - first < 4 * WINDOW
        starts = [(prior, self._input_share)]
        if self._iterate and not fresh:
            starts = [(tempered(kalman.parameters, prior, WEIGHT), self._input_share)]
            if not at_noise:
                others = [
                    (kalman.parameters[0], prior[1]),
                    *((mean, NEARBY * prior[1]) for mean in self._draws(kalman)),
                ]
                starts += [(belief, self._input_share) for belief in others]
        if not fresh and initialiser.inputs_without_floor(found).any():
            starts.append((starts[0][0], CLEAN_INPUT if self._input_share == 1 else 1.0))
        residual, shares = None if fresh else kalman.s.noise.R, {share for _, share in starts}
        blanks = {share: initialiser.start(first, found, prior, residual, share) for share in shares}
        for belief, share in starts:
            rerun = blanks[share].copy() if len(starts) > len(shares) else blanks[share]
            rerun.parameters[0][:], rerun.parameters[1][:] = belief
            rerun.s.innovations.scoring = len(starts) > 1
            if not fresh:
                rerun.choose_substeps(swing=kalman.s.health.peak)
            self._reruns.append(_Rerun(rerun, self._history.blank(2 * (now - first) + 2 * TICK), share))

    def _plan(self, kalman: CompiledFilter, agreed: bool) -> None:
        assert self.found is not None
        s, found, lasted = kalman.s, self.found, kalman.count - self.onset
        self.due = self.onset + 2 * lasted
        if found.empty:
            self.begin(kalman.count, lead_in=0)
            self.due += 3 * WINDOW
            return
        if found.rest and not s.noise.evidence:
            s.activity.surge = 2 * s.activity.quiet
            self.due = self.onset + 4 * lasted if lasted < LEAD_IN else NEVER
            return
        s.activity.surge = SURGE * np.maximum(s.activity.energy, np.maximum(found.variance, s.activity.quiet))
        explains, least = self.explains(kalman), self._least_motion(kalman)
        self.steady = (agreed or not self._iterate) and explains and lasted >= least
        if not (self.steady or self.at_noise(kalman, DOUBT)) and lasted < CLOSE_ROUNDS:
            self.due = kalman.count + max(lasted // 8, WINDOW)  # still searching, and the record may be short
        history_full = 1.5 * (self.due - self._origin) > self._history.length
        sure = self.at_noise(kalman) and not (
            self._input_share == 1 and self._initialiser.inputs_without_floor(found).any()
        )
        enough = lasted >= LONGER * least or sure or not self._iterate
        if (self.steady and enough) or (history_full and explains):
            self.end(kalman)
        elif history_full:  # if this was not motion after all, the surge still brings a fresh start
            self.due, self.settled = NEVER, True

    def _least_motion(self, kalman: CompiledFilter) -> float:
        period = kalman.numeric.slowest_period(kalman.numeric.at_rest(kalman.parameters[0])) or 0.0
        return max(min(LEAST_PERIODS * period / kalman.s.dt, self._history.length / 8), LEAST_SAMPLES)

    def at_noise(self, kalman: CompiledFilter, sds: float = 0.0) -> bool:
        noise = kalman.s.noise
        return bool((np.maximum(noise.residual, noise.burst / 2) < 2 * self.floor(kalman, sds)).all())

    def explains(self, kalman: CompiledFilter) -> bool:
        """Whether it has learnt something, and predicts some reading well."""
        if self.found is None:
            return False
        narrowed = np.diag(kalman.parameters[1]) < NARROWED * np.diag(self._initialiser.prior[1])
        fits = EXPLAINED * self.found.variance[kalman.numeric.code.NU :] > kalman.s.noise.R
        return bool(fits.any() and (narrowed.any() or not len(narrowed)))

    def _draws(self, kalman: CompiledFilter) -> Array:
        """Other places in the prior to start from, in case the estimate sits in a false optimum."""
        guess, count = self.prior[0], len(self.prior[0])
        normal = np.random.default_rng(self.rounds).normal(size=(DRAWS if len(kalman.z) <= SMALL else 1, count))
        step = np.sqrt(np.diag(self.prior[1])) * normal
        low, high = (guess + kalman.s.model.low[:count]) / 2, (guess + kalman.s.model.high[:count]) / 2
        return np.clip(np.where((guess + step < low) | (guess + step > high), guess - step, guess + step), low, high)

"""Second thoughts about the start of a record.

A filter that starts from a poor guess, or before it knows the offsets, locks its early mistakes into its covariance.
So whenever the motion has lasted twice as long, or sooner while the fit is poor, new tracks run over it again.
They take a few held samples per live one, and the likeliest replaces the live track when they have caught up. This
ends once a rerun changes nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.starting import Belief, Starter, tempered
from estimator.survey import WINDOW, Survey
from estimator.tape import Tape
from estimator.track import Track

SPEED = 4  # held samples that a rerun takes per live one
TICK = 64  # live samples between a rerun's turns
LEAD_IN = 512  # samples kept from before the motion began
SURGE = 25.0  # motion of this many times the energy so far is a new start
WEIGHT = 100.0  # see `tempered`
AGREEMENT = 3.0  # sd; well inside the ten sd that a rerun starts with
EXPLAINED = 0.25  # a track explains a reading when its noise is below this share of the reading's variance
NARROWED = 0.25  # and it has learnt something once a parameter's variance is below this share of the prior's
LEAST_PERIODS, LEAST_SAMPLES = 2.0, 256  # of motion, before the reruns may end
PATIENCE = 4  # times as long, while the residuals are above the sensors' noise: a better fit may exist
DRAWS, SMALL = 3, 24  # random starts per round, for a filter of up to so many states; a larger one gets one
NEARBY = 0.1  # a random start's share of the prior's variance; with all of it, it would forget where it began
EAGER = 4096  # samples of motion
CLEAN_INPUT = 0.01  # share of the floor of its spectrum
NEVER = 1 << 62


class _Rerun(NamedTuple):
    track: Track
    tape: Tape  # for its innovations
    input_share: float  # of the surveyed input noise


class WarmUp:
    """`due` is the sample at which `attend` has work to do."""

    def __init__(self, starter: Starter, tape: Tape, prior: Belief, *, wanted: bool) -> None:
        """Unless reruns are `wanted` for the parameters, there are only those that offsets and noise need."""
        self._starter, self._tape, self._prior = starter, tape, prior
        self._iterate = wanted and len(prior[0]) > 0
        self._reruns: list[_Rerun] = []
        self._input_share = 1.0
        self._origin = self._onset = 0  # the first held sample, and the first of the motion
        self._fresh = starter.automatic  # whether the live track learnt from a placeholder start, or only from noise
        self.found: Survey | None = None
        self.rounds = 0
        self.settled = not (self._iterate or starter.automatic)  # no more reruns are planned
        self.steady = self.settled  # the estimate is good enough to measure a change from
        self.due = NEVER if self.settled else WINDOW if starter.automatic else LEAST_SAMPLES

    def begin(self, now: int, lead_in: int) -> None:
        """Start afresh from the prior, with the motion that begins `now`."""
        self._origin, self._onset, self.due = max(now - lead_in, 0), now, now + WINDOW
        self._reruns, self._fresh, self.settled, self.steady = [], True, False, False

    def end(self, track: Track) -> None:
        self._reruns, self.due, self.settled, self.steady = [], NEVER, True, True
        track.s["surge"] = math.inf

    def on_surge(self, track: Track) -> None:
        """The rig moves far more than before. Unless the model explained what came before, that was as good as rest."""
        track.s["surge"] = math.inf
        if track.s["wait"] > WINDOW and not track.s["evidence"]:  # it began during a gap, which no rerun could cross
            self.begin(track.count, lead_in=1)
        elif self.found is None or not track.s["evidence"] or not self._explains(track):
            rest = self.found.rest if self.found else 0
            held = track.count - self._origin - max(rest - 2 * LEAD_IN, 0)
            self.begin(track.count, held if rest and held < self._tape.length // 4 else LEAD_IN)

    def attend(self, track: Track) -> Track:
        """Do the work that is due. Returns the track to go on with."""
        now = track.count
        if not self._reruns:
            self._launch(track)
        stop = min(self._reruns[0].track.count + SPEED * TICK, now)
        self._reruns = [rerun for rerun in self._reruns if self._tape.play(rerun.track, stop, rerun.tape)]
        if self._reruns and stop < now:
            self.due = now + TICK
            return track

        agreed = False
        if self._reruns:
            best, tape, self._input_share = min(self._reruns, key=lambda rerun: rerun.track.s["cost"])
            self._tape.adopt(tape, int(best.s["first"]), now)
            sd = np.sqrt(np.diag(best.parameters[1]) * track.s["widening"][track.numeric.parameters])
            agreed = bool((np.abs(best.parameters[0] - track.parameters[0]) <= AGREEMENT * sd).all())
            track, self._reruns, self._fresh = best, [], False
            track.s["scoring"] = 0
        self.rounds += 1
        self._plan(track, agreed)
        return track

    def floor(self, track: Track) -> Array:
        """The variance of each measure's own noise, as given or surveyed."""
        surveyed = self.found.noise[track.numeric.code.NU :] if self.found else 0.0
        return np.maximum(surveyed * (track.s["share"] == 1), track.s["least"])

    def overdue(self, track: Track) -> bool:
        """Whether reruns have had a fair chance to find a better fit."""
        return self.settled or self.steady or track.count - self._onset > PATIENCE * self._least_motion(track)

    def _launch(self, track: Track) -> None:
        starter, prior, now = self._starter, self._prior, track.count
        flawless = self._flawless(track)
        self.found = found = starter.survey(self._tape.readings(self._origin, now))
        first = self._origin + found.skipped + max(found.rest - 2 * WINDOW, 0)
        fresh = self._fresh or not track.s["evidence"] or now - first < 4 * WINDOW
        starts = [(prior, self._input_share)]
        if self._iterate and not fresh:
            starts = [(tempered(track.parameters, prior, WEIGHT), self._input_share)]
            if not flawless:
                others = [(track.parameters[0], prior[1]), *((mean, NEARBY * prior[1]) for mean in self._draws(track))]
                starts += [(belief, self._input_share) for belief in others]
        if not fresh and starter.doubted_inputs(found).any():
            starts.append((starts[0][0], CLEAN_INPUT if self._input_share == 1 else 1.0))
        for belief, share in starts:
            rerun = starter.start(first, found, belief, None if fresh else track.s["R"], share)
            rerun.s["scoring"] = len(starts) > 1
            rerun.s["substeps"], rerun.s["order"] = track.s["substeps"], track.s["order"]
            if not fresh:
                rerun.choose_substeps(swing=track.s["peak"])
            self._reruns.append(_Rerun(rerun, self._tape.blank(2 * (now - first) + 2 * TICK), share))

    def _plan(self, track: Track, agreed: bool) -> None:
        assert self.found is not None
        s, found, lasted = track.s, self.found, track.count - self._onset
        self.due = self._onset + 2 * lasted
        if found.empty:
            self.begin(track.count, lead_in=0)
            self.due += 3 * WINDOW
            return
        if found.rest and not s["evidence"]:
            s["surge"] = 2 * s["quiet"]
            self.due = self._onset + 4 * lasted if lasted < LEAD_IN else NEVER
            return
        s["surge"] = SURGE * np.maximum(s["energy"], np.maximum(found.variance, s["quiet"]))
        explains, least = self._explains(track), self._least_motion(track)
        self.steady = (agreed or not self._iterate) and explains and lasted >= least
        if not (self.steady or self._flawless(track)) and lasted < EAGER:
            self.due = track.count + max(lasted // 8, WINDOW)  # still searching, and the record may be short
        out_of_tape = 1.5 * (self.due - self._origin) > self._tape.length
        sure = self._flawless(track) and not (self._input_share == 1 and self._starter.doubted_inputs(found).any())
        enough = lasted >= PATIENCE * least or sure or not self._iterate
        if (self.steady and enough) or (out_of_tape and explains):
            self.end(track)
        elif out_of_tape:  # if this was not motion after all, the surge still brings a fresh start
            self.due, self.settled = NEVER, True

    def _least_motion(self, track: Track) -> float:
        period = track.numeric.slowest_period(track.numeric.at_rest(track.parameters[0])) or 0.0
        return max(min(LEAST_PERIODS * period / track.s["dt"], self._tape.length / 8), LEAST_SAMPLES)

    def _flawless(self, track: Track) -> bool:
        return bool((np.maximum(track.s["residual"], track.s["burst"] / 2) < 2 * self.floor(track)).all())

    def _explains(self, track: Track) -> bool:
        assert self.found is not None
        narrowed = np.diag(track.parameters[1]) < NARROWED * np.diag(self._starter.prior[1])
        fits = track.s["R"] < EXPLAINED * self.found.variance[track.numeric.code.NU :]
        return bool(fits.any() and (narrowed.any() or not len(narrowed)))

    def _draws(self, track: Track) -> Array:
        """Other places in the prior to start from, in case the estimate sits in a false optimum."""
        guess, count = self._prior[0], len(self._prior[0])
        normal = np.random.default_rng(self.rounds).normal(size=(DRAWS if len(track.z) <= SMALL else 1, count))
        step = np.sqrt(np.diag(self._prior[1])) * normal
        low, high = (guess + track.s["low"][:count]) / 2, (guess + track.s["high"][:count]) / 2
        return np.clip(np.where((guess + step < low) | (guess + step > high), guess - step, guess + step), low, high)

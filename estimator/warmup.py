"""Second thoughts about the start of a record.

A filter that starts from a poor guess, or before it knows the offsets, locks its early mistakes into its covariance.
So each time the motion has lasted twice as long, a new track runs over it from the latest estimate. It takes a few
held samples per live one, and replaces the live track when it has caught up. This ends once a rerun changes nothing.
"""

import math

import numpy as np

from estimator.estimates import INFORMED_SHARE, Array
from estimator.starting import Belief, Starter, tempered
from estimator.survey import LOUD, WINDOW, Survey
from estimator.tape import Tape
from estimator.track import Track
import os
K=lambda n,d: type(d)(os.environ.get(n,d))

SPEED = 4  # held samples that a rerun takes per live one
TICK = 64  # live samples between a rerun's turns
LEAD_IN = 512  # samples kept from before the motion began
WEIGHT = K("W",100.0)
AGREEMENT = K("AG",1.0)  # in sd
EXPLAINED = 0.25  # a track explains a reading when its residual is below this share of the reading's variance
LEAST_CYCLES = K("LC",2.0)
WIDE=K("WIDE",1)
NEVER = 1 << 62


class WarmUp:
    def __init__(self, starter: Starter, tape: Tape) -> None:
        self._starter, self._tape = starter, tape
        self._reruns: list[Track] = []
        self._found: Survey | None = None
        self.prior = starter.prior
        self.settled = False
        self.reruns = 0
        self._origin = self._onset = 0
        self.due = WINDOW

    def begin(self, count: int, lead_in: int = LEAD_IN) -> None:
        """Start afresh, with the motion that begins at sample `count`."""
        self._origin, self._onset = max(count - lead_in, 0), count
        self._reruns, self._found, self.settled = [], None, False
        self.due = count + WINDOW

    def stop(self, track: Track) -> None:
        self._reruns, self.due, self.settled = [], NEVER, True
        track.s["surge"] = math.inf

    def on_surge(self, track: Track) -> None:
        """The rig moves far more than before. Unless that was motion too, what the track learnt came from noise."""
        young = self._found is not None and self._found.rest and track.count - self._origin < self._tape.length // 4
        self.begin(track.count, track.count - self._origin if young else LEAD_IN)
        track.s["surge"] = math.inf

    def attend(self, track: Track) -> Track:
        """Do the work that is due. Returns the track to go on with."""
        now = track.count
        if not self._reruns:
            self._launch(track)
        stop = min(self._reruns[0].count + SPEED * TICK, now)
        self._reruns = [rerun for i, rerun in enumerate(self._reruns) if self._tape.play(rerun, stop, overwrite=i == 0)]
        if self._reruns and stop < now:
            self.due = now + TICK
            return track
        return self._conclude(track)

    def _launch(self, track: Track) -> None:
        starter, first = self._starter, self._origin
        found = starter.survey(self._tape.readings(first, track.count))
        residual = track.s["noise"][track.numeric.code.NU :]
        if self._found is None or not len(self.prior[0]):
            beliefs, residual = [self.prior], None
        else:
            beliefs = [tempered(track.parameters, self.prior, WEIGHT)]
            if not self._flawless(track):
                beliefs.append((track.parameters[0], self.prior[1]))
                if WIDE == 1: beliefs.append((self._draw(track), self.prior[1]))
        self._found = found
        first = self._first = first + max(found.rest - 2 * WINDOW, 0)
        self._reruns = [starter.start(first, found, belief, residual) for belief in beliefs]
        for rerun in self._reruns:
            rerun.s["peak"], rerun.s["scoring"] = track.s["peak"], 1
            rerun.choose_substeps()
            rerun.s["peak"] = 0

    def _conclude(self, track: Track) -> Track:
        assert self._found is not None
        now, found, agreed = track.count, self._found, False
        if self._reruns:
            best = min(self._reruns, key=lambda rerun: rerun.s["cost"])
            shift = distance(track.parameters, best.parameters)
            if K("V",0): print(now, self._origin, found.rest, [round(float(r.s["cost"])) for r in self._reruns], round(shift,2), best.parameters[0].round(6), np.sqrt(best.s["noise"]).round(5), best.s["substeps"], self._explains(best))
            agreed = shift < AGREEMENT
            track, self._reruns = best, []
            track.s["scoring"] = 0
            track.choose_substeps()
            self.reruns += 1

        lasted = now - self._onset
        self.due = self._onset + max(int(K("G",1.5) * lasted), lasted + WINDOW)
        if found.rest and not track.s["moving"] and found.rest > now - self._origin - 4 * TICK:
            track.s["surge"] = 2 * track.s["quiet"]
            if lasted >= LEAD_IN:
                self.due = NEVER
            return track
        track.s["surge"] = LOUD * np.maximum(track.s["energy"], np.maximum(found.variance, track.s["quiet"]))
        period = (track.numeric.slowest_period(track.numeric.at_rest(track.parameters[0])) or 1) / track.s["dt"]
        ripe = lasted >= max(LEAST_CYCLES * period, K("LS",256)) * (1 if self._flawless(track) else K("UF",4))
        if agreed and ripe and self._explains(track):
            self.stop(track)
        elif 1.5 * (self.due - self._origin) > self._tape.length:
            self.due, self.settled = NEVER, True
        return track

    def _flawless(self, track):
        nu = track.numeric.code.NU
        floor = np.where(np.isinf(track.s["seen"]), track.s["noise"][nu:], self._found.noise[nu:])
        return bool((np.maximum(track.s["noise"][nu:], 0.5*track.s["burst"]) < 2 * floor).all())

    def _draw(self, track):
        n=len(self.prior[0]); low, high = track.s["low"][:n], track.s["high"][:n]
        m = self.prior[0] + np.sqrt(np.diag(self.prior[1])) * np.random.default_rng(self.reruns).normal(size=n)
        return np.where((m > (low+self.prior[0])/2) & (m < (high+self.prior[0])/2), m, self.prior[0])

    def _explains(self, track: Track) -> bool:
        if self._found is None:
            return False
        nu = track.numeric.code.NU
        narrowed = np.diag(track.parameters[1]) < (0.5 * INFORMED_SHARE) ** 2 * np.diag(self.prior[1])
        fits = track.s["noise"][nu:] < EXPLAINED * self._found.variance[nu:]
        return bool(fits.any() and (narrowed.any() or not len(narrowed)))


def distance(before: Belief, after: Belief) -> float:
    """The largest move of a parameter, in its later sd."""
    sd: Array = np.sqrt(np.diag(after[1]))
    return float(np.max(np.abs(after[0] - before[0]) / np.maximum(sd, 1e-300), initial=0.0))

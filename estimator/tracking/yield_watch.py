"""Feeds the watch for yielding from the tracker, and works out which parameters the tracker should go on from.

A linear model cannot follow yielding, so its parameters are held as they were. One with the law `yields` learns on,
but is put right whenever it contradicts the measured loops.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from estimator.damage.events import LEAST_CHANGE, LOCATED
from estimator.demands.motion_filter import MotionFilter
from estimator.estimates import TINY, Array, Event
from estimator.tracking.tracker import Tracker
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.levels import WINDOW
from estimator.yielding import beliefs
from estimator.yielding.episode import MARGIN, STEADY, Episode
from estimator.yielding.monitor import LEAD, YieldMonitor
from estimator.yielding.stiffness import Measure

FOLLOWED = 0.1  # of the readings' rms; a fit misses a real frame's by two or three times that


class Ending(NamedTuple):
    before: Belief
    kept: Measure  # per parameter, as a share
    onset: float  # s
    since: int  # the first sample of the gentle motion afterwards
    belief: Belief | None  # for the tracker to go on from, unless its own stands


class _Snapshot(NamedTuple):
    sample: int
    belief: Belief
    settled: bool  # whether the fit had been found


class YieldWatch:
    """It only reads the tracker."""

    def __init__(self, tracker: Tracker, motion: MotionFilter) -> None:
        self._tracker, self._motion, self._model = tracker, motion, tracker.numeric.model
        self.monitor = YieldMonitor(self._model, tracker.rate)
        self._missed = self._seen = 0.0  # the power of the tracker's residuals and of the measures, in episodes
        self._snapshots: deque[_Snapshot] = deque(maxlen=2 * MARGIN)
        self._weighed = 0  # up to this sample
        self._announced_before = 0
        self._before: Belief = tracker.initialiser.prior  # the latest episode

    @property
    def period(self) -> float:
        """In samples. The motion filter measures it, even while the fit is far out."""
        return self.monitor.episode.period if self.monitor.episode else self._motion.period

    @property
    def wait(self) -> int:
        return min(max(round(self.period), WINDOW), self._tracker.history.length // 4)

    @property
    def explains_changes(self) -> bool:
        """Whether yielding would pass for a change. Another law, such as Bouc and Wen's, is meant to follow it."""
        return self._tracker.numeric.elastic or bool(self._model.states_that_are("plastic"))

    @property
    def steers(self) -> bool:
        """Whether the model has an elastic part, which can be kept from what yielding would teach it."""
        return self._tracker.numeric.elastic and not self._model.massless

    @property
    def follows(self) -> bool:
        """Whether the tracker's own law has followed the yielding so closely that it knows better than the loops."""
        return self._missed < FOLLOWED**2 * self._seen

    @property
    def has_yielded(self) -> bool:
        """Since the last baseline."""
        return self.monitor.announcements > self._announced_before

    def set_baseline(self) -> None:
        if self.monitor.episode:
            self.monitor.finish()
        self._announced_before = self.monitor.announcements

    def is_straining(self, *, exact: bool) -> bool:
        history, now = self._tracker.history, self._tracker.count
        readings = history.readings(max(now - LEAD * self.wait, history.oldest), now)
        return self._weigh() and self.monitor.is_straining(readings, self.wait, exact=exact)

    def _weigh(self) -> bool:
        """Brings the largest shears up to date. Returns whether the sensors show any."""
        tracker, now = self._tracker, self._tracker.count
        if not self.monitor.follow(self._motion.parameters, self._motion.kinematics):
            return False
        if now - self._weighed >= self.wait // 2:
            first, self._weighed = max(min(self._weighed, now - self.wait), tracker.history.oldest), now
            self.monitor.weigh(tracker.history.readings(first, now))
        return True

    def look(self, *, settled: bool, change: Array | None = None) -> list[Event]:
        """Goes on with an episode, or begins one. `change` is one that has just been found in the parameters."""
        tracker, monitor, now = self._tracker, self.monitor, self._tracker.count
        if not (self._weigh() or monitor.episode):
            return []
        if episode := monitor.episode:
            episode.add(tracker.rows(episode.end))
            episode.look()
            s, kept = tracker.kalman.s, 1 - 1 / STEADY
            quiet = s.activity.quiet[len(self._model.inputs) :] + TINY**0.5  # each channel counts by its own noise
            self._missed = kept * self._missed + float((s.noise.R / quiet).sum())
            self._seen = kept * self._seen + float((s.activity.energy[len(self._model.inputs) :] / quiet).sum())
            return monitor.news(tracker.time)
        mean, covariance = tracker.kalman.parameters
        self._snapshots.append(_Snapshot(now, (mean.copy(), covariance.copy()), settled))
        softened = None if change is None else beliefs.by_storey(self._model, -change)
        if not (episode := monitor.begin(lambda: tracker.record.window(now), self.period, softened)):
            return []
        last = [self._snapshots[0], *(each for each in self._snapshots if each.sample <= episode.onset)][-1]
        self._before = last.belief if last.settled else self._first_cycles(episode, last.belief[0])
        self._snapshots.clear()
        return monitor.news(tracker.time)

    def _first_cycles(self, episode: Episode, unsettled: Array) -> Belief:
        """Without a fit from before the episode, these give the springs. If they cannot, the tracker's have to do."""
        prior, springs = self._tracker.initialiser.prior, beliefs.springs_before(self._model, episode)
        return beliefs.replaced(
            self._model, prior if np.isfinite(springs.mean).any() else (unsettled, prior[1]), springs
        )

    @property
    def belief(self) -> Belief:
        """The parameters from before the episode, with the laws as the loops or else the tracker have found them."""
        own = np.where([item.plastic for item in self._model.parameters], self._tracker.kalman.parameters[0], np.nan)
        tracked = Measure(own, np.array([item.sd for item in self._model.parameters]))
        return beliefs.replaced(self._model, beliefs.replaced(self._model, self._before, tracked), self.laws)

    @property
    def laws(self) -> Measure:
        return beliefs.laws_found(self._model, self.monitor)

    @property
    def is_contradicted(self) -> bool:
        """Whether the tracker's parameters are clearly not the specimen's, or could not stay so."""
        tracker, (mean, covariance) = self._tracker, self.belief
        if tracker.numeric.linear:
            return not tracker.kalman.s.model.held
        sd = np.hypot(np.sqrt(covariance.diagonal()), LEAST_CHANGE * mean)
        return not (self.follows or tracker.at_noise()) and bool(
            (np.abs(tracker.kalman.parameters[0] - mean) > LOCATED * sd).any()
        )

    def ending(self, *, first_motion: bool) -> Ending | None:
        """Once an episode is over. A baseline that grew in the `first_motion` holds whatever that did, as when concrete
        cracks, so that too is compared with its own beginning.
        """
        tracker, monitor, episode = self._tracker, self.monitor, self.monitor.episode
        if episode and episode.is_over:
            monitor.finish()
            kept = beliefs.springs_kept(self._model, episode)
        elif not episode and first_motion and monitor.has_calmed and self.steers:
            if not (episode := monitor.whole_earthquake(tracker.record.window(tracker.count), self.period)):
                return None
            kept = beliefs.springs_kept(self._model, episode)
            if not (1 - kept.mean > LEAST_CHANGE + LOCATED * kept.sd).any():
                return None
            self._before = self._first_cycles(episode, tracker.kalman.parameters[0].copy())
        else:
            return None
        # The springs take over what a degrading law has lost, so that the modes are those of the damaged specimen.
        is_exact = (
            self.follows
            and bool(self._model.states_that_are("plastic"))
            and not self._model.states_that_are("excursion")
        )
        stands = not self.steers or (is_exact and episode.has_slipped and not (1 - kept.mean > LOCATED * kept.sd).any())
        belief = None if stands else beliefs.after(self._model, self.belief, kept)
        since = max(episode.gentle_from, tracker.count - tracker.history.length // 4)
        return Ending(self._before, kept, episode.onset / tracker.rate, since, belief)

"""Feeds the watch for yielding from the tracker, and works out which parameters the tracker should go on from."""

from collections import deque
from typing import NamedTuple

import numpy as np

from estimator.damage.amplitude import PRIOR_SD
from estimator.estimates import Array, Event
from estimator.tracking.tracker import Tracker
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.levels import WINDOW
from estimator.yielding import beliefs
from estimator.yielding.episode import MARGIN, Episode
from estimator.yielding.monitor import YieldMonitor
from estimator.yielding.stiffness import Measure


class _Snapshot(NamedTuple):
    sample: int
    belief: Belief
    settled: bool  # whether the fit had been found


class YieldWatch:
    """It only reads the tracker."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._model = tracker, tracker.numeric.model
        self.monitor = YieldMonitor(self._model, tracker.rate)
        self._snapshots: deque[_Snapshot] = deque(maxlen=2 * MARGIN)
        self._weighed = 0  # up to this sample
        self.elastic: Belief = tracker.initialiser.prior  # the parameters before the latest episode

    @property
    def period(self) -> float:
        """In samples. The motion filter measures it, even while the fit is far out."""
        assert self._tracker.motion
        return self.monitor.episode.period if self.monitor.episode else self._tracker.motion.period

    @property
    def wait(self) -> int:
        return min(max(round(self.period), WINDOW), self._tracker.history.length // 4)

    def is_straining(self) -> bool:
        return self._weigh() and self.monitor.is_straining

    def _weigh(self) -> bool:
        """Brings the largest shears up to date. Returns whether the sensors show any."""
        tracker, now = self._tracker, self._tracker.count
        assert tracker.motion
        if not self.monitor.follow(tracker.motion.parameters, tracker.motion.kinematics):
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
            announced = set(episode.onsets)
            episode.add(tracker.rows(episode.end))
            episode.look()
            return monitor.news(announced, tracker.time)
        mean, covariance = tracker.kalman.parameters
        self._snapshots.append(_Snapshot(now, (mean.copy(), covariance.copy()), settled))
        softened = None if change is None else beliefs.by_storey(self._model, -change)
        if not (episode := monitor.begin(lambda: tracker.record.window(now), self.period, softened)):
            return []
        earlier = [each for each in self._snapshots if each.sample <= episode.onset] or [self._snapshots[0]]
        self.recall(episode, earlier[-1].belief if earlier[-1].settled else None)
        self._snapshots.clear()
        return monitor.news(set(), tracker.time)

    def recall(self, episode: Episode, fitted: Belief | None) -> None:
        """Without a fit from before the episode, its first cycles give the springs."""
        prior = self._tracker.initialiser.prior
        self.elastic = fitted or beliefs.replaced(self._model, prior, beliefs.springs_before(self._model, episode))

    def after(self, kept: Measure) -> Belief:
        """`kept` is per parameter. A spring whose loss is unknown may have lost much."""
        mean, covariance = self.elastic
        springs = np.isin([item.name for item in self._model.parameters], [e.spring for e in self._model.elements])
        unknown = springs & np.isnan(kept.mean)
        share, sd = np.where(unknown, 1.0, kept.mean), np.where(unknown, PRIOR_SD, kept.sd)
        found = Measure(mean * share, np.sqrt((mean * sd) ** 2 + covariance.diagonal()))
        return beliefs.replaced(self._model, self.elastic, found)

"""Keeps the watch for yielding over a whole run. A storey first yields under a shear larger than any before, so the
loops are only worked out when there has been one, or when a storey is near a strength that it has shown.
"""

from collections.abc import Callable

import numpy as np

from estimator.damage.events import LEAST_CHANGE
from estimator.demands.kinematics import Kinematics
from estimator.estimates import Array, Drift, Event, where
from estimator.models.description import Model
from estimator.signals.readings import without_spikes
from estimator.tuning.motion_record import Window
from estimator.yielding.episode import FADED, MARGIN, SETTLED, YIELDED, Episode
from estimator.yielding.excursions import Excursion, Past, past_of, unlocated, with_yielding
from estimator.yielding.loops import Gauges, gauges_of
from estimator.yielding.slips import GENTLE

RECORD = 1.15  # times the last record shear; one period's is often a tenth above its neighbours'
KEPT = 64  # excursions whose histories are held, which bounds the memory
LEAD, WHOLE = 32, 96  # periods of motion that are looked at: before a record shear, and for a whole earthquake
RISING = 1.3  # the factor by which the largest shear grows within MARGIN periods, as an earthquake sets in
SURGING = 2.0  # the same for an exact model, whose alarms are due at once: steady noise often grows by RISING
SUSPECT = 0.12  # of the elastic drift; nine elastic storeys in ten never seem to slip by half of this


class YieldMonitor:
    """It is asked about once a period, and knows nothing of the tracker."""

    def __init__(self, model: Model, rate: float) -> None:
        self._model, self._rate = model, rate
        self.episode: Episode | None = None
        self.finished: list[Excursion] = []
        self.yielded: dict[int, list[int]] = {}  # by place among the model's elements: those that share its loops
        self.announcements = 0
        self._announced: set[int] = set()  # places among the present episode's gauges
        self.gauges: Gauges | None = None
        self._kinematics: Kinematics | None = None
        self._largest = np.zeros(len(model.elements))  # of the shears that lasted two periods, as no knock does
        self._examined = self._largest.copy()  # those at the last record: a yielding shear creeps up in small steps
        self._swing = np.zeros(len(model.elements))  # in the last period
        self._eager = self._calm = 0  # looks that are still owed to a strong shear; and those since the last
        self._pasts: dict[int, Past] = {}
        self._located: set[int] = set()  # the storeys whose loops were their own
        self._is_near_strength, self._elastic_from = False, 0  # the latter is a sample

    def follow(self, parameters: Array, kinematics: Kinematics) -> bool:
        """Takes up the motion filter's model. Returns whether any storey's loops can be seen."""
        if kinematics is not self._kinematics:
            self._kinematics, self.gauges = kinematics, gauges_of(self._model, parameters, kinematics)
        return bool(self.gauges and self.gauges.storeys)

    def weigh(self, readings: Array) -> None:
        """Takes the latest period's readings, in SI."""
        assert self.gauges
        shears, own = readings @ self.gauges.shear.T, self.gauges.storeys
        if ((swing := _swing(shears)) > self._largest[own]).any():
            swing = _swing(without_spikes(shears))
        self._is_near_strength = bool((swing > GENTLE * self._strengths).any())
        is_record = (swing > RECORD * self._examined[own]).any()
        self._eager = MARGIN if self._is_near_strength or is_record else self._eager - 1
        self._largest[own] = np.maximum(self._largest[own], np.minimum(swing, self._swing[own]))
        if is_record:
            self._examined[own] = self._largest[own]
        self._swing[own] = swing
        self._calm = self._calm + 1 if swing.max() < FADED * self._largest.max() else 0

    @property
    def _strengths(self) -> Array:
        assert self.gauges
        return np.array([self._pasts[s].backbone.strength if s in self._pasts else np.inf for s in self.gauges.storeys])

    def is_straining(self, readings: Array, period: int, *, exact: bool) -> bool:
        """Whether a softening that shows at the end of these readings may well be the start of yielding."""
        assert self.gauges
        earlier, latest = np.split(readings @ self.gauges.shear.T, [-MARGIN * period])
        is_rising = not len(earlier) or _swing(latest).max() > (SURGING if exact else RISING) * _swing(earlier).max()
        return self._is_near_strength or bool(is_rising)

    @property
    def has_calmed(self) -> bool:
        """Whether strong motion has just been followed by enough gentle motion to compare."""
        return self._calm == SETTLED + 2

    def begin(self, window: Callable[[], Window], period: float, softened: Array | None) -> Episode | None:
        """The episode, if one has begun. Storeys may have been found `softened` by these shares.

        Yielding softens a storey by less than it slips, so a slip of that size is then enough.
        """
        assert self.gauges
        if (softened is not None or self._eager > 0) and (episode := self._episode(window(), period, LEAD)):
            own = 0.0 if softened is None else softened[self.gauges.storeys]
            episode.look(np.where(own > LEAST_CHANGE, np.clip(own, SUSPECT, YIELDED), YIELDED))
            self.episode = episode if episode.onsets or (softened is not None and episode.has_slipped) else None
        return self.episode

    def whole_earthquake(self, window: Window, period: float) -> Episode | None:
        """The strong motion that has just calmed, in which nothing was seen to yield."""
        if episode := self._episode(window, period, WHOLE):
            episode.look(np.inf)
        return episode

    def _episode(self, window: Window, period: float, periods: int) -> Episode | None:
        assert self.gauges
        window = window.latest(max(int(min(periods * period, window.end - self._elastic_from) / window.step), 1))
        carried = np.minimum(self._largest[self.gauges.storeys], self._strengths)
        is_enough = len(window.rows) * window.step > MARGIN * period > MARGIN * 4 * window.step
        return Episode(self._model, self.gauges, window, period, carried) if is_enough else None

    def news(self, time: float) -> list[Event]:
        """After each look."""
        episode = self.episode
        assert episode
        gauges, events = episode.gauges, []
        own = {storey for storey, alone in zip(gauges.storeys, gauges.alone, strict=True) if alone}
        self._located |= own
        self.finished += episode.put_by()
        self.finished[:-KEPT] = [each.outline() for each in self.finished[:-KEPT]]
        self._pasts = past_of(self.finished + episode.excursions)
        for i in sorted(episode.onsets.keys() - self._announced):
            alike = np.flatnonzero(np.isclose(gauges.integrated, gauges.integrated[i]).all(axis=1) & ~gauges.static)
            group = alike.tolist() if len(alike) else [i]
            storeys = [gauges.storeys[j] for j in group]
            self.yielded |= dict.fromkeys(storeys, storeys)
            if not self._announced.intersection(group):
                events.append(self._event(storeys, episode.onsets[i] / self._rate, time))
            self._announced |= set(group)
        self.announcements += len(events)
        return events

    def _event(self, group: list[int], onset: float, time: float) -> Event:
        first, storeys = self._model.elements[group[0]], [self._model.elements[index].storey for index in group]
        message = f"{where('Storey', first.storey, first.direction)} began to yield at {onset:.2f} s."
        if len(group) > 1:
            message += f" With no sensor between them, it may be storey {' or '.join(map(str, storeys[1:]))} instead."
        details = {"storey": first.storey, "onset": onset, "located": len(group) == 1, "candidates": storeys}
        return Event("yield", time, message, details | ({"direction": first.direction} if first.direction else {}))  # type: ignore[arg-type]

    def finish(self) -> None:
        assert self.episode
        self._elastic_from, self._announced = self.episode.gentle_from, set()
        self.finished, self.episode, self._calm = self.finished + self.episode.excursions, None, SETTLED + 3

    @property
    def excursions(self) -> list[Excursion]:
        """Of the storeys whose loops are their own."""
        present = self.episode.excursions if self.episode else []
        return [each for each in self.finished + present if each.storey in self._located]

    @property
    def pasts(self) -> dict[int, Past]:
        """Likewise."""
        return {storey: past for storey, past in self._pasts.items() if storey in self._located}

    @property
    def shared_strengths(self) -> dict[int, float]:
        """Of the others, one of which has yielded at about this shear."""
        return {storey: past.backbone.strength for storey, past in self._pasts.items() if storey not in self._located}

    @property
    def sets(self) -> Array:
        """Each storey's permanent set, and then its sd. NaN unless it has yielded."""
        pasts = map(self.pasts.get, range(len(self._model.elements)))
        return np.transpose([(past.set, past.set_sd) if past else (np.nan, np.nan) for past in pasts])

    @property
    def watched(self) -> list[int]:
        """The storeys whose own loops are seen, or were when they yielded."""
        pairs = zip(self.gauges.storeys, self.gauges.alone, strict=True) if self.gauges else ()
        return sorted({storey for storey, alone in pairs if alone} | self.pasts.keys())

    @property
    def unreached(self) -> dict[str, float]:
        """By name, the strengths of storeys that were never seen to yield, each with its largest shear."""
        elements = self._model.elements
        reached = {elements[storey].strength for storey in self.yielded}
        named = [
            (elements[storey].strength, float(self._largest[storey]))
            for storey in np.flatnonzero(self._largest).tolist()
        ]
        return {
            name: shear
            for name, shear in sorted(named, key=lambda pair: pair[1])
            if isinstance(name, str) and name not in reached
        }

    def added_to(self, drifts: list[Drift]) -> list[Drift]:
        drifts = with_yielding(drifts, self._model, self.pasts, self.watched)
        for storey, group in self.yielded.items():
            if storey not in self._located and drifts[storey].residual is None:
                drifts[storey] = unlocated(
                    drifts[storey], [self._pasts[each] for each in group if each in self._pasts], len(group)
                )
        return drifts


def _swing(shears: Array) -> Array:
    return np.nan_to_num(np.fmax.reduce(shears) - np.fmin.reduce(shears)) / 2

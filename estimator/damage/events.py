"""Decides which changes to announce, and words them."""

from typing import NamedTuple

import numpy as np

from estimator.damage.amplitude import AmplitudeCurve
from estimator.estimates import Array, Event
from estimator.models.description import Model
from estimator.tuning.specimen import Specimen

WANDER = 0.02  # a healthy specimen's stiffness moves this much with temperature and wear
LEAST_CHANGE = 0.035  # smaller ones are followed without an event; a joint's give hides a fifth of a column's 5 %
FURTHER_CHANGE = 0.1  # in one step, for a second event about one parameter
LOCATED = 3.5  # sd, with what the other parameters could account for
ALONE = 3.0  # times the next largest change
LEAST_NONLINEAR = 0.05  # the span of a stiffness over the amplitudes seen


class Finding(NamedTuple):
    """Per parameter, in its units."""

    change: Array  # since the baseline
    step: Array  # the part that is new
    sd: Array  # from the scatter of the readings
    covariance: Array  # with the errors of the method too
    final: bool  # whether waiting would tell little more


def is_possible(curve: AmplitudeCurve, major: np.ndarray) -> bool:
    """The curve is a first-order estimate. One that gives a stiffness of zero, or twice the usual, has failed."""
    return bool((np.abs(curve.mean[curve.seen][:, major]) < 1).all())


class Announcer:
    """Changes are in the parameters' `units`, from their `healthy` values."""

    def __init__(self, model: Model) -> None:
        self._names = names = [item.name for item in model.parameters]
        self._lowest, self.measures = [item.low for item in model.parameters], len(model.measures)
        self._plastic = np.array([item.plastic for item in model.parameters], bool)
        self._confounded = np.zeros(len(names), bool)  # the candidates of a change that was not located
        self.rivals = np.zeros(len(names), bool)  # those that would have explained a change as well
        self._announced = np.zeros(len(names), bool)
        self._times = np.zeros(len(names))  # of each one's last event
        self._nonlinear = False
        self.healthy = self.units = np.ones(len(names))
        self.earlier = np.zeros(len(names))  # what changed before the present baseline was measured
        self.fixed = False  # whether anything has changed, after which `healthy` stays as it is

    def refer_to(self, specimen: Specimen) -> Array:
        """Take this fit for the healthy one, unless there has been a change. Returns the units."""
        if not self.fixed:
            self.healthy, self.units = specimen.parameters, specimen.units()
        return self.units

    def begin_run(self) -> None:
        """Keep the healthy values for another run, in which nothing has been announced yet."""
        self.forget()
        self._nonlinear, self.fixed = False, True

    def forget(self) -> None:
        self._confounded[:] = self.rivals[:] = self._announced[:] = self._times[:] = 0

    @property
    def major(self) -> np.ndarray:
        """The parameters that give a large share of some force."""
        return np.abs(self.healthy) == self.units

    @property
    def can_locate(self) -> bool:
        """With fewer sensors than major parameters, quite different changes may give the same readings."""
        return bool(self.measures >= self.major.sum())

    def widened(self, change: Array, sd: Array) -> Array:
        """Any candidate of a change that was not located may hold all of it, or none."""
        return np.where(self._confounded, np.maximum(sd, np.abs(change * self._confounded).sum() / 3), sd)

    def changes(self, found: Finding, threshold: float, onset: float, now: float) -> list[Event]:
        size, sd = np.abs(found.change), self.widened(found.change, np.sqrt(found.covariance.diagonal()))
        if returned := np.flatnonzero(self._announced & (size + 2 * sd < LEAST_CHANGE)).tolist():
            self._announced[returned] = False
            return [self._came_back(returned, now)]
        # A minor parameter, such as light damping, easily takes up the error in another's change.
        eligible = self.major | (size > (size + 2 * sd)[self.major].max(initial=0.0))
        eligible &= ~self._plastic  # a strength that is first reached is learnt, and has not changed
        large = eligible & (size - 2 * found.sd > LEAST_CHANGE) & (size - threshold * found.sd > WANDER)
        located = large & (size > LOCATED * sd)
        if not self.can_locate:  # then only a change in one parameter alone is believed to be where it seems
            located &= (found.final and not self.rivals.any()) and (
                size > ALONE * np.sort(size[eligible])[:-1].max(initial=0.0)
            )
        if located.any():
            new = located & (~self._announced | (np.abs(found.step) - 3 * sd > FURTHER_CHANGE) & (onset > self._times))
            self._announced |= located
            self._times[new] = now
            return [self._event(j, found.change, [], onset, now) for j in np.flatnonzero(new).tolist()]
        if not found.final or self._announced.any():
            return []

        # No one parameter stands out. But some sum of them may have changed for sure.
        likeliest = int(np.argmax(size / sd * (size > LEAST_CHANGE) * eligible))
        alone = np.linalg.inv(found.covariance)[likeliest, likeliest] ** -0.5  # its sd, were the others known
        if not (large.any() or (size[likeliest] - LOCATED * alone > LEAST_CHANGE and sd[likeliest] > 2 * alone)):
            return []
        alike = (np.abs(found.covariance[likeliest]) > 0.5 * sd * sd[likeliest]) | (self.major & (not self.can_locate))
        others = np.flatnonzero(((alike | large) & eligible & (size + 3 * sd > LEAST_CHANGE)) | self.rivals).tolist()
        self._announced[likeliest] = True
        self._confounded[[likeliest, *others]] = len({likeliest, *others}) > 1 and not self.can_locate
        return [self._event(likeliest, found.change, [j for j in others if j != likeliest], onset, now)]

    def lasting(self, loss: Array, sd: Array, onset: float) -> list[Event]:
        """Of a `loss` that yielding has left, as a share of each parameter before it. `earlier` holds it already."""
        new = np.flatnonzero((loss > LEAST_CHANGE + 2 * sd) & (-self.earlier > LEAST_CHANGE))
        self._announced[new] = True
        return [self._event(j, self.earlier, [], onset, 0.0) for j in new.tolist()]

    def nonlinearity(self, curve: AmplitudeCurve, now: float) -> list[Event]:
        """Once, when a stiffness clearly follows the amplitude. Light damping nearly always does."""
        mean, sd = curve.mean[curve.seen], curve.sd[curve.seen]
        spans = ((mean - 2 * sd).max(axis=0) - (mean + 2 * sd).min(axis=0)) * self.major
        if self._nonlinear or spans.max() < LEAST_NONLINEAR or not is_possible(curve, self.major):
            return []
        self._nonlinear, most = True, int(spans.argmax())
        names = [name for name, span in zip(self._names, spans, strict=True) if span >= LEAST_NONLINEAR]
        softens = mean[:, most].argmin() > mean[:, most].argmax()
        one, extremes = "s" * (len(names) == 1), 1 + np.sort(mean[:, most])[[0, -1]]
        span = float(np.ptp(extremes) / extremes[int(softens)])
        message = (
            f"{', '.join(names)} {'fall' if softens else 'rise'}{one} by up to {100 * span:.0f} % as the motion grows."
            " The estimates are averages over the amplitudes seen. Gentle motion afterwards shows whether it lasts."
        )
        return [Event("nonlinear", now, message, {"parameters": names, "size": span})]

    def _came_back(self, which: list[int], now: float) -> Event:
        names = [self._names[j] for j in which]
        message = f"{', '.join(names)} came back to the baseline, so the earlier change was not lasting damage."
        return Event("nonlinear", now, message, {"parameters": names, "returned": names})

    def _event(self, j: int, change: Array, others: list[int], onset: float, now: float) -> Event:
        name, before = self._names[j], float(self.healthy[j])
        after = max(before + float(change[j] * self.units[j]), self._lowest[j])
        size = (after - before) / abs(before) if before else 1.0
        way = "rose" if size > 0 else "fell"
        message = f"{name} {way} from about {onset:.2f} s, by {100 * abs(size):.0f} % (a first estimate)."
        candidates = [name, *(self._names[other] for other in others)]
        if others:
            message += f" The sensors cannot tell this from a change in {' or '.join(candidates[1:])}."
        details = {"parameter": name, "onset": onset, "before": before, "after": after, "size": size}
        return Event("change", now, message, details | {"located": not others, "candidates": candidates})  # type: ignore[arg-type]

"""Keeps the watch for changes over a whole run: across new baselines, and against another run's.

While the model leaves only noise, any change soon shows in the tracker's own innovations. The watch then sleeps until
they wake it, and takes its baseline from the motion before that.
"""

import copy

import numpy as np

from estimator.damage.baseline_fit import RECENT
from estimator.damage.detector import Outcome, Watch
from estimator.damage.events import LEAST_CHANGE, Announcer, is_possible
from estimator.damage.reference import Reference
from estimator.estimates import TINY, Z95, AmplitudeDependence, Array, Event
from estimator.models.description import Model
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.motion_record import Window
from estimator.tuning.specimen import Specimen

QUIET = 0.005  # the share by which a parameter may have moved, on an exact model, without waking the watch


class ChangeMonitor:
    def __init__(self, model: Model, rate: float, held: int) -> None:
        """The latest `held` samples can be asked for."""
        self._model, self._rate, self._held = model, rate, held
        self.announcer = Announcer(model)
        self.watch: Watch | None = None
        self.reference: Reference | None = None  # another run's baseline, in place of this run's first steady stretch
        self.healthy: Belief | None = None  # the parameters before the first change, once there has been one
        self.asleep = False
        self._suspect_from: int | None = None  # the sample at which whatever woke it began
        self._confirmed = copy.deepcopy(self.announcer)  # as it was before a change that may prove to be yielding
        self._accepted = np.zeros(len(model.parameters))  # and the changes then
        self.is_suspended, self._elastic_from = False, 0  # the latter is a sample
        self._lasting_sd: Array | None = None  # of the changes that yielding left, as shares; NaN where unknown

    @property
    def is_first_motion(self) -> bool:
        """Whether the specimen has been compared with nothing but its present run's beginning, and found unchanged."""
        return not (self.reference or self.healthy)

    @property
    def needs_baseline(self) -> bool:
        """Against another run, a new baseline would hide what changed in between."""
        return not self.watch or (self.watch.is_stale and not self.reference)

    @property
    def is_alarmed(self) -> bool:
        """Whether it is still looking into what woke it."""
        return bool(self.watch and self.watch.sampling.exact and not self.watch.is_stale)

    def sleep(self, exact: bool) -> bool:
        """Returns whether it does."""
        self.asleep = (
            exact
            and not self.reference
            and self._suspect_from is None
            and (not self.watch or self.watch.sampling.exact)
        )
        if self.asleep:
            self.pause()
            self.asleep = True
        return self.asleep

    def wake(self, since: int) -> None:
        self.asleep, self._suspect_from = False, since

    def lose_sensor(self) -> None:
        """The baseline held its readings. Against another run there can be no new one."""
        self.announcer.measures -= 1
        if not self.reference:
            self.pause()

    def pause(self) -> None:
        """Until the next `begin`. What had changed so far still counts."""
        if self.watch and self.watch.has_moved:
            self.announcer.earlier = self.watch.change[0] / self.announcer.units
        self.watch, self.asleep = None, False

    def begin(self, specimen: Specimen, window: Window, levels: Array) -> None:
        """Take up the reference, or begin a baseline with the latest motion. `levels` are the channels' means."""
        earlier = self.watch
        self.pause()
        was_exact = earlier.sampling.exact if earlier else self._suspect_from is not None
        if self.healthy and was_exact and self._lasting_sd is None:  # the tracker then knows best
            self.announcer.earlier = (specimen.parameters - self.announcer.healthy) / self.announcer.units
        if self.reference:
            self.watch = copy.deepcopy(self.reference.watch)
            self.announcer = self.watch.announcer
            self.announcer.begin_run()
            self.watch.resume(
                max(window.end - self._held // 4, self._elastic_from), self._offsets(levels) - self.reference.levels
            )
        else:
            # An alarm that brought no change may be the start of a slow one, so the next baseline ends before it too.
            since, woken = self._suspect_from, self._suspect_from is not None and not earlier
            self.watch = Watch(specimen, window, self.announcer, self._held, since, exact=woken)
            self._suspect_from = since if woken else None
        if earlier:
            self.watch.watched, self.watch.unwatched = earlier.watched, earlier.unwatched

    def due(self, now: int) -> int:
        """The end of the block that is now being filled."""
        assert self.watch
        return now + self.watch.sampling.samples - (now - self.watch.end) % self.watch.sampling.samples

    def wants(self, now: int, *, surprised: bool) -> int | None:
        """The first sample that a look would need now. None while the blocks may as well gather."""
        assert self.watch
        sampling, end = self.watch.sampling, self.watch.end
        if (now - end) // sampling.samples < (1 if surprised or self.watch.is_suspicious else sampling.batch):
            return None
        return max(min(end, now - min(RECENT * sampling.samples, self._held // 2)), 0)

    def look(self, specimen: Specimen, rows: Array, end: int) -> Outcome:
        """The job. `rows` are the readings up to sample `end`."""
        assert self.watch
        return self.watch.look(specimen, rows, end)

    @property
    def unconfirmed(self) -> Array:
        """Each parameter's part of the change that the last look accepted, as a share."""
        assert self.watch
        return self.watch.change[0] / self.announcer.units - self._accepted

    def confirm(self) -> None:
        """The change that the last look accepted is no yielding."""
        assert self.watch
        self.healthy, self._suspect_from = self.healthy or self.watch.healthy, None
        self._confirmed, self._accepted = copy.deepcopy(self.announcer), self._accepted + self.unconfirmed

    def suspend(self) -> None:
        """Storeys are yielding. Whatever the watch has made of that is taken back."""
        self.is_suspended, self.asleep, self._suspect_from = True, False, None
        if self.watch and self.healthy:
            self.watch.announcer = self.announcer = copy.deepcopy(self._confirmed)
        elif self.watch:
            self.announcer.forget()

    def resume(self, before: Belief, kept: Array, sd: Array, onset: float, since: int) -> list[Event]:
        """The parameters were `before` an episode, and have `kept` these shares from sample `since`. NaN is unknown.

        Unless the loops have told every spring's, a watch that has a baseline goes on to find them.
        """
        self.is_suspended, self._elastic_from, announcer, watch = False, since, self.announcer, self.watch
        springs = self._model.springs
        if self.reference and (1 - kept > LEAST_CHANGE + 2 * sd).any():  # the fits then speak where the watch cannot
            self.healthy = self.reference.healthy
        if watch and watch.baseline and (self.reference or not (springs.any() and np.isfinite(kept[springs]).all())):
            watch.go_on_from(since)
            return []
        self.watch = None
        if self.reference:
            return []
        if not self.healthy:
            self.healthy, announcer.fixed = before, True
            announcer.healthy, announcer.units = before[0], np.abs(before[0]) + TINY
        announcer.earlier, self._lasting_sd = self._after(kept, sd)
        events = announcer.lasting(np.isfinite(kept) * (1 - kept), sd, onset)
        self._confirmed, self._accepted = copy.deepcopy(announcer), announcer.earlier
        return events

    def _after(self, kept: Array, sd: Array) -> tuple[Array, Array]:
        """Each parameter's change as a share, and its sd, once it has `kept` so much of what it was."""
        earlier_sd = 0.0 if self._lasting_sd is None else self._lasting_sd
        return np.nan_to_num((1 + self._accepted) * kept - 1), np.hypot((1 + self._accepted) * sd, earlier_sd)

    def while_suspended(self, kept: Array, sd: Array) -> tuple[Array, Array] | None:
        return None if self.reference else self._after(kept, sd)

    def change(self, specimen: Specimen, *, precise: bool) -> tuple[Array, Array] | None:
        """Each parameter's change as a share of its healthy value, and the sd of that; None without a baseline.

        A tracker that is `precise` knows it better than the watch does.
        """
        (mean, covariance), watch, before = specimen.belief, self.watch, self.healthy
        measured = watch.change if watch and watch.is_current else None
        if self._lasting_sd is not None:
            left = self.announcer.earlier * self.announcer.units
            # A baseline that began in a fading earthquake is poor, so only a change that it has accepted counts.
            change, sd = measured or (left, 0.0)
            if watch and measured and not watch.has_moved:
                change, sd = left, np.abs(change - left) / Z95
            size = np.abs(self.announcer.healthy) + TINY
            return change / size, np.hypot(sd / size, self._lasting_sd)
        before = self.reference.healthy if self.reference and watch and (precise or before) else before
        if before and (measured is None or precise):
            measured = mean - before[0], np.sqrt(specimen.inflation * covariance.diagonal() + before[1].diagonal())
        elif measured is None and self.asleep:
            return 0 * mean, np.hypot(QUIET, np.sqrt(covariance.diagonal()) / (np.abs(mean) + TINY))
        size = np.abs(self.announcer.healthy) + TINY
        return measured and (measured[0] / size, measured[1] / size)

    def as_reference(self, specimen: Specimen, window: Window, levels: Array) -> Reference | None:
        """This run's baseline, for other runs. None if it has measured none."""
        if self._lasting_sd is not None or self.is_suspended:  # its first condition is gone
            return None
        watch = copy.deepcopy(self.watch)
        if self.asleep:
            watch = Watch(specimen, window, copy.deepcopy(self.announcer), self._held, None, exact=False)
        if not (watch and watch.complete(specimen)):
            return None
        return Reference(watch, self.healthy or specimen.belief, self._offsets(levels), self._rate)

    def _offsets(self, levels: Array) -> Array:
        """In the rig's order and units; 0 where the rig gives one."""
        offsets, sensors = np.zeros(len(levels)), self._model.sensors
        offsets[[s.column for s in sensors]] = [(s.offset is None) * levels[j] / s.size for j, s in enumerate(sensors)]
        return offsets

    def unresolved(self) -> Array | None:
        """The covariance of what the filter may not have followed, such as a stiffening as the motion fades."""
        return self.watch.unresolved() if self.watch and self.watch.baseline else None

    @property
    def seconds_unwatched(self) -> float:
        """Of motion that was unlike the baseline's, if there was enough to matter."""
        watch = self.watch
        return watch.unwatched * watch.sampling.seconds if watch and watch.unwatched > watch.watched / 4 + RECENT else 0

    def amplitude_dependence(self) -> AmplitudeDependence | None:
        """Of the parameters that give a large share of some force."""
        if not (self.watch and (curve := self.watch.curve) and is_possible(curve, self.announcer.major)):
            return None
        names = {item.name: j for j, item in enumerate(self._model.parameters) if self.announcer.major[j]}
        mean, sd = (
            {name: part[curve.seen, j].tolist() for name, j in names.items()} for part in (curve.mean, curve.sd)
        )
        state = self._model.states[self.watch.specimen.largest_state].name
        return AmplitudeDependence(state, curve.amplitudes[curve.seen].tolist(), mean, sd)

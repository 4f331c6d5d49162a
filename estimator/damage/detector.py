"""Compares each block of motion with the measured baseline, and acts on what it finds."""

from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimator.damage import sensor_screen
from estimator.damage.amplitude import UNSEEN, AmplitudeCurve, posterior
from estimator.damage.baseline import Baseline, Comparison, Evidence, shifted
from estimator.damage.baseline_fit import BLOCKS_PER_PERIOD, ENOUGH_BLOCKS, RECENT, Learning, Sampling
from estimator.damage.events import LEAST_CHANGE, WANDER, Announcer, Finding
from estimator.damage.examination import Candidate, candidate, has_other_cause
from estimator.damage.sizing import belief_after, rivals
from estimator.damage.stretches import SLOPE_ERROR, Fit, Stretches, spread, threshold
from estimator.damage.tones import Tones
from estimator.estimates import Array, Event
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.history import Conversion
from estimator.tuning.motion_record import Window, averaged
from estimator.tuning.specimen import Specimen

HOUR = 3600.0  # s
SUSPECT = 0.6  # of the threshold; while a change may be under way, nothing is learnt as healthy
SPIKE = 1.5  # blocks; errors that last no longer are a glitch
FITTED = 2 * SPIKE  # a fit of the onset too could make almost anything of less
PATIENCE = 12  # blocks, three periods: to tell candidates apart, and for a transient to pass


class Outcome(NamedTuple):
    events: list[Event]
    belief: Belief | None  # for the tracker to go on from, if a change was accepted
    since: int = 0  # the first sample that surely came after it
    deferred: bool = False  # whether it has waited, to see if the specimen is yielding


class Watch:
    """It knows nothing of the tracker. `end` is the next sample that it will take."""

    def __init__(
        self, specimen: Specimen, window: Window, announcer: Announcer, held: int, since: int | None, *, exact: bool
    ) -> None:
        """The window begins the baseline. What came `since` that sample, of the `held` ones, is compared with it."""
        self.specimen, self.announcer, self._model = specimen, announcer, specimen.numeric.model
        self._inputs, self._rate = [sensor.column for sensor in self._model.inputs], window.rate * window.step
        self.sampling = sampling = Sampling(specimen, self._rate, window.step, held // 2, exact=exact)
        each, samples = sampling.samples // window.step, sampling.samples
        later = 0 if since is None else -((since - window.end) // samples) + 1
        later = min(later, len(window.rows) // each, held // 2 // samples, RECENT)
        rows, self.end = window.rows[: len(window.rows) - later * each], window.end - later * samples
        blocks = max(min(len(rows) // each, window.motion // samples + 1 - later, ENOUGH_BLOCKS), 0)
        rows = averaged(rows[len(rows) - blocks * each :], sampling.step // window.step)

        self.baseline: Baseline | None = None
        self._raw = rows[:0].copy()  # the latest samples, during a look
        self._woken = RECENT * exact  # blocks for which it still looks at each one
        self._score = 0.0  # how near the evidence is to the threshold for a change
        self._learning: Learning | None = Learning(sampling, rows)
        self._recent = deque(rows.reshape(blocks, sampling.block, rows.shape[1]), maxlen=RECENT)
        self._accepted = self._applied = np.zeros(len(self._model.parameters))  # in its units; in SI, to the tracker
        self._unconfirmed: list[tuple[int, Array]] = []  # blocks at amplitudes that the baseline did not reach
        self._tones: Tones | None = None
        self._calm = self._unsettled = 0
        self.watched = self.unwatched = 0  # blocks of motion that the baseline could and could not speak for
        self.unfamiliar = 0  # those of the latter since the last of the former
        self._onset = 0.0
        self._shift: Array | float = 0.0  # of the sensors' offsets, since the run that gave the baseline

    def look(self, specimen: Specimen, rows: Array, end: int) -> Outcome:
        """Take the whole blocks that have gathered. `rows` reach up to sample `end`, and show the time before too."""
        sampling, self._now, self._outcome = self.sampling, specimen, Outcome([], None)
        if self._learning and not self.baseline and self._learning.has_grown:
            self._fit_baseline(self._learning)
        while blocks := min((end - self.end) // sampling.samples, RECENT // 2):
            self.end, self._woken = self.end + blocks * sampling.samples, self._woken - blocks
            self._raw = rows[: len(rows) - (end - self.end)]
            self._take(averaged(self._raw[-blocks * sampling.samples :], sampling.step) - self._shift)
        self._raw = rows[:0].copy()
        return self._outcome

    def complete(self, specimen: Specimen) -> bool:
        """Fit the baseline to all the healthy motion so far, and learn no more. Returns whether there is one."""
        self._now, self._outcome = specimen, Outcome([], None)
        if self._learning and self._score < SUSPECT:
            self._fit_baseline(self._learning)
        self._learning, self._tolerance = None, WANDER
        return self.baseline is not None

    def resume(self, first: int, shift: Array | float) -> None:
        """Hold another run against this baseline, from its sample `first`."""
        self.end, self._shift, self._accepted, self._applied = first, shift, 0 * self._accepted, 0 * self._applied
        self._compare_afresh(settled=False)
        self._recent.clear()
        self._tolerance, self.watched, self.unwatched, self.unfamiliar = WANDER, 0, 0, 0

    def go_on_from(self, first: int) -> None:
        """After yielding. The baseline learns no more, and a change that it had accepted has to be found again."""
        self._learning = None
        self.resume(first, self._shift)

    def _compare_afresh(self, *, settled: bool) -> None:
        """Unless the generator will be `settled`, the next rows do not continue the last."""
        assert self.baseline
        self._stretches = Stretches(self.baseline)
        self._comparison = Comparison(self.baseline).moved(self._accepted)
        self._unconfirmed, self._score = [], 0.0
        self._unsettled = self._unsettled if settled else PATIENCE
        vars(self).pop("change", None)

    def _take(self, rows: Array) -> None:
        self._recent.extend(pieces := rows.reshape(-1, self.sampling.block, rows.shape[1]))
        moving, familiar = self._compare(pieces) if self.baseline else (True, True)
        if self._learning and moving:
            self._learning.add(rows, familiar=familiar)
            if self._learning.has_grown and not self.is_suspicious:
                self._fit_baseline(self._learning)

    @property
    def is_suspicious(self) -> bool:
        return self._score >= SUSPECT or self._woken > 0

    @property
    def _threshold(self) -> float:
        """In sd. Just after the tracker's alarm there are few tests to guard, and otherwise an hour's."""
        assert self.baseline
        return threshold(self.baseline, RECENT if self._woken > 0 else HOUR / self.sampling.seconds)

    @property
    def _sized(self) -> Array:
        assert self.baseline
        return self._accepted * getattr(self.baseline.generator, "shares", 1.0)

    @property
    def has_moved(self) -> bool:
        return bool(self._accepted.any())

    @cached_property
    def change(self) -> tuple[Array, Array]:
        """Each parameter's present change in SI, and its sd."""
        fit, units = self._stretches.present(), self.announcer.units
        change = self._present(fit)
        sd = self.announcer.widened(change, np.sqrt(spread(fit, change).diagonal()))
        return (self.announcer.earlier + change) * units, sd * units

    @property
    def is_current(self) -> bool:
        """Whether the baseline can speak for the latest motion."""
        return self.baseline is not None and (self.has_moved or (self.watched > 0 and self.unfamiliar < RECENT))

    @property
    def is_stale(self) -> bool:
        """Whether an alarm is over, or the excitation has long been unlike a baseline that is no longer growing."""
        if self.sampling.exact:
            return self._woken <= 0
        return self._learning is None and self.unfamiliar > ENOUGH_BLOCKS

    def unresolved(self) -> Array:
        """The covariance in SI of what the parameters may now differ by, beyond the change that was accepted."""
        units = self.announcer.units
        covariance = UNSEEN**2 * np.eye(len(units))
        if self.is_current:
            fit = self._stretches.present()
            gain = covariance @ np.linalg.inv(covariance + spread(fit, self._present(fit)))
            covariance += np.outer(gain @ fit.change, gain @ fit.change) / 4 - gain @ covariance
        return covariance * np.outer(units, units)

    def _present(self, fit: Fit) -> Array:
        """What the amplitude may account for is left out, so that only what stays counts."""
        return self._sized + fit.change * LEAST_CHANGE**2 / (LEAST_CHANGE**2 + fit.sd**2)

    def _fit_baseline(self, learning: Learning) -> None:
        specimen = self._now
        with np.errstate(all="ignore"):
            try:
                baseline = learning.fit(specimen, self.announcer.refer_to(specimen))
            except np.linalg.LinAlgError:  # the readings so far are degenerate; later ones may not be
                baseline = None
        if learning.complete and self.baseline:
            self._learning = None
        if baseline is None or not np.isfinite(baseline.scatter + baseline.curve.sd.sum()):
            return
        self.baseline, self.specimen, self._tones, self.healthy = baseline, specimen, learning.tones, specimen.belief
        # While a rough model's baseline is still growing, small departures from it are more of its own scatter.
        self._tolerance = 0.0 if self.sampling.exact else LEAST_CHANGE if self._learning else WANDER
        self._compare_afresh(settled=True)
        settling, held_back = np.split(np.array(self._recent), [-learning.held_back])
        self._comparison.evidence(*self._comparison.residuals(np.concatenate(settling)))
        self._compare(held_back)
        self._announce_nonlinearity()

    @property
    def curve(self) -> AmplitudeCurve | None:
        """None where any error of the model would pass for one: under a sweep, or with forces or floors unread."""
        confounded = not (self._inputs and self.announcer.can_locate) or (self._tones and self._tones.swept)
        return self.baseline.curve if self.baseline and not confounded else None

    def _announce_nonlinearity(self) -> None:
        if self.curve and self.baseline and self.baseline.blocks > ENOUGH_BLOCKS / 3:
            self._outcome.events.extend(self.announcer.nonlinearity(self.curve, self.end / self._rate))

    def _compare(self, pieces: Array) -> tuple[bool, bool]:
        """Returns whether the specimen moved, and whether the excitation was familiar."""
        assert self.baseline
        evidence = self._comparison.evidence(*self._comparison.residuals(pieces.reshape(-1, pieces.shape[2])))
        holes = np.isnan(pieces[:, :, self.baseline.generator.needed]).sum(axis=(1, 2)) > self.sampling.block / 4
        usable = evidence.moving & np.isfinite(evidence.grams[:, 0].sum(axis=1))
        if self._tones and not self._tones.cover(np.concatenate(self._recent)[:, self._inputs]):
            evidence.familiar[:] = False
        # A hole in the readings rings on in the generator, and an unfamiliar excitation in the specimen.
        for block, spoilt in enumerate((holes | ~evidence.familiar).tolist()):
            self._unsettled = PATIENCE if spoilt else self._unsettled - 1
            usable[block] &= self._unsettled <= 0
        self._score, watched, moving = 0.0, int(usable.sum()), int(evidence.moving.sum())
        self.watched, self.unwatched = self.watched + watched, self.unwatched + moving - watched
        self.unfamiliar = 0 if watched else self.unfamiliar + moving
        if watched:
            self._test(evidence if usable.all() else evidence.of(usable))
        return bool(evidence.moving.any()), bool(evidence.familiar.all())

    def _test(self, evidence: Evidence) -> None:
        assert self.baseline
        grams = self._stretches.add(evidence, self._accepted)
        vars(self).pop("change", None)
        self._score, parameter = self._stretches.alarm(self._tolerance, self._threshold)
        self._extend_curve(evidence.places, grams)
        if self._score > 1 or (self._woken > 0 and not self.has_moved and len(self._raw)):
            self._examine(parameter, self.baseline.curve.mean[evidence.places[-1]])
        elif self.has_moved:
            self._announce(self._stretches.present(), 0 * self._sized)

    def _examine(self, parameter: int, usual: Array) -> None:
        """Accept a change if it is what best explains the errors. `usual` is what this amplitude shows anyway."""
        assert self.baseline
        baseline, rows = self.baseline, np.concatenate(self._recent)
        found = candidate(baseline, self._stretches, rows, parameter, self._accepted, usual)
        clear = (np.abs(found.fit.change) - self._tolerance > self._threshold * found.fit.sd).any()
        if found.onset < (FITTED if found.step else SPIKE) or not (
            clear or (found.onset >= PATIENCE and self._score > 1)
        ):
            return
        if sensor_screen.was_cut(baseline, rows, found.judged, self._accepted):
            self._compare_afresh(settled=False)
        elif not (self._has_gone_flat(found.judged) or has_other_cause(baseline, found, rows, self._accepted)):
            self._accept(baseline, found)
        elif found.onset >= PATIENCE:
            self._stretches.clear()

    def _accept(self, baseline: Baseline, found: Candidate) -> None:
        fit, step = found.fit, found.step
        if not self.has_moved or found.onset < PATIENCE:
            self._onset = (self.end - found.onset * self.sampling.samples) / self._rate
        if step and not self.announcer.can_locate:
            self.announcer.rivals |= rivals(baseline, step, self._accepted, self.announcer.major)
        self._stretches.accept(fit)
        before, self._accepted = self._sized, self._accepted + fit.change
        self._comparison = step.comparison if step else self._comparison.moved(self._accepted)
        self._woken = max(self._woken, PATIENCE + 1) * self.sampling.exact
        self._learning, self._unconfirmed, self._score, self.announcer.fixed = None, [], 0.0, True
        self._tolerance = max(WANDER, SLOPE_ERROR * np.abs(self._sized).max())
        sd = np.sqrt(spread(fit, self._sized).diagonal())
        belief, self._applied = belief_after(
            self._sized, sd, self.announcer, self.healthy, self._now, self._applied, exact=self.sampling.exact
        )
        lasted = fit.blocks * (found.onset < PATIENCE)  # a change that took longer to show may have been gradual
        self._outcome = self._outcome._replace(belief=belief, since=self.end - lasted * self.sampling.samples)
        self._announce(fit._replace(change=0 * fit.change), self._sized - before)

    def _has_gone_flat(self, rows: int) -> bool:
        since = max(len(self._raw) - rows * self.sampling.step, 0)
        return sensor_screen.has_gone_flat(self._model, Conversion(self._model)(self._raw), since)

    def _announce(self, fit: Fit, step: Array) -> None:
        threshold, change = self._threshold, self._present(fit)
        found = Finding(self.announcer.earlier + change, step, fit.sd, spread(fit, change), fit.blocks >= PATIENCE)
        self._outcome.events.extend(self.announcer.changes(found, threshold, self._onset, self.end / self._rate))

    def _extend_curve(self, places: np.ndarray, grams: Array) -> None:
        """New amplitudes join the curve if they show nothing new, or once the specimen is back to what it was."""
        assert self.baseline
        curve, scatter = self.baseline.curve, self.baseline.scatter
        new = ~curve.seen[places]
        self._calm = 0 if new.any() or self._score > SUSPECT else self._calm + len(places)
        if new.any() and len(self._unconfirmed) < ENOUGH_BLOCKS:
            self._unconfirmed += zip(places[new], grams[new], strict=True)
        if len(self._unconfirmed) < BLOCKS_PER_PERIOD or not (new.any() or self._calm >= PATIENCE):
            return
        places, grams = (np.array(part) for part in zip(*self._unconfirmed, strict=True))
        change, covariance = posterior(grams.sum(axis=0), scatter)
        if self._calm >= PATIENCE or (np.abs(change) + np.sqrt(covariance.diagonal()) < WANDER).all():
            curve.add(places, shifted(grams, -curve.mean[places]), scatter)
            self._unconfirmed = []
            self._announce_nonlinearity()

"""Compares each block of motion with the measured baseline, and acts on what it finds."""

import copy
from collections import deque
from functools import cached_property

import numpy as np

from estimator.damage import sensor_screen as sensors
from estimator.damage.amplitude import UNSEEN, AmplitudeCurve, posterior
from estimator.damage.baseline import Baseline, Comparison, Evidence, shifted
from estimator.damage.baseline_fit import (
    BLOCKS_PER_PERIOD,
    ENOUGH_BLOCKS,
    FEWEST_BLOCKS,
    RECENT,
    Learning,
    Sampling,
)
from estimator.damage.events import LEAST_CHANGE, WANDER, Announcer, Finding
from estimator.damage.residuals import Specimen
from estimator.damage.tones import Tones
from estimator.damage.window import SLOPE_ERROR, Fit, Window, spread
from estimator.estimates import Array
from estimator.tracking.coordinator import Supervisor
from estimator.tracking.reruns import NEVER
from estimator.tuning.motion_record import MotionRecord, averaged

SUSPECT = 0.6  # of the threshold; while a change may be under way, nothing is learnt as healthy
LEFT_OVER = 0.3  # of what a change explains; if it leaves more errors than this, something else has happened
SURPRISE = 3.0  # times their usual variance, for the filter's latest residuals to call for a look at once
PATIENCE = 12  # blocks, three periods: to tell candidates apart, and for a transient to pass


class Watch:
    def __init__(self, supervisor: Supervisor, record: MotionRecord, announcer: Announcer, since: int = NEVER) -> None:
        """The latest motion begins the baseline. What came `since` that sample is to be compared with it."""
        self._record, self._model = record, supervisor.numeric.model
        self._inputs = [sensor.column for sensor in self._model.inputs]
        self.specimen = self._specimen(supervisor)
        self.sampling = sampling = Sampling(self.specimen, supervisor.rate, record.step, supervisor.history.length // 2)
        rows, each = record.rows(supervisor), sampling.samples // record.step
        held = max(supervisor.history.length - record.step, 0) // sampling.samples
        later = min(max(-((since - supervisor.count) // sampling.samples), 0), len(rows) // each, held, RECENT)
        rows = rows[: len(rows) - later * each]
        blocks = max(min(len(rows) // each, record.motion // sampling.samples + 1 - later, ENOUGH_BLOCKS), 0)
        rows = averaged(rows[len(rows) - blocks * each :], sampling.step // record.step)
        self.end = supervisor.count - (supervisor.count - record.end) % record.step  # the next sample to take
        self.due = self.end + sampling.samples
        self.end -= later * sampling.samples

        self.baseline: Baseline | None = None
        self._announcer = announcer
        self.score = 0.0  # how near the evidence is to the threshold for a change
        self._learning: Learning | None = Learning(sampling, rows)
        self._recent = deque(rows.reshape(blocks, sampling.block, rows.shape[1]), maxlen=RECENT)
        self._accepted = self._sized = np.zeros(len(self._model.parameters))  # as it appears, and as it is
        self._applied = self._accepted  # in SI: what the filter was moved by
        self._unconfirmed: list[tuple[int, Array]] = []  # blocks at amplitudes that the baseline did not reach
        self._tones: Tones | None = None
        self._calm = self._unsettled = 0
        self.watched = self.unwatched = 0  # blocks of motion that the baseline could and could not speak for
        self.unfamiliar = 0  # those of the latter since the last of the former
        self._onset = 0.0
        self._shift: Array | float = 0.0  # of the sensors' offsets, since the run that gave the baseline
        if later and blocks > FEWEST_BLOCKS:
            self._fit_baseline(supervisor, self._learning)
            self._take(supervisor, later, may_act=True)

    def look(self, supervisor: Supervisor, *, may_act: bool) -> None:
        """Take the blocks that have gathered: at once if the filter is surprised, or else several together."""
        sampling, noise = self.sampling, supervisor.kalman.s.noise
        blocks = (supervisor.count - self.end) // sampling.samples
        self.due = self.end + (blocks + 1) * sampling.samples
        surprised = (noise.burst > SURPRISE * noise.R).any()
        if blocks < sampling.batch and (not may_act or (self.score < SUSPECT and not surprised)):
            return
        self._take(supervisor, blocks, may_act=may_act)

    def completed(self, supervisor: Supervisor) -> "Watch":
        """A copy whose baseline holds all the healthy motion so far, and learns no more."""
        other = copy.deepcopy(self, {id(self._record): self._record})
        if other._learning and other.score < SUSPECT:
            other._fit_baseline(copy.deepcopy(supervisor), other._learning)
        other.stop_learning()
        return other

    def stop_learning(self) -> None:
        """What follows is not known to be healthy."""
        if self.baseline:
            self._learning, self._tolerance = None, WANDER

    def resume(self, supervisor: Supervisor, record: MotionRecord, shift: Array) -> None:
        """Hold another run against this baseline, from as far back as its samples are kept."""
        sampling, self._record, self._shift = self.sampling, record, shift
        self._compare_afresh()
        self._accepted = self._sized = self._applied = 0 * self._accepted
        self._recent.clear()
        self._tolerance, self.watched, self.unwatched, self.unfamiliar = WANDER, 0, 0, 0
        self.end = max(supervisor.count - supervisor.history.length // 4, 0)
        while blocks := min((supervisor.count - self.end) // sampling.samples, sampling.batch):
            self._take(supervisor, blocks, may_act=True)
        self.due = self.end + sampling.samples

    def _compare_afresh(self) -> None:
        """The next rows do not continue the last."""
        assert self.baseline
        self._window, self._comparison = Window(self.baseline, self.sampling.seconds), Comparison(self.baseline)
        self._unconfirmed, self._unsettled, self.score = [], PATIENCE, 0.0
        vars(self).pop("change", None)

    def _take(self, supervisor: Supervisor, blocks: int, *, may_act: bool) -> None:
        sampling = self.sampling
        first, self.end = self.end, self.end + blocks * sampling.samples
        rows = averaged(supervisor.history.rows(first, self.end)[:, : len(self._model.sensors)], sampling.step)
        rows -= self._shift
        self._recent.extend(pieces := rows.reshape(blocks, sampling.block, -1))
        moving, familiar = self._compare(pieces, supervisor) if self.baseline else (True, True)
        if self._learning and moving:
            self._learning.add(rows, familiar=familiar)
            if self._learning.has_grown and self.score < SUSPECT and may_act:
                self._fit_baseline(supervisor, self._learning)

    @property
    def announcer(self) -> Announcer:
        return self._announcer

    @property
    def has_moved(self) -> bool:
        return bool(self._accepted.any())

    @cached_property
    def change(self) -> tuple[Array, Array]:
        """Each parameter's present change in SI, and its sd."""
        fit, units = self._window.present(), self._announcer.units
        change = self._present(fit)
        sd = self._announcer.widened(change, np.sqrt(spread(fit, change).diagonal()))
        return (self._announcer.earlier + change) * units, sd * units

    @property
    def is_current(self) -> bool:
        """Whether the baseline can speak for the latest motion."""
        return self.baseline is not None and (self.has_moved or (self.watched > 0 and self.unfamiliar < RECENT))

    @property
    def is_stale(self) -> bool:
        """Whether the excitation has long been unlike a baseline that is no longer growing."""
        return self._learning is None and self.unfamiliar > ENOUGH_BLOCKS

    def unresolved(self) -> Array:
        """The covariance in SI of what the parameters may now differ by, beyond the change that was accepted."""
        units = self._announcer.units
        covariance = UNSEEN**2 * np.eye(len(units))
        if self.is_current:
            fit = self._window.present()
            gain = covariance @ np.linalg.inv(covariance + spread(fit, self._present(fit)))
            covariance += np.outer(gain @ fit.change, gain @ fit.change) / 4 - gain @ covariance
        return covariance * np.outer(units, units)

    def _present(self, fit: Fit) -> Array:
        """What the amplitude may account for is left out, so that only what stays counts."""
        return self._sized + fit.change * LEAST_CHANGE**2 / (LEAST_CHANGE**2 + fit.sd**2)

    def _specimen(self, supervisor: Supervisor) -> Specimen:
        return Specimen.of(supervisor.kalman, supervisor.initialiser.period / supervisor.rate)

    def _fit_baseline(self, supervisor: Supervisor, learning: Learning) -> None:
        specimen, kalman = self._specimen(supervisor), supervisor.kalman
        with np.errstate(all="ignore"):
            try:
                baseline = learning.fit(specimen, self._announcer.refer_to(specimen), supervisor)
            except np.linalg.LinAlgError:  # the readings so far are degenerate; later ones may not be
                baseline = None
        if learning.complete and self.baseline:
            self._learning = None
        if baseline is None or not np.isfinite(baseline.scatter + baseline.curve.sd.sum()):
            return
        self.baseline, self.specimen, self._tones = baseline, specimen, learning.tones
        self._healthy = specimen.parameters.copy(), kalman.parameters[1].copy()
        # While a rough model's baseline is still growing, small departures from it are more of its own scatter.
        self._tolerance = LEAST_CHANGE if self._learning else WANDER
        self._window, self._comparison = Window(baseline, self.sampling.seconds), Comparison(baseline)
        self._unconfirmed, recent = [], np.array(self._recent)
        settling, held_back = np.split(recent[-PATIENCE - learning.held_back :], [-learning.held_back])
        self._comparison.evidence(*self._comparison.residuals(np.concatenate(settling)))
        self._compare(held_back, supervisor)
        vars(self).pop("change", None)
        self._announce_nonlinearity(supervisor)

    @property
    def curve(self) -> AmplitudeCurve | None:
        """None where any error of the model would pass for one: under a sweep, or with the forces unknown."""
        confounded = not self._inputs or (self._tones and self._tones.swept)
        return self.baseline.curve if self.baseline and not confounded else None

    def _announce_nonlinearity(self, supervisor: Supervisor) -> None:
        if self.curve and self.baseline and self.baseline.blocks > ENOUGH_BLOCKS / 3:
            supervisor.events += self._announcer.nonlinearity(self.curve, supervisor.time)

    def _compare(self, pieces: Array, supervisor: Supervisor) -> tuple[bool, bool]:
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
        self.score, watched, moving = 0.0, int(usable.sum()), int(evidence.moving.sum())
        self.watched, self.unwatched = self.watched + watched, self.unwatched + moving - watched
        self.unfamiliar = 0 if watched else self.unfamiliar + moving
        if watched:
            self._test(supervisor, evidence if usable.all() else evidence.of(usable))
        return bool(evidence.moving.any()), bool(evidence.familiar.all())

    def _test(self, supervisor: Supervisor, evidence: Evidence) -> None:
        grams = self._window.add(evidence, self._accepted)
        vars(self).pop("change", None)
        self.score, parameter = self._window.alarm(self._tolerance)
        self._extend_curve(supervisor, evidence.places, grams)
        if self.score > 1:
            self._examine(supervisor, parameter)
        elif self.has_moved:
            self._announce(supervisor, self._window.present(), 0 * self._sized)

    def _examine(self, supervisor: Supervisor, parameter: int) -> None:
        """One parameter's test has passed the threshold. Accept a change if it is what best explains the errors."""
        assert self.baseline
        window, onset = self._window, self._window.onset(parameter)
        if onset < 1.5:  # a spike lasts no longer
            return
        fit = window.fit(int(onset))
        clear = (np.abs(fit.change) - self._tolerance > window.threshold * fit.sd).any()
        if not clear and fit.blocks < PATIENCE:
            return
        judged = round(min(onset, RECENT / 2) * self.sampling.block)
        if sensors.was_cut(self.baseline, np.concatenate(self._recent), judged):
            return self._compare_afresh()
        if fit.variance > 2 + LEFT_OVER * fit.explained or self._sensor_changed(supervisor, onset):
            if fit.blocks >= PATIENCE:
                window.clear()
            return

        if not self._accepted.any() or onset < PATIENCE:
            self._onset = (self.end - onset * self.sampling.samples) / supervisor.rate
        window.accept(fit)
        before, self._accepted = self._sized, self._accepted + fit.change
        self._sized = self.baseline.generator.size(self._accepted, np.concatenate(self._recent), self.baseline.estimate)
        self._learning, self._unconfirmed, self.score = None, [], 0.0
        self._tolerance = max(WANDER, SLOPE_ERROR * np.abs(self._sized).max())
        self._move_filter(supervisor, fit)
        self._announce(supervisor, fit._replace(change=0 * fit.change), self._sized - before)

    def _sensor_changed(self, supervisor: Supervisor, onset: float) -> bool:
        assert self.baseline
        sampling, history, judged = self.sampling, supervisor.history, min(onset, RECENT / 2)
        first = max(self.end - min(RECENT * sampling.samples, history.length // 2), history.oldest)
        since = max(self.end - first - round(judged * sampling.samples), 0)
        if sensors.has_gone_flat(self._model, history.readings(first, self.end), since):
            return True
        rows, block = np.concatenate(self._recent), sampling.block
        return sensors.explains_better(self.baseline, rows, onset * block, round(judged * block), self._accepted)

    def _move_filter(self, supervisor: Supervisor, fit: Fit) -> None:
        """Put the filter at the changed parameters, with room to refine them."""
        units, model = self._announcer.units, supervisor.kalman.s.model
        sd = np.sqrt(spread(fit, self._sized).diagonal()) * units
        moved = np.abs(self._sized) * units > np.minimum(2 * sd, LEAST_CHANGE * units)
        supervisor.before_change, self._announcer.fixed = supervisor.before_change or self._healthy, True
        (mean, covariance), applied = self._healthy, moved * self._sized * units
        if held := supervisor.held:  # the measured modes may have corrected it since
            mean, covariance = held[0] - self._applied, covariance + np.diag((moved * sd) ** 2)
        else:
            opened = np.where(moved, 9 * sd**2, np.minimum(9 * sd**2, supervisor.initialiser.prior[1].diagonal()))
            # Left free, the storeys that did not change would trade stiffness to make up for the model's errors.
            pinned = self._announcer.major & ~moved & self._announcer.can_locate
            tightest = 1 / np.linalg.pinv(covariance * np.outer(1 / units, 1 / units)).diagonal() * units**2
            covariance = covariance * np.outer(~pinned, ~pinned) + np.diag(np.where(pinned, tightest, opened))
        mean, self._applied = mean + applied, applied
        low, high = ((9 * bound[: len(mean)] + self._healthy[0]) / 10 for bound in (model.low, model.high))
        supervisor.set_parameters((np.clip(mean, low, high), covariance), hold=bool(held))
        self._record.clear(supervisor.count)

    def _announce(self, supervisor: Supervisor, fit: Fit, step: Array) -> None:
        threshold, change = self._window.threshold, self._present(fit)
        found = Finding(self._announcer.earlier + change, step, fit.sd, spread(fit, change), fit.blocks >= PATIENCE)
        supervisor.events += self._announcer.changes(found, threshold, self._onset, supervisor.time)

    def _extend_curve(self, supervisor: Supervisor, places: np.ndarray, grams: Array) -> None:
        """New amplitudes join the curve if they show nothing new, or once the specimen is back to what it was."""
        assert self.baseline
        curve, scatter = self.baseline.curve, self.baseline.scatter
        new = ~curve.seen[places]
        self._calm = 0 if new.any() or self.score > SUSPECT else self._calm + len(places)
        if new.any() and len(self._unconfirmed) < ENOUGH_BLOCKS:
            self._unconfirmed += zip(places[new], grams[new], strict=True)
        if len(self._unconfirmed) < BLOCKS_PER_PERIOD or not (new.any() or self._calm >= PATIENCE):
            return
        places, grams = (np.array(part) for part in zip(*self._unconfirmed, strict=True))
        change, covariance = posterior(grams.sum(axis=0), scatter)
        if self._calm >= PATIENCE or (np.abs(change) + np.sqrt(covariance.diagonal()) < WANDER).all():
            curve.add(places, shifted(grams, -curve.mean[places]), scatter)
            self._unconfirmed = []
            self._announce_nonlinearity(supervisor)

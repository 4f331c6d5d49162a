"""The state machine that starts the slow jobs, and alone turns their answers into changes of the tracker.

    REST ──▶ LEARNING ──▶ WATCHING ──▶ CHANGED          Set baseline ──▶ WAITING ──▶ LEARNING
                 └───────────┴──▶ YIELDING ◀─▶┘

It acts only at sample counts that follow from the samples, so they give the same bits however they arrive.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from enum import Enum
from functools import partial

from estimator import errors
from estimator.damage.detector import Outcome
from estimator.damage.monitor import ChangeMonitor
from estimator.demands.motion_filter import MotionFilter
from estimator.estimates import Array, Event
from estimator.fitting.refit import Aim, scaling_advice
from estimator.kernels.common.flags import DIVERGED, STILL, SURGE, SURPRISE, UNCONVERGED
from estimator.tracking.agenda import NEVER, Agenda, Task
from estimator.tracking.fit_planner import EXACT_PERIODS, FEWEST, ROUGH_PERIODS, FitPlanner, Job
from estimator.tracking.rerun import Lesson
from estimator.tracking.sensor_watch import newly_dead, sensor_event
from estimator.tracking.shaking import Shaking
from estimator.tracking.tracker import Tracker
from estimator.tracking.yield_watch import Ending, YieldWatch
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.initialiser import Initialiser
from estimator.tuning.levels import WINDOW
from estimator.tuning.motion_record import CHUNK
from estimator.tuning.unknown_forces import has_unknown_forces, is_output_only
from estimator.verdict.convergence import Unconverged
from estimator.verdict.misfit import MisfitMonitor

LOOK = 0.005  # s; a look for damage takes effect this long after it starts
REVIEW = 4 * CHUNK  # the most samples between routine tasks, each of which costs as much as a few hundred samples


class State(Enum):
    REST = "nothing has moved yet"
    LEARNING = "the parameters are still being found"
    WATCHING = "the fit is steady, and the specimen is compared with its baseline"
    CHANGED = "the same, after a change: fits use only the motion since"
    YIELDING = "storeys are yielding, so the parameters from before stand until the motion is gentle again"
    WAITING = "after Set baseline, the last fit stands until the specimen is shaken"


class Coordinator:
    """Each `Task` has a method `_do_…`, which plans its own next turn."""

    def __init__(self, initialiser: Initialiser, belief: Belief, *, fits: bool, overcount: float) -> None:
        """The parameters start at `belief`. If that already holds data, `overcount` widens their variances again."""
        self.tracker = tracker = Tracker(initialiser, belief)
        self.events: list[Event] = tracker.events
        self.agenda, self.planner = Agenda(), FitPlanner(tracker, belief, fits=fits)
        self.misfit, self.unconverged = MisfitMonitor(tracker.numeric.model, tracker.rate, 0), Unconverged()
        self.changes: ChangeMonitor | None = None
        self.yielding: YieldWatch | None = None
        self.state = State.REST if self.planner.fits or initialiser.automatic else State.WATCHING
        self.was_exact = False  # whether the model has left only noise
        self.baselines = self.moves = 0  # how often it has begun afresh after Set baseline, and set other parameters
        self.dead: set[int] = set()  # the sensors that have been named, by their places
        self.due = 0
        self._guessed, self._overcount = initialiser, overcount
        self._first_condition: Belief | None = None  # the healthy parameters, once a new baseline has replaced them
        self._shaking, self._last_divergence = Shaking(0), -NEVER
        self.agenda.plan(Task.FIT, WINDOW if self.state is State.REST else NEVER)
        self.agenda.plan(Task.RECORD, tracker.record.due)
        self.agenda.plan(Task.REVIEW, CHUNK)

    def monitor(self, motion: MotionFilter, *, changes: bool, particles: bool) -> None:
        """Before the first sample: also measure modes, test the residuals, keep the demands and watch for `changes`."""
        tracker, model = self.tracker, self.tracker.numeric.model
        self.planner.measures_modes, tracker.motion, self._behind_particles = self.planner.fits, motion, particles
        motion.s.settings.replaces = not particles
        if self.planner.fits and is_output_only(model) and tracker.numeric.elastic:
            tracker.hold_parameters()
        if changes and model.parameters:
            self.changes = ChangeMonitor(model, tracker.rate, tracker.history.length)
        if model.elements and model.inputs:
            self.yielding = YieldWatch(tracker, motion)
            motion.revise = self.yielding.monitor.added_to
        self.agenda.plan(Task.DEMANDS, FEWEST)  # by then the offsets and the noise are roughly known
        self._plan_monitoring()

    def _plan_monitoring(self) -> None:
        now, tracker = self.tracker.count, self.tracker
        # Forces that are not measured need not be white, so the innovations need not be.
        self.agenda.plan(Task.MISFIT, NEVER if tracker.held else now + CHUNK)
        self.agenda.plan(Task.YIELD, now + FEWEST if self.yielding else NEVER)
        self.agenda.plan(Task.FORCES, now + 1 if has_unknown_forces(tracker.numeric.model) else NEVER)
        self.agenda.plan(Task.DAMAGE, now + CHUNK if self.changes and self.is_watching else NEVER)

    @property
    def is_watching(self) -> bool:
        return self.state in (State.WATCHING, State.CHANGED)

    @property
    def has_settled(self) -> bool:
        """Whether the fits have had a fair chance."""
        if self.state is State.LEARNING:
            return self.planner.has_lasted(EXACT_PERIODS if self.planner.onset.agreed else ROUGH_PERIODS)
        return self.state is not State.REST

    @property
    def healthy(self) -> Belief:
        """The parameters of the specimen as it was at first."""
        return self._first_condition or (self.changes and self.changes.healthy) or self.planner.specimen().belief

    # The loop

    def advance(self, rows: Array, out: Array, extras: Array, *, follow: bool = False) -> None:
        """Take C-ordered float64 rows. See `Tracker.take`."""
        tracker, done = self.tracker, 0
        if tracker.count == 0 and len(rows):
            tracker.begin(rows[:1], self.planner.prior)
            self.due = min(self.agenda.due.values())
        while done < len(rows):
            stop = done + self.due - tracker.count
            done += tracker.take(rows[done:stop], out[done:], extras[done:], follow=follow)
            if tracker.kalman.flags[0] or tracker.count == self.due:
                self.intervene()

    def intervene(self) -> None:
        """Call this at sample `due`, or sooner if the tracker raises a flag."""
        flags, now, due = self.tracker.take_flags(), self.tracker.count, self.agenda.due
        if flags & DIVERGED:
            self._on_divergence()
        elif flags & SURGE:
            self._on_surge()
        if flags & SURPRISE:
            self._on_surprise()
        if flags & STILL:
            self._on_still_sensor()
        if flags & UNCONVERGED:
            self.events += self.unconverged.note(now, self.tracker.time)
        for task, sample in due.items():
            if sample <= now:
                self._attempt(task)
        self.due = max(min(due.values()), now + 1)

    def _attempt(self, task: Task) -> None:
        try:
            getattr(self, f"_do_{task.name.lower()}")()
        except errors.NUMERICAL as error:
            self.agenda.fail(task)
            message = f"A numerical failure stopped {task.value} ({error}). The estimate goes on."
            self.events.append(Event("monitoring", self.tracker.time, message))
            if task is Task.YIELD and self.yielding and self.state is State.YIELDING:
                self._follow_change(self.yielding.belief, self.tracker.count)
                self._plan_monitoring()
            elif task is Task.FIT and not self.is_watching:
                self._begin_watching()

    def _announce(self, events: Iterable[Event]) -> None:
        self.events += [replace(event, time=self.tracker.time) for event in events]

    # Moves between states

    def _begin_learning(self, lead_in: int) -> None:
        """From the prior, with the motion that begins now."""
        self.state = State.LEARNING
        self.planner.begin(lead_in)
        if self.yielding:
            self.agenda.plan(Task.YIELD, min(self.agenda.due[Task.YIELD], self.tracker.count + self.yielding.wait))
        self.agenda.plan(Task.FIT, self.tracker.count + WINDOW)
        self.agenda.plan(Task.DAMAGE, NEVER)
        if self.changes:
            self.changes.pause()

    def _begin_watching(self) -> None:
        self.state = State.CHANGED if self.changes and self.changes.healthy else State.WATCHING
        self.tracker.arm_surge(False)
        self.agenda.plan(Task.DAMAGE, self.tracker.count if self.changes else NEVER)
        self._plan_check()

    def _follow_change(self, belief: Belief, since: int) -> None:
        self.state = State.CHANGED
        self.planner.follow_change(belief[0], since)
        self._set_parameters(belief)
        self._forget_motion(max(since, self.tracker.count - self.tracker.history.length // 4))
        self._plan_check()

    def set_baseline(self) -> None:
        """Take the specimen as healthy from now on. It is learnt afresh from its next motion, which is the baseline."""
        tracker, has_moved = self.tracker, self.state is not State.REST and self.tracker.count > 0
        self._first_condition = self.healthy if has_moved else None
        if self.yielding:
            self.yielding.set_baseline()
        if self.changes:
            self.changes = ChangeMonitor(tracker.numeric.model, tracker.rate, tracker.history.length)
        if not has_moved:
            return
        self.state, self._shaking = State.WAITING, Shaking(tracker.count)
        tracker.arm_surge(False)
        tracker.arm_surprise(False)
        self.agenda.failed = [task for task in self.agenda.failed if task is Task.DEMANDS]
        self.agenda.plan(Task.FIT, NEVER)
        self.agenda.plan(Task.DAMAGE, NEVER)
        self.agenda.plan(Task.SHAKING, tracker.count + WINDOW)
        self.due = min(self.due, tracker.count + WINDOW)

    def _do_shaking(self) -> None:
        tracker, now, fits = self.tracker, self.tracker.count, self.planner.fits
        if not self._shaking.has_begun(tracker):
            return self.agenda.plan(Task.SHAKING, now + WINDOW)
        self.agenda.plan(Task.SHAKING, NEVER)
        tracker.initialiser, prior = self._guessed, self._guessed.prior  # yielding may have led a later one far astray
        tracker.start_afresh(prior if tracker.held else (tracker.kalman.parameters[0].copy(), prior[1]))
        self.planner = FitPlanner(tracker, prior, fits=fits, measures_modes=fits)
        self.misfit = MisfitMonitor(tracker.numeric.model, tracker.rate, now)
        self.was_exact, self.baselines = False, self.baselines + 1
        self._begin_learning(min(now - self._shaking.since, CHUNK))
        self._forget_motion(self.planner.onset.origin)
        self._plan_monitoring()

    def _on_surge(self) -> None:
        """The rig moves far more than before. Unless the model explained what came before, that was as good as rest."""
        tracker = self.tracker
        tracker.arm_surge(False)
        if tracker.kalman.s.activity.wait > WINDOW and not tracker.has_learnt:  # in a gap, which no rerun could cross
            self._begin_learning(lead_in=1)
        elif self.state is State.REST or not (tracker.has_learnt and tracker.explains):
            rest = tracker.levels.rest if tracker.levels else 0
            held = tracker.count - self.planner.onset.origin - max(rest - 2 * CHUNK, 0)
            self._begin_learning(held if rest and held < tracker.history.length // 4 else CHUNK)

    def _on_divergence(self) -> None:
        tracker, now = self.tracker, self.tracker.count
        again = now - self._last_divergence < max(ROUGH_PERIODS * tracker.initialiser.period, REVIEW)
        # Until the levels and some noise are found, the start is arbitrary, and its failure is no news.
        expected = (now <= WINDOW and tracker.initialiser.automatic) or not tracker.knew_noise
        if self.yielding and self.state is State.YIELDING:  # the loops go on, whatever the filter does
            return self._overrule(self.yielding)
        if self.state is not State.WAITING and (again or not self.is_watching):
            tracker.start_afresh(self.planner.prior, diverged=True)
            self._begin_learning(lead_in=0)
            self._forget_motion(now)
        if not (expected or again):
            cure = "If this recurs, check the units, signs and guesses with 'shakeid check'."
            message = f"The filter diverged, and has started again from here. {cure}"
            self.events.append(Event("divergence", tracker.time, message))
        self._last_divergence = self._last_divergence if expected else now

    def _on_surprise(self) -> None:
        """The model had left only noise. A change that is too small for the watch still needs a new fit."""
        tracker, onset = self.tracker, int(self.tracker.kalman.s.health.calm)
        tracker.arm_surprise(False)
        self.planner.follow_change(tracker.kalman.parameters[0], onset)
        self._plan_check()
        self.agenda.plan(Task.YIELD, tracker.count if self.yielding else NEVER)
        if self.changes:  # a change shows only after it has begun, and the more so if it shows slowly
            self.changes.wake(2 * onset - tracker.count)
            self.agenda.plan(Task.DAMAGE, tracker.count)

    def _on_still_sensor(self) -> None:
        """The baseline, and the motion that fits use, begin again with the sensors that are left."""
        tracker = self.tracker
        for j in newly_dead(tracker, self.dead):
            self.dead.add(j)
            self.events.append(sensor_event(tracker, j))
            if self.state is State.LEARNING:
                self._begin_learning(lead_in=0)
            if self.changes:
                self.changes.lose_sensor()
            self._forget_motion(max(tracker.count - int(tracker.kalman.s.screen.out[j]), tracker.history.oldest))
            self._after_switch()

    def _forget_motion(self, before: int) -> None:
        self.tracker.record.clear(before)
        if self.tracker.motion and self.state is not State.REST:
            self.tracker.motion.forget()
        self.agenda.plan(Task.RECORD, self.tracker.record.due)

    def _set_parameters(self, belief: Belief) -> None:
        # A rough fit keeps what it knew, and the errors that came with that.
        self.tracker.set_parameters(belief, keep_evidence=bool(self.misfit.channels))
        self.moves += 1
        self._after_switch()

    def _after_switch(self) -> None:
        if self.misfit.channels and self.agenda.due[Task.MISFIT] < NEVER:  # the sd have to be widened afresh
            self._attempt(Task.MISFIT)
        self.agenda.plan(Task.REVIEW, min(self.agenda.due[Task.REVIEW], self.tracker.count + CHUNK))
        if self.tracker.motion:
            self.agenda.plan(Task.DEMANDS, max(self.tracker.count, FEWEST))

    # Fits

    def _do_fit(self) -> None:
        if self.agenda.is_busy(Task.FIT):
            return self._take_fit(self.agenda.answer(Task.FIT))
        job: Job | None = None
        if not self.is_watching:
            job = self.planner.lesson()
        elif aim := self._aim_of_check():
            job = self.planner.check(aim)
        if job is None:
            self._plan_check()
        elif job.delay:
            self.agenda.plan(Task.FIT, self.tracker.count + job.delay, job.work)
        else:
            self._take_fit(job.work())

    def _aim_of_check(self) -> Aim | None:
        if self.tracker.held:
            return Aim.MODES
        if self.misfit.channels and self.tracker.numeric.model.massless:  # it has no modes to be checked against
            return Aim.IMPROVE
        if self.changes and self.changes.is_alarmed:
            return None
        if self.was_exact and self.planner.changed_at and (self.misfit.channels or not self.tracker.at_noise()):
            return Aim.RECOVER
        if not (self.misfit.channels and self.tracker.numeric.elastic):
            return None
        return Aim.FOLLOW if self.state is State.CHANGED else Aim.CHECK

    def _plan_check(self) -> None:
        soon = self.misfit.channels or self.tracker.held or self.planner.changed_at
        wait = self.planner.next_check() if soon else 4 * REVIEW
        self.agenda.plan(Task.FIT, self.tracker.count + wait if self.planner.measures_modes else NEVER)

    def _take_fit(self, lesson: Lesson) -> None:
        self.tracker.initialiser, fit = lesson.initialiser, lesson.fit
        self.planner.note(lesson, guessed=(guessed := not (self.changes and self.changes.healthy)))
        if fit.rescaled and guessed:
            self.events.append(Event("guess", self.tracker.time, scaling_advice(self.planner.factor)))
        if not self.is_watching:
            self._take_lesson(lesson)
            return self._plan_lesson()
        if self.state is State.WATCHING and fit.modes is not None:  # no parameters leave only noise, and none changed
            self.was_exact = False
        if fit.belief:
            self._set_parameters(lesson.belief if fit.anchored else fit.belief)
        self._plan_check()

    def _take_lesson(self, lesson: Lesson) -> None:
        tracker, onset, rerun = self.tracker, self.planner.onset, lesson.rerun
        if rerun and tracker.adopt(rerun):
            self._after_switch()
            onset.input_share, onset.fitted = rerun.input_share, lesson.fit.belief is not None
        elif lesson.fit.belief and not lesson.agreed:
            self._set_parameters(lesson.belief)
        onset.lessons, onset.agreed = onset.lessons + 1, lesson.agreed and self.planner.has_found

    def _plan_lesson(self) -> None:
        tracker, planner, levels = self.tracker, self.planner, self.tracker.levels
        if levels and levels.empty:
            self._begin_learning(lead_in=0)
            self.agenda.plan(Task.FIT, tracker.count + 4 * WINDOW)
        elif levels and levels.rest and not (tracker.has_learnt or tracker.held):
            self.state = State.REST
            tracker.arm_surge(True, at_rest=True)
            self.agenda.plan(Task.FIT, tracker.count + 3 * planner.lasted if planner.lasted < CHUNK else NEVER)
        elif planner.has_learnt_enough():
            self._begin_watching()
        else:
            self.state = State.LEARNING if tracker.has_learnt or tracker.held else self.state
            tracker.arm_surge(True)
            self.agenda.plan(Task.FIT, planner.next_lesson())

    # Yielding

    def _do_yield(self) -> None:
        """A linear model that leaves only noise is not yielding. The watch for damage wakes when it no longer does."""
        tracker, watch = self.tracker, self.yielding
        assert watch
        is_exact = tracker.numeric.linear and tracker.at_noise()
        idle = self.state in (State.REST, State.WAITING) or (is_exact and bool(self.changes and self.changes.asleep))
        if watch.monitor.episode or not (idle or (is_exact and not self.is_watching)):
            self._look_at_loops(watch)
        self.agenda.plan(Task.YIELD, tracker.count + (4 * REVIEW if idle and not watch.monitor.episode else watch.wait))

    def _look_at_loops(self, watch: YieldWatch, change: Array | None = None) -> None:
        self.events += watch.look(settled=self.is_watching, change=change)
        if not watch.explains_changes:
            watch.ending(first_motion=False)
            return
        if watch.monitor.episode:
            self._follow_yielding(watch)
        if ending := watch.ending(first_motion=bool(self.changes and self.changes.is_first_motion)):
            self._end_yielding(watch, ending)

    def _may_be_yielding(self, changes: ChangeMonitor, outcome: Outcome) -> bool:
        """Of a change that the watch has found. In rising motion, it waits a period for the loop to close."""
        watch = self.yielding
        if not (watch and watch.explains_changes) or Task.YIELD in self.agenda.failed:
            return False
        if outcome.deferred or not watch.is_straining(exact=changes.is_alarmed):
            self._look_at_loops(watch, changes.unconfirmed)
            return changes.is_suspended or not changes.watch
        self.agenda.plan(Task.DAMAGE, self.tracker.count + watch.wait, partial(outcome._replace, deferred=True))
        return True

    def _follow_yielding(self, watch: YieldWatch) -> None:
        if self.changes and not self.changes.is_suspended:
            self.changes.suspend()
        if watch.steers and self.state is not State.YIELDING:
            self.state = State.YIELDING
            self.tracker.arm_surge(False)
            self.tracker.arm_surprise(False)
            self.agenda.plan(Task.FIT, NEVER)
            self.agenda.plan(Task.MISFIT, NEVER)
        if self.state is State.YIELDING and watch.is_contradicted:
            self._overrule(watch)

    def _overrule(self, watch: YieldWatch) -> None:
        self.tracker.set_parameters(watch.belief, keep_evidence=True, hold=self.tracker.numeric.linear)
        self.moves += 1

    def _end_yielding(self, watch: YieldWatch, ending: Ending) -> None:
        assert self.tracker.motion
        if self.changes:
            self._announce(self.changes.resume(ending.before, *ending.kept, ending.onset, ending.since))
        if ending.belief:
            self.tracker.motion.take_sets(*watch.monitor.sets)
            self._follow_change(ending.belief, ending.since)
            self.tracker.close_hinges()
        elif self.state is State.YIELDING:
            self._begin_watching()
        self._plan_monitoring()

    # The other tasks

    def _do_record(self) -> None:
        self.tracker.keep_motion()
        self.agenda.plan(Task.RECORD, self.tracker.record.due)

    def _do_review(self) -> None:
        tracker = self.tracker
        tracker.review()
        wait = min(max((tracker.count - int(tracker.kalman.s.first)) // 2, CHUNK), REVIEW)
        self.agenda.plan(Task.REVIEW, tracker.count + wait)

    def _do_demands(self) -> None:
        tracker, now = self.tracker, self.tracker.count
        assert tracker.motion
        wait = CHUNK if not self.is_watching else REVIEW if tracker.motion.s.awake else 4 * REVIEW
        self.agenda.plan(Task.DEMANDS, now + min(now, wait))
        settled = self.has_settled and self.state is not State.WAITING
        exact, found = settled and tracker.at_noise(), tracker.has_learnt and self.planner.has_found
        tracker.motion.learn_sensors(tracker.kalman, tracker.levels, settled=settled)
        tracker.motion.learn_model(tracker.kalman.parameters[0] if found or exact else None, exact=exact)
        mean, covariance = tracker.kalman.parameters
        tracker.motion.widen(mean, (1 - covariance.diagonal() / tracker.initialiser.prior[1].diagonal()).clip(0))
        if tracker.motion.has_missed_start and not tracker.history.oldest:
            self._announce(tracker.motion.see_start(tracker.rows(0)))
        # Particles may misfit by their own sampling, so they keep their states unless this filter misfits too.
        tracker.motion.s.settings.replaces = not self._behind_particles or (settled and not exact)

    def _do_misfit(self) -> None:
        tracker, misfit = self.tracker, self.misfit
        asleep, was_rough = bool(self.changes and self.changes.asleep), bool(misfit.channels)
        self.agenda.plan(Task.MISFIT, tracker.count + misfit.wait(tracker.count, tracker.valid_from, asleep=asleep))
        events = misfit.look(tracker.kalman, tracker.history, tracker.valid_from, settled=self.has_settled)
        if events is not None:
            self.events += events
            states, parameters = misfit.inflation(tracker.kalman, tracker.floor())
            tracker.widen(states, parameters * self._overcount)
        if misfit.channels and not was_rough and self.is_watching:
            if asleep:
                self.agenda.plan(Task.DAMAGE, tracker.count)
            if not self.agenda.is_busy(Task.FIT):
                self._plan_check()

    def _do_forces(self) -> None:
        tracker = self.tracker
        self.agenda.plan(Task.FORCES, tracker.count + max(round(tracker.initialiser.period / 2), WINDOW))
        # A nonlinear model may explain a free decay with no forces at all.
        if tracker.held or (self.has_settled and not tracker.at_noise()):
            tracker.sustain_motion()

    def _do_damage(self) -> None:
        tracker, planner, changes, now = self.tracker, self.planner, self.changes, self.tracker.count
        assert changes
        if changes.is_suspended:
            return self.agenda.plan(Task.DAMAGE, NEVER)
        if self.agenda.is_busy(Task.DAMAGE) and changes.watch:
            outcome = self.agenda.answer(Task.DAMAGE)
            if outcome.belief and self._may_be_yielding(changes, outcome):
                return
            self._announce(outcome.events)
            if outcome.belief:
                changes.confirm()
                self._follow_change(outcome.belief, outcome.since)
        if changes.needs_baseline and tracker.has_learnt:
            exact = not (tracker.held or self.misfit.channels) and tracker.at_noise()
            self.was_exact |= exact
            tracker.arm_surprise(asleep := changes.sleep(exact))
            # In a rough model's first periods, a joint that begins to slip would pass for a change.
            is_ready = changes.reference or self.was_exact or planner.has_lasted(ROUGH_PERIODS)
            if not asleep and is_ready and tracker.record.motion and (planner.anchored or tracker.predicts):
                changes.begin(planner.specimen(), planner.window(), tracker.kalman.s.activity.level)
        if changes.needs_baseline:
            wait = round(tracker.initialiser.period * (ROUGH_PERIODS if changes.asleep else 0.5))
            self.agenda.plan(Task.DAMAGE, now + min(max(wait, WINDOW), REVIEW if changes.asleep else CHUNK))
        elif (first := changes.wants(now, surprised=tracker.is_surprised)) is None:
            self.agenda.plan(Task.DAMAGE, changes.due(now))
        else:
            job = partial(changes.look, planner.specimen(), tracker.rows(first), now)
            self.agenda.plan(Task.DAMAGE, now + math.ceil(LOOK * tracker.rate), job)

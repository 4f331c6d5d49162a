"""The state machine that starts the slow jobs, and alone turns their answers into changes of the tracker.

    REST ──▶ LEARNING ──▶ WATCHING ──▶ CHANGED          Set baseline ──▶ WAITING ──▶ LEARNING

It acts only at sample counts that follow from the samples, so they give the same bits however they arrive.
"""

import math
from dataclasses import replace
from enum import Enum
from functools import partial

import numpy as np

from estimator import errors
from estimator.damage.detector import Outcome
from estimator.damage.monitor import ChangeMonitor
from estimator.demands.motion_filter import MotionFilter
from estimator.estimates import Array, Event, Mode
from estimator.fitting.excitation import Excitation
from estimator.fitting.refit import Aim, refit, scaling_advice
from estimator.kernels.common.flags import DIVERGED, SURGE, SURPRISE, UNCONVERGED
from estimator.modal.identification import LEAST_READINGS
from estimator.tracking.agenda import NEVER, Agenda, Task
from estimator.tracking.onset import Onset, is_shaken
from estimator.tracking.rerun import Lesson, filter_again, learn
from estimator.tracking.tracker import Tracker
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.initialiser import Initialiser
from estimator.tuning.levels import WINDOW
from estimator.tuning.motion_record import CHUNK, Window
from estimator.tuning.specimen import Specimen
from estimator.tuning.unknown_forces import has_unknown_forces, is_output_only
from estimator.verdict.convergence import Unconverged
from estimator.verdict.misfit import MisfitMonitor

EXACT_PERIODS, ROUGH_PERIODS = 2, 8  # of motion to learn from, if the model leaves only noise and if not
GROWTH, SLOW_GROWTH, FAST_GROWTH = 2.0, 1.3, 3.0  # between fits: usually; while searching; with every mode measured
FIT_SHARE, LONGEST_FIT = 1 / 16, 1.0  # of its window, and in s: how long after its start a fit takes effect
LOOK = 0.005  # s, the same for a look for damage
REVIEW = 4 * CHUNK  # the most samples between reviews, which cost about as much as a hundred of them
ONE_DIVERGENCE = ROUGH_PERIODS  # periods; divergences closer together than this are one event


class State(Enum):
    REST = "nothing has moved yet"
    LEARNING = "the parameters are still being found"
    WATCHING = "the fit is steady, and the specimen is compared with its baseline"
    CHANGED = "the same, after a change: fits use only the motion since"
    WAITING = "after Set baseline, the last fit stands until the specimen is shaken"


class Coordinator:
    """Unless `fits` is on, there are only the reruns that offsets and noise need."""

    def __init__(self, initialiser: Initialiser, belief: Belief, *, fits: bool, overcount: float) -> None:
        """The parameters start at `belief`. If that already holds data, `overcount` widens their variances again."""
        self.tracker, self.agenda = Tracker(initialiser, belief), Agenda()
        self.events: list[Event] = self.tracker.events
        self._guessed, self._prior, self._overcount = initialiser, belief, overcount
        self._fits, self._monitored = fits and len(belief[0]) > 0, False
        self.state = State.REST if self._fits or initialiser.automatic else State.WATCHING
        self.onset = Onset(0, 0)
        self.misfit = MisfitMonitor(self.tracker.numeric.model, self.tracker.rate, 0)
        self.changes: ChangeMonitor | None = None
        self.first_condition: Belief | None = None  # the healthy parameters, once a new baseline has replaced them
        self.baselines = self.moves = 0  # how often it has begun afresh after Set baseline, and set other parameters
        self.unconverged = Unconverged()
        self.due = 0
        self._last_divergence, self._rounds = -NEVER, 0
        self._forget_fits()
        self.agenda.plan(Task.FIT, WINDOW if self.state is State.REST else NEVER)
        self.agenda.plan(Task.RECORD, self.tracker.record.due)
        self.agenda.plan(Task.REVIEW, CHUNK)

    def _forget_fits(self) -> None:
        self.anchored = False  # whether measured modes have set the parameters
        self.modes: dict[int, Mode] | None = None  # as measured since the last change, by the model's mode
        self.factor = 1.0  # the measured frequencies over the guessed ones, if the guesses had to be scaled
        self.was_exact = False  # whether the model has left only noise
        self._excitation: Excitation | None = None

    def monitor(self, motion: MotionFilter, *, changes: bool) -> None:
        """Before the first sample: also measure modes, test the residuals, keep the demands and watch for `changes`."""
        tracker, model = self.tracker, self.tracker.numeric.model
        self._monitored, tracker.motion = True, motion
        if self._fits and is_output_only(model) and tracker.numeric.linear:
            tracker.hold_parameters()
        if changes and model.parameters:
            self.changes = ChangeMonitor(model, tracker.rate, tracker.history.length)
        self.agenda.plan(Task.DEMANDS, 2 * WINDOW)  # by then the offsets and the noise are roughly known
        self._plan_monitoring()

    def _plan_monitoring(self) -> None:
        now, tracker = self.tracker.count, self.tracker
        if self._monitored:
            # Forces that are not measured need not be white, so the innovations need not be.
            self.agenda.plan(Task.MISFIT, NEVER if tracker.held else now + CHUNK)
            self.agenda.plan(Task.FORCES, now + 1 if has_unknown_forces(tracker.numeric.model) else NEVER)
            self.agenda.plan(Task.DAMAGE, now + CHUNK if self.changes and self.is_watching else NEVER)

    # The loop

    def advance(self, rows: Array, out: Array, extras: Array, *, follow: bool = False) -> None:
        """Take C-ordered float64 rows. See `Tracker.take`."""
        tracker, done = self.tracker, 0
        if tracker.count == 0 and len(rows):
            tracker.begin(rows[:1], self._prior)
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
            self._say("monitoring", f"A numerical failure stopped {task.value} ({error}). The estimate goes on.")
            if task is Task.FIT and self.state in (State.REST, State.LEARNING):
                self._begin_watching()

    def _say(self, kind: str, message: str) -> None:
        self.events.append(Event(kind, self.tracker.time, message))

    # Where things stand

    @property
    def is_watching(self) -> bool:
        return self.state in (State.WATCHING, State.CHANGED)

    @property
    def has_settled(self) -> bool:
        """Whether the fits have had a fair chance."""
        learning = self.state in (State.REST, State.LEARNING)
        periods = EXACT_PERIODS if self.onset.agreed else ROUGH_PERIODS
        return not learning or (self.state is State.LEARNING and self._has_lasted(periods))

    @property
    def healthy(self) -> Belief:
        """The parameters of the specimen as it was at first."""
        return self.first_condition or (self.changes and self.changes.healthy) or self.specimen().belief

    def specimen(self) -> Specimen:
        return self.tracker.specimen(anchored=self.anchored)

    def window(self) -> Window:
        tracker = self.tracker
        window = tracker.record.window(tracker.count)
        if tracker.numeric.model.inputs:
            return window._replace(motion=min(window.motion, tracker.count - self.onset.sample))
        return window

    def _has_lasted(self, periods: float) -> bool:
        """Since the onset, in periods of the present fit. Fewer than a few hundred samples never say enough."""
        tracker, numeric = self.tracker, self.tracker.numeric
        period = numeric.slowest_period(numeric.at_rest(tracker.kalman.parameters[0])) or 0.0
        period = min(period * tracker.rate, 2 * tracker.initialiser.period)  # a fit that is lost may have no stiffness
        return tracker.count - self.onset.sample >= periods * max(period, 2 * WINDOW)

    # Moves between states

    def _begin_learning(self, lead_in: int, *, after_rest: bool = True) -> None:
        """From the prior, with the motion that begins now."""
        now = self.tracker.count
        self.state, self.onset = State.LEARNING, Onset(max(now - lead_in, 0), now, covers_motion=after_rest)
        self.anchored, self._rounds, self._excitation = False, 0, None
        self.agenda.plan(Task.FIT, now + WINDOW)
        self.agenda.plan(Task.DAMAGE, NEVER)
        if self.changes:
            self.changes.pause()

    def _begin_watching(self) -> None:
        tracker = self.tracker
        self.state = State.CHANGED if self.changes and self.changes.healthy else State.WATCHING
        tracker.arm_surge(False)
        self.agenda.plan(Task.DAMAGE, tracker.count if self.changes else NEVER)
        self._plan_check()

    def _follow_change(self, belief: Belief, since: int) -> None:
        tracker = self.tracker
        self.state, self.modes, self._excitation = State.CHANGED, None, None
        self._prior = belief[0], tracker.initialiser.prior[1]  # the guesses no longer say where the parameters lie
        self._set_parameters(belief)
        tracker.record.clear(max(since, tracker.count - tracker.history.length // 4))
        self.agenda.plan(Task.RECORD, tracker.record.due)
        self._plan_check()

    def set_baseline(self) -> None:
        """Take the specimen as healthy from now on. It is learnt afresh from its next motion, which is the baseline."""
        tracker = self.tracker
        if self.changes:
            self.first_condition = self.first_condition or self.changes.healthy
            self.changes = ChangeMonitor(tracker.numeric.model, tracker.rate, tracker.history.length)
        if self.state is State.REST or not tracker.count:
            return
        self.first_condition = self.first_condition or self.specimen().belief
        self.state, self.onset = State.WAITING, self.onset._replace(sample=tracker.count, least=math.inf)
        tracker.arm_surge(False)
        tracker.arm_surprise(False)
        if tracker.motion:
            tracker.motion.keep_demands()
        self.agenda.failed = [task for task in self.agenda.failed if task is Task.DEMANDS]
        self.agenda.plan(Task.FIT, NEVER)
        self.agenda.plan(Task.DAMAGE, NEVER)
        self.agenda.plan(Task.SHAKING, tracker.count + WINDOW)
        self.due = min(self.due, tracker.count + WINDOW)

    def _do_shaking(self) -> None:
        tracker, now = self.tracker, self.tracker.count
        self.onset = self.onset._replace(least=np.minimum(self.onset.least, tracker.kalman.s.activity.energy))
        shaken = is_shaken(tracker, self.onset)
        self.agenda.plan(Task.SHAKING, NEVER if shaken else now + WINDOW)
        if shaken:  # a specimen that yielded may have led a later prior far astray
            tracker.initialiser, self._prior, self.baselines = self._guessed, self._guessed.prior, self.baselines + 1
            tracker.start_afresh(self._prior if tracker.held else (self.specimen().parameters, self._prior[1]))
            self._forget_fits()
            self._begin_learning(min(now - self.onset.sample, CHUNK))
            self._forget_motion()
            self.misfit = MisfitMonitor(tracker.numeric.model, tracker.rate, now)
            self._plan_monitoring()

    def _forget_motion(self) -> None:
        self.tracker.record.clear(self.onset.origin)
        self.agenda.plan(Task.RECORD, self.tracker.record.due)

    def _on_surge(self) -> None:
        """The rig moves far more than before. Unless the model explained what came before, that was as good as rest."""
        tracker = self.tracker
        tracker.arm_surge(False)
        if tracker.kalman.s.activity.wait > WINDOW and not tracker.has_learnt:  # in a gap, which no rerun could cross
            self._begin_learning(lead_in=1)
        elif self.state is State.REST or not (tracker.has_learnt and tracker.explains):
            rest = tracker.levels.rest if tracker.levels else 0
            held = tracker.count - self.onset.origin - max(rest - 2 * CHUNK, 0)
            self._begin_learning(held if rest and held < tracker.history.length // 4 else CHUNK)

    def _on_divergence(self) -> None:
        tracker, now = self.tracker, self.tracker.count
        again = now - self._last_divergence < max(ONE_DIVERGENCE * tracker.initialiser.period, REVIEW)
        # Until the levels and some noise are found, the start is arbitrary, and its failure is no news.
        expected = (now <= WINDOW and tracker.initialiser.automatic) or not tracker.knew_noise
        if self.state is not State.WAITING and (again or not self.is_watching):
            tracker.start_afresh(self._prior, diverged=True)
            self._begin_learning(lead_in=0, after_rest=expected)
            self._forget_motion()
        if not expected:
            self._last_divergence = now
            if not again:
                cure = "If this recurs, check the units, signs and guesses with 'shakeid check'."
                self._say("divergence", f"The filter diverged, and has started again from here. {cure}")

    def _set_parameters(self, belief: Belief) -> None:
        # A rough fit keeps what it knew, and the errors that came with that.
        self.tracker.set_parameters(belief, keep_evidence=self.misfit.sd_is_lower_bound)
        self.moves += 1
        self._after_switch()

    def _after_switch(self) -> None:
        if self.misfit.channels:  # the uncertainty has to be widened afresh
            self.agenda.plan(Task.MISFIT, self.tracker.count)
            self._attempt(Task.MISFIT)
        self.agenda.plan(Task.REVIEW, min(self.agenda.due[Task.REVIEW], self.tracker.count + CHUNK))

    # Fits

    def _do_fit(self) -> None:
        if self.agenda.is_busy(Task.FIT):
            lesson = self.agenda.answer(Task.FIT)
            self._take_fit(lesson)
            self._take_check(lesson) if self.is_watching else self._take_lesson(lesson)
        elif not self.is_watching:
            self._start_lesson()
        elif (aim := self._aim_of_check()) and self._is_new(window := self.window(), aim):
            self._excitation = Excitation(window, [sensor.column for sensor in self.tracker.numeric.model.measures])
            self._start_fit(window, aim, None)
        else:
            self._plan_check()

    def _start_fit(self, window: Window | None, aim: Aim, again: partial | None, *, always: bool = False) -> None:
        tracker, specimen, motion = self.tracker, self.specimen(), window.motion if window else 0
        fit = window and partial(refit, window, specimen, tracker.initialiser, self._prior, aim)
        prior = specimen.belief if tracker.held and self.anchored else self._prior
        motion *= not tracker.held
        job = partial(learn, fit, specimen, tracker.initialiser, prior, motion, again, always=always)
        span = len(window.rows) * window.step if window else 0
        delay = int(min(FIT_SHARE * span, LONGEST_FIT * tracker.rate, tracker.history.length // 4))
        self.agenda.plan(Task.FIT, tracker.count + delay, job)
        if not delay:
            self._do_fit()

    def _start_lesson(self) -> None:
        tracker, onset, now = self.tracker, self.onset, self.tracker.count
        window, lasted = self.window(), now - onset.sample
        ready = self._rounds > 0 and tracker.has_learnt and lasted >= self._first_fit
        if tracker.held:
            aim, fits = Aim.MODES, len(window.rows) >= LEAST_READINGS
        else:
            aim, fits = self._aim_of_lesson(), self._fits and ready
            window = window.latest((now - onset.origin) // window.step + 1)._replace(motion=lasted)
        again = None
        if onset.origin >= tracker.history.oldest:
            sizes = self.specimen() if ready else None
            recent = tracker.history.since(onset.origin)
            again = partial(filter_again, recent, onset.origin, sizes, onset.input_share, hold=tracker.held)
        knows_levels = not tracker.initialiser.automatic or bool(tracker.levels and tracker.levels.rest)
        self._start_fit(window if fits else None, aim, again, always=not (knows_levels and onset.fitted))

    @property
    def _first_fit(self) -> int:
        """Samples of motion: a period, or a second in case the guesses are far too soft."""
        return round(max(min(self.tracker.initialiser.period, self.tracker.rate), 2 * WINDOW))

    def _aim_of_lesson(self) -> Aim:
        tracker = self.tracker
        if tracker.at_noise(sds=1):
            return Aim.REFINE
        return Aim.IMPROVE if not self._monitored or self._has_found else Aim.FIND

    @property
    def _has_found(self) -> bool:
        return self.anchored or self.tracker.explains or (self.tracker.predicts and self.tracker.has_narrowed)

    def _take_fit(self, lesson: Lesson) -> None:
        fit, self.tracker.initialiser = lesson.fit, lesson.initialiser
        self.modes = self.modes if fit.modes is None else fit.modes
        self.anchored = fit.anchored if fit.belief else self.anchored
        if fit.rescaled:
            self._prior, self.factor = fit.rescaled.prior, self.factor * fit.rescaled.factor
            self._say("guess", scaling_advice(self.factor))

    def _take_lesson(self, lesson: Lesson) -> None:
        tracker, rerun, now = self.tracker, lesson.rerun, self.tracker.count
        self._rounds += 1
        if rerun and (estimates := tracker.adopt(rerun)) is not None:
            self.onset = self.onset._replace(input_share=rerun.input_share, fitted=lesson.fit.belief is not None)
            self._after_switch()
            if tracker.motion and Task.DEMANDS not in self.agenda.failed:
                self._find_demands_again(lesson, estimates)
        elif lesson.fit.belief and not lesson.agreed:
            self._set_parameters(lesson.belief)

        self.onset = self.onset._replace(agreed=lesson.agreed and self._has_found)
        levels, lasted = tracker.levels, now - self.onset.sample
        if levels and levels.empty:
            self._begin_learning(lead_in=0)
            self.agenda.plan(Task.FIT, now + 4 * WINDOW)
        elif levels and levels.rest and not (tracker.has_learnt or tracker.held):
            self.state = State.REST
            tracker.arm_surge(True, at_rest=True)
            self.agenda.plan(Task.FIT, self.onset.sample + 4 * lasted if lasted < CHUNK else NEVER)
        elif self._has_learnt_enough(lesson):
            self._begin_watching()
        else:
            self.state, searching = State.LEARNING, self._fits and lasted >= self._first_fit and not self._has_found
            tracker.arm_surge(True)
            wait = round((SLOW_GROWTH if searching or tracker.held else GROWTH) * lasted)
            if self._fits and (wait > self._first_fit > lasted or (levels and levels.rest and not tracker.held)):
                wait = max(wait * (lasted >= self._first_fit), self._first_fit)
            self.agenda.plan(Task.FIT, max(self.onset.sample + wait, now + WINDOW))

    def _has_learnt_enough(self, lesson: Lesson) -> bool:
        tracker = self.tracker
        if not self._fits:
            return tracker.count - self.onset.origin > tracker.history.length // 4 or (
                tracker.explains and self._has_lasted(EXACT_PERIODS)
            )
        exact = lesson.agreed and tracker.at_noise() and not tracker.held
        return self._has_found and self._has_lasted(EXACT_PERIODS if exact else ROUGH_PERIODS)

    def _plan_check(self) -> None:
        tracker = self.tracker
        wait = max(min(tracker.record.motion / ROUGH_PERIODS, ROUGH_PERIODS * tracker.initialiser.period), CHUNK / 4)
        wait = wait if self.misfit.channels or tracker.held or self.state is State.CHANGED else max(wait, REVIEW)
        self.agenda.plan(Task.FIT, tracker.count + round(wait) if self._fits and self._monitored else NEVER)

    def _aim_of_check(self) -> Aim | None:
        if self.tracker.held:
            return Aim.MODES
        if self.was_exact and self.state is State.CHANGED and (self.misfit.channels or not self.tracker.at_noise()):
            return Aim.RECOVER
        return Aim.CHECK if self.misfit.channels and self.tracker.numeric.linear else None

    def _is_new(self, window: Window, aim: Aim) -> bool:
        """Whether the window holds enough that the last fit did not see."""
        tracker, last = self.tracker, self._excitation
        if last is None:
            periods = {Aim.RECOVER: EXACT_PERIODS, Aim.MODES: ROUGH_PERIODS}.get(aim, 2 * ROUGH_PERIODS)
            return window.motion >= periods * self.specimen().period * tracker.rate
        complete = self.modes is not None and 2 * len(self.modes) >= tracker.numeric.model.structural
        if tracker.held:
            return window.motion - last.motion >= (SLOW_GROWTH - 1) * min(last.motion, tracker.record.span)
        overtaken = self.anchored and window.motion - last.motion > tracker.record.span
        return overtaken or last.growth(window) > (FAST_GROWTH if complete else GROWTH)

    def _take_check(self, lesson: Lesson) -> None:
        if lesson.fit.belief:
            self._set_parameters(lesson.belief if lesson.fit.anchored else lesson.fit.belief)
        self._plan_check()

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
        tracker, motion, now = self.tracker, self.tracker.motion, self.tracker.count
        assert motion
        self.agenda.plan(Task.DEMANDS, now + min(now, REVIEW if self.is_watching else CHUNK))
        settled = self.has_settled and self.state is not State.WAITING
        readings = partial(tracker.history.readings, 0, now) if now <= tracker.history.length else None
        motion.follow(tracker.kalman, tracker.levels, readings, settled=settled, exact=tracker.at_noise())

    def _find_demands_again(self, lesson: Lesson, estimates: Array) -> None:
        """A filter that is still searching can be far out, and a peak that it left would stand for the whole run."""
        tracker, rerun = self.tracker, lesson.rerun
        assert tracker.motion and rerun
        if tracker.count >= 2 * WINDOW:
            self.agenda.plan(Task.DEMANDS, tracker.count)
        found = self._has_found and tracker.count - self.onset.sample >= self._first_fit
        if found and self.onset.covers_motion and rerun.start.count >= tracker.history.oldest:
            rows = tracker.history.rows(rerun.start.count, tracker.count)[:, : len(tracker.numeric.model.sensors)]
            exact, rested = tracker.at_noise(), rerun.levels.rest > 0
            missed = tracker.motion.find_again(rerun.start, rows, estimates, exact=exact, rested=rested)
            self.events += [replace(event, time=tracker.time) for event in missed]

    def _do_misfit(self) -> None:
        tracker, misfit = self.tracker, self.misfit
        asleep = tracker.kalman.s.health.alarm < math.inf
        self.agenda.plan(Task.MISFIT, tracker.count + misfit.wait(tracker.count, tracker.valid_from, asleep=asleep))
        events = misfit.look(tracker.kalman, tracker.history, tracker.valid_from, settled=self.has_settled)
        if events is not None:
            self.events += events
            states, parameters = misfit.inflation(tracker.kalman, tracker.floor())
            tracker.widen(states, parameters * self._overcount)
            if misfit.channels and self.is_watching and not self.agenda.is_busy(Task.FIT):
                self._plan_check()

    def _do_forces(self) -> None:
        tracker = self.tracker
        self.agenda.plan(Task.FORCES, tracker.count + max(round(tracker.initialiser.period / 2), WINDOW))
        # A nonlinear model may explain a free decay with no forces at all.
        if tracker.held or (self.has_settled and not tracker.at_noise()):
            tracker.sustain_motion()

    def _on_surprise(self) -> None:
        tracker = self.tracker
        tracker.arm_surprise(False)
        if self.changes and Task.DAMAGE not in self.agenda.failed:
            # A change shows only after it has begun, and the more so if it shows slowly.
            onset = int(tracker.kalman.s.health.calm)
            self.changes.wake(2 * onset - tracker.count)
            self.agenda.plan(Task.DAMAGE, tracker.count)

    def _do_damage(self) -> None:
        tracker, changes, now = self.tracker, self.changes, self.tracker.count
        assert changes
        if self.agenda.is_busy(Task.DAMAGE):
            self._take_outcome(self.agenda.answer(Task.DAMAGE))
        elif changes.needs_baseline:
            exact = not (tracker.held or self.misfit.channels) and tracker.has_learnt and tracker.at_noise()
            self.was_exact |= exact
            tracker.arm_surprise(asleep := changes.sleep(exact))
            if not asleep and tracker.record.motion and (self.anchored or tracker.predicts) and tracker.has_learnt:
                changes.begin(self.specimen(), self.window(), tracker.kalman.s.activity.level)
        if changes.needs_baseline:
            wait = REVIEW if changes.asleep else min(max(round(tracker.initialiser.period / 2), WINDOW), CHUNK)
            self.agenda.plan(Task.DAMAGE, now + wait)
        elif (first := changes.wants(now, surprised=tracker.is_surprised)) is None:
            self.agenda.plan(Task.DAMAGE, changes.due(now))
        else:
            rows = tracker.history.rows(first, now)[:, : len(tracker.numeric.model.sensors)].copy()
            job = partial(changes.look, self.specimen(), rows, now)
            self.agenda.plan(Task.DAMAGE, now + math.ceil(LOOK * tracker.rate), job)

    def _take_outcome(self, outcome: Outcome) -> None:
        self.events += [replace(event, time=self.tracker.time) for event in outcome.events]
        if outcome.belief:
            self._follow_change(outcome.belief, outcome.since)

"""Runs a compiled filter, and steps in at fixed sample counts: recovery, reruns, step sizes, then the monitoring.

Nothing here looks at blocks or the clock, so the same samples give the same bits however they arrive.
"""

import math
from collections import deque
from typing import Protocol

import numpy as np

from estimator import errors
from estimator.estimates import Array, Event
from estimator.kernels.common.flags import DIVERGED, SURGE, SURPRISE
from estimator.tracking.reruns import EXPLAINED, LEAD_IN, NEVER, WarmUp
from estimator.tuning.compiled_filter import NO_OUTPUT, Belief, CompiledFilter
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import Initialiser, tempered
from estimator.tuning.levels import WINDOW

SNAPSHOT, SNAPSHOTS = 512, 6  # the fewest samples between the saved copies of the filter, and how many are kept
REVIEW = 2048  # the most samples between reviews of the noise and the step size
REFIT = 0.25  # the share by which a peak or a parameter must move for the step size to be chosen again
ONE_DIVERGENCE = 2048  # samples; divergences closer together than this are one event


class Stage(Protocol):
    """Work that is done between samples."""

    task: str  # what the user goes without, should it fail

    @property
    def due(self) -> int:
        """The sample count at which to call `run`."""

    def run(self, supervisor: "Supervisor") -> None: ...


class Supervisor:
    """`kalman` is the live filter. Call `intervene` at sample `due`, or sooner if it raises a flag."""

    def __init__(self, initialiser: Initialiser, belief: Belief, *, reruns: bool, overcount: float) -> None:
        """The parameters start at `belief`. If that already holds data, `overcount` widens their variances again."""
        self.numeric, self.rate = initialiser.blank.numeric, 1 / float(initialiser.blank.s.dt)
        self.initialiser, self.overcount = initialiser, overcount
        self.history = SampleHistory(self.numeric.model)
        self._guessed, self._reruns = initialiser, reruns
        self.warmup = WarmUp(initialiser, self.history, belief, wanted=reruns)
        self.stages: list[Stage] = []
        self.failed: list[str] = []  # the tasks of those that a numerical failure has stopped
        self.on_surprise: Stage | None = None  # runs at once when the innovations pass `alarm`
        self.events: list[Event] = []
        self.kalman = self._start(np.zeros((1, len(self.numeric.model.sensors))))
        self.before_change: Belief | None = None
        self._first_condition: Belief | None = None  # the healthy parameters, once a new baseline has replaced them
        self.held: Belief | None = None  # the parameters, while the filter does not learn them
        self.measured = False  # whether those came from the measured modes
        self.misfits = False  # whether the residuals have shown that the model misses something
        self.undersampled = False
        self.count = self.due = 0
        self.valid_from = 0  # innovations before this sample came from other parameters, or from the start's transient
        self._snapshots: deque[tuple[int, bytes]] = deque(maxlen=SNAPSHOTS)
        self._review = self._next_snapshot = NEVER
        self._last_divergence = -NEVER
        self._least_substeps = 1
        self._fitted_for = np.zeros(len(self.numeric.model.names))

    @property
    def time(self) -> float:
        """Of the latest sample, in s."""
        return (self.count - 1) / self.rate

    @property
    def sd_is_lower_bound(self) -> bool:
        return self.misfits or self.undersampled

    @property
    def predicts(self) -> bool:
        """Whether the filter predicts some reading of the present motion well."""
        s = self.kalman.s
        return bool((EXPLAINED * s.activity.energy[self.numeric.code.NU :] > s.noise.R).any())

    def advance(self, rows: Array, out: Array = NO_OUTPUT) -> None:
        """Filter C-ordered float64 rows."""
        if self.count == 0 and len(rows):
            self._switch_to(self._start(self.history.in_si(rows[:1])))
            self.kalman.s.activity.wait = WINDOW * self.initialiser.automatic  # one reading says too little
            self._schedule()
        done = 0
        while done < len(rows):
            taken = self.kalman.run(rows[done : done + self.due - self.count], self.history.ring, out[done:])
            done, self.count = done + taken, self.count + taken
            if self.kalman.flags[0] or self.count == self.due:
                self.intervene(out[done - 1 : done])

    def intervene(self, last_output: Array = NO_OUTPUT) -> None:
        flags, self.kalman.flags[0], now = self.kalman.flags[0], 0, self.count
        self.history.end = now
        if flags & DIVERGED:
            self._recover(last_output)
        elif flags & SURGE:
            self.warmup.on_surge(self.kalman)
        if flags & SURPRISE:
            self.kalman.s.health.alarm = math.inf
        if now >= self.warmup.due:
            self._rerun()
        if now >= self._review:
            self._review_noise_and_steps()
        for stage in self.stages:
            if now >= stage.due or (flags & SURPRISE and stage is self.on_surprise):
                self._attempt(stage)
        if now >= self._next_snapshot:
            self._take_snapshot()
        self._schedule()

    def use(self, stages: list[Stage]) -> None:
        self.stages = stages
        self.due = min([self.due, *(max(stage.due, self.count + 1) for stage in stages)])

    def note_failure(self, task: str, error: Exception) -> None:
        self.failed.append(task)
        message = f"A numerical failure stopped {task} ({error}). The estimate goes on."
        self.events.append(Event("monitoring", self.time, message))

    def set_parameters(self, belief: Belief, *, hold: bool) -> None:
        """Go on from other parameters, and find the motion afresh. Those on `hold` no longer learn from readings."""
        kalman, self.held = self.kalman.copy(), belief if hold else None
        kalman.set_parameters(belief, hold=hold)
        kalman.forget_motion(keep_mean=True)
        kalman.s.noise.earlier = kalman.s.noise.R
        if not self.sd_is_lower_bound:  # a rough fit keeps what it knew, and the errors that came with that
            kalman.s.noise.evidence = 1.0
        self.continue_with(kalman)

    def hold(self, belief: Belief, *, measured: bool = False) -> None:
        """Follow only the states from now on, with these parameters."""
        self.measured = measured
        if measured:
            self.set_parameters(belief, hold=True)
        else:
            self.held = belief
            self.warmup.forgo_parameters()

    def continue_with(self, kalman: CompiledFilter) -> None:
        """Go on with a filter that has taken in a change."""
        self.warmup.end(kalman)  # a rerun would blend before and after
        self._switch_to(kalman)
        self.valid_from = self.count

    def rewound(self, sample: int) -> CompiledFilter:
        """A copy of the filter as it was at this sample, or as long ago as is still known."""
        saved = next((saved for count, saved in reversed(self._snapshots) if count <= sample), self._snapshots[0][1])
        kalman = self.kalman.copy(saved)
        kalman.s.health.alarm = math.inf
        self.history.replay(kalman, sample, self.history.blank(1))
        return kalman

    def start_again(self, prior: Belief) -> None:
        """Filter the latest motion again, from another prior."""
        self.initialiser = self.initialiser.with_prior(prior)
        self.held, self.measured, self._least_substeps = None, False, 1
        self.warmup.start_again(self.initialiser, self.count)

    def forget_changes(self) -> None:
        """Later changes are no longer against the specimen as it was at first."""
        self._first_condition, self.before_change = self._healthy(), None

    def learn_afresh(self, since: int) -> int:
        """Begin as a new run would, with the present motion and no sample before `since`. Returns its first sample."""
        self.initialiser = self._guessed  # a specimen that yielded may have led the later ones far astray
        now, kalman, prior = self.count, self.kalman.copy(), self.initialiser.prior
        lead_in = min(now - since, LEAD_IN)
        self.warmup = WarmUp(self.initialiser, self.history, prior, wanted=self._reruns)
        self.warmup.begin(now, lead_in)
        self.held, self.valid_from = None, now
        self.measured = self.misfits = self.undersampled = False
        kalman.set_parameters((kalman.parameters[0].copy(), prior[1]), hold=False)
        kalman.s.reporting.inflation, kalman.s.activity.surge = 1.0, math.inf
        self._switch_to(kalman)
        return now - lead_in

    def for_another_pass(self, weight: float) -> Belief:
        """Where a further pass over the same samples should start."""
        return tempered(self._healthy(), self.initialiser.prior, weight)

    def _healthy(self) -> Belief:
        mean, covariance = self._first_condition or self.before_change or self.kalman.parameters
        return mean.copy(), covariance.copy()

    def _attempt(self, stage: Stage) -> None:
        """A stage that fails may be left half done, so it is not run again."""
        try:
            stage.run(self)
        except errors.NUMERICAL as error:
            self.stages = [other for other in self.stages if other is not stage]
            self.note_failure(stage.task, error)

    def _start(self, readings: Array) -> CompiledFilter:
        return self.initialiser.start(0, self.initialiser.find_levels(readings), self.warmup.prior)

    def _schedule(self) -> None:
        times = [self.warmup.due, self._review, self._next_snapshot]
        times += [stage.due for stage in self.stages]
        self.due = max(min(times), self.count + 1)

    def _switch_to(self, kalman: CompiledFilter) -> None:
        if self.held:
            kalman.set_parameters(self.held, hold=True)
        self.kalman, self._fitted_for = kalman, 0 * self._fitted_for
        kalman.s.health.excess, kalman.s.health.calm, kalman.s.health.alarm = 0.0, self.count, math.inf
        self._snapshots.clear()
        self._take_snapshot()
        self._review = min(self._review, self.count + SNAPSHOT)

    def _take_snapshot(self) -> None:
        """A filter that has long run steadily needs them less often, while the history reaches back to the oldest."""
        self._snapshots.append((self.count, self.kalman.save()))
        wait = min((self.count - self.valid_from) // 4, self.history.length // (SNAPSHOTS + 2), REVIEW)
        self._next_snapshot = self.count + max(wait // SNAPSHOT, 1) * SNAPSHOT

    def _rerun(self) -> None:
        if (kalman := self.warmup.advance(self.kalman)) is not self.kalman:
            self._switch_to(kalman)
            self.valid_from = (self.count + 3 * int(kalman.s.first)) // 4  # even a good start has a transient

    def _review_noise_and_steps(self) -> None:
        """Stronger motion, or a stiffer estimate, may need more substeps. Finding out takes an eigenvalue problem."""
        kalman = self.kalman
        self._review = self.count + min(max((self.count - int(kalman.s.first)) // 2, SNAPSHOT), REVIEW)
        self.initialiser.lower_noise(kalman)
        sizes = np.abs(np.concatenate([kalman.s.health.peak, kalman.parameters[0]]))
        if (np.abs(sizes - self._fitted_for) > REFIT * self._fitted_for).any():
            kalman.choose_substeps(self._least_substeps)
            self._fitted_for = sizes

    def _recover(self, last_output: Array) -> None:
        """Go on from a saved copy's parameters and offsets, with the motion unknown."""
        now, kalman = self.count, self.kalman.copy(self._snapshots[max(len(self._snapshots) - 2, 0)][1])
        s, again = kalman.s, now - self._last_divergence < ONE_DIVERGENCE
        # Until the levels and some noise are found, the start is arbitrary, and its failure is no news.
        expected = (now <= WINDOW and self.initialiser.automatic) or self.warmup.knows_no_noise(self.kalman)
        if again or not self.warmup.settled:
            kalman.set_parameters(self.warmup.prior, hold=False)
            self.warmup.begin(now, lead_in=0, after_rest=expected)
            s.activity.surge, self._least_substeps = math.inf, min(2 * int(s.model.substeps), 16)
        kalman.forget_motion(keep_mean=False)
        s.first = s.count = self.valid_from = now
        s.inputs.unbroken, s.activity.wait, s.flags = 0, WINDOW, 0
        kalman.choose_substeps(self._least_substeps)
        self._switch_to(kalman)
        self.history.innovations(now - 1, now)[:] = np.nan

        if len(last_output):
            reported = self.numeric.parameters.stop
            unknown = np.full(len(s.noise.R), np.nan)
            last_output[0] = np.concatenate([kalman.z[:reported], np.diag(kalman.P)[:reported], unknown])
        if not expected:
            if not again:
                message = (
                    "The filter diverged, and has started again from here. If this recurs, check the units,"
                    " signs and guesses with 'shakeid check'."
                )
                self.events.append(Event("divergence", self.time, message))
            self._last_divergence = now

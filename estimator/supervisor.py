"""Runs a compiled track, and steps in at fixed sample counts: reruns, reviews, inquiries and recovery.

Nothing here looks at blocks or the clock, so the same samples give the same bits however they arrive.
"""

import math
from collections import deque

import numpy as np

from estimator.change import Inquiry
from estimator.estimates import Array, Event
from estimator.flags import DIVERGED, SURGE, SURPRISE
from estimator.misfit import SEGMENT, Whiteness, undersampling
from estimator.starting import Belief, Starter, tempered
from estimator.survey import WINDOW
from estimator.tape import Tape
from estimator.track import NO_OUTPUT, Track
from estimator.warmup import NEVER, WarmUp

SNAPSHOT = 512  # samples between saved copies of the track
SNAPSHOTS = 6
REVIEW = 2048  # samples between looks at the innovations' spectrum
REVIEWED = 1024  # of them
ALARM = 40.0  # cumulative excess; white innovations reach it about once in a million samples
FIRST_HEARING = 0.125  # periods of the slowest mode from an alarm to the first verdict; it grows while undecided
EARLY_HEARING = 0.3  # periods
LEAST_HEARING, LONGEST_HEARING = 24, 1024  # samples
LONGEST_PAUSE = 512  # samples between a dismissed alarm and the next
REFIT = 0.25  # the share by which a peak or a parameter must move
ONE_DIVERGENCE = 2048  # samples; divergences closer together than this are one event


class Supervisor:
    """`track` is the live one, and `due` the sample at which `attend` must be called, if no flag is raised first."""

    def __init__(self, starter: Starter, belief: Belief, *, reruns: bool, changes: bool, overcount: float) -> None:
        """The parameters start at `belief`. If that already holds data, `overcount` widens their variances again."""
        model = starter.blank.numeric.model
        self.starter, self._belief, self._changes, self._overcount = starter, belief, changes, overcount
        self.rate = 1 / float(starter.blank.s["dt"])
        self.tape = Tape(model)
        self.warmup = WarmUp(starter, self.tape, belief, wanted=reruns)
        self.whiteness = Whiteness(model, self.rate)
        self.events: list[Event] = []
        self.track = starter.start(0, starter.survey(np.zeros((1, len(model.sensors)))), belief)
        self.before_change: Belief | None = None
        self.doubtful = False  # whether the stated sd are only lower bounds
        self.count = self.due = 0
        self._snapshots: deque[tuple[int, bytes]] = deque(maxlen=SNAPSHOTS)
        self._inquiry: Inquiry | None = None
        self._hearing = self._rearm = self._review = NEVER
        self._reviewed = self._dismissed = 0
        self._pause = LEAST_HEARING
        self._last_divergence = -NEVER
        self._misfit_reported = self._polluted = False
        self._undersampled: list[Event] | None = None  # None: not yet judged
        self._least_substeps = 1
        self._fitted_for = np.zeros(len(model.names))

    def advance(self, rows: Array, out: Array = NO_OUTPUT) -> None:
        """Filter C-ordered float64 rows."""
        if self.count == 0 and len(rows):
            self.track = self.starter.start(0, self.starter.survey(self.tape.in_si(rows[:1])), self._belief)
            self.track.s["wait"] = WINDOW * self.starter.automatic  # one reading says too little about the rest
            self._take_over(self.track)
            self._schedule()
        done = 0
        while done < len(rows):
            taken = self.track.run(rows[done : done + self.due - self.count], self.tape.ring, out[done:])
            done, self.count = done + taken, self.count + taken
            if self.track.flags[0] or self.count == self.due:
                self.attend(out[done - 1 : done])

    def attend(self, last_output: Array = NO_OUTPUT) -> None:
        flags, self.track.flags[0], now = self.track.flags[0], 0, self.count
        if flags & DIVERGED:
            self._recover(last_output)
        elif flags & SURGE:
            self._disarm()
            self.warmup.on_surge(self.track)
        elif flags & SURPRISE:
            self._open_inquiry()
        if now >= self._hearing:
            self._hear()
        if now >= self.warmup.due and not self._inquiry and (track := self.warmup.attend(self.track)) is not self.track:
            self._take_over(track)
            self.whiteness.forget()
            self._polluted = False
            self._look_at_fit(since=(now + 3 * int(track.s["first"])) // 4)  # even a good start has a transient
        if now >= self._review and not self._inquiry:
            self._look_at_fit(since=max(self._reviewed, now - REVIEWED) if self.track.s["moving"] else now)
            self.starter.lower_noise(self.track)
            self._refit_steps()
        if now >= self._rearm and self.warmup.steady:
            self.track.s["alarm"], self._rearm = ALARM, NEVER
        if now >= self._snapshots[-1][0] + SNAPSHOT:
            self._snapshots.append((now, self.track.save()))
        self._schedule()

    def _schedule(self) -> None:
        times = (self.warmup.due, self._hearing, self._review, self._rearm, self._snapshots[-1][0] + SNAPSHOT)
        self.due = min(time for time in times if time > self.count)

    def _take_over(self, track: Track) -> None:
        self.track, self._fitted_for = track, 0 * self._fitted_for
        self._disarm()
        track.s["excess"], track.s["calm"], self._pause = 0.0, self.count, LEAST_HEARING
        self._snapshots.clear()
        self._snapshots.append((self.count, track.save()))
        self._rearm = self.count if self._changes else NEVER
        self._review = min(self._review, self.count + REVIEW)

    def _disarm(self) -> None:
        self.track.s["alarm"], self._inquiry, self._hearing = math.inf, None, NEVER

    def _look_at_fit(self, since: int) -> None:
        s, now, numeric = self.track.s, self.count, self.track.numeric
        self._review = now + min(max((now - int(s["first"])) // 2, 4 * SEGMENT), REVIEW)
        if since == now or not s["evidence"]:
            return
        self.whiteness.add(self.tape.innovations(since, now), s["residual"])
        self._reviewed = now
        systematic = np.maximum(1 - self.warmup.floor(self.track) / s["R"], 0.0)
        states, parameters = self.whiteness.widening(systematic, float(s["evidence"]))
        room = s["ceiling"][numeric.parameters] / np.maximum(np.diag(self.track.parameters[1]), 1e-300)
        s["widening"][: numeric.nx] = states
        s["widening"][numeric.parameters] = np.clip(room, 1.0, parameters * self._overcount)
        if self.warmup.settled and self._undersampled is None:
            self._undersampled = undersampling(self.track, (now - 1) / self.rate)
            self.events.extend(self._undersampled)
        self._polluted |= self.whiteness.misfit  # the parameters keep what a spell of misfit taught them
        self.doubtful = self._polluted or bool(self._undersampled)
        if self.whiteness.misfit and not self._misfit_reported and self.warmup.overdue(self.track):
            latest = self.tape.innovations(max(int(s["first"]), now - 2 * REVIEW), now)
            self.events.append(self.whiteness.event((now - 1) / self.rate, latest, s["residual"]))
            self._misfit_reported = True

    def _refit_steps(self) -> None:
        """Stronger motion, or a stiffer estimate, may need more substeps. Finding out takes an eigenvalue problem."""
        sizes = np.abs(np.concatenate([self.track.s["peak"], self.track.parameters[0]]))
        if (np.abs(sizes - self._fitted_for) > REFIT * self._fitted_for).any():
            self.track.choose_substeps(self._least_substeps)
            self._fitted_for = sizes

    def _open_inquiry(self) -> None:
        now, onset, period = self.count, int(self.track.s["calm"]) + 1, self.starter.period
        self._disarm()
        # A change shows only after it has begun, so the suspects are set free earlier; more so if it came slowly.
        first = max(onset - int(min(max(period / 2, 8), SNAPSHOT)) - (now - onset), self._snapshots[0][0])
        saved = next(saved for count, saved in reversed(self._snapshots) if count <= first)
        before = self.track.copy(saved)
        self.tape.play(before, first, self.tape.blank(1))
        self._inquiry = Inquiry(before, self.tape, onset, now, self.warmup.floor(before), self.whiteness)
        self._hearing = now + int(min(max(FIRST_HEARING * period, LEAST_HEARING), LONGEST_HEARING / 4))

    def _hear(self) -> None:
        assert self._inquiry is not None
        inquiry, now = self._inquiry, self.count
        heard, period = now - inquiry.alarm, self.starter.period
        last = 1.5 * heard > min(max(4 * period, 4 * LEAST_HEARING), LONGEST_HEARING)
        verdict = inquiry.judge(self.track, early=heard < EARLY_HEARING * period, last=last)
        if verdict.undecided and not last:
            self._hearing = now + heard // 2
            return
        if verdict.events and self.before_change is None:
            self.before_change = inquiry.before.parameters
        self.events.extend(verdict.events)
        if trial := verdict.trial:
            self.tape.adopt(trial.tape, inquiry.before.count, now)
            self._take_over(trial.track)
            if verdict.events:
                self.warmup.end(self.track)  # a rerun would blend before and after
            return
        # A bad sensor or a rough model raises one alarm after another; hearing them all would triple the work.
        persistent = inquiry.alarm - self._dismissed < 2 * self._pause + SEGMENT
        self._pause = min(2 * self._pause, LONGEST_PAUSE) if persistent else LEAST_HEARING
        self._disarm()
        self.track.s["excess"], self.track.s["calm"] = 0.0, now
        self._dismissed, self._rearm = now, now + self._pause

    def _recover(self, last_output: Array) -> None:
        """Go on from a saved copy's parameters and offsets, with the motion unknown."""
        now, numeric = self.count, self.track.numeric
        track = self.track.copy(self._snapshots[max(len(self._snapshots) - 2, 0)][1])
        s, nx = track.s, numeric.nx
        again = now - self._last_divergence < ONE_DIVERGENCE
        if again or not self.warmup.settled:
            for view, value in zip(track.parameters, self._belief, strict=True):
                view[:] = value
            track.P[numeric.parameters, numeric.offsets] = track.P[numeric.offsets, numeric.parameters] = 0.0
            self.warmup.begin(now, lead_in=0)
            s["surge"], self._least_substeps = math.inf, min(2 * int(s["substeps"]), 16)
        spread = np.maximum(np.diag(track.P)[:nx], s["peak"] ** 2)
        track.z[:nx] = track.P[:nx] = track.P[:, :nx] = 0.0
        track.P[range(nx), range(nx)] = spread
        s["first"] = s["count"] = s["calm"] = now
        s["unbroken"], s["wait"], s["flags"] = 0, WINDOW, 0
        track.choose_substeps(self._least_substeps)
        self._take_over(track)
        self._reviewed = now
        self.tape.innovations(now - 1, now)[:] = np.nan

        reported = numeric.parameters.stop
        if len(last_output):
            last_output[0] = np.concatenate(
                [track.z[:reported], np.diag(track.P)[:reported], np.full(len(s["R"]), np.nan)]
            )
        if now > WINDOW or not self.starter.automatic:  # until the first survey the start is a placeholder
            if not again:
                message = (
                    "The filter lost the structure, and has started again from here. If this recurs, check the units,"
                    " signs and guesses with 'shakeid check'."
                )
                self.events.append(Event("divergence", (now - 1) / self.rate, message))
            self._last_divergence = now

    def for_another_pass(self, weight: float) -> Belief:
        """Where a further pass over the same samples should start."""
        return tempered(self.before_change or self.track.parameters, self.starter.prior, weight)

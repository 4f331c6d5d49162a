"""Decides what a run of surprising innovations means.

The filter is wound back to before the trouble, and run forward again under each explanation: nothing happened; the
states were kicked; an offset moved; one parameter changed; several did. A change must be the clear winner, and must
make the innovations ordinary again. docs/trust.md has the measured behaviour.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.estimates import Array, Event
from estimator.flags import TOLERANCE
from estimator.misfit import Whiteness
from estimator.tape import Tape
from estimator.track import Track

LEAST_CHANGE = 0.05  # smaller changes are followed without an event; real frames vary this much with amplitude
REOPENED = 0.3  # a suspect may move by this share of its value, or by its prior sd if that is more
NUDGED = 0.01  # the states may be kicked by that share of their peaks too, or only by this
SPILL, MOST_SPILL = 0.5, 0.2  # every parameter is reopened by this share of a relative change, up to this
MARGIN = 16.0  # in twice the log-likelihood
SIGNIFICANT, EARLY = 5.0, 8.0  # sd
ORDINARY = 2.0  # mean squared innovation
ROUGH = 4.0  # residuals of this many times the sensors' noise show a rough model, even before their colour does
RELIEF = 5.0  # a rough model is never ordinary, so a change must shrink that mean by this factor instead
SUDDEN_GROWTH = 10.0  # of the motion's energy; it shows errors of the model that gentle motion hid
MOST_SUSPECTS = 6
STUCK = 4  # equal readings in a row
LOOK_BACK = 1024  # samples; a lightly damped structure remembers a bad input for long

Indices = tuple[int, ...]


@dataclass(eq=False)
class Trial:
    opened: Indices  # places in z that were free to jump
    track: Track
    tape: Tape
    cost: float
    surprise: float  # the worst channel's mean squared innovation, once the jump was over


@dataclass(frozen=True)
class Verdict:
    """`trial`, if any, is the track to go on with."""

    trial: Trial | None = None
    events: tuple[Event, ...] = ()
    undecided: bool = False


class Inquiry:
    """One run of surprising innovations, between sample `before.count` and the alarm."""

    def __init__(self, before: Track, tape: Tape, onset: int, alarm: int, floor: Array, whiteness: Whiteness) -> None:
        """`floor` is the measures' own noise, and `whiteness` is that of the innovations before the trouble."""
        self.before, self._tape, self._onset, self.alarm = before, tape, onset, alarm
        s, numeric = before.s, before.numeric
        self._parameters = tuple(range(numeric.parameters.start, numeric.parameters.stop))
        self._energy = np.maximum(s["energy"][numeric.code.NU :], s["R"])
        # Correlated innovations overstate the evidence. Each trial's burst of noise already allows for about half.
        self._caution = whiteness.widening(np.zeros(len(floor)), 0.0)[0] ** 0.5
        # Whether the healthy model misfitted, and by what share of the motion.
        self._rough = bool(whiteness.coloured.any() or (s["R"] > ROUGH * floor).all())
        self._roughness = self._rough * float(np.sqrt(np.maximum(s["R"] - floor, 0) / self._energy).max())

    def judge(self, live: Track, *, early: bool, last: bool) -> Verdict:
        """An `early` verdict must be very clear, since waiting costs little. The `last` one takes what it can get."""
        if self._sensor_stuck(live.count):
            return Verdict()
        harmless, changes = self._trials(live)
        nothing, margin = harmless[0], MARGIN * self._caution
        best, *others = sorted(harmless + changes, key=lambda trial: trial.cost)
        if best.cost > nothing.cost - margin:
            return Verdict(undecided=nothing.surprise > TOLERANCE)
        rivals = [trial for trial in others if trial.cost < best.cost + margin]
        changed = [i for i in best.opened if i in self._parameters]
        # A kick mimics a small change for a while, so it is believed only once the change would have shown again.
        unclear = not changed or any(self._unclear(best, i, EARLY if early else SIGNIFICANT) for i in changed)
        if not self._convincing(best, nothing, live) or ((rivals or unclear) and not last):
            return Verdict(undecided=True)

        events = []
        if all(trial in changes and not self._rough for trial in rivals):  # a rough model's errors always tie
            events = [self._event(best, i, rivals) for i in changed if self._matters(best, i)]
        if changed and not events:
            # A small change hides for long, and meanwhile spoils the other parameters and the states.
            best = self._try((*range(live.numeric.nx), *self._parameters), live, NUDGED)
        elif rivals:  # leave them all open, for later samples to settle
            best = self._try(tuple({i for trial in (best, *rivals) for i in trial.opened}), live)
        # A rough model is left to the noise estimate: chasing its small errors would only make the parameters wander.
        if best.cost == np.inf or (self._rough and not events):
            return Verdict()
        self._spill(best, changed)
        return Verdict(best, tuple(events))

    def _spill(self, trial: Trial, changed: list[int]) -> None:
        """The others may have changed a little too, or taken some of the blame before the alarm."""
        z, P, ceiling = trial.track.z, trial.track.P, trial.track.s["ceiling"]
        size = max((abs(self._step(trial, i)[0]) / (abs(z[i]) + 1e-300) for i in changed), default=0.0)
        for i in self._parameters:
            P[i, i] += min((min(SPILL * size, MOST_SPILL) * z[i]) ** 2, max(ceiling[i] - P[i, i], 0.0))

    def _convincing(self, best: Trial, nothing: Trial, live: Track) -> bool:
        """Whether `best` makes the innovations ordinary again, by more than stronger motion could have spoilt them."""
        growth = max(float((live.s["energy"][live.numeric.code.NU :] / self._energy).max()), 1.0)
        relief = nothing.surprise / (best.surprise + 1e-300)
        if self._rough:
            return relief > RELIEF * growth
        ordinary = min(ORDINARY, 1.1 + 7 / (live.count - self.alarm) ** 0.5)
        return best.surprise < ordinary and (growth < SUDDEN_GROWTH or relief > growth / 2)

    def _trials(self, live: Track) -> tuple[list[Trial], list[Trial]]:
        """The explanations that leave the structure as it was, starting with none at all; and those that change it."""
        states, offsets = range(live.numeric.nx), range(live.numeric.offsets.start, live.numeric.offsets.stop)
        harmless = [self._try(opened, live) for opened in dict.fromkeys([(), tuple(states), tuple(offsets)])]
        harmless.append(self._try(tuple(states), live, NUDGED))
        if len(self._parameters) < 2:
            return harmless, [self._try((i,), live) for i in self._parameters]
        everything = self._try(self._parameters, live)
        suspects = sorted(self._parameters, key=lambda i: -self._z_score(everything, i))
        changes = [self._try((i,), live) for i in suspects[:MOST_SUSPECTS]]
        if everything.cost < min(trial.cost for trial in changes) - MARGIN * self._caution:
            several = tuple(i for i in self._parameters if self._z_score(everything, i) > SIGNIFICANT)
            changes.append(self._try(several, live) if len(several) > 1 else everything)
        return harmless, changes

    def _try(self, opened: Indices, live: Track, kick: float = REOPENED) -> Trial:
        """The onset is uncertain, so `opened` walk freely until just after the alarm. Then they are held to account."""
        track, first, now = self.before.copy(), self.before.count, live.count
        s, numeric, tape = track.s, track.numeric, self._tape.blank(now - first)
        reach = np.concatenate([
            kick * np.maximum(s["peak"], live.s["peak"]),
            np.maximum(REOPENED * np.abs(track.parameters[0]), np.sqrt(s["ceiling"][numeric.parameters])),
            np.sqrt(live.s["energy"][[sensor.offset is None for sensor in numeric.model.sensors]]),
        ])  # fmt: skip
        walk, held = np.zeros(len(reach)), self.alarm + (now - self.alarm) // 4
        walk[list(opened)] = reach[list(opened)] ** 2 / (held - first)
        s["cost"], s["scoring"], s["fixed_noise"], s["alarm"] = 0.0, 1, 1, np.inf
        s["q"] += walk[: numeric.nx] / s["dt"]
        s["walk"][numeric.nx : len(walk)] += walk[numeric.nx :]
        sound = self._tape.play(track, held, tape)
        s["q"], s["walk"] = self.before.s["q"], self.before.s["walk"]
        sound = sound and self._tape.play(track, now, tape)
        s["scoring"] = s["fixed_noise"] = 0
        squares = np.nan_to_num(tape.innovations(held, now)) ** 2
        return Trial(opened, track, tape, float(s["cost"]) if sound else np.inf, float(squares.mean(axis=0).max()))

    def _step(self, trial: Trial, i: int) -> tuple[float, float]:
        """How far z[i] moved, and the sd of that."""
        return float(trial.track.z[i] - self.before.z[i]), float(
            np.sqrt(abs(trial.track.P[i, i] + self.before.P[i, i]))
        )

    def _z_score(self, trial: Trial, i: int) -> float:
        step, sd = self._step(trial, i)
        return abs(step) / sd if np.isfinite(trial.cost) and sd > 0 else 0.0

    def _least_step(self, i: int) -> float:
        return max(LEAST_CHANGE, self._roughness / 2) * abs(float(self.before.z[i]))

    def _unclear(self, trial: Trial, i: int, significance: float) -> bool:
        """Whether more samples are needed to tell a change that matters from one that does not, or to size it."""
        step, sd = self._step(trial, i)
        sd *= self._caution**0.5
        return abs(abs(step) - self._least_step(i)) < 3 * sd or self._least_step(i) < abs(step) < significance * sd

    def _matters(self, trial: Trial, i: int) -> bool:
        """Whether the step is large, in itself and in its share of the forces. Light damping often moves tenfold."""
        step, numeric = self._step(trial, i)[0], self.before.numeric
        z = np.column_stack([self.before.z] * 2 * numeric.nx)
        z[: numeric.nx] = np.tile(np.diag(trial.track.s["peak"]), 2)
        z[i, numeric.nx :] += step
        old, new = np.split(numeric.call("slope", numeric.nx, z), 2, axis=1)
        share = np.abs(new - old).max(axis=1) / (np.abs(old).max(axis=1) + 1e-300)
        sure = self._z_score(trial, i) > SIGNIFICANT * self._caution**0.5
        return sure and abs(step) > self._least_step(i) and share.max() >= self._roughness / 2

    def _sensor_stuck(self, now: int) -> bool:
        """Whether a reading has gone flat, as a clipped or dead one does. A coarse converter's pauses do not count."""
        first = self.before.count
        y = self._tape.readings(max(first - LOOK_BACK, int(self.before.s["first"])), now)
        repeats = y[1:] == y[:-1]
        if not repeats.any():
            return False
        runs: Any = np.lib.stride_tricks.sliding_window_view(repeats, STUCK - 1, axis=0).all(axis=2)
        since = max(len(runs) - (now - first), 0)
        at_an_end = (y[STUCK - 1 :] >= np.fmax.reduce(y)) | (y[STUCK - 1 :] <= np.fmin.reduce(y))
        lately = runs[since:].any(axis=0) & ~runs[:since].any(axis=0)
        clipped = (runs & at_an_end).any(axis=0) & ~(runs & ~at_an_end)[since:].any(axis=0)
        exact = [sensor.hold or sensor.noise == 0 for sensor in self.before.numeric.model.sensors]
        return bool(((lately | clipped | runs[since:].all(axis=0)) & ~np.array(exact)).any())

    def _event(self, trial: Trial, i: int, rivals: list[Trial]) -> Event:
        dt, names = float(self.before.s["dt"]), self.before.numeric.model.names
        before, after, onset = float(self.before.z[i]), float(trial.track.z[i]), self._onset * dt
        size = (after - before) / abs(before) if before else 1.0
        message = (
            f"{names[i]} {'rose' if size > 0 else 'fell'} by {100 * abs(size):.0f} %, from {before:.4g} to {after:.4g},"
            f" at about {onset:.2f} s."
        )
        if others := sorted({j for rival in rivals for j in rival.opened} - set(trial.opened)):
            message += (
                f" A change in {' or '.join(names[j] for j in others)} would explain the readings nearly as well."
            )
        details = {"parameter": names[i], "onset": onset, "before": before, "after": after, "size": size}
        return Event("change", (trial.track.count - 1) * dt, message, details)  # type: ignore[arg-type]

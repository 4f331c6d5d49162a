"""Decides what a run of surprising innovations means.

The filter is wound back to before the trouble, and run forward again under each explanation: nothing happened; the
states were kicked; an offset moved; one parameter changed; several did. A change must be the clear winner, and must
make the innovations ordinary again.
"""

from dataclasses import dataclass

import numpy as np

from estimator.estimates import Array, Event
from estimator.tape import Tape
from estimator.track import Track

LEAST_CHANGE = 0.05  # smaller changes are followed without an event; real frames vary this much with amplitude
REOPENED = 0.3  # a suspect may move by this share of its value, or by its prior sd if that is more
MARGIN = 16.0  # in twice the log-likelihood
SIGNIFICANT = 5.0  # sd
ORDINARY = 2.0  # mean squared innovation
MOST_SUSPECTS = 6
STUCK = 4  # equal readings in a row

Indices = tuple[int, ...]


@dataclass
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

    def __init__(self, before: Track, tape: Tape, onset: int, alarm: int, floor: Array, inflation: float) -> None:
        """`floor` is the measures' own noise, and `inflation` says how far from white the innovations were."""
        self.before, self._tape, self._onset, self.alarm, self._inflation = before, tape, onset, alarm, inflation
        s, numeric = before.s, before.numeric
        self._parameters = tuple(range(numeric.parameters.start, numeric.parameters.stop))
        self._energy = np.maximum(s["energy"][numeric.code.NU :], s["R"])
        # How badly the healthy model fitted, as a share of the motion.
        self._roughness = float(np.sqrt(np.maximum(s["R"] - floor, 0) / self._energy).max()) if inflation > 1 else 0.0

    def judge(self, live: Track) -> Verdict:
        now, numeric = live.count, live.numeric
        if self._sensor_stuck(now):
            return Verdict()
        everything = self._try(self._parameters, live)
        singles = [self._try((i,), live) for i in self._suspects(everything)]
        harmless = [(), tuple(range(numeric.nx)), tuple(range(numeric.offsets.start, numeric.offsets.stop))]
        trials = [self._try(opened, live) for opened in dict.fromkeys(harmless)]
        nothing, margin = trials[0], MARGIN * self._inflation
        if len(singles) > 1 and everything.cost < min(trial.cost for trial in singles) - margin:
            several = tuple(i for i in self._parameters if self._z_score(everything, i) > SIGNIFICANT)
            singles += [self._try(several, live)] if len(several) > 1 else []

        best, *others = sorted(trials + singles, key=lambda trial: trial.cost)
        if best.cost > nothing.cost - margin:
            return Verdict(undecided=nothing.surprise > ORDINARY)
        # Where the model was already rough, its error grows with the motion.
        growth = (live.s["energy"][numeric.code.NU :] / self._energy).max() if self._roughness else 1.0
        if best.surprise > ORDINARY * max(growth, 1) or best.cost > others[0].cost - margin:
            return Verdict(undecided=True)
        changed = [i for i in best.opened if i in self._parameters]
        if any(self._unclear(best, i) for i in changed):
            return Verdict(undecided=True)
        events = tuple(self._event(best, i) for i in changed if self._matters(best, i))
        # A rough model is left to the noise estimate: chasing its small errors would only make the parameters wander.
        return Verdict(best, events) if events or not self._roughness else Verdict()

    def _try(self, opened: Indices, live: Track) -> Trial:
        """Let `opened` walk freely until the alarm, since the onset is uncertain, and then hold them to account."""
        track, first, now = self.before.copy(), self.before.count, live.count
        s, numeric, tape = track.s, track.numeric, self._tape.blank(now - first)
        reach = np.concatenate([
            REOPENED * np.maximum(s["peak"], live.s["peak"]),
            np.maximum(REOPENED * np.abs(track.parameters[0]), np.sqrt(s["ceiling"][numeric.parameters])),
            np.sqrt(live.s["energy"][[sensor.offset is None for sensor in numeric.model.sensors]]),
        ])  # fmt: skip
        walk = np.zeros(len(reach))
        walk[list(opened)] = reach[list(opened)] ** 2 / (self.alarm - first)
        s["cost"], s["scoring"], s["fixed_noise"], s["alarm"] = 0.0, 1, 1, np.inf
        s["q"] += walk[: numeric.nx] / s["dt"]
        s["walk"][numeric.nx : len(walk)] += walk[numeric.nx :]
        sound = self._tape.play(track, self.alarm, tape)
        s["q"], s["walk"] = self.before.s["q"], self.before.s["walk"]
        sound = sound and self._tape.play(track, now, tape)
        s["scoring"] = s["fixed_noise"] = 0
        squares = np.nan_to_num(tape.innovations(self.alarm, now)) ** 2
        return Trial(opened, track, tape, float(s["cost"]) if sound else np.inf, float(squares.mean(axis=0).max()))

    def _suspects(self, everything: Trial) -> Indices:
        return tuple(sorted(self._parameters, key=lambda i: -self._z_score(everything, i))[:MOST_SUSPECTS])

    def _step(self, trial: Trial, i: int) -> tuple[float, float]:
        """How far z[i] moved, and the sd of that."""
        return float(trial.track.z[i] - self.before.z[i]), float(
            np.sqrt(abs(trial.track.P[i, i] + self.before.P[i, i]))
        )

    def _z_score(self, trial: Trial, i: int) -> float:
        step, sd = self._step(trial, i)
        return abs(step) / sd if np.isfinite(trial.cost) and sd > 0 else 0.0

    def _least_step(self, i: int) -> float:
        return max(LEAST_CHANGE, self._roughness) * abs(float(self.before.z[i]))

    def _unclear(self, trial: Trial, i: int) -> bool:
        """Whether more samples are needed to tell a change that matters from one that does not."""
        step, sd = self._step(trial, i)
        sd *= self._inflation**0.5
        return abs(abs(step) - self._least_step(i)) < 3 * sd or self._least_step(i) < abs(step) < SIGNIFICANT * sd

    def _matters(self, trial: Trial, i: int) -> bool:
        """Whether the step is large, in itself and in its share of the forces. Light damping often moves tenfold."""
        step, numeric = self._step(trial, i)[0], self.before.numeric
        z = np.column_stack([self.before.z] * 2 * numeric.nx)
        z[: numeric.nx] = np.tile(np.diag(trial.track.s["peak"]), 2)
        z[i, numeric.nx :] += step
        old, new = np.split(numeric.call("slope", numeric.nx, z), 2, axis=1)
        share = np.abs(new - old).max(axis=1) / (np.abs(old).max(axis=1) + 1e-300)
        return abs(step) > self._least_step(i) and (not self._roughness or share.max() > self._roughness / 2)

    def _sensor_stuck(self, now: int) -> bool:
        """Whether a reading that used to vary has been flat, as a clipped or dead one is."""
        first = self.before.count
        y = self._tape.readings(max(first - 256, int(self.before.s["first"])), now)
        repeats = y[1:] == y[:-1]
        runs = np.lib.stride_tricks.sliding_window_view(repeats, STUCK - 1, axis=0).all(axis=2)
        since = max(len(runs) - (now - first), 0)
        at_the_end = (y[STUCK - 1 :] >= np.fmax.reduce(y)) | (y[STUCK - 1 :] <= np.fmin.reduce(y))
        lately = runs[since:].any(axis=0) & ~runs[:since].any(axis=0)
        clipped = (runs & at_the_end)[since:].any(axis=0) & (repeats.mean(axis=0) < 0.5)
        held = [sensor.hold or sensor.noise == 0 for sensor in self.before.numeric.model.sensors]
        return bool(((lately | clipped) & ~np.array(held)).any())

    def _event(self, trial: Trial, i: int) -> Event:
        dt, name = float(self.before.s["dt"]), self.before.numeric.model.names[i]
        before, after, onset = float(self.before.z[i]), float(trial.track.z[i]), self._onset * dt
        size = (after - before) / abs(before) if before else 1.0
        message = (
            f"{name} {'rose' if size > 0 else 'fell'} by {100 * abs(size):.0f} %, from {before:.4g} to {after:.4g},"
            f" at about {onset:.2f} s."
        )
        details = {"parameter": name, "onset": onset, "before": before, "after": after, "size": size}
        return Event("change", (trial.track.count - 1) * dt, message, details)  # type: ignore[arg-type]

"""A structure on a table: its true states, and what perfect sensors would read."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator.compiler.cache import load
from estimator.compiler.linearisation import constants_of
from estimator.compiler.numeric import NumericModel
from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.models.schemes import REFINEMENT
from estimator.simulation.motions import Motion

CHUNK = 512  # samples computed at a time, whatever size of block is asked for
STEP_ANGLE = 0.05  # radians of the fastest mode, or of the fastest motion, per step
LEAST_SUBSTEPS = 10
MOST_SUBSTEPS = 2000
LARGEST = 1e30


class Change(NamedTuple):
    """A parameter moves to `value`, along a straight line that starts at `time` and lasts `over` seconds."""

    parameter: int
    time: float
    over: float
    value: float


class Stretch(NamedTuple):
    """Consecutive samples, in SI."""

    first: int
    states: Array
    parameters: Array
    signals: Array  # per sensor, inputs first


@dataclass(frozen=True)
class Table:
    numeric: NumericModel
    rate: float
    parameters: Array  # the true values, before any change
    motions: Sequence[Motion]  # per input, in SI
    initial: Array  # the starting states
    delays: Array  # per sensor, s
    seed: Sequence[int]
    rest: float = 0.0  # s before the motions start
    changes: Sequence[Change] = ()  # in order of time
    substeps: int | None = None  # None: as many as the motion needs
    scheme: str | None = None  # None: Runge-Kutta steps, each followed by a kick

    def parameters_at(self, t: Array) -> Array:
        values = np.tile(self.parameters, (len(t), 1))
        for index, time, over, value in self.changes:
            share = np.clip((t - time) / over, 0, 1) if over else t >= time - 1e-9
            values[:, index] = (1 - share) * values[:, index] + share * value
        return values

    def stretches(self, samples: int) -> Iterator[Stretch]:
        """The first `samples` samples. Before time zero, a delayed sensor reads its first value."""
        inputs = len(self.motions)
        lags = np.ceil(self.delays[inputs:] * self.rate - 1e-9).astype(int)
        lead = max(-int(lags.min()), 0)  # a sensor with a negative delay reads ahead
        chunks = self._chunks(np.maximum(lags - self.delays[inputs:] * self.rate, 0))
        states, y = next(chunks)
        lines = [np.pad(y[:, j], (lag + lead, 0), mode="edge") for j, lag in enumerate(lags)]
        for first in range(0, samples, CHUNK):
            count = min(CHUNK, samples - first)
            while len(states) < count + lead:
                more, y = next(chunks)
                states = np.concatenate([states, more])
                lines = [np.concatenate([line, y[:, j]]) for j, line in enumerate(lines)]
            t = (first + np.arange(CHUNK)) / self.rate
            driven = [motion.at(t - self.delays[j] - self.rest)[:count] for j, motion in enumerate(self.motions)]
            signals = np.column_stack(driven + [line[lead : lead + count] for line in lines])
            if not (sound := (np.abs(np.hstack([states[:count], signals])) < LARGEST).all(axis=1)).all():
                raise ModelError(
                    f"the simulated structure's response is no longer a finite number at {t[sound.argmin()]:.4g} s. "
                    "Check that the parameters' `truth` values make it stable, and that the motion is not too strong.",
                    ("source",),
                )
            yield Stretch(first, states[:count], self.parameters_at(t[:count]), signals)
            states, lines = states[count:], [line[count:] for line in lines]

    def substeps_for(self, parameters: Array, swing: Array) -> int:
        """The steps per sample that states of this size need."""
        fastest = self.numeric.fastest(self.numeric.at_rest(parameters), swing)
        fastest = max([fastest, *(2 * np.pi * motion.top for motion in self.motions)])
        angle = STEP_ANGLE / REFINEMENT[self.scheme or "runge_kutta"]
        return max(LEAST_SUBSTEPS, math.ceil(min(fastest / self.rate / angle, 1e9)))

    def _chunks(self, phases: Array) -> Iterator[tuple[Array, Array]]:
        """The states and the measures, endlessly. A chunk in which the structure stiffened is redone more finely."""
        numeric = self.numeric
        z = numeric.at_rest(self.parameters)
        u = np.concatenate([self._drive(0, 1)[0], np.zeros(numeric.code.NS)])
        numeric.code.datums.py_func(u, z)
        z[: numeric.nx] += self.initial
        swing, judged = np.abs(self.initial), self.parameters
        substeps = self.substeps or min(self.substeps_for(judged, swing), MOST_SUBSTEPS)
        for first in itertools.count(0, CHUNK):
            while True:
                end, x, y = self._advance(z, first, substeps, phases)
                reached, now, needed = np.abs(x).max(axis=0), end[numeric.parameters], 0
                if not (reached < LARGEST).all():
                    needed = 4 * substeps
                elif (reached > 1.2 * swing).any() or not np.allclose(now, judged, rtol=0.1, atol=0):
                    swing, judged = np.maximum(swing, reached), now
                    needed = self.substeps_for(judged, swing)
                if self.substeps or needed <= 1.5 * substeps or substeps == MOST_SUBSTEPS:
                    break
                substeps = min(needed, MOST_SUBSTEPS)
            z = end
            yield x, y

    def _advance(self, start: Array, first: int, substeps: int, phases: Array) -> tuple[Array, Array, Array]:
        """One chunk. Each measure is read when its share `phases` of a sample has gone."""
        numeric, model, h = self.numeric, self.numeric.model, 1 / (self.rate * substeps)
        intensity = np.array([state.process_noise for state in model.states])
        kicks = self._kicks(intensity, first, substeps, h)
        taps = np.maximum(1 - np.abs(np.arange(substeps + 1)[:, None] - phases * substeps), 0)
        taps = np.column_stack([taps, taps.sum(axis=1)])
        held = np.array([sensor.hold for sensor in model.inputs] * 2 + [False], dtype=float)
        parameters = self.parameters_at((first + np.arange(CHUNK)) / self.rate)
        z, x, y = start.copy(), np.empty((CHUNK, numeric.nx)), np.zeros((CHUNK, len(model.measures)))
        code, run = load(model, "model", self.scheme), load(model, "simulate", self.scheme).run
        drive = self._drive(first, substeps)
        # A model's matrix is taken afresh whenever the parameters change.
        changed = np.flatnonzero(np.diff(parameters, axis=0).any(axis=1) & bool(model.matrix)) + 1
        for a, b in itertools.pairwise([0, *changed, CHUNK]):
            c, own_kicks = (
                constants_of(code, model, parameters[a], slopes=False),
                kicks[min(a * substeps, len(kicks) - 1) :],
            )
            run(
                z, c, intensity**2, h, drive[2 * a * substeps :], held, parameters[a:b], own_kicks, taps, x[a:b], y[a:b]
            )
        return z, x, y

    def _kicks(self, intensity: Array, first: int, substeps: int, h: float) -> Array:
        """Per step of a chunk, the states' Brownian increments and then, for a scheme, their further integrals."""
        noisy, terms = np.flatnonzero(intensity), 3 if self.scheme else 1
        kicks = np.zeros((CHUNK * substeps if len(noisy) else 1, terms, len(intensity)))
        draws = np.random.default_rng([*self.seed, first]).standard_normal((terms, len(kicks), len(noisy)))
        if self.scheme:
            integrals = load(self.numeric.model, "stochastic", self.scheme).integrals.py_func
            kicks[:, :, noisy] = np.stack(integrals(*draws, h), axis=1) * intensity[noisy]
        else:
            kicks[:, 0, noisy] = draws[0] * intensity[noisy] * math.sqrt(h)
        return kicks.reshape(len(kicks), -1)

    def _drive(self, first: int, substeps: int) -> Array:
        """The inputs, their rates and the time, at every half step of a chunk."""
        model, count = self.numeric.model, len(self.motions)
        t = (first + np.arange(2 * CHUNK * substeps + 2) / (2 * substeps)) / self.rate
        drive = np.zeros((len(t), 2 * count + 1))
        drive[:, -1] = t
        for j, (motion, sensor) in enumerate(zip(self.motions, model.inputs, strict=True)):
            when = t
            if sensor.hold:
                when = np.floor((t + self.delays[j]) * self.rate + 1e-6) / self.rate - self.delays[j]
            drive[:, j] = motion.at(when - self.rest)
            if model.drives[sensor.reads].needs_rate:
                drive[:, count + j] = motion.rate_at(when - self.rest)
        return drive

"""The Gaussian filters: a compiled track, and the supervision that lets it run untuned."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from estimator.errors import ModelError
from estimator.estimates import INFORMED_SHARE, Array, Estimate, Estimates, Event, Mode
from estimator.flags import DIVERGED, SURGE
from estimator.model import Model
from estimator.modes import find_modes
from estimator.numeric import NumericModel
from estimator.starting import Starter
from estimator.tape import Tape
from estimator.track import Track
from estimator.warmup import WarmUp


class GaussianFilter:
    kernels: ClassVar[str]

    @dataclass(frozen=True)
    class Options:
        pass

    def __init__(self, model: Model, rate: float, options: Options, seed: int = 0) -> None:
        self.model, self.rate = model, rate
        self.events: list[Event] = []
        self.numeric = NumericModel(model)
        self.starter = Starter(self._blank())
        self.tape = Tape(model)
        self.warmup = WarmUp(self.starter, self.tape)
        self.track = None
        self.count = 0

    def _blank(self):
        return Track(self.numeric, self.kernels, 1 / self.rate)

    def step(self, row):
        self.process(np.asarray(row)[None])

    def process(self, rows: ArrayLike) -> Estimates:
        rows = np.ascontiguousarray(rows, dtype=float)
        n = len(self.model.names)
        out = np.empty((len(rows), 2 * n + len(self.model.measures)))
        first, done = self.count, 0
        if self.track is None and len(rows):
            self.track = self.starter.start(0, self.starter.survey(self.tape.in_si(rows[:1])), self.starter.prior)
            self.track.s["wait"] = 32
        while done < len(rows):
            stop = done + self.warmup.due - self.count
            done += self.track.run(rows[done:stop], self.tape.ring, out[done:])
            self.count = first + done
            flags = self.track.s["flags"]
            self.track.s["flags"] = 0
            if flags & DIVERGED:
                self.events.append(Event("divergence", self.count / self.rate, ""))
                self.track = self.starter.start(self.count, self.starter.survey(self.tape.readings(max(0,self.count-64),self.count)), self.starter.prior)
                self.warmup.begin(self.count)
            elif flags & SURGE:
                self.warmup.on_surge(self.track)
            if self.count >= self.warmup.due:
                self.track = self.warmup.attend(self.track)
        return Estimates(first, self.rate, self.model.names, out[:, :n], out[:, n : 2 * n], out[:, 2 * n :])

    @property
    def parameters(self):
        m, P = self.track.parameters if self.track else self.starter.prior
        return {p.name: Estimate(float(m[i]), float(P[i, i] ** 0.5), bool(P[i, i] ** 0.5 < INFORMED_SHARE * p.sd)) for i, p in enumerate(self.model.parameters)}

    @property
    def states(self):
        return {p.name: Estimate(float(self.track.z[i]), float(self.track.P[i, i] ** 0.5)) for i, p in enumerate(self.model.states)}

    @property
    def modes(self):
        return find_modes(self.numeric, *(self.track.parameters if self.track else self.starter.prior))

    @property
    def nis(self):
        return float(self.track.s["nis"] / self.track.s["readings"]) if self.track and self.track.s["readings"] else None

    @property
    def diagnostics(self):
        return {}


class Ekf(GaussianFilter):
    kernels = "ekf"


class Ukf(GaussianFilter):
    kernels = "ukf"

"""Judges wirings by how well the extended Kalman filter follows the record under each.

It needs neither a linear model nor broad-band motion, but it can only try faults one at a time, from a short list.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimator.checks.wiring import USUAL_RATIOS, Wiring
from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.filters.gaussian import Ekf
from estimator.fitting.free_run import free_run
from estimator.models.description import Model
from estimator.signals.spectra import BANDS, noise_floor, periodogram

SAMPLES = 8192
CLOSE = 1.6  # a filter whose errors have this many times the noise's variance leaves nothing to explain
BETTER = 2.0  # a fault must cut the errors' variance by this factor
REPRODUCED = 0.15  # of a channel's sd
TIE = 0.15  # in the score
DIVERGED = 1e30  # stands for an error that is not finite
ROUNDS = 3
MOST_SENSORS = 6  # with more, only signs are tried


class Trial(NamedTuple):
    wiring: Wiring
    score: float  # the log of the prediction errors' variance over the noise's, summed over the measures
    parameters: dict[str, float]


class Trials:
    """`model` takes its sensors' columns in order. A dead measure's column is NaN."""

    def __init__(self, model: Model, columns: Array, rate: float) -> None:
        self.model, self.columns, self.rate = model, columns, rate
        self.inputs, self.live = len(model.inputs), np.isfinite(columns[0])
        power = periodogram(columns)
        band = len(power) if model.bandwidth is None else int(1.5 * model.bandwidth / rate * len(power))
        self.noise = noise_floor(power[1 : band + BANDS])

    def run(self, wiring: Wiring) -> Trial:
        rows, nu = wiring.undo(self.columns, self.rate), self.inputs
        ekf = Ekf(self.model, self.rate, Ekf.Options(changes=False))
        with np.errstate(all="ignore"):
            errors = ((rows[:, nu:] - ekf.process(rows).predicted) * wiring.gain[nu:])[len(rows) // 3 :] ** 2
            excess = np.nan_to_num(errors / self.noise[wiring.source[nu:]], nan=DIVERGED, posinf=DIVERGED)
        score = float(np.log(np.maximum(excess.mean(axis=0), 1))[self.live[nu:]].sum())
        return Trial(wiring, score, {name: found.mean for name, found in ekf.parameters.items()})

    def explains(self, trial: Trial) -> bool:
        """Whether the filter's errors are only noise, or its model reproduces the record from the inputs alone."""
        nu, live = self.inputs, self.live[self.inputs :]
        if trial.score < np.log(CLOSE) * live.sum():
            return True
        rows = trial.wiring.undo(self.columns, self.rate)
        try:
            with np.errstate(all="ignore"):
                errors = (free_run(self.model, self.rate, trial.parameters, rows) - rows[:, nu:]).std(axis=0)
        except ModelError:  # these parameters make no structure
            return False
        return bool((errors < REPRODUCED * rows[:, nu:].std(axis=0))[live].all())

    def search(self) -> tuple[Trial, bool]:
        """The wiring that the record bears out, and whether any did."""
        best = written = self.run(Wiring.as_written(len(self.live)))
        for _ in range(ROUNDS):
            if self.explains(best):
                return best, True
            start = best
            for trial in map(self.run, self._neighbours(start.wiring)):
                if trial.score < min(best.score - TIE, start.score - np.log(BETTER)):
                    best = trial
            if best is start:
                break
        # One fault can stand in for another that is not on the list, so only a full explanation counts.
        return (best, True) if self.explains(best) else (written, False)

    def _neighbours(self, wiring: Wiring) -> Iterator[Wiring]:
        """The likeliest first, since they win ties."""
        sensors = np.flatnonzero(self.live)[::-1].tolist()
        yield from (wiring.scaled(j, -1) for j in sensors)
        if len(sensors) <= MOST_SENSORS:
            yield from (wiring.swapped(a, b) for a, b in itertools.combinations(sensors, 2))
            ratios = () if self.model.massless else USUAL_RATIOS  # with no mass, the parameters absorb any scale
            for factor, j, power in itertools.product(ratios, sensors, (1, -1)):
                if abs(wiring.gain[j]) == 1:
                    yield wiring.scaled(j, factor**power)

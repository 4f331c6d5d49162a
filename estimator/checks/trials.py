"""Judges wirings by how well the extended Kalman filter follows the record under each.

It needs neither a linear model nor broad-band motion, but it can only try faults one at a time, from a short list.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from estimator.checks.spectra import noise_floor
from estimator.checks.wiring import GRAVITY, Wiring
from estimator.estimates import Array
from estimator.filters.gaussian import Ekf
from estimator.model import Model

SAMPLES = 8192
CLOSE = 1.6  # a filter whose errors have this many times the noise's variance leaves nothing to explain
BETTER = 2.0  # a fault must cut the errors' variance by this factor
OVERWHELMING = 100.0  # or by this one, when the errors stay well above the noise
TIE = 0.15  # in the score
ROUNDS = 3
MOST_SENSORS = 8  # with more, only signs are tried
FACTORS = (GRAVITY, 1000.0, 100.0, 2.0)


class Trials:
    """`model` takes its sensors' columns in order. A dead measure's column is NaN."""

    def __init__(self, model: Model, columns: Array, rate: float) -> None:
        self.model, self.columns, self.rate = model, columns, rate
        self.inputs, self.live = len(model.inputs), np.isfinite(columns[0])
        taper = np.hanning(len(columns))[:, None]
        lines = np.fft.rfft(taper * np.nan_to_num(columns - columns.mean(axis=0)), axis=0)
        band = len(lines) if model.bandwidth is None else int(1.5 * model.bandwidth / rate * len(lines))
        self.noise = noise_floor(np.abs(lines[1 : band + 8]) ** 2 / (taper**2).sum())

    def score(self, wiring: Wiring) -> float:
        """The log of the prediction errors' variance over the noise's, summed over the measures."""
        rows, nu = wiring.undo(self.columns, self.rate), self.inputs
        with np.errstate(all="ignore"):
            predicted = Ekf(self.model, self.rate, Ekf.Options(changes=False)).process(rows).predicted
            errors = ((rows[:, nu:] - predicted) * wiring.gain[nu:])[len(rows) // 3 :] ** 2
            excess = np.nan_to_num(errors / self.noise[wiring.source[nu:]], nan=1e30, posinf=1e30)
        return float(np.log(np.maximum(excess.mean(axis=0), 1))[self.live[nu:]].sum())

    def close(self, score: float) -> bool:
        return bool(score < np.log(CLOSE) * self.live[self.inputs :].sum())

    def prefers(self, score: float, written: float) -> bool:
        return bool(written - score > np.log(BETTER if self.close(score) else OVERWHELMING))

    def search(self) -> tuple[Wiring, bool]:
        """The wiring that the record bears out, and whether the filter then follows it down to the noise."""
        best = written = Wiring.as_written(len(self.live))
        score = first = self.score(written)
        for _ in range(ROUNDS):
            before, start = score, best
            for wiring in () if self.close(score) else self._neighbours(start):
                if (found := self.score(wiring)) < min(score - TIE, before - np.log(BETTER)):
                    best, score = wiring, found
            if best is start:
                break
        # One fault can stand in for another that is not on the list, so only a full explanation counts.
        return (best, True) if self.close(score) and self.prefers(score, first) else (written, self.close(first))

    def _neighbours(self, wiring: Wiring) -> Iterator[Wiring]:
        """The likeliest first, since they win ties."""
        sensors = np.flatnonzero(self.live)[::-1].tolist()
        yield from (wiring.scaled(j, -1) for j in sensors)
        if len(sensors) <= MOST_SENSORS:
            yield from (wiring.swapped(a, b) for a, b in itertools.combinations(sensors, 2))
            for factor, j, power in itertools.product(FACTORS, sensors, (1, -1)):
                if abs(wiring.gain[j]) == 1:
                    yield wiring.scaled(j, factor**power)

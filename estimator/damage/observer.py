"""Residuals from a state observer, for any model and any sensors: a predictor that follows the readings closely."""

import copy
from typing import Self

import numpy as np

from estimator.damage.amplitude import PRIOR_SD
from estimator.damage.residuals import Delay, Residuals
from estimator.estimates import ROUNDING, TINY, Array
from estimator.fitting.least_squares import least_squares
from estimator.fitting.predictor import follow_closely, hold_for_tracing, trace
from estimator.signals.readings import medians
from estimator.tuning.compiled_filter import CompiledFilter
from estimator.tuning.history import Conversion
from estimator.tuning.initialiser import ROUGH_WORTH
from estimator.tuning.specimen import Specimen

HIGH_PASS = 0.1  # of the slowest mode's frequency: how fast the measures' offsets are followed
FITTED = 16  # periods that its parameters are fitted to
INPUT_LAGS = 4


class Observer:
    settling = 0.5

    def __init__(self, specimen: Specimen, units: Array, rows: Array, dt: float, *, averaged: bool) -> None:
        """`rows` are readings of the healthy specimen, `dt` apart. They may each be `averaged` from several."""
        numeric, omega = specimen.numeric, 2 * np.pi / specimen.period
        self._units, self._largest = units, specimen.largest_state
        self._nu, self._in_si = len(numeric.model.inputs), Conversion(numeric.model)
        readings = self._in_si(rows)
        self._rest = medians(readings)
        peaks = np.fmax.reduce(np.abs(readings - self._rest), axis=0, initial=ROUNDING**2)[self._nu :]
        self._scale = 3 / peaks

        self.needed = [sensor.column for sensor in numeric.model.inputs]
        self.measures = [sensor.column for sensor in numeric.model.measures]
        self._blank = kalman = CompiledFilter(numeric, "ekf", dt)
        s, kalman.z[:] = kalman.s, specimen.z
        follow_closely(kalman, specimen.peak, peaks, specimen.period)
        s.activity.level, s.activity.gain = self._rest, min(omega * dt, 1.0)
        s.channels.hold *= not averaged
        drifting = [sensor.offset is None for sensor in numeric.model.measures]
        s.model.walk[len(kalman.z) - sum(drifting) :] = s.noise.R[drifting] * (HIGH_PASS * omega * dt) ** 2
        kalman.P[: numeric.nx, : numeric.nx] = np.diag(specimen.peak**2)
        hold_for_tracing(kalman, specimen.parameters, units)
        kalman.choose_substeps(swing=specimen.peak)
        self._fit(rows[: round(FITTED * specimen.period / dt)], round(self.settling * specimen.period / dt))
        self._restart()

    def _fit(self, rows: Array, settled: int) -> None:
        """Move the parameters to where the observer predicts best, so that the baseline has least to cancel."""
        blank, units = self._blank, self._units

        def terms(parameters: Array) -> Array | None:
            kalman = blank.copy()
            kalman.parameters[0][:] = parameters
            found = trace(kalman, rows)
            return found.terms[settled:] if found.sound else None

        start = blank.parameters[0].copy()
        fitted = least_squares(terms, start, (start, np.diag((PRIOR_SD * units) ** 2)), blank.bounds, ROUGH_WORTH)
        blank.parameters[0][:] = mean = fitted.belief[0]
        # A change is reported as a share of the observer's own value.
        self.shares = np.where(np.abs(start) == units, units / (np.abs(mean) + TINY), 1.0).clip(0.5, 2)
        self.bounds = (blank.bounds[0] - mean) / units, (blank.bounds[1] - mean) / units

    def _restart(self) -> None:
        self._kalman, self._states, self._inputs = self._blank.copy(), Delay(1), Delay(INPUT_LAGS)
        self._change = 0 * self._units

    def started(self) -> Self:
        fresh = copy.copy(self)
        fresh._restart()
        return fresh

    def moved(self, change: Array) -> Self:
        """A copy that goes on from here with changed parameters. Its slopes ψ are those of a change made now."""
        other = copy.copy(self)
        other._states, other._inputs = copy.copy(self._states), copy.copy(self._inputs)
        other._kalman = self._kalman.copy()
        mean, probes = self._blank.parameters
        other._kalman.set_parameters((mean + self._units * change, probes), hold=True)
        other._change = change
        return other

    def run(self, rows: Array) -> Residuals:
        states, inputs, terms, sound = trace(self._kalman, rows)
        if not sound:  # the last rows show nothing, and it starts again
            self._kalman = self.started().moved(self._change)._kalman
        terms[:, :, 1:] *= self._units
        terms[:, :, 0] += terms[:, :, 1:] @ self._change  # errors are against the healthy parameters
        excitation = self._inputs(inputs - self._rest[: self._nu]).reshape(len(rows), -1)
        regressors = np.hstack([self._states(states)[:, 1], excitation, np.ones((len(rows), 1))])
        response = (self._in_si(rows) - self._rest)[:, self._nu :] * self._scale
        response = np.where(response == response, response, 0.0)
        return Residuals(terms, regressors, excitation, response, states[:, self._largest])

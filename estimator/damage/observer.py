"""Residuals from a state observer, for any model and any sensors.

The observer is the model's EKF with its parameters held and with so much process noise that it follows the readings
closely. The parameters keep a tiny variance, so their covariance with each innovation is that innovation's slope ψ.
"""

import copy
from typing import Self

import numpy as np

from estimator.damage.residuals import Delay, Estimator, Residuals, Specimen
from estimator.estimates import Array
from estimator.signals.readings import medians
from estimator.tuning.compiled_filter import CompiledFilter
from estimator.tuning.history import Conversion

NOISE = 0.03  # of each state's and reading's peak. Equal shares damp the observer's modes by about a half
PROBE = 1e-6  # the parameters' sd, in their units of change
HIGH_PASS = 0.1  # of the slowest mode's frequency: how fast the measures' offsets are followed
SETTLED = 4  # periods, after which a linear model's gain is within 1 % of steady, that of the offsets included
CONVERGED = 0.005  # a step of the parameters, in their units of change, that the baseline cancels with ease
INPUT_LAGS = 4
STEPS, SIZING_STEPS = 4, 12  # of the searches for the best parameters, and for the size of a change


class Observer:
    settling = 0.5

    def __init__(self, specimen: Specimen, units: Array, rows: Array, dt: float, *, averaged: bool) -> None:
        """`rows` are readings of the healthy specimen, `dt` apart. They may each be `averaged` from several."""
        numeric, omega = specimen.numeric, 2 * np.pi / specimen.period
        self._numeric, self._units, self._largest = numeric, units, specimen.largest_state
        self._nu, self._in_si = len(numeric.model.inputs), Conversion(numeric.model)
        readings = self._in_si(rows)
        self._rest = medians(readings)
        peaks = np.fmax.reduce(np.abs(readings - self._rest), axis=0, initial=1e-30)[self._nu :]
        self._scale, self._history = 3 / peaks, np.empty((1, rows.shape[1] + len(peaks)))

        self.needed = [sensor.column for sensor in numeric.model.inputs]
        self._blank = kalman = CompiledFilter(numeric, "ekf", dt)
        s, kalman.z[:] = kalman.s, specimen.z
        s.innovations.tracing = s.noise.fixed = 1
        s.noise.R = s.noise.earlier = (NOISE * peaks) ** 2
        s.model.q, s.model.walk, s.health.reach = (NOISE * omega * specimen.peak) ** 2 * dt, 0.0, np.inf
        s.activity.level, s.activity.gain = self._rest, min(omega * dt, 1.0)
        s.channels.hold *= not averaged
        drifting = [sensor.offset is None for sensor in numeric.model.measures]
        s.model.walk[len(kalman.z) - sum(drifting) :] = s.noise.R[drifting] * (HIGH_PASS * omega * dt) ** 2
        kalman.P[: numeric.nx, : numeric.nx] = np.diag(specimen.peak**2)
        kalman.set_parameters((specimen.parameters, np.diag((PROBE * units) ** 2)), hold=True)
        kalman.choose_substeps(swing=specimen.peak)
        s.settling = round(SETTLED * specimen.period / dt) * numeric.linear  # type: ignore[attr-defined]
        self._restart()
        self._period, self._rescale = round(specimen.period / dt), np.ones(len(units))

    def refine(self, rows: Array) -> None:
        """Move the parameters to where the observer predicts best, so that the baseline has least to cancel."""
        mean, rows, settled = self._blank.parameters[0], rows[: 16 * self._period], self._period // 2
        own, best = np.abs(mean) == self._units, (np.inf, mean.copy())
        for _ in range(STEPS):
            terms = self.started().run(rows).terms[settled:].reshape(-1, 1 + len(mean))
            gram = terms.T @ terms
            if not gram[0, 0] < best[0]:
                break
            best = gram[0, 0], mean.copy()
            step = np.linalg.solve(gram[1:, 1:] + gram[0, 0] * np.eye(len(mean)) + 1e-300, gram[1:, 0])
            if np.abs(step).max() < CONVERGED:
                break
            mean[:] = self._bounded(mean + self._units * step)
        mean[:] = best[1]
        # A change is reported as a share of the observer's own value.
        self._rescale = np.where(own, self._units / (np.abs(mean) + 1e-300), 1.0).clip(0.5, 2)
        self._restart()

    def _bounded(self, parameters: Array) -> Array:
        """No nearer to a bound than a tenth of the way from it."""
        s, count, now = self._blank.s, len(parameters), self._blank.parameters[0]
        return np.clip(parameters, 0.9 * s.model.low[:count] + 0.1 * now, 0.9 * s.model.high[:count] + 0.1 * now)

    def _restart(self) -> None:
        self._kalman, self._states, self._inputs = self._blank.copy(), Delay(1), Delay(INPUT_LAGS)

    def started(self) -> Self:
        fresh = copy.copy(self)
        fresh._restart()
        return fresh

    def run(self, rows: Array) -> Residuals:
        nx, nu, ny, count = self._numeric.nx, self._nu, len(self._scale), len(rows)
        out = np.zeros((count, nx + nu + ny * (1 + len(self._units))))
        if (taken := self._kalman.run(np.ascontiguousarray(rows), self._history, out)) < count or self._kalman.flags[0]:
            out[taken - 1] = 0.0  # it diverged, so these rows show nothing and it starts again
            self._kalman = self._blank.copy()
        errors, slopes = out[:, nx + nu : nx + nu + ny, None], out[:, nx + nu + ny :].reshape(count, ny, -1)
        terms = np.concatenate([np.where(errors == errors, errors, 0.0), slopes / (PROBE**2 * self._units)], axis=2)
        excitation = self._inputs(out[:, nx : nx + nu] - self._rest[:nu]).reshape(count, -1)
        regressors = np.hstack([self._states(out[:, :nx])[:, 1], excitation, np.ones((count, 1))])
        response = (self._in_si(rows) - self._rest)[:, nu:] * self._scale
        response = np.where(response == response, response, 0.0)
        return Residuals(terms, regressors, excitation, response, out[:, self._largest])

    def size(self, apparent: Array, rows: Array, estimate: Estimator) -> Array:
        """The observer's states lag a large change, which biases ψ. Simulating the change shows by how much."""
        lead = self.started()
        lead.run(rows[: len(rows) // 4])

        def seen(change: Array) -> Array:
            observer = self.started()
            observer._kalman = lead._kalman.copy()
            return estimate(observer.run(lead._simulate(change, rows[len(rows) // 4 :])).terms)

        change, slope = 0.75 * apparent, np.eye(len(apparent))
        tried = [(change, miss := seen(change) - apparent)]
        while len(tried) < SIZING_STEPS and np.abs(miss).max() > 0.01 * np.abs(apparent).max():  # Broyden's method
            step = -np.linalg.lstsq(slope, miss)[0]
            if not step @ step > 0:  # nothing that the bounds allow comes any nearer
                break
            step *= min(1.0, 0.5 * np.abs(apparent).max() / np.abs(step).max())
            change, miss = change + step, seen(change + step) - apparent
            if not np.isfinite(miss @ miss):  # that model runs away
                break
            slope += np.outer(miss - tried[-1][1] - slope @ step, step) / (step @ step)
            tried.append((change, miss))
        change, miss = min(tried, key=lambda pair: pair[1] @ pair[1])
        return self._rescale * (change if miss @ miss < 0.1 * apparent @ apparent else apparent)

    def _simulate(self, change: Array, rows: Array) -> Array:
        """`rows`, with the measures that the changed model gives as it runs free from the observer's state."""
        kalman, model = self._kalman.copy(), self._numeric.model
        kalman.parameters[0][:] = self._bounded(kalman.parameters[0] + self._units * change)
        kalman.s.innovations.tracing = 0
        columns, rows = [sensor.column for sensor in model.measures], rows.copy()
        rows[:, columns], out = np.nan, np.full((len(rows), 2 * len(model.names) + len(columns)), np.nan)
        kalman.run(rows, self._history, out)
        rows[:, columns] = out[:, -len(columns) :]
        return rows

"""Fits the model to a record's spectral lines, with a gain and a delay of its own for each channel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.checks.linear import MAX_COORDINATE, PULL, Linear
from estimator.checks.robust import robust_fit
from estimator.checks.spectra import CLEAR, Spectra
from estimator.checks.wiring import Wiring
from estimator.estimates import ROUNDING, TINY, Array

LINES = 240
MODEL_ERROR = 0.1  # of a line's size: the least that a real structure misses its model by
LONGEST_DELAY = 1 / 12  # of the record
MOST_LAGS = 2000  # on either side of zero


@dataclass(frozen=True)
class Fit:
    wiring: Wiring
    q: Array
    jump: Array
    cost: float = np.inf  # per line, summed over the measures
    errors: Array | None = None  # per live measure: the usual miss, as a share of a clear line


class Comparison:
    """`sizes` turns a column into SI, once it is given to that sensor. `roles` are the measures that are alive."""

    def __init__(self, linear: Linear, spectra: Spectra, lines: np.ndarray, sizes: Array, roles: np.ndarray) -> None:
        self.linear, self.spectra, self.sizes, self.roles = linear, spectra, sizes, roles
        self.nu, self.sensors = linear.nu, linear.nu + roles
        self.lines = lines = lines[spectra.spread(lines, max(LINES, 12 * linear.nx))]
        self._needed = np.union1d(lines, lines + 1)
        self._below = np.searchsorted(self._needed, lines)
        self._s = spectra.s[self._needed]
        held = np.array([sensor.hold for sensor in linear.numeric.model.inputs])
        step = self._s[:, None] / spectra.rate
        self._hold = np.where(held, -np.expm1(-step) / step, 1)
        self._level = (spectra.power[lines] + spectra.smooth[lines]) / 2
        self._weight = (2 * spectra.floor + MODEL_ERROR**2 * self._level) ** -0.5
        self.omega = 2 * np.pi * spectra.frequency[lines]

    def align(self, q: Array, wiring: Wiring) -> Fit:
        """Give each measure the sign, gain and delay that suit these parameters, from its phases."""
        wiring = replace(
            wiring, gain=np.where(np.arange(len(self.sizes)) < self.nu, wiring.gain, 1.0), delay=0 * wiring.delay
        )
        columns, jump = wiring.source[self.sensors], np.zeros(self.linear.nx)
        model = self._taper(self._predict(q, jump, wiring, slopes=False)[0]) + TINY
        measured, trust = self.spectra.tapered[self.lines][:, columns], self._clear(columns) + ROUNDING
        lags, turns = self._lags
        agreement = (turns @ (trust * np.exp(1j * np.angle(measured * model.conj())))).real
        near = 1 - 0.15 * np.tanh(np.abs(lags) * self.omega.mean() / np.pi)  # half a period late looks like reversed
        best = (np.abs(agreement) * near[:, None]).argmax(axis=0)
        ratios = np.log(np.abs(measured / model) + TINY)
        size = np.exp((trust * ratios).sum(axis=0) / trust.sum(axis=0))
        wiring.gain[self.sensors] = np.copysign(size, agreement[best, np.arange(len(best))])
        wiring.delay[self.sensors] = lags[best]
        return Fit(wiring, q, jump)

    def refine(self, fit: Fit, gains: np.ndarray, delays: np.ndarray) -> Fit:
        """Fit the parameters, and the gains and delays that are marked. The other gains become ±1, and delays zero."""
        wiring, count = fit.wiring, len(self.sizes)
        cuts = np.cumsum([len(fit.q), len(fit.jump), count])
        p = np.concatenate([fit.q, fit.jump, np.log(np.abs(wiring.gain)), wiring.delay])
        limit = np.concatenate(
            [0 * fit.q + MAX_COORDINATE, 0 * fit.jump + np.inf, 40.0 * gains, self.spectra.duration * delays]
        )
        pull = np.concatenate([0 * fit.q + PULL, 0 * fit.jump, np.full(count, 0.1), np.zeros(count)])

        def unpack(p: Array) -> Fit:
            q, jump, logarithms, delay = np.split(p, cuts)
            return Fit(Wiring(wiring.source, np.copysign(np.exp(logarithms), wiring.gain), delay), q, jump)

        tolerance = 0.004 * len(self.lines)
        p, cost = robust_fit(lambda p, slopes: self._residuals(unpack(p), slopes), p, pull, limit, tolerance)
        fit = unpack(p)
        return replace(fit, cost=cost / len(self.lines), errors=self._errors(fit))

    def gain_sd(self, fit: Fit) -> Array:
        """Per sensor, the sd of its log gain, were that alone unknown beside the parameters."""
        J, start = self._residuals(fit, True)[1], len(fit.q) + len(fit.jump)
        assert J is not None
        J = np.concatenate([J.real, J.imag])
        others = np.concatenate([J[:, :start], np.eye(len(fit.q), start)])
        own = np.concatenate([J[:, start : start + len(self.sizes)], np.zeros((len(fit.q), len(self.sizes)))])
        others /= np.linalg.norm(others, axis=0) + TINY
        return 1 / (np.linalg.norm(own - others @ np.linalg.lstsq(others, own, rcond=ROUNDING)[0], axis=0) + ROUNDING)

    @cached_property
    def _lags(self) -> tuple[Array, np.ndarray]:
        step = 0.7 / self.omega.max()
        count = min(int(LONGEST_DELAY * self.spectra.duration / step), MOST_LAGS)
        lags = step * np.arange(-count, count + 1)
        return lags, np.exp(1j * np.outer(lags, self.omega))

    def _clear(self, columns: np.ndarray) -> np.ndarray:
        return self.spectra.smooth[self.lines][:, columns] > CLEAR * self.spectra.floor[columns]

    def _taper(self, values: np.ndarray) -> np.ndarray:
        return values[self._below + 1] - values[self._below]

    def _predict(self, q: Array, jump: Array, wiring: Wiring, *, slopes: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """The live measures' lines, as their columns would read them."""
        nu, s, roles = self.nu, self._s[:, None], self.roles
        reading = wiring.gain * np.exp(-s * wiring.delay) / self.sizes
        u = self.spectra.lines[self._needed][:, wiring.source[:nu]] * self._hold / reading[:, :nu]
        response, out = self.linear.respond(q, self._s, u, jump, slopes=slopes), reading[:, self.sensors]
        y = response.y[:, roles] * out
        if not slopes:
            return y, None
        gains = np.zeros((*y.shape, len(self.sizes)), complex)
        gains[..., :nu] = -response.from_inputs[:, roles] * u[:, None] * out[..., None]
        gains[:, np.arange(len(roles)), self.sensors] = y
        inner = np.concatenate([response.slopes[:, roles], response.from_states[:, roles]], axis=2) * out[..., None]
        return y, np.concatenate([inner, gains, -s[..., None] * gains], axis=2)

    def _residuals(self, fit: Fit, slopes: bool) -> tuple[np.ndarray, np.ndarray | None]:
        columns = fit.wiring.source[self.sensors]
        y, J = self._predict(fit.q, fit.jump, fit.wiring, slopes=slopes)
        weight = self._weight[:, columns]
        r = weight * (self._taper(y) - self.spectra.tapered[self.lines][:, columns])
        return r.ravel(), None if J is None else (weight[..., None] * self._taper(J)).reshape(r.size, -1)

    def _errors(self, fit: Fit) -> Array:
        columns = fit.wiring.source[self.sensors]
        misses = np.abs(self._residuals(fit, False)[0]).reshape(len(self.lines), -1) / self._weight[:, columns]
        shares = np.nan_to_num(misses / np.sqrt(self._level[:, columns] + TINY), nan=1.0)
        return np.array(
            [
                np.median(own[clear]) if clear.sum() > 3 else 1.0
                for own, clear in zip(shares.T, self._clear(columns).T, strict=True)
            ]
        )

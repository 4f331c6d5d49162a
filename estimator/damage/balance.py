"""Residuals from the balance of forces, for a linear structure with an accelerometer on every mass.

Each acceleration is a linear function of the displacements and velocities, which come from integrating the readings.
That function is measured, so it holds whatever the masses, gains and joints really are. The model only shares out
the predicted forces among the parameters.
"""

import copy
from typing import Self

import numpy as np
from scipy.linalg import lapack

from estimator.damage.residuals import Delay, Residuals
from estimator.estimates import TINY, Array
from estimator.signals.readings import bridged, medians
from estimator.tuning.history import Conversion
from estimator.tuning.specimen import Specimen

HIGH_PASS = 0.5  # of the slowest mode's frequency; lower, and integrated noise swamps gentle motion
LOW_PASS = 1.7  # of the fastest mode's
TRUST = 3e-3  # in directions that hold less than this share of the motion, the model's stiffness is kept
ALIKE = 0.8  # squared correlation of an input with its double integral, which a band one octave wide exceeds


class BandPass:
    """Gives a signal, its integral and its double integral, all through one Butterworth band-pass."""

    def __init__(self, low: float, high: float, dt: float, channels: int) -> None:
        """`low` and `high` are in rad/s."""
        slow, fast = np.exp(dt * low * np.roots([1, 2, 2, 1])), np.exp(dt * high * np.roots([1, 2**0.5, 1]))
        self._denominator = np.poly(np.r_[slow, fast]).real
        # Numerov's rule relates a signal to its double integral to fourth order. A further difference removes offsets.
        second = np.array([1, -2, 1])
        rules = second, dt / 2 * np.array([1, 0, -1]), dt**2 * (np.array([0, 1, 0]) + second / 12)
        self._taps = np.array([np.convolve(rule, [1, -1]) for rule in rules]) * abs(np.prod(1 - fast))
        self._outputs, self._delay = np.zeros((len(slow) + len(fast), channels)), Delay(3)

    def started(self) -> Self:
        fresh = copy.copy(self)
        fresh._outputs, fresh._delay = 0 * self._outputs, Delay(3)
        return fresh

    def __call__(self, values: Array) -> Array:
        """(samples, 3, channels)."""
        # A recursion is a banded triangular system. Importing scipy.signal for it would stall a live run for 0.5 s.
        order = len(self._outputs)
        band = np.repeat(self._denominator[:, None], order + len(values), axis=1)
        band[1:, :order] *= np.tri(order)[:, ::-1]  # the last outputs are given
        outputs = lapack.dtbtrs(band, np.vstack([self._outputs, values]), uplo="L", diag="U")[0]
        self._outputs = outputs[-order:]
        return self._taps @ self._delay(outputs[order:])


class ForceBalance:
    settling = 1.5

    def __init__(self, specimen: Specimen, accelerometers: np.ndarray, units: Array, rows: Array, dt: float) -> None:
        """`rows` are readings of the healthy specimen, `dt` apart."""
        numeric, z = specimen.numeric, specimen.z
        self._nu = nu = len(numeric.model.inputs)
        n, self._dt = numeric.model.vibrating // 2, dt
        self._channels, self._in_si = np.r_[:nu, nu + accelerometers], Conversion(numeric.model)
        self.needed = [numeric.model.sensors[j].column for j in self._channels]
        band = 2 * np.pi * HIGH_PASS / specimen.period, 2 * np.pi * min(LOW_PASS * specimen.fastest, 0.45 / dt)
        self._band_pass = BandPass(*band, dt, len(self._channels))
        self._rest = medians(self._in_si(rows)[:, self._channels])
        self._largest = min(specimen.largest_state, n - 1)
        self._restart()

        stiffness = numeric.sense_jacobian(z)[accelerometers, :n]
        self._flexibility = np.linalg.pinv(stiffness)
        slopes = [numeric.sense_jacobian(z + moved)[accelerometers] for moved in np.eye(2 * n, len(z))]
        self._shares = (np.array(slopes)[:, :, numeric.parameters] * units).reshape(2 * n, -1)

        readings, regressors = self._filtered(rows)
        self._scale = 1 / (readings.std(axis=0) + TINY)
        fixed = nu * _are_narrow(regressors[:, :nu], regressors[:, nu + len(self._channels) :][:, :nu])
        # Integrated noise is as large as a high mode's displacement, and would bias the fit. Second differences undo
        # that, unless the forces are not measured: they would then be most of what is left.
        regressors, readings = (np.diff(values, 2 * bool(nu), axis=0) for values in (regressors, readings))
        self._gains = gains = self._model_gains(specimen, accelerometers)
        gains[fixed:] = _fit(regressors[:, fixed:], readings - regressors[:, :fixed] @ gains[:fixed], gains[fixed:])

    def _model_gains(self, specimen: Specimen, accelerometers: np.ndarray) -> Array:
        """The accelerations per double integral of each reading, as the model has them."""
        numeric, z, nu = specimen.numeric, specimen.z, self._nu
        n, count = numeric.model.vibrating // 2, len(self._channels)
        stiffness = numeric.sense_jacobian(z)[accelerometers, :n]
        places = stiffness @ np.linalg.inv(
            numeric.slope_jacobian(z)[n : 2 * n, :n]
        )  # what each sensor reads of each mass
        gains = np.zeros((nu + 2 * count, len(accelerometers)))
        for j, unit in enumerate(np.eye(nu, len(numeric.no_input))):
            pushed = (numeric.call("slope", numeric.nx, z, unit) - numeric.call("slope", numeric.nx, z))[n : 2 * n]
            direct = numeric.call("sense", numeric.code.NY, z, unit) - numeric.call("sense", numeric.code.NY, z)
            gains[j] = direct[accelerometers]
            gains[nu + count + j] = stiffness @ (pushed - np.linalg.pinv(places) @ gains[j])
        gains[2 * nu + count :] = (stiffness @ np.linalg.pinv(places)).T
        return gains

    def _restart(self) -> None:
        self._band_pass = self._band_pass.started()
        self._forces, self._inputs = Delay(2), Delay(2)
        self._last = np.zeros(len(self._channels))

    def started(self) -> Self:
        fresh = copy.copy(self)
        fresh._restart()
        return fresh

    def _filtered(self, rows: Array) -> tuple[Array, Array]:
        """The accelerations; and the inputs, then every reading's integral, then its double integral."""
        values = self._in_si(rows)[:, self._channels] - self._rest
        if np.isnan(values.sum()):
            values = bridged(np.vstack([self._last, values]))[1:]
        self._last = values[-1]
        filtered = self._band_pass(values).reshape(len(rows), -1)
        count = len(self._channels)
        return filtered[:, self._nu : count], np.hstack([filtered[:, : self._nu], filtered[:, count:]])

    def run(self, rows: Array) -> Residuals:
        (readings, regressors), nu, count = self._filtered(rows), self._nu, len(rows)
        restoring = regressors[:, nu:] @ self._gains[nu:]
        errors = readings - restoring - regressors[:, :nu] @ self._gains[:nu]
        # The displacements at which the model would give the predicted forces, and their rates.
        x = self._forces(restoring @ self._flexibility.T)
        states = np.hstack([x[:, 0], (1.5 * x[:, 0] - 2 * x[:, 1] + 0.5 * x[:, 2]) / self._dt])
        terms = np.concatenate([errors[:, :, None], (states @ self._shares).reshape(count, len(self._scale), -1)], 2)
        inputs = regressors[:, nu:].reshape(count, 2, -1)[:, :, :nu].reshape(count, -1)
        excitation = np.hstack([inputs, self._inputs(regressors[:, :nu]).reshape(count, -1)])
        return Residuals(terms, regressors, excitation, readings * self._scale, x[:, 0, self._largest])


def accelerometers_on_every_mass(specimen: Specimen) -> np.ndarray | None:
    """The measures that read accelerations, if they tell all of a second-order linear model's."""
    numeric, model = specimen.numeric, specimen.numeric.model
    n = model.vibrating // 2
    paired = [state.velocity for state in model.states[: model.vibrating]] == [*range(n, 2 * n), *[None] * n]
    found = np.flatnonzero([output.known_weights for output in model.measured])
    if not (n and paired and len(found) and numeric.elastic) or numeric.code.HAS_DATUMS:
        return None
    stiffness = numeric.sense_jacobian(specimen.z)[found, :n]
    return found if np.linalg.matrix_rank(stiffness) == n else None


def _are_narrow(inputs: Array, double_integrals: Array) -> bool:
    """A sine wave is its own double integral, scaled. No fit can then tell an input's direct effect from stiffness."""
    own, other = (inputs**2).sum(axis=0), (double_integrals**2).sum(axis=0)
    return bool(((inputs * double_integrals).sum(axis=0) ** 2 > ALIKE * own * other).any())


def _fit(regressors: Array, readings: Array, prior: Array) -> Array:
    """Least squares, drawn towards `prior` in the directions that the motion leaves out."""
    scale = np.sqrt((regressors**2).mean(axis=0)) + TINY
    X = regressors / scale
    gram = X.T @ X + TRUST * len(X) * np.eye(len(scale))
    return prior + np.linalg.solve(gram, X.T @ (readings - regressors @ prior)) / scale[:, None]

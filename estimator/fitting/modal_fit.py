"""Pairs a model's modes with measured ones, and finds the parameters that bring them together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.modal.identification import measure_modes
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.history import Conversion
from estimator.tuning.motion_record import averaged

FAINT = 1e-4  # of the response's variance: fainter modes are left out
WEAK = 0.02  # a weaker one may be a twist or a rattle that no model is meant to have, so it must match twice as well
MAIN = 0.1  # a stronger one is a main mode
FURTHEST = 0.35  # in the logarithm of the frequency, for two modes of like shape to be the same one
LEAST_SD = 0.001, 0.03, 0.05  # of a measured frequency and damping, as shares, and of a shape's amplitude
OVERSAMPLING = 6  # samples a period of the top frequency, for a plain average to alias little
MOST_MODES = 12
MOST_SCALED = 4  # of the model's modes that are tried as the strongest measured one
RESCALING = 6.0  # the cost of supposing that every guess is out by one factor


class Modes(NamedTuple):
    frequency: Array  # Hz
    damping: Array
    shapes: Array  # (modes, measures): real, in each measure's rms, and of unit length


class Measured(NamedTuple):
    modes: Modes  # the strongest first
    frequency_sd: Array  # as shares, like `damping_sd`
    damping_sd: Array
    shares: Array
    scale: Array  # 1/rms of each measure in SI; zero for one that does not vary


def measure(numeric: NumericModel, rows: Array, rate: float, top: float | None = None) -> Measured:
    """The modes that stand out in rows of the rig's readings, up to `top` Hz."""
    readings, nu = Conversion(numeric.model)(rows), len(numeric.model.inputs)
    slow = np.isnan(readings[:, nu:]).mean(axis=0) > 0.5  # it would have to be interpolated, and may hold aliases
    step = max(int(rate / (OVERSAMPLING * top)), 1) if top and nu else 1
    readings, rate = averaged(readings[len(rows) % step :], step), rate / step
    responses, band = np.where(slow, np.nan, readings[:, nu:]), (0, top) if top else None
    found = measure_modes(responses, rate, readings[:, :nu] if nu else None, band)
    order = [i for i in np.argsort(found.shares)[::-1] if found.shares[i] > FAINT][:MOST_MODES]
    modes, count = [found.modes[i] for i in order], readings.shape[1] - nu
    shapes = np.array([[mode.shape.get(str(j), np.nan) for j in range(count)] for mode in modes]).reshape(-1, count)
    scale = np.zeros(count)
    if modes:
        known = np.isfinite(shapes[0])
        scale[known] = 1 / np.nanstd(readings[:, nu:][:, known], axis=0)
    frequency, damping, frequency_sd, damping_sd = (
        np.array([getattr(mode, name) for mode in modes])
        for name in ("frequency", "damping", "frequency_sd", "damping_sd")
    )
    damping = damping.clip(1e-5)
    sds = np.hypot(frequency_sd / frequency, LEAST_SD[0]), np.hypot(damping_sd / damping, LEAST_SD[1])
    return Measured(
        Modes(frequency, damping, _unit(np.nan_to_num(shapes) * scale)), *sds, np.array(found.shares)[order], scale
    )


def model_modes(numeric: NumericModel, parameters: Array, scale: Array) -> Modes:
    """Ascending, as the measures see them."""
    z, size = numeric.at_rest(parameters), numeric.model.structural
    poles, vectors = np.linalg.eig(np.nan_to_num(numeric.slope_jacobian(z)[:size, :size], posinf=0, neginf=0))
    order = [i for i in np.argsort(np.abs(poles)) if poles[i].imag > 1e-6 * np.abs(poles).max()]
    seen = (np.nan_to_num(numeric.sense_jacobian(z)[:, :size]) @ vectors[:, order]).T * scale
    seen = seen * np.exp(-0.5j * np.angle((seen * seen).sum(axis=1, keepdims=True)))
    return Modes(np.abs(poles[order]) / (2 * np.pi), -poles[order].real / np.abs(poles[order]), _unit(seen.real))


def pair(measured: Measured, model: Modes) -> dict[int, int]:
    """For each measured mode that the model has, which it is. The closest pairs are made first."""
    ratios = np.abs(np.log(measured.modes.frequency[:, None] / model.frequency))
    distance = ratios / FURTHEST + (1 - (measured.modes.shapes @ model.shapes.T) ** 2) * (ratios > 0.02)
    distance += 0.5 * (measured.shares < WEAK)[:, None]
    pairs: dict[int, int] = {}
    for i, j in zip(*np.unravel_index(np.argsort(distance, axis=None), distance.shape), strict=True):
        if distance[i, j] < 1 and i not in pairs and j not in pairs.values():
            pairs[int(i)] = int(j)
    return pairs


def astray(measured: Array, shares: Array, model: Array, pairs: Mapping[int, int]) -> list[int]:
    """The measured modes that the model should have and has not: the strongest, or main ones while it has some over."""
    main = (shares > MAIN) & (len(pairs) < len(model))
    return [i for i in range(len(measured)) if i not in pairs and (main[i] or shares[i] == shares.max())]


class ModalFit(NamedTuple):
    belief: Belief
    prior: Belief  # the one that was used
    factor: float  # by which that prior's frequencies exceed the given one's
    pairs: dict[int, int]
    cost: float


def fit_to_modes(numeric: NumericModel, measured: Measured, prior: Belief, start: Array) -> ModalFit | None:
    """The best fit from `start`, from the prior, or from the prior with every frequency scaled alike."""
    guessed = model_modes(numeric, prior[0], measured.scale).frequency
    if not (len(guessed) and len(measured.shares)):
        return None
    tries = [(1.0, start), (1.0, prior[0])]
    exponents = _scaling(numeric, prior[0], measured.scale)
    for factor in measured.modes.frequency[0] / guessed[:MOST_SCALED]:
        tries.append((float(factor), prior[0] * factor**exponents))
    fits = []
    for factor, first in tries:
        scaled = factor**exponents
        # A prior that is scaled by little more than its own width is the same prior, and only the start has moved.
        if (np.abs(scaled - 1) * np.abs(prior[0]) < 3 * np.sqrt(prior[1].diagonal())).all() and 0.6 < factor < 1.6:
            factor, scaled = 1.0, np.ones(len(scaled))
        problem = _Problem(numeric, measured, (prior[0] * scaled, prior[1] * np.outer(scaled, scaled)), first, factor)
        fits.append((problem.cost_at_start(), problem))
    solved = [problem.solve() for _, problem in sorted(fits, key=lambda fit: fit[0])[:3] if problem.pairs]
    return min(solved, key=lambda fit: fit.cost, default=None)


class _Problem:
    """Its coordinates count prior sd: in the logarithm, for a parameter that must stay positive."""

    def __init__(self, numeric: NumericModel, measured: Measured, prior: Belief, start: Array, factor: float) -> None:
        self._numeric, self._measured, self._prior, self._factor = numeric, measured, prior, factor
        items, sd = numeric.model.parameters, np.sqrt(prior[1].diagonal())
        self._low, self._high = np.array([[item.low, item.high] for item in items]).T
        self._logarithmic = (self._low >= 0) & (prior[0] > 0)
        self._spread = np.where(self._logarithmic, np.minimum(sd / (np.abs(prior[0]) + 1e-300), 1.0), sd)
        ratio = np.where(self._logarithmic, start / (prior[0] + 1e-300), 1.0).clip(1e-9)
        self._start = (np.where(self._logarithmic, np.log(ratio), start - prior[0]) / self._spread).clip(-6, 6)
        self.pairs = pair(measured, self._modes(self._start))

    def _parameters(self, q: Array) -> Array:
        step, centre = q * self._spread, self._prior[0]
        values = np.where(self._logarithmic, centre * np.exp(step * self._logarithmic), centre + step)
        return np.clip(values, self._low, self._high)

    def _modes(self, q: Array) -> Modes:
        return model_modes(self._numeric, self._parameters(q), self._measured.scale)

    def _misses(self, q: Array) -> Array:
        """In sd: (pairs, 2 + measures), for the frequency, the damping and the shape."""
        (own, *sds), model = self._measured[:3], self._modes(q)
        i, j = np.array(list(self.pairs.items())).T
        if j.max() >= len(model.frequency):  # a mode has become overdamped
            return np.full((len(i), 2 + own.shapes.shape[1]), 1e3)
        frequency = np.log(model.frequency[j] / own.frequency[i]) / sds[0][i]
        # Few models can match every mode's damping, and the strong modes' matters most.
        damping = np.log(model.damping[j].clip(1e-5) / own.damping[i]) / sds[1][i] * self._measured.shares[i] ** 0.5
        sign = np.sign((model.shapes[j] * own.shapes[i]).sum(axis=1, keepdims=True))
        return np.column_stack([frequency, damping, (sign * model.shapes[j] - own.shapes[i]) / LEAST_SD[2]])

    def _slopes(self, q: Array, misses: Array) -> Array:
        return np.column_stack([(self._misses(q + step) - misses).ravel() / 1e-5 for step in 1e-5 * np.eye(len(q))])

    def _penalty(self) -> float:
        """For each mode that is left out, by its strength, and for scaling the guesses."""
        missing = [share for i, share in enumerate(self._measured.shares) if i not in self.pairs]
        return sum(min(2000 * share, 20 + 200 * share, 60) for share in missing) + RESCALING * (self._factor != 1)

    def cost_at_start(self) -> float:
        return self._penalty() + (float(np.log1p((self._misses(self._start) / 10) ** 2).sum()) if self.pairs else 0.0)

    def solve(self) -> ModalFit:
        from scipy.optimize import least_squares  # slow to import, and seldom needed

        q, weights = self._start, np.ones(2 + len(self._measured.scale))

        def residuals(q: Array) -> Array:
            return np.r_[(self._misses(q) * weights).ravel(), q]

        # Frequencies are far surer than the rest. At first they count for less, so that the shapes have their say.
        for weights[0] in (0.03, 1.0):
            self.pairs = pair(self._measured, self._modes(q)) or self.pairs
            q = least_squares(residuals, q, bounds=(-8, 8), loss="soft_l1", ftol=1e-3, max_nfev=25).x
        cost = float(np.log1p(residuals(q) ** 2).sum())
        # What the model cannot match counts as that much less sure.
        misses = self._misses(q)
        J = self._slopes(q, misses) / np.sqrt(np.maximum(misses.ravel() ** 2, 1.0))[:, None]
        mean = self._parameters(q)
        steps = np.where(self._logarithmic, mean, 1.0) * self._spread
        covariance = np.linalg.inv(J.T @ J + np.eye(len(q))) * np.outer(steps, steps)
        return ModalFit((mean, covariance), self._prior, self._factor, self.pairs, cost + self._penalty())


def _scaling(numeric: NumericModel, parameters: Array, scale: Array) -> Array:
    """Per parameter, the power of a factor that multiplies every frequency by it and leaves the damping as it is."""
    here = model_modes(numeric, parameters, scale)
    slopes = np.zeros((2, len(here.frequency), len(parameters)))
    for j, step in enumerate(1e-5 * np.diag(parameters)):
        moved = model_modes(numeric, parameters + step, scale)
        if len(moved.frequency) == len(here.frequency):
            slopes[:, :, j] = np.array(moved[:2]) / (np.array(here[:2]) + 1e-12) - 1
    slopes[1, here.damping < 1e-6] = 0.0
    wanted = np.repeat([1e-5, 0.0], len(here.frequency))
    return np.round(2 * np.linalg.lstsq(slopes.reshape(len(wanted), -1), wanted, rcond=1e-3)[0]) / 2


def _unit(shapes: Array) -> Array:
    return shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300)

"""Pairs a model's modes with measured ones, and finds the parameters that bring them together."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import ROUNDING, TINY, Array, Mode
from estimator.fitting.least_squares import least_squares
from estimator.modal.identification import measure_modes
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.history import Conversion
from estimator.tuning.motion_record import averaged

FAINT = 1e-4  # of the response's variance: fainter modes are left out
WEAK = 0.02  # a weaker one may be a twist or a rattle that no model is meant to have, so it must match twice as well
MAIN = 0.1  # a stronger one is a main mode
CROWDED = 0.05  # a weak one may be the blend of two of the model's that lie within this share of it
FURTHEST = 0.35  # in the logarithm of the frequency, for two modes of like shape to be the same one
LEAST_SD = 0.001, 0.03, 0.05  # of a measured frequency and damping, as shares, and of a shape's amplitude
OVERSAMPLING = 6  # samples a period of the top frequency, for a plain average to alias little
MOST_MODES = 12
MOST_SCALED = 4  # of the model's modes that are tried as the strongest measured one
NUDGE = 1e-5  # share of a parameter, for slopes
UNDAMPED = NUDGE  # a damping ratio that no record tells from none
FURTHEST_SD = 8  # of the prior
FIRST_TRUST = 0.03  # frequencies are far surer than the rest. At first they count for less, so the shapes have a say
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
    damping = damping.clip(UNDAMPED)
    sds = np.hypot(frequency_sd / frequency, LEAST_SD[0]), np.hypot(damping_sd / damping, LEAST_SD[1])
    return Measured(
        Modes(frequency, damping, _unit(np.nan_to_num(shapes) * scale)), *sds, np.array(found.shares)[order], scale
    )


def model_modes(numeric: NumericModel, parameters: Array, scale: Array) -> Modes:
    """Ascending, as the measures see them."""
    z, size = numeric.at_rest(parameters), numeric.model.structural
    poles, vectors = np.linalg.eig(np.nan_to_num(numeric.slope_jacobian(z)[:size, :size], posinf=0, neginf=0))
    order = [i for i in np.argsort(np.abs(poles)) if poles[i].imag > UNDAMPED * np.abs(poles).max()]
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


def by_mode(numeric: NumericModel, measured: Measured, parameters: Array) -> dict[int, Mode]:
    """The measured mode for each of the model's that has one."""
    own, pairs = measured.modes, pair(measured, model_modes(numeric, parameters, measured.scale))
    sds = measured.frequency_sd * own.frequency, measured.damping_sd * own.damping
    figures = np.column_stack([own.frequency, own.damping, *sds]).tolist()
    return {j: Mode(*figures[i]) for i, j in pairs.items()}


def worst_miss(numeric: NumericModel, measured: Measured, parameters: Array) -> float:
    """The share by which the model misses a measured frequency, beyond chance; 1 if it has no mode for a main one."""
    own, model = measured.modes, model_modes(numeric, parameters, measured.scale)
    pairs = pair(measured, model)
    if astray(own.frequency, measured.shares, model.frequency, pairs):
        return 1.0
    misses = np.abs(model.frequency / own.frequency[:, None] - 1)
    blend = ((misses < CROWDED).sum(axis=1) > 1) & (measured.shares < WEAK)
    beyond = (misses[i, j] ** 2 - (2 * measured.frequency_sd[i]) ** 2 for i, j in pairs.items() if not blend[i])
    return float(np.sqrt(max([0.0, *beyond])))


class ModalFit(NamedTuple):
    belief: Belief
    prior: Belief  # the one that was used
    factor: float  # by which that prior's frequencies exceed the given one's
    cost: float


def fit_to_modes(
    numeric: NumericModel, measured: Measured, prior: Belief, start: Array, *, far: bool
) -> ModalFit | None:
    """The best fit from `start`. If that may be `far` out, so is the prior tried, with every frequency scaled."""
    guessed = model_modes(numeric, prior[0], measured.scale).frequency
    if not (len(guessed) and len(measured.shares)):
        return None
    problems = [_Problem(numeric, measured, prior, start, 1.0)]
    if far:
        exponents = _scaling(numeric, prior[0], measured.scale)
        for factor in (1.0, *(measured.modes.frequency[0] / guessed[:MOST_SCALED]).tolist()):
            first = prior[0] * (scaled := factor**exponents)
            # A prior that is scaled by little more than its own width is the same prior, and only the start has moved.
            if (np.abs(first - prior[0]) < 3 * np.sqrt(prior[1].diagonal())).all() and abs(np.log(factor)) < 0.5:
                problems.append(_Problem(numeric, measured, prior, first, 1.0))
            else:
                problems.append(
                    _Problem(numeric, measured, (first, prior[1] * np.outer(scaled, scaled)), first, factor)
                )
    likeliest = sorted((problem for problem in problems if problem.pairs), key=_Problem.cost_at_start)[:3]
    return min((problem.solve() for problem in likeliest), key=lambda fit: fit.cost, default=None)


class _Problem:
    """Its coordinates count prior sd: in the logarithm, for a parameter that must stay positive."""

    def __init__(self, numeric: NumericModel, measured: Measured, prior: Belief, start: Array, factor: float) -> None:
        self._numeric, self._measured, self._prior, self._factor = numeric, measured, prior, factor
        items, sd = numeric.model.parameters, np.sqrt(prior[1].diagonal())
        self._low, self._high = np.array([[item.low, item.high] for item in items]).T
        self._logarithmic = (self._low >= 0) & (prior[0] > 0)
        self._spread = np.where(self._logarithmic, np.minimum(sd / (np.abs(prior[0]) + TINY), 1.0), sd)
        ratio = np.where(self._logarithmic, start / (prior[0] + TINY), 1.0).clip(ROUNDING)
        start = np.where(self._logarithmic, np.log(ratio), start - prior[0]) / self._spread
        self._start = start.clip(1 - FURTHEST_SD, FURTHEST_SD - 1)
        self.pairs = pair(measured, self._modes(self._start))

    def _parameters(self, q: Array) -> Array:
        step, centre = q * self._spread, self._prior[0]
        values = np.where(self._logarithmic, centre * np.exp(step * self._logarithmic), centre + step)
        return np.clip(values, self._low, self._high)

    def _modes(self, q: Array) -> Modes:
        return model_modes(self._numeric, self._parameters(q), self._measured.scale)

    def _misses(self, q: Array, trust: float) -> Array:
        """In sd, for each pair's frequency, damping and shape. The frequencies' are multiplied by `trust`."""
        (own, *sds), model = self._measured[:3], self._modes(q)
        i, j = np.array(list(self.pairs.items())).T
        if j.max() >= len(model.frequency):  # a mode has become overdamped
            return np.full(len(i) * (2 + own.shapes.shape[1]), np.nan)
        frequency = np.log(own.frequency[i] / model.frequency[j]) / sds[0][i] * trust
        # Few models can match every mode's damping, and the strong modes' matters most.
        damping = np.log(own.damping[i] / model.damping[j].clip(UNDAMPED)) / sds[1][i] * self._measured.shares[i] ** 0.5
        sign = np.sign((model.shapes[j] * own.shapes[i]).sum(axis=1, keepdims=True))
        return np.column_stack([frequency, damping, (own.shapes[i] - sign * model.shapes[j]) / LEAST_SD[2]]).ravel()

    def _terms(self, trust: float, q: Array) -> Array:
        misses = self._misses(q, trust)
        steps = zip(self._numeric.model.parameters, NUDGE * np.eye(len(q)), strict=True)
        slopes = [
            0 * misses if item.plastic else (misses - self._misses(q + step, trust)) / NUDGE for item, step in steps
        ]
        return np.column_stack([misses, *slopes])[None]

    def _penalty(self) -> float:
        """For each mode that is left out, by its strength, and for scaling the guesses."""
        missing = [share for i, share in enumerate(self._measured.shares) if i not in self.pairs]
        return RESCALING * (float(np.log1p(np.array(missing) / FAINT).sum()) + (self._factor != 1))

    def cost_at_start(self) -> float:
        return self._penalty() + float(np.log1p((FIRST_TRUST * self._misses(self._start, 1.0)) ** 2).sum())

    def solve(self) -> ModalFit:
        q, unit = self._start, (0 * self._start, np.eye(len(self._start)))
        bounds = unit[0] - FURTHEST_SD, unit[0] + FURTHEST_SD
        for trust in (FIRST_TRUST, 1.0):
            self.pairs = pair(self._measured, self._modes(q)) or self.pairs
            q = least_squares(partial(self._terms, trust), q, unit, bounds, in_sd=True).belief[0]
        # What the model cannot match counts as that much less sure.
        terms, mean = self._terms(1.0, q)[0], self._parameters(q)
        J = terms[:, 1:] / np.maximum(np.abs(terms[:, :1]), 1.0)
        steps = np.where(self._logarithmic, mean, 1.0) * self._spread
        covariance = np.linalg.inv(np.nan_to_num(J.T @ J) + unit[1]) * np.outer(steps, steps)
        cost = float(np.log1p(np.append(terms[:, 0], q) ** 2).sum())
        return ModalFit((mean, covariance), self._prior, self._factor, cost + self._penalty())


def _scaling(numeric: NumericModel, parameters: Array, scale: Array) -> Array:
    """Per parameter, the power of a factor that multiplies every frequency by it and leaves the damping as it is."""
    here = model_modes(numeric, parameters, scale)
    slopes = np.zeros((2, len(here.frequency), len(parameters)))
    for j, step in enumerate(NUDGE * np.diag(parameters)):
        moved = model_modes(numeric, parameters + step, scale)
        if len(moved.frequency) == len(here.frequency):
            slopes[:, :, j] = np.array(moved[:2]) / (np.array(here[:2]) + TINY) - 1
    slopes[1, here.damping < UNDAMPED] = 0.0
    wanted = np.repeat([NUDGE, 0.0], len(here.frequency))
    return np.round(2 * np.linalg.lstsq(slopes.reshape(len(wanted), -1), wanted, rcond=1e-3)[0]) / 2


def _unit(shapes: Array) -> Array:
    return shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + TINY)

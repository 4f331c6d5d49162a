"""Sets up a filter's starting belief, noise and thresholds, from the levels of the readings."""

import math

import numpy as np
from numpy.typing import NDArray

from estimator.estimates import Array
from estimator.kernels.common.flags import RATE_GAIN
from estimator.tuning.compiled_filter import Belief, CompiledFilter, fill
from estimator.tuning.levels import SURELY, WINDOW, Levels, RestDetector

QUIET = 3.0  # a channel moves when its running variance is this many times its noise
QUIETER = 10.0  # noise alone never makes a running variance this many times smaller
WHITE_INPUT_NOISE = 0.02**2  # of its variance; a white excitation hides its own noise
OFFSET_WALK = 1e-9  # of the noise's variance, per sample
FIRST_SEEN = 16.0  # the starting noise counts as this many samples
GIVEN_MARGIN = 1.3  # a given noise is used as it is until the residuals' variance is this many times larger
NOISE_MEMORY = 6.0  # periods; a model's error comes and goes within each, and a shorter memory would follow that
NOISE_SAMPLES = 200.0  # at least, so that a variance is right to a tenth
AT_NOISE = 2.0  # residuals with more than this many times the noise's variance are mostly the model's error
EXPLAINED = 0.25  # a filter explains a reading when its residual is below this share of the reading's variance
SURGE = 25.0  # motion of this many times the energy so far is a new start
ROUGH_WORTH = 9.0  # samples: a model's errors need not average out at all, and that worst case is taken as three sd
WEIGHT = 100.0  # see `tempered`
USUAL_PERIOD = 1.0  # s, for a model with no modes


class Initialiser:
    """Makes fresh filters from one blank."""

    def __init__(self, blank: CompiledFilter, covariance: Array | None = None) -> None:
        """The prior is centred on the blank's parameters, and as wide as the model's unless `covariance` is given."""
        self.blank = blank
        numeric, model = blank.numeric, blank.numeric.model
        covariance = model.prior_covariance if covariance is None else covariance
        self.prior: Belief = (blank.parameters[0].copy(), covariance)
        self.period = (numeric.slowest_period(blank.z) or USUAL_PERIOD) / float(blank.s.dt)  # in samples
        self._inputs = len(model.inputs)
        self._unknown_offset = np.array([sensor.offset is None for sensor in model.sensors])
        self._given_noise = np.array([math.nan if s.noise is None else s.noise**2 for s in model.sensors])
        self._given_initial = np.array([math.nan if s.initial_sd is None else s.initial_sd**2 for s in model.states])
        stride = math.ceil(0.5 / (model.bandwidth * float(blank.s.dt))) if model.bandwidth else 1
        self.find_levels = RestDetector(self._inputs, int(min(max(self.period / 2, WINDOW), 8 * WINDOW)), stride)
        self.automatic = any(None in (sensor.offset, sensor.noise) for sensor in model.sensors) or any(
            state.initial_sd is None for state in model.states
        )
        self._visibility = self._find_visibility()
        blank.s.activity.gain = 1 / min(max(self.period / 2, WINDOW), 4096)
        swings = len(numeric.poles(blank.z, oscillating=True)) > 0
        memory = NOISE_MEMORY * self.period if swings else USUAL_PERIOD / float(blank.s.dt)
        blank.s.noise.memory = max(memory, NOISE_SAMPLES)
        blank.s.model.ceiling[: numeric.nx] = math.inf
        blank.s.model.ceiling[numeric.parameters] = np.diag(self.prior[1])

    def with_prior(self, prior: Belief) -> "Initialiser":
        blank = self.blank.copy()
        blank.parameters[0][:] = prior[0]
        blank.choose_substeps()
        return Initialiser(blank, prior[1])

    def start(
        self,
        first: int,
        found: Levels,
        belief: Belief,
        residual: Array | None = None,
        input_share: float = 1.0,
        swing: Array | None = None,
    ) -> CompiledFilter:
        """A filter that begins at sample `first`.

        `residual` is the measures' noise from an earlier pass. `input_share` scales that of `inputs_without_floor`.
        `swing` is how large each state is known to become.
        """
        kalman, nu, noise = self.blank.copy(), self._inputs, self._noise(found)
        s = kalman.s
        s.first = s.count = first
        s.activity.level, s.activity.energy = found.level, noise if found.rest else found.variance
        s.activity.quiet = QUIET * noise + found.round_off
        s.health.reach = (found.level**2 + found.variance + noise)[nu:]
        s.inputs.recent[:nu] = found.level[:nu, None]
        self._set_noise(kalman, found, noise, residual)
        s.inputs.noise[:nu] *= np.where(self.inputs_without_floor(found), input_share, 1.0)
        self._set_belief(kalman, found, noise, belief)
        if kalman.numeric.code.HAS_DATUMS:
            self._follow_table(kalman, found.opening[0, :nu], noise[:nu])
        if swing is not None and not found.rest:  # a state may then begin that large, unless the rig says otherwise
            kalman.P[: len(swing), : len(swing)] += np.diag(swing**2 * np.isnan(self._given_initial))
        return kalman

    def inputs_without_floor(self, found: Levels) -> NDArray[np.bool_]:
        """The inputs whose estimated noise may be only the tail of their motion's spectrum."""
        return (np.isnan(self._given_noise) & found.falling)[: self._inputs]

    def lower_noise(self, kalman: CompiledFilter) -> None:
        """Broad-band shaking can pass for noise at rest. Once a channel has been far quieter, it clearly was not."""
        s, nu = kalman.s, self._inputs
        most = QUIETER * s.activity.energy
        # A channel that has all but frozen is dead, and says nothing of its noise.
        wrong = np.isnan(self._given_noise) & (most < s.activity.quiet / QUIET) & (most > 1e-6 * s.activity.quiet)
        if wrong.any():
            s.activity.quiet[wrong] = QUIET * s.activity.energy[wrong]
            s.inputs.noise[:nu] = np.where(wrong, s.activity.energy, np.inf)[:nu].clip(max=s.inputs.noise[:nu])
            s.noise.least = np.where(wrong, SURELY * s.activity.energy, np.inf)[nu:].clip(max=s.noise.least)

    def _set_noise(self, kalman: CompiledFilter, found: Levels, noise: Array, residual: Array | None) -> None:
        s, nu = kalman.s, self._inputs
        given, floor = ~np.isnan(self._given_noise[nu:]), noise[nu:]
        fill(s.inputs.noise, noise[:nu])
        s.noise.share = np.where(given, 1 / GIVEN_MARGIN, 1.0)
        s.noise.seen = np.where(given, s.noise.memory, FIRST_SEEN)
        s.noise.least = np.where(given, floor, found.least_noise[nu:] + 1e-40)
        s.noise.residual = floor if residual is None or found.rest else np.where(given, floor, residual)
        s.noise.R = s.noise.burst = s.noise.earlier = np.maximum(s.noise.residual, s.noise.least)

    def _set_belief(self, kalman: CompiledFilter, found: Levels, noise: Array, belief: Belief) -> None:
        numeric, nu, unknown = kalman.numeric, self._inputs, self._unknown_offset
        variance_of_level = found.level_variance.copy()
        if not found.rest:
            variance_of_level[nu:] += found.variance[nu:]  # a response need not average to zero
        # Each state may be as large as the opening readings of the channel that shows it best allow.
        opening = found.opening.copy()  # in one memory order, so that a restored checkpoint sums it to the same bits
        swing = ((opening - unknown * found.level) ** 2).mean(axis=0) + unknown * variance_of_level + noise
        with np.errstate(divide="ignore", invalid="ignore"):
            judged = np.fmin.reduce(4 * swing[nu:, None] / self._visibility**2, axis=0)
        initial = np.where(
            np.isnan(self._given_initial), np.where(np.isfinite(judged), judged, 1.0), self._given_initial
        )

        kalman.z[numeric.offsets] = found.level[unknown]
        kalman.s.model.walk[numeric.offsets] = OFFSET_WALK * noise[unknown]
        np.fill_diagonal(kalman.P, np.concatenate([initial, np.zeros(len(belief[0])), variance_of_level[unknown]]))
        for view, value in zip(kalman.parameters, belief, strict=True):
            view[:] = value

    def _noise(self, found: Levels) -> Array:
        noise = found.noise.copy()
        white = noise > EXPLAINED * found.variance
        if not found.rest and not white.all():
            noise[: self._inputs] = np.where(white, WHITE_INPUT_NOISE * found.variance, noise)[: self._inputs]
        return np.where(np.isnan(self._given_noise), noise, self._given_noise)

    def _follow_table(self, kalman: CompiledFilter, readings: Array, noise: Array) -> None:
        """States that are kept in the fixed frame start where the table is, and are reported with its noise."""
        datums, u = kalman.numeric.code.datums.py_func, kalman.numeric.no_input.copy()
        u[: len(readings)] = readings
        datums(u, kalman.z)
        u[: 2 * len(noise)] = np.concatenate([noise, RATE_GAIN * noise / kalman.s.dt**2])
        datums(u, kalman.s.reporting.datum_variance)
        nx = kalman.numeric.nx
        kalman.P[:nx, :nx] += np.diag(kalman.s.reporting.datum_variance)

    def _find_visibility(self) -> Array:
        """Per measure and state: the most that one unit of the starting state shows in the opening readings."""
        numeric, z, dt = self.blank.numeric, self.blank.z, float(self.blank.s.dt)
        nx, halvings = numeric.nx, 8 + int(self.blank.s.model.substeps).bit_length()
        A = np.nan_to_num(numeric.slope_jacobian(z)[:, :nx], posinf=0, neginf=0) * dt / 2**halvings
        H = np.nan_to_num(numeric.sense_jacobian(z)[:, :nx], posinf=0, neginf=0)
        F, seen = np.eye(nx) + A + A @ A / 2, np.abs(H)
        for doubling in range(halvings + WINDOW.bit_length()):
            if doubling >= halvings:
                seen = np.maximum(seen, np.abs(H @ F))
            F = F @ F
        return seen


def tempered(posterior: Belief, prior: Belief, weight: float = WEIGHT) -> Belief:
    """The prior, with 1/`weight` of the data that gave `posterior`: where to start a rerun over the same data.

    What the data pinned down starts near its estimate. What they did not stays at the prior, and cannot creep.
    """
    if not len(prior[0]):
        return prior
    # In units of the prior's sd, so that parameters of very different sizes do not spoil the solution.
    scale = np.sqrt(np.diag(prior[1]))
    P0, P = prior[1] / np.outer(scale, scale), weight * posterior[1] / np.outer(scale, scale)
    keep = np.linalg.solve(P0 + (1 - 1 / weight) * P, P0).T
    covariance = keep @ P
    mean = prior[0] + scale * (keep @ ((posterior[0] - prior[0]) / scale))
    return mean, (covariance + covariance.T) / 2 * np.outer(scale, scale)

"""Sets up a track's starting belief, noise and thresholds, from a survey of the readings."""

import math

import numpy as np
from numpy.typing import NDArray

from estimator.estimates import Array
from estimator.flags import NOISE_MEMORY, RATE_GAIN
from estimator.survey import WINDOW, Survey, Surveyor
from estimator.track import Track

QUIET = 3.0  # a channel moves when its running variance is this many times its noise
QUIETER = 10.0  # noise alone never makes a running variance this many times smaller
WHITE_INPUT_NOISE = 0.02**2  # of its variance; a white excitation hides its own noise
OFFSET_WALK = 1e-9  # of the noise's variance, per sample
FIRST_SEEN = 16.0  # the starting noise counts as this many samples
GIVEN_MARGIN = 1.3  # a given noise is used as it is until the residuals' variance is this many times larger
USUAL_PERIOD = 1.0  # s, for a model with no modes

Belief = tuple[Array, Array]  # the parameters' mean and covariance


class Starter:
    """Makes fresh tracks from one blank."""

    def __init__(self, blank: Track) -> None:
        self.blank = blank
        numeric, model = blank.numeric, blank.numeric.model
        self.prior: Belief = (blank.parameters[0].copy(), np.diag([item.sd**2 for item in model.parameters]))
        self.period = (numeric.slowest_period(blank.z) or USUAL_PERIOD) / float(blank.s["dt"])  # in samples
        self._inputs = len(model.inputs)
        self._unknown_offset = np.array([sensor.offset is None for sensor in model.sensors])
        self._given_noise = np.array([math.nan if s.noise is None else s.noise**2 for s in model.sensors])
        self._given_initial = np.array([math.nan if s.initial_sd is None else s.initial_sd**2 for s in model.states])
        stride = math.ceil(0.5 / (model.bandwidth * float(blank.s["dt"]))) if model.bandwidth else 1
        self.survey = Surveyor(self._inputs, int(min(max(self.period / 2, WINDOW), 8 * WINDOW)), stride)
        self.automatic = any(None in (sensor.offset, sensor.noise) for sensor in model.sensors) or any(
            state.initial_sd is None for state in model.states
        )
        self._visibility = self._find_visibility()
        blank.s["gain"] = 1 / min(max(self.period / 2, WINDOW), 4096)
        blank.s["ceiling"][: numeric.nx] = math.inf
        blank.s["ceiling"][numeric.parameters] = np.diag(self.prior[1])

    def start(
        self, first: int, found: Survey, belief: Belief, residual: Array | None = None, input_share: float = 1.0
    ) -> Track:
        """A track that begins at sample `first`.

        `residual` is the measures' noise as an earlier pass found it. `input_share` scales a doubted input's noise.
        """
        track, nu, noise = self.blank.copy(), self._inputs, self._noise(found)
        s = track.s
        s["first"] = s["count"] = s["calm"] = first
        s["level"], s["energy"] = found.level, noise if found.rest else found.variance
        s["quiet"] = QUIET * noise + (1e-9 * found.level) ** 2
        s["reach"] = (found.level**2 + found.variance + noise)[nu:]
        s["recent"][:nu] = found.level[:nu, None]
        self._set_noise(track, found, noise, residual)
        s["input_noise"][:nu] *= np.where(self.doubted_inputs(found), input_share, 1.0)
        self._set_belief(track, found, noise, belief)
        if track.numeric.code.HAS_DATUMS:
            self._follow_table(track, found.opening[0, :nu], noise[:nu])
        return track

    def doubted_inputs(self, found: Survey) -> NDArray[np.bool_]:
        """The inputs whose surveyed noise may be only the tail of their motion's spectrum."""
        return (np.isnan(self._given_noise) & found.falling)[: self._inputs]

    def lower_noise(self, track: Track) -> None:
        """Broad-band shaking can pass for noise at rest. Once a channel has been far quieter, it clearly was not."""
        s, nu = track.s, self._inputs
        most = QUIETER * s["energy"]
        # A channel that has all but frozen is dead, and says nothing of its noise.
        wrong = np.isnan(self._given_noise) & (most < s["quiet"] / QUIET) & (most > 1e-6 * s["quiet"])
        if wrong.any():
            s["quiet"][wrong] = QUIET * s["energy"][wrong]
            s["input_noise"][:nu] = np.where(wrong, s["energy"], np.inf)[:nu].clip(max=s["input_noise"][:nu])
            s["least"] = np.where(wrong, 0.25 * s["energy"], np.inf)[nu:].clip(max=s["least"])

    def _set_noise(self, track: Track, found: Survey, noise: Array, residual: Array | None) -> None:
        s, nu = track.s, self._inputs
        given, floor = ~np.isnan(self._given_noise[nu:]), noise[nu:]
        track.fill("input_noise", noise[:nu])
        s["share"] = np.where(given, 1 / GIVEN_MARGIN, 1.0)
        s["seen"] = np.where(given, NOISE_MEMORY, FIRST_SEEN)
        s["least"] = np.where(given, floor, found.least_noise[nu:] + 1e-40)
        s["residual"] = floor if residual is None or found.rest else np.where(given, floor, residual)
        s["R"] = s["burst"] = s["gathered"] = np.maximum(s["residual"], s["least"])

    def _set_belief(self, track: Track, found: Survey, noise: Array, belief: Belief) -> None:
        numeric, nu, unknown = track.numeric, self._inputs, self._unknown_offset
        doubt = found.level_variance.copy()
        if not found.rest:
            doubt[nu:] += found.variance[nu:]  # a response need not average to zero
        # Each state may be as large as the opening readings of the channel that shows it best allow.
        swing = ((found.opening - unknown * found.level) ** 2).mean(axis=0) + unknown * doubt + noise
        with np.errstate(divide="ignore", invalid="ignore"):
            judged = np.fmin.reduce(4 * swing[nu:, None] / self._visibility**2, axis=0)
        initial = np.where(
            np.isnan(self._given_initial), np.where(np.isfinite(judged), judged, 1.0), self._given_initial
        )

        track.z[numeric.offsets] = found.level[unknown]
        track.s["walk"][numeric.offsets] = OFFSET_WALK * noise[unknown]
        np.fill_diagonal(track.P, np.concatenate([initial, np.zeros(len(belief[0])), doubt[unknown]]))
        for view, value in zip(track.parameters, belief, strict=True):
            view[:] = value

    def _noise(self, found: Survey) -> Array:
        noise = found.noise.copy()
        white = noise > 0.25 * found.variance
        if not found.rest and not white.all():
            noise[: self._inputs] = np.where(white, WHITE_INPUT_NOISE * found.variance, noise)[: self._inputs]
        return np.where(np.isnan(self._given_noise), noise, self._given_noise)

    def _follow_table(self, track: Track, readings: Array, noise: Array) -> None:
        """States that are kept in the fixed frame start where the table is, and are reported with its noise."""
        datums, u = track.numeric.code.datums.py_func, track.numeric.no_input.copy()
        u[: len(readings)] = readings
        datums(u, track.z)
        u[: 2 * len(noise)] = np.concatenate([noise, RATE_GAIN * noise / track.s["dt"] ** 2])
        datums(u, track.s["datum_variance"])
        nx = track.numeric.nx
        track.P[:nx, :nx] += np.diag(track.s["datum_variance"])

    def _find_visibility(self) -> Array:
        """Per measure and state: the most that one unit of the starting state shows in the opening readings."""
        numeric, z, dt = self.blank.numeric, self.blank.z, float(self.blank.s["dt"])
        nx, halvings = numeric.nx, 8 + int(self.blank.s["substeps"]).bit_length()
        A = np.nan_to_num(numeric.slope_jacobian(z)[:, :nx], posinf=0, neginf=0) * dt / 2**halvings
        H = np.nan_to_num(numeric.sense_jacobian(z)[:, :nx], posinf=0, neginf=0)
        F, seen = np.eye(nx) + A + A @ A / 2, np.abs(H)
        for doubling in range(halvings + WINDOW.bit_length()):
            if doubling >= halvings:
                seen = np.maximum(seen, np.abs(H @ F))
            F = F @ F
        return seen


def tempered(posterior: Belief, prior: Belief, weight: float) -> Belief:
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

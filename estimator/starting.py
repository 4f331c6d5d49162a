"""Sets up a track's starting belief, noise and thresholds, from a survey of the readings."""

import math

import numpy as np

from estimator.estimates import Array
from estimator.survey import WINDOW, Survey, survey
from estimator.track import Track

QUIET = 3.0  # a channel moves when its running variance is this many times its noise
WHITE_INPUT_NOISE = 0.02**2  # of its variance; a white excitation hides its own noise
OFFSET_WALK = 1e-9  # of the noise's variance, per sample
FIRST_SEEN = 16.0  # the starting noise counts as this many samples
RATE_GAIN = 14.7  # as in kernels/readings.py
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
        self._visibility = self._find_visibility()
        blank.s["gain"] = 1 / min(max(self.period / 2, WINDOW), 4096)

    @property
    def automatic(self) -> bool:
        """Whether anything is judged from the readings."""
        return bool(self._unknown_offset.any() or np.isnan(self._given_noise).any() or np.isnan(self._given_initial).any())

    def survey(self, readings: Array) -> Survey:
        return survey(readings, least_rest=int(min(max(self.period / 2, WINDOW), 8 * WINDOW)))

    def start(self, first: int, found: Survey, belief: Belief, residual: Array | None = None) -> Track:
        """A track that begins at sample `first`. `residual` is the measures' noise as an earlier pass found it."""
        track, nu = self.blank.copy(), self._inputs
        s, numeric = track.s, track.numeric
        s["first"] = s["count"] = s["calm"] = first

        level = np.where(self._unknown_offset, found.level, 0.0)
        noise = self._noise(found)
        s["noise"], s["level"], s["energy"] = noise, found.level, noise if found.rest else found.variance
        s["quiet"] = QUIET * noise + (1e-9 * found.level) ** 2
        s["seen"] = np.where(np.isnan(self._given_noise[nu:]), FIRST_SEEN, math.inf)
        s["least"] = np.maximum(0.25 * noise[nu:] if found.rest else 0.0, 1e-14 * found.variance[nu:]) + 1e-40
        if residual is not None and not found.rest:
            s["noise"][nu:] = residual
        s["noise"][nu:] = np.where(np.isinf(s["seen"]), noise[nu:], np.maximum(s["noise"][nu:], s["least"]))
        s["burst"] = s["noise"][nu:]
        s["reach"] = (found.level**2 + found.variance + noise)[nu:]
        s["recent"][:nu] = found.level[:nu, None]

        # A response may not average to zero, so its offset is left open by as much as it moves.
        doubt = found.level_variance.copy()
        if not found.rest:
            doubt[nu:] += found.variance[nu:]
        doubt *= self._unknown_offset
        swing = ((found.opening - level) ** 2).mean(axis=0) + doubt + noise
        with np.errstate(divide="ignore", invalid="ignore"):
            judged = np.fmin.reduce(4 * swing[nu:, None] / self._visibility**2, axis=0)
        initial = np.where(np.isnan(self._given_initial), np.where(np.isfinite(judged), judged, 1.0), self._given_initial)

        track.z[numeric.offsets] = level[self._unknown_offset]
        track.P[:] = np.diag(np.concatenate([initial, np.zeros(len(belief[0])), doubt[self._unknown_offset]]))
        s["walk"][numeric.offsets] = OFFSET_WALK * noise[self._unknown_offset]
        for view, value in zip(track.parameters, belief, strict=True):
            view[:] = value
        import os
        s["gathered"] = s["noise"][nu:]
        s["knob"][:2] = float(os.environ.get("RISE", 2)), float(os.environ.get("KEEP", 1.5))
        s["ceiling"][: numeric.nx] = math.inf
        s["ceiling"][numeric.parameters] = np.diag(self.prior[1])
        track.fill("ratio", np.isnan(self._given_noise[:nu]) * float(os.environ.get("EPS", 0)) * (noise[:nu] / noise[nu] if os.environ.get("NZ") else found.variance[:nu] / (found.variance[nu]+1e-300)))
        if numeric.code.HAS_DATUMS:
            self._follow_table(track, found.opening[0, :nu], noise[:nu])
        return track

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
    scale = np.sqrt(np.diag(prior[1]))
    mean, covariance = (posterior[0] - prior[0]) / scale, weight * posterior[1] / np.outer(scale, scale)
    keep = np.linalg.inv(np.eye(len(scale)) + (1 - 1 / weight) * covariance)
    covariance = keep @ covariance
    return prior[0] + scale * (keep @ mean), (covariance + covariance.T) / 2 * np.outer(scale, scale)

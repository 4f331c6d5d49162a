"""The EKF that runs beside a cloud: what the cloud takes from it, and how the two are compared."""

import numpy as np

from estimator.estimates import HUGE, TINY, Array, Event
from estimator.filters.gaussian import Ekf
from estimator.filters.particle.cloud import Cloud
from estimator.kernels.common.flags import SURGE
from estimator.models.description import Model
from estimator.models.schemes import REFINEMENT
from estimator.tuning.initialiser import AT_NOISE
from estimator.tuning.levels import WINDOW

STRETCH = WINDOW  # samples between synchronisations
START_INFLATION = 4.0  # an EKF that is still finding its way is surer of the states than it should be
GAIN = 1 / 8  # of a running mean, per synchronisation
EVEN = -0.05  # above this log ratio the cloud fits no better than the EKF
BETTER = -0.3  # below this log ratio the cloud fits clearly better than the EKF
LOST = 2.0  # times the EKF's squared residuals
APART = 5.0  # sd
NARROW = 0.2  # of the EKF's sd, which is seldom too wide
LOST_FOR = 6  # synchronisations in a row


class ReferenceEkf:
    """The EKF runs behind the cloud within a stretch, so the two meet only at the stretches' ends."""

    def __init__(self, model: Model, rate: float) -> None:
        self.ekf = Ekf(model, rate, Ekf.Options())
        self._kalman = self.ekf.tracker.kalman
        self._moves = 0  # how often the EKF has been given other parameters
        self.steady = False  # whether the EKF has found its way
        self.rescues = 0
        self._noise_given = all(sensor.noise is not None for sensor in model.measures)
        self._log_ratio = 0.0  # the running log of the cloud's squared residuals over the EKF's
        self._above_noise = False
        self._failures = 0

    @property
    def credible(self) -> bool:
        """Whether what the EKF says of the fit holds for the cloud: unless only the cloud reaches the noise."""
        return self._log_ratio > BETTER or self._above_noise

    def confirms(self, parameter: str) -> bool:
        """Whether the EKF learnt about it too, or else fits worse than the cloud."""
        return self._log_ratio < EVEN or self.ekf.parameters[parameter].informed

    def advance(self, rows: Array, estimates: Array, extras: Array) -> list[Event]:
        """Run the EKF, and the motion filter behind the cloud's `estimates`. Returns the cloud's events."""
        self.ekf.coordinator.advance(rows, estimates, extras, follow=True)
        events = [event for event in self.ekf.events if self.credible or event.type not in ("misfit", "divergence")]
        self.ekf.events.clear()
        return events

    def begin(self, cloud: Cloud, row: Array) -> None:
        """Start the cloud as the EKF starts, from this first row."""
        initialiser = self.ekf.tracker.initialiser
        kalman = initialiser.start(0, initialiser.find_levels(self.ekf.tracker.history.in_si(row)), initialiser.prior)
        kalman.s.activity.wait = STRETCH * initialiser.automatic
        cloud.start(kalman, from_prior=True)
        cloud.s.model.substeps *= REFINEMENT[cloud.scheme]

    def synchronise(self, cloud: Cloud, *, anew: bool) -> bool:
        """Bring the cloud up to date with the EKF's coordinator. Returns whether its parameters were drawn afresh."""
        coordinator, tracker, s = self.ekf.coordinator, self.ekf.tracker, cloud.s
        kalman = tracker.kalman
        replaced, reopened = kalman is not self._kalman, coordinator.moves > self._moves
        self._above_noise = bool((AT_NOISE * tracker.floor() < s.noise.R).any())
        cloud.rough = self._above_noise or (bool(coordinator.misfit.channels) and self.credible)
        # Until the rig moves there is nothing to lose. What came before a surge may have been rest, unless it fitted a
        # noise that was known beforehand.
        resting = replaced and not (s.noise.evidence and kalman.s.noise.evidence)
        not_started = tracker.initialiser.automatic and (s.count == STRETCH or resting)
        surged = s.flags & SURGE and s.noise.evidence > STRETCH and (cloud.rough or not self._noise_given)
        afresh = bool(anew or not_started or surged)
        self._kalman, self._moves, self.steady, s.flags = kalman, coordinator.moves, coordinator.is_watching, 0
        if afresh:
            self._restart(cloud, from_prior=True)
        elif reopened:
            self._restart(cloud, from_prior=False)
        else:
            self._compare_fit(cloud)
            cloud.discount(STRETCH)
        self._share(cloud)
        cloud.gaussian = self.credible
        return afresh

    def compare(self, cloud: Cloud, *, afresh: bool) -> None:
        """In place of `synchronise`, for a plain cloud: judge it, and leave it as it is."""
        self._kalman, self.steady = self.ekf.tracker.kalman, self.ekf.coordinator.is_watching
        self._above_noise = cloud.rough
        if afresh:
            self._log_ratio, self._failures = 0.0, 0
        else:
            self._compare_fit(cloud)

    def rescue(self, cloud: Cloud) -> None:
        self.rescues += 1
        self._restart(cloud, from_prior=False)
        self._share(cloud)

    def _restart(self, cloud: Cloud, *, from_prior: bool) -> None:
        cloud.start(self._kalman, from_prior=from_prior, inflation=START_INFLATION if from_prior else 1.0)
        self._log_ratio, self._failures = 0.0, 0

    def _share(self, cloud: Cloud) -> None:
        s, theirs = cloud.s, self._kalman.s
        ours, seen = s.activity, theirs.activity
        ours.level, ours.energy, ours.quiet, ours.surge = seen.level, seen.energy, seen.quiet, seen.surge
        s.inputs.noise, s.noise.share, s.noise.least = theirs.inputs.noise, theirs.noise.share, theirs.noise.least
        s.model.order, s.reporting.datum_variance = theirs.model.order, theirs.reporting.datum_variance
        s.model.substeps = theirs.model.substeps * REFINEMENT[cloud.scheme]
        # A cloud that fits better than the EKF keeps its own noise. One that fits worse may not hide behind it.
        s.noise.residual = np.minimum(s.noise.residual, theirs.noise.residual)
        s.noise.R = np.maximum(s.noise.share * s.noise.residual, s.noise.least)
        inflation = theirs.reporting.inflation if self.credible else 1.0
        room = s.model.ceiling / (s.between + TINY) if np.max(inflation) > 1 else s.model.ceiling
        s.reporting.inflation = np.maximum(np.minimum(inflation, room[: len(s.reporting.inflation)]), 1.0)
        if cloud.variant.covariance == "none":
            cloud.set_offsets(self._kalman.z)

    def _compare_fit(self, cloud: Cloud) -> None:
        s, theirs = cloud.s, self._kalman.s
        if not s.learning:
            return
        ratios = (s.noise.burst + 1 / HUGE) / (theirs.noise.burst + 1 / HUGE)
        self._log_ratio += GAIN * (float(np.clip(np.log(ratios), -2, 2).mean()) - self._log_ratio)
        lost = self._log_ratio > BETTER and (ratios.max() > LOST or (self.steady and self._disagrees(cloud)))
        self._failures = self._failures + 1 if lost else 0

    def _disagrees(self, cloud: Cloud) -> bool:
        """Whether a parameter is far from the EKF's without fitting better, or far narrower away from its bounds."""
        s, part = cloud.s, self.ekf.numeric.parameters
        mean, own, variance = self._kalman.z[part], s.between[part], self._kalman.P.diagonal()[part]
        stated = s.reporting.inflation[part] * own + self._kalman.s.reporting.inflation[part] * variance
        apart = (s.z[part] - mean) ** 2 > APART**2 * stated
        free = np.minimum(mean - cloud.low, cloud.high - mean) ** 2 > 9 * stated
        return bool((apart.any() and self._log_ratio > EVEN) or (free & (own < NARROW**2 * variance)).any())

    @property
    def lost(self) -> bool:
        """Whether the cloud has long fitted worse than the EKF, or been far surer than the readings allow."""
        return self._failures >= LOST_FOR

    def floor_at_ekf(self, cloud: Cloud) -> None:
        """Keep the parameters' stated variances at the EKF's or above. Sampled states narrow a cloud by chance."""
        part, kalman = self.ekf.numeric.parameters, self._kalman
        cloud.s.floor[part] = kalman.P.diagonal()[part]

    def floor_to_reach_ekf(self, cloud: Cloud, first: int) -> None:
        """Keep the stated variances, from variable `first` on, wide enough to reach the EKF's estimates."""
        s, kalman, part = cloud.s, self._kalman, slice(first, len(cloud.model.names))
        s.floor[part] = (
            kalman.s.reporting.inflation[part] * kalman.P.diagonal()[part] + (s.z[part] - kalman.z[part]) ** 2
        )

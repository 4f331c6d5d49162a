"""The plain form: a cloud that takes its start, its noise and its steps from the readings and from itself alone."""

import math
from dataclasses import replace

import numpy as np

from estimator.estimates import TINY, Array
from estimator.filters.particle.cloud import FADING, Cloud
from estimator.filters.particle.reference import STRETCH
from estimator.kernels.common.flags import LARGEST
from estimator.models.schemes import REFINEMENT
from estimator.tuning.compiled_filter import REFIT
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import AT_NOISE, EXPLAINED, ROUGH_WORTH, SURGE, Initialiser
from estimator.tuning.levels import NOISE_SPAN


class PlainTuning:
    """It does for a cloud what `ReferenceEkf` would. `_start` is a Gaussian filter's memory, which is never run."""

    def __init__(self, initialiser: Initialiser, history: SampleHistory) -> None:
        """Only the readings in `history` are used."""
        self._initialiser, self._history, self._start = initialiser, history, initialiser.blank.copy()
        sensors = initialiser.blank.numeric.model.sensors
        # The levels of a rig in motion are not known until it has swung once.
        self._settling = initialiser.period * any(None in (sensor.offset, sensor.noise) for sensor in sensors)
        self._origin, self._due = 0, STRETCH if initialiser.automatic else math.inf  # of the next look at the levels
        self._floor = np.zeros(len(initialiser.blank.s.noise.R))  # the variance of each measure's own noise
        # Per measure, over the motion so far: its mean energy, and the sums of a weighted mean of the misfit.
        self._energy, self._weight, self._missed = np.zeros((3, len(self._floor)))
        self.misfit = False
        self._peak = np.zeros(initialiser.blank.numeric.nx)
        self._fitted_for = np.zeros(len(initialiser.blank.numeric.model.names))

    def synchronise(self, cloud: Cloud, *, anew: bool) -> bool:
        """Returns whether the parameters were drawn afresh, as they are if the specimen is to be learnt `anew`."""
        s = cloud.s
        afresh = (anew or s.count >= self._due) and self._look(cloud, afresh=anew)
        if not s.ess:
            return afresh
        if not afresh and self._was_rest(cloud):
            cloud.forget_parameters()
            afresh = True
        if afresh:
            self._energy[:] = self._weight[:] = self._missed[:] = 0.0
        self._judge_fit(cloud)
        cloud.discount(STRETCH)
        self._choose_substeps(cloud)
        cloud.gaussian = self._start.numeric.linear
        return afresh

    def rescue(self, cloud: Cloud) -> None:
        """Start again from the prior."""
        self._look(cloud, afresh=True)

    def _look(self, cloud: Cloud, *, afresh: bool = False) -> bool:
        """Judge the levels again. Until the cloud has learnt something, it starts afresh from them."""
        s, initialiser, now = cloud.s, self._initialiser, int(cloud.s.count)
        afresh |= not s.noise.evidence or now == STRETCH
        if afresh:
            self._origin = max(now - NOISE_SPAN, 0)
        readings = self._history.readings(max(self._origin, now - self._history.length), now)
        found = initialiser.find_levels(readings)
        afresh |= not found.rest and now < 2 * self._settling
        latest = readings[: -STRETCH - 1 : -1]
        found = replace(found, opening=np.where(np.abs(latest) < LARGEST, latest, found.level))
        self._start = start = initialiser.start(now, found, initialiser.prior)
        self._floor = found.noise[start.numeric.code.NU :] * (start.s.noise.share == 1)
        finished = not afresh and (found.rest or len(readings) >= NOISE_SPAN)
        self._due = math.inf if finished else now + min(now, NOISE_SPAN)
        if afresh:
            self._restart(cloud)
        else:
            s.inputs.noise, s.activity.quiet = start.s.inputs.noise, start.s.activity.quiet
            s.noise.least = start.s.noise.least
            if cloud.variant.covariance == "none":
                cloud.set_offsets(start.z)
        return afresh

    def _restart(self, cloud: Cloud) -> None:
        """A starting sd that the rig file gives was for the first sample, so it may have to grow."""
        s, start, states = cloud.s, self._start, np.arange(len(self._peak))
        given = np.array([state.initial_sd is not None for state in cloud.model.states])
        reached = np.where(given & (s.ess > 0), self._squares(cloud), 0.0)
        start.P[states, states] = np.maximum(start.P[states, states], 4 * reached)
        cloud.start(start, from_prior=True)
        s.model.substeps *= REFINEMENT[cloud.scheme]
        self._peak[:], self._fitted_for[:] = 0.0, 0.0

    def _squares(self, cloud: Cloud) -> Array:
        """The mean square of each state."""
        s = cloud.s
        return (s.z[: cloud.size] ** 2 + s.between + s.P.diagonal()[: cloud.size])[: len(self._peak)]

    def _choose_substeps(self, cloud: Cloud) -> None:
        s, start = cloud.s, self._start
        self._peak = np.maximum(self._peak, np.abs(s.z[: len(self._peak)]))
        sizes = np.concatenate([self._peak, np.abs(s.z[cloud.parameters])])
        if (np.abs(sizes - self._fitted_for) > REFIT * self._fitted_for).any():
            start.z[:], self._fitted_for = s.z[: cloud.size], sizes
            start.choose_substeps(swing=self._peak)
            s.model.substeps, s.model.order = start.s.model.substeps * REFINEMENT[cloud.scheme], start.s.model.order

    def _was_rest(self, cloud: Cloud) -> bool:
        """Whether far stronger motion has begun, after some that was hardly more than noise."""
        s = cloud.s
        energy = s.activity.energy[self._start.numeric.code.NU :]
        if not s.learning:
            return False
        surged = s.noise.evidence > 2 * STRETCH and (energy > SURGE * self._energy).any()
        if surged and (EXPLAINED * self._energy < s.noise.earlier).all():
            return True
        self._energy += (energy - self._energy) * (
            1.0 if s.noise.evidence <= 2 * STRETCH else STRETCH / s.noise.evidence
        )
        return False

    def _judge_fit(self, cloud: Cloud) -> None:
        """Errors above the sensors' own noise need not average out at all. That worst case is taken as three sd."""
        s, places, rough = cloud.s, cloud.parameters, 1 - 1 / AT_NOISE
        now = 1 - np.maximum(self._floor, s.noise.least) / s.noise.R  # the share of the residuals that is not noise
        weight = s.learning * s.noise.evidence**FADING * s.activity.energy[self._start.numeric.code.NU :]
        self._weight, self._missed = self._weight + weight, self._missed + weight * now
        share = float(np.maximum(now, self._missed / (self._weight + TINY)).max())
        cloud.rough, self.misfit = bool(now.max() > rough), share > rough
        room = s.model.ceiling[places] / (s.between[places] + TINY)
        s.reporting.inflation[places] = np.clip(room, 1.0, 1 + self.misfit * share * s.noise.evidence / ROUGH_WORTH)

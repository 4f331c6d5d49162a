"""The EKF that runs beside a cloud: what the cloud takes from it, and how the two are compared."""

import numpy as np

from estimator.estimates import Array, Event
from estimator.filters.gaussian import Ekf
from estimator.filters.particle.cloud import Cloud
from estimator.flags import SURGE
from estimator.model import Model
from estimator.schemes import REFINEMENT
from estimator.survey import WINDOW

STRETCH = WINDOW  # samples between consultations
SHARED = ("input_noise", "share", "least", "level", "energy", "quiet", "surge", "order", "datum_variance")
DOUBT = 4.0  # an EKF that is still finding its way is surer of the states than it should be
RISE, SLACK = 2.0, 1.5  # as in estimator/kernels/noise.py
LAG_GAIN = 1 / 8  # per consultation
EVEN = -0.05  # above this lag the cloud fits no better than the EKF
BETTER = -0.3  # below this lag the cloud fits clearly better than the EKF
ROUGH = 2.0  # residuals of this many times the sensors' noise are mostly the model's error
LOST = 2.0  # times the EKF's squared residuals
APART = 5.0  # sd
NARROW = 0.2  # of the EKF's sd, which is seldom too wide
STRIKES = 6  # consultations in a row


class Guide:
    """The EKF may run ahead of the cloud within a stretch, so the two meet only at the stretches' ends."""

    def __init__(self, model: Model, rate: float, *, changes: bool) -> None:
        self.ekf = Ekf(model, rate, Ekf.Options(changes=changes))
        self._track = self.ekf.supervisor.track
        self._era = (0, 0)  # the track's first sample, and the rounds of reruns so far
        self.steady = False  # whether the EKF has found its way
        self.rescues = 0
        self._noise_given = all(sensor.noise is not None for sensor in model.measures)
        self._lag = 0.0  # the running log of the cloud's squared residuals over the EKF's
        self._above_noise = False
        self._strikes = 0

    @property
    def credible(self) -> bool:
        """Whether what the EKF says of the fit holds for the cloud: unless only the cloud reaches the noise."""
        return self._lag > BETTER or self._above_noise

    def confirms(self, parameter: str) -> bool:
        """Whether the EKF learnt about it too, or else fits worse than the cloud."""
        return self._lag < EVEN or self.ekf.parameters[parameter].informed

    def advance(self, rows: Array) -> list[Event]:
        """Run the EKF. Returns those of its events that concern the cloud too."""
        self.ekf.supervisor.advance(rows)
        events = [event for event in self.ekf.events if self.credible or event.type not in ("misfit", "divergence")]
        self.ekf.events.clear()
        return events

    def begin(self, cloud: Cloud, row: Array) -> None:
        """Start the cloud as the EKF starts, from this first row."""
        supervisor = self.ekf.supervisor
        starter = supervisor.starter
        track = starter.start(0, starter.survey(supervisor.tape.in_si(row)), starter.prior)
        track.s["wait"] = STRETCH * starter.automatic
        cloud.start(track, from_prior=True)
        cloud.s["substeps"] *= REFINEMENT[cloud.scheme]

    def consult(self, cloud: Cloud) -> bool:
        """Bring the cloud up to date with the EKF's supervision. Returns whether its parameters were drawn afresh."""
        supervisor, s = self.ekf.supervisor, cloud.s
        track, warmup = supervisor.track, supervisor.warmup
        replaced, era = track is not self._track, (int(track.s["first"]), warmup.rounds)
        reopened = replaced and era == self._era  # neither a rerun nor a recovery, so an inquiry found a change
        self._above_noise = bool((s["R"] > ROUGH * warmup.floor(track)).any())
        cloud.rough = self._above_noise or (supervisor.doubtful and self.credible)
        # Until the rig moves there is nothing to lose. What a surge dwarfs may have been rest, unless it fitted a
        # noise that was known beforehand.
        resting = replaced and not (s["evidence"] and track.s["evidence"])
        unborn = supervisor.starter.automatic and (s["count"] == STRETCH or resting)
        dwarfed = s["flags"] & SURGE and s["evidence"] > STRETCH and (cloud.rough or not self._noise_given)
        afresh = bool(unborn or dwarfed)
        self._track, self._era, self.steady, s["flags"] = track, era, warmup.steady, 0
        if afresh:
            self._restart(cloud, from_prior=True)
        elif reopened:
            self._restart(cloud, from_prior=False)
        else:
            self._compare_fit(cloud)
            self._loosen(cloud)
        self._share(cloud)
        cloud.gaussian = self.credible
        return afresh

    def rescue(self, cloud: Cloud) -> None:
        self.rescues += 1
        self._restart(cloud, from_prior=False)
        self._share(cloud)

    def _restart(self, cloud: Cloud, *, from_prior: bool) -> None:
        cloud.start(self._track, from_prior=from_prior, doubt=DOUBT if from_prior else 1.0)
        self._lag, self._strikes = 0.0, 0

    def _share(self, cloud: Cloud) -> None:
        s, theirs = cloud.s, self._track.s
        for name in SHARED:
            s[name] = theirs[name]
        s["substeps"] = theirs["substeps"] * REFINEMENT[cloud.scheme]
        # A cloud that fits better than the EKF keeps its own noise. One that fits worse may not hide behind it.
        s["residual"] = np.minimum(s["residual"], theirs["residual"])
        s["R"] = np.maximum(s["share"] * s["residual"], s["least"])
        widening = theirs["widening"] if self.credible else 1.0
        room = s["ceiling"] / (s["between"] + 1e-300) if np.max(widening) > 1 else s["ceiling"]
        s["widening"] = np.maximum(np.minimum(widening, room[: len(s["widening"])]), 1.0)
        if cloud.recipe.covariance == "none":
            cloud.set_offsets(self._track.z)

    def _compare_fit(self, cloud: Cloud) -> None:
        s, theirs = cloud.s, self._track.s
        if not s["learning"]:
            return
        ratios = (s["burst"] + 1e-100) / (theirs["burst"] + 1e-100)
        self._lag += LAG_GAIN * (float(np.clip(np.log(ratios), -2, 2).mean()) - self._lag)
        astray = self._lag > BETTER and (ratios.max() > LOST or (self.steady and self._disagrees(cloud)))
        self._strikes = self._strikes + 1 if astray else 0

    def _disagrees(self, cloud: Cloud) -> bool:
        """Whether a parameter is far from the EKF's without fitting better, or far narrower away from its bounds."""
        s, part = cloud.s, self.ekf.numeric.parameters
        mean, own, variance = self._track.z[part], s["between"][part], self._track.P.diagonal()[part]
        stated = s["widening"][part] * own + self._track.s["widening"][part] * variance
        apart = (s["z"][part] - mean) ** 2 > APART**2 * stated
        free = np.minimum(mean - cloud.low, cloud.high - mean) ** 2 > 9 * stated
        return bool((apart.any() and self._lag > EVEN) or (free & (own < NARROW**2 * variance)).any())

    @property
    def astray(self) -> bool:
        """Whether the cloud has long fitted worse than the EKF, or been far surer than the readings allow."""
        return self._strikes >= STRIKES

    def _loosen(self, cloud: Cloud) -> None:
        """When the noise has risen on every channel, what gentle motion taught is worth less."""
        s = cloud.s
        s["gathered"] = np.minimum(s["gathered"], s["R"])
        if (s["R"] > RISE * s["gathered"]).all():
            rise = float((s["R"] / s["gathered"]).min()) / SLACK
            s["gathered"] *= rise
            if s["resamples"] and s["ess"]:
                cloud.loosen(rise)

    def prop(self, cloud: Cloud) -> None:
        """Keep the parameters' stated variances at the EKF's or above. Sampled states narrow a cloud by chance."""
        part, track = self.ekf.numeric.parameters, self._track
        cloud.s["floor"][part] = track.P.diagonal()[part]

    def cover(self, cloud: Cloud, first: int) -> None:
        """Keep the stated variances, from variable `first` on, wide enough to reach the EKF's estimates."""
        s, track, part = cloud.s, self._track, slice(first, len(cloud.model.names))
        s["floor"][part] = track.s["widening"][part] * track.P.diagonal()[part] + (s["z"][part] - track.z[part]) ** 2

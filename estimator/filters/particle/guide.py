"""The EKF that runs beside a cloud: what the cloud takes from it, and how the two are compared."""

import numpy as np

from estimator.estimates import Array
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
BETTER = -0.3  # below this lag the cloud fits clearly better than the EKF, whose misfit is then its own
LOST = 2.0  # times the EKF's squared residuals
APART = 5.0  # sd
NARROW = 0.2  # of the EKF's sd, which is seldom too wide
STRIKES = 6  # consultations in a row


class Guide:
    """The EKF may run ahead of the cloud within a stretch, so the two meet only at the stretches' ends."""

    def __init__(self, model: Model, rate: float, *, changes: bool) -> None:
        self.ekf = Ekf(model, rate, Ekf.Options(changes=changes))
        self._track = self.ekf.supervisor.track
        self._settled, self._first = False, 0
        self._lag = 0.0  # the running log of the cloud's squared residuals over the EKF's
        self._strikes = 0

    @property
    def credible(self) -> bool:
        """Whether what the EKF says of the fit holds for the cloud as well."""
        return self._lag > BETTER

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
        track, first = supervisor.track, int(supervisor.track.s["first"])
        replaced = track is not self._track
        reopened = replaced and self._settled and first == self._first
        # Until the rig moves there is nothing to lose, and what a surge dwarfs was rest after all.
        unborn = supervisor.starter.automatic and (s["count"] == STRETCH or (replaced and not s["evidence"]))
        afresh = bool(unborn or (s["flags"] & SURGE and s["evidence"] > 2 * STRETCH))
        self._track, self._first, self._settled, s["flags"] = track, first, supervisor.warmup.settled, 0
        if afresh:
            self._restart(cloud, from_prior=True)
        elif reopened and self.credible:
            self._restart(cloud, from_prior=False)
        else:
            self._compare_fit(cloud)
            self._loosen(cloud)
        self.share(cloud)
        return afresh

    def rescue(self, cloud: Cloud) -> None:
        self._restart(cloud, from_prior=False)
        self.share(cloud)

    def _restart(self, cloud: Cloud, *, from_prior: bool) -> None:
        cloud.start(self._track, from_prior=from_prior, doubt=DOUBT if from_prior else 1.0)
        self._lag, self._strikes = 0.0, 0

    def share(self, cloud: Cloud) -> None:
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
        astray = ratios.max() > LOST and self.credible
        if self._settled and self.credible and not astray:
            mean, variance = (part[cloud.parameters] for part in self._ekf_moments())
            own = (s["widening"] * s["between"][: len(s["widening"])])[cloud.parameters]
            apart = (s["z"][cloud.parameters] - mean) ** 2 > APART**2 * (own + variance)
            astray = (own < NARROW**2 * variance).any() or (apart.any() and self._lag > 0)
        self._strikes = self._strikes + 1 if astray else 0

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

    def cover(self, cloud: Cloud) -> None:
        """Keep a collapsed cloud's stated variances wide enough to reach the EKF's estimates."""
        mean, variance = self._ekf_moments()
        cloud.s["floor"] = variance + (cloud.s["z"][: len(mean)] - mean) ** 2

    def _ekf_moments(self) -> tuple[Array, Array]:
        widening = self._track.s["widening"]
        return self._track.z[: len(widening)], widening * self._track.P.diagonal()[: len(widening)]

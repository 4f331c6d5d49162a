"""What the particle filters have in common: a cloud, the EKF beside it, and an honest account of both."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from estimator.compiler.modes import find_modes
from estimator.errors import ModelError
from estimator.estimates import INFORMED_SHARE, Array, Estimate, Estimates, Event, Mode
from estimator.filters.blocks import estimates_of, room_for
from estimator.filters.particle.cloud import Cloud, Variant
from estimator.filters.particle.plain import PlainTuning
from estimator.filters.particle.reference import STRETCH, ReferenceEkf
from estimator.filters.particle.sampling import quantiles
from estimator.models.description import Model, as_rows
from estimator.models.schemes import check_scheme

FEWEST_PARTICLES, MOST_PARTICLES = 10, 200_000
COLLAPSED = 8.0  # effective particles, or a quarter of a smaller cloud
REFILL = 4 * STRETCH  # samples between new pools of random numbers
SHARES = (0.025, 0.25, 0.5, 0.75, 0.975)


class ParticleFilter:
    """A filter is a subclass that gives a variant."""

    variant: Variant

    @dataclass(frozen=True)
    class Options:
        particles: int = 1000
        changes: bool = True  # compare the specimen with its baseline, and follow its changes
        plain: bool = False  # the cloud takes no number from the EKF
        cores: int | None = None  # the most to use; all, unless given

        def __post_init__(self) -> None:
            if not FEWEST_PARTICLES <= self.particles <= MOST_PARTICLES:
                limits = f"{FEWEST_PARTICLES} and {MOST_PARTICLES}"
                raise ModelError(f"the number of particles must lie between {limits}.", ("particles",))
            if self.cores is not None and self.cores < 1:
                raise ModelError("the number of cores must be 1 or more.", ("cores",))

    def __init__(self, model: Model, rate: float, options: Options, seed: int = 0) -> None:
        self.model, self.rate, self.options = model, rate, options
        scheme = getattr(options, "scheme", "runge_kutta")
        check_scheme(model, scheme, ("filters", type(self).__name__.lower(), "scheme"))
        self.cloud = Cloud(model, self.variant, options.particles, scheme, seed, options.cores)
        self._reference = ReferenceEkf(model, rate)
        self.coordinator, self.tracker = self._reference.ekf.coordinator, self._reference.ekf.tracker
        self._plain = PlainTuning(self.tracker.initialiser, self.tracker.history) if options.plain else None
        self._reference.begin(self.cloud, np.zeros((1, len(model.sensors))))
        self._prior_sd = np.sqrt(self.cloud.s.between[self.cloud.parameters])  # as its bounds leave it
        self.events: list[Event] = []
        self._count = self._resamplings = self._baselines = 0
        self._collapsed = self._misfit = False

    def step(self, row: ArrayLike) -> None:
        self.advance(as_rows([row], self.model), *room_for(self.model, 1))  # type: ignore[arg-type]

    def process(self, rows: ArrayLike) -> Estimates:
        return estimates_of(self, rows)

    def advance(self, rows: Array, out: Array, extras: Array) -> None:
        if self._count == 0 and len(rows):
            self._reference.begin(self.cloud, rows[:1])
        done = 0
        while done < len(rows):
            stop = min(done + STRETCH - self._count % STRETCH, len(rows))
            self._take(rows[done:stop], out[done:], extras[done:])
            done = stop

    def _take(self, rows: Array, out: Array, extras: Array) -> None:
        """Filter rows that lie within one stretch."""
        cloud, done, known = self.cloud, 0, len(self.events)
        while done < len(rows):
            taken = cloud.run(rows[done:], out[done:])
            done, self._count = done + taken, self._count + taken
            self._resample_if_depleted()
        self.events += self._reference.advance(rows, out, extras)
        if self._count % STRETCH == 0:
            self._review()
        if len(self.events) > known + 1:
            self.events[known:] = sorted(self.events[known:], key=lambda event: event.time)

    def _resample_if_depleted(self) -> None:
        """Resample a depleted cloud. One that never resamples is stopped only to see it collapse."""
        cloud, s = self.cloud, self.cloud.s
        ess = s.ess
        if 0 < ess < s.depleted:
            if ess < self._fewest and s.learning:
                self._collapse(f"only {ess:.2g} of its {cloud.count} particles still carry weight")
            if s.resamples:
                cloud.resample()
                self._resamplings += 1
            else:
                s.depleted = 0.0

    @property
    def _fewest(self) -> float:
        return min(COLLAPSED, self.cloud.count / 4)

    @property
    def _sd_is_lower_bound(self) -> bool:
        """Whether the parameters' sd are only lower bounds. The published bank's always are: it uses readings twice."""
        return self._collapsed or self._misfit or self.variant.published

    @property
    def _floored(self) -> bool:
        """Whether the sd come from the EKF, so that what is left of the cloud says nothing of the posterior's shape."""
        return self._collapsed and not self._plain

    def _review(self) -> None:
        cloud, reference, plain = self.cloud, self._reference, self._plain
        anew, self._baselines = self.coordinator.baselines > self._baselines, self.coordinator.baselines
        afresh = (plain or reference).synchronise(cloud, anew=anew)
        if plain:
            reference.compare(cloud, afresh=afresh)
        self._collapsed &= not afresh
        if not cloud.s.ess:
            self._collapse("every particle has diverged")
            (plain or reference).rescue(cloud)
        elif reference.lost:
            if reference.steady or not self.variant.marginal:  # until then the EKF is still searching too
                self._collapse("its particles have lost what the readings show")
            if self.variant.marginal and not plain:
                reference.rescue(cloud)
        self._misfit = (self.coordinator.misfit.is_rough and reference.credible) or bool(plain and plain.misfit)
        if not plain:
            self._set_floor()
        if not (self._collapsed or self.variant.resample_below):
            cloud.s.depleted = self._fewest
        if self._count % REFILL == 0:
            cloud.refill_pool()

    def _set_floor(self) -> None:
        cloud, reference = self.cloud, self._reference
        cloud.s.floor = 0.0
        if self._sd_is_lower_bound:
            reference.floor_to_reach_ekf(cloud, first=0 if self._collapsed else len(self.model.states))
        elif self.variant.covariance == "none" and reference.credible and self._count > STRETCH:
            reference.floor_at_ekf(cloud)

    def _collapse(self, finding: str) -> None:
        if not self._collapsed:
            cure = "Use more particles, or 'ekf'" if self.variant.marginal else "Use more particles, or 'rbpf'"
            message = f"The cloud has collapsed: {finding}. Its uncertainties are only lower bounds. {cure}."
            self.events.append(Event("degenerate", (self._count - 1) / self.rate, message))
        self._collapsed = True

    @property
    def states(self) -> dict[str, Estimate]:
        s, nx = self.cloud.s, len(self.model.states)
        datums = np.empty(nx)
        self.cloud.code.datums.py_func(s.u, datums)
        means, sds = (s.z[:nx] - datums).tolist(), np.sqrt(self._variances()[:nx] + s.reporting.datum_variance).tolist()
        return {
            state.name: Estimate(mean, sd, sd_is_lower_bound=self._collapsed or self._misfit)
            for state, mean, sd in zip(self.model.states, means, sds, strict=True)
        }

    @property
    def parameters(self) -> dict[str, Estimate]:
        cloud, sds, found = self.cloud, np.sqrt(self._variances()), {}
        unchecked = self.variant.covariance == "none" and (self.options.plain or not self._reference.credible)
        for item, i, prior_sd in zip(self.model.parameters, cloud.parameters, self._prior_sd, strict=True):
            mean, sd, own_sd = float(cloud.s.z[i]), float(sds[i]), float(np.sqrt(cloud.s.between[i]))
            if self._floored or not own_sd:
                deviations = sd * np.array([NormalDist().inv_cdf(share) for share in SHARES])
            else:
                deviations = (quantiles(cloud.z[i], cloud.weights, SHARES) - mean) * (sd / own_sd)
            points = dict(zip(map(str, SHARES), np.clip(mean + deviations, item.low, item.high).tolist(), strict=True))
            # Sampled states narrow a cloud by chance as well, so those filters need a second opinion.
            confirmed = self.variant.marginal or self._reference.confirms(item.name)
            informed = bool(sd < INFORMED_SHARE * prior_sd) and confirmed
            found[item.name] = Estimate(mean, sd, informed, points, self._sd_is_lower_bound or unchecked)
        return found

    @property
    def modes(self) -> list[Mode]:
        cloud, places = self.cloud, self.cloud.parameters
        mean, variances = cloud.s.z[places], self._variances()[places]
        deviations = cloud.z[places] - mean[:, None]
        covariance = (deviations * cloud.weights) @ deviations.T / cloud.weights.sum()
        # One factor for all keeps the correlations, which make modes far surer than storeys.
        covariance *= cloud.s.reporting.inflation[places].max(initial=1.0)
        covariance += np.diag(np.maximum(variances - np.diag(covariance), 0.0) * self._floored)
        return find_modes(self._reference.ekf.numeric, mean, covariance)

    @property
    def nis(self) -> float | None:
        s = self.cloud.s
        return float(s.innovations.nis / s.innovations.readings) if s.innovations.readings else None

    @property
    def diagnostics(self) -> dict[str, float]:
        s = self.cloud.s
        counts = {
            "resamplings": self._resamplings,
            "rescues": self._reference.rescues,
            "outliers": s.innovations.outliers.sum(),
        }
        return {name: float(value) for name, value in ({"ess": s.ess} | counts).items()}

    def _variances(self) -> Array:
        s, count = self.cloud.s, len(self.model.names)
        return np.maximum(s.reporting.inflation * (s.between[:count] + s.P.diagonal()[:count]), s.floor)

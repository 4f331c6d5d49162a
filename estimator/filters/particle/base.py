"""What the particle filters have in common: a cloud, the EKF beside it, and an honest account of both."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from estimator.errors import ModelError
from estimator.estimates import INFORMED_SHARE, Array, Estimate, Estimates, Event, Mode, as_rows
from estimator.filters.particle.cloud import Cloud, Recipe
from estimator.filters.particle.guide import STRETCH, Guide
from estimator.filters.particle.sampling import quantiles
from estimator.model import Model
from estimator.modes import find_modes
from estimator.schemes import check_scheme
from estimator.track import NO_OUTPUT

FEWEST_PARTICLES, MOST_PARTICLES = 10, 200_000
COLLAPSED = 8.0  # effective particles, or a quarter of a smaller cloud
REFILL = 4 * STRETCH  # samples between new pools of random numbers
SHARES = (0.025, 0.25, 0.5, 0.75, 0.975)


class ParticleFilter:
    """A filter is a subclass that gives a recipe."""

    recipe: ClassVar[Recipe]

    @dataclass(frozen=True)
    class Options:
        particles: int = 1000
        changes: bool = True  # look for sudden changes in the parameters

        def __post_init__(self) -> None:
            if not FEWEST_PARTICLES <= self.particles <= MOST_PARTICLES:
                limits = f"{FEWEST_PARTICLES} and {MOST_PARTICLES}"
                raise ModelError(f"the number of particles must lie between {limits}.", ("particles",))

    def __init__(self, model: Model, rate: float, options: Options, seed: int = 0) -> None:
        self.model, self.rate, self.options = model, rate, options
        scheme = getattr(options, "scheme", "runge_kutta")
        check_scheme(model, scheme, ("filters", type(self).__name__.lower(), "scheme"))
        self.cloud = Cloud(model, self.recipe, options.particles, scheme, seed)
        self._guide = Guide(model, rate, changes=options.changes)
        self._guide.begin(self.cloud, np.zeros((1, len(model.sensors))))
        self._prior_sd = np.sqrt(self.cloud.s["between"][self.cloud.parameters])  # as its bounds leave it
        self.events: list[Event] = []
        self._count = self._resamplings = 0
        self._collapsed = self._misfit = False

    def step(self, row: ArrayLike) -> None:
        self._advance(as_rows([row], self.model), NO_OUTPUT)  # type: ignore[arg-type]

    def process(self, rows: ArrayLike) -> Estimates:
        table, names, first = as_rows(rows, self.model), self.model.names, self._count
        n = len(names)
        out = np.empty((len(table), 2 * n + len(self.model.measures)))
        self._advance(table, out)
        return Estimates(first, self.rate, names, out[:, :n], out[:, n : 2 * n], out[:, 2 * n :])

    def _advance(self, rows: Array, out: Array) -> None:
        if self._count == 0 and len(rows):
            self._guide.begin(self.cloud, rows[:1])
        done = 0
        while done < len(rows):
            stop = min(done + STRETCH - self._count % STRETCH, len(rows))
            self._take(rows[done:stop], out[done:])
            done = stop

    def _take(self, rows: Array, out: Array) -> None:
        """Filter rows that lie within one stretch."""
        cloud, done, known = self.cloud, 0, len(self.events)
        self.events += self._guide.advance(rows)
        while done < len(rows):
            taken = cloud.run(rows[done:], out[done:])
            done, self._count = done + taken, self._count + taken
            self._tend()
        if self._count % STRETCH == 0:
            self._review()
        if len(self.events) > known + 1:
            self.events[known:] = sorted(self.events[known:], key=lambda event: event.time)

    def _tend(self) -> None:
        """Resample a depleted cloud. One that never resamples is stopped only to see it collapse."""
        cloud, s = self.cloud, self.cloud.s
        ess = s["ess"]
        if 0 < ess < s["depleted"]:
            if ess < self._fewest and s["learning"]:
                self._collapse(f"only {ess:.2g} of its {cloud.count} particles still carry weight")
            if s["resamples"]:
                cloud.resample()
                self._resamplings += 1
            else:
                s["depleted"] = 0.0

    @property
    def _fewest(self) -> float:
        return min(COLLAPSED, self.cloud.count / 4)

    @property
    def _doubtful(self) -> bool:
        """Whether the parameters' sd are only lower bounds. A bank's always are, as it uses each reading twice."""
        return self._collapsed or self._misfit or self.recipe.covariance == "shared"

    def _review(self) -> None:
        cloud, guide = self.cloud, self._guide
        if guide.consult(cloud):
            self._collapsed = False
        if not cloud.s["ess"]:
            self._collapse("every particle has diverged")
            guide.rescue(cloud)
        elif guide.astray:
            if guide.steady or not self.recipe.rescued:  # until then the EKF has second thoughts too, and says nothing
                self._collapse("its particles have lost what the readings show")
            if self.recipe.rescued:
                guide.rescue(cloud)
        self._misfit = guide.ekf.supervisor.doubtful and guide.credible
        cloud.s["floor"] = 0.0
        if self._doubtful:
            guide.cover(cloud, first=0 if self._collapsed else len(self.model.states))
        elif self.recipe.covariance == "none" and guide.credible and self._count > STRETCH:
            guide.prop(cloud)
        if not (self._collapsed or self.recipe.resample_below):
            cloud.s["depleted"] = self._fewest
        if self._count % REFILL == 0:
            cloud.refill_pool()

    def _collapse(self, finding: str) -> None:
        if not self._collapsed:
            cure = "Use more particles, or 'ekf'" if self.recipe.rescued else "Use more particles, or 'rbpf'"
            message = f"The cloud has collapsed: {finding}. Its uncertainties are only lower bounds. {cure}."
            self.events.append(Event("degenerate", (self._count - 1) / self.rate, message))
        self._collapsed = True

    @property
    def states(self) -> dict[str, Estimate]:
        s, nx = self.cloud.s, len(self.model.states)
        datums = np.empty(nx)
        self.cloud.code.datums.py_func(s["u"], datums)
        means, sds = (s["z"][:nx] - datums).tolist(), np.sqrt(self._variances()[:nx] + s["datum_variance"]).tolist()
        return {
            state.name: Estimate(mean, sd, sd_is_lower_bound=self._collapsed or self._misfit)
            for state, mean, sd in zip(self.model.states, means, sds, strict=True)
        }

    @property
    def parameters(self) -> dict[str, Estimate]:
        cloud, sds, found = self.cloud, np.sqrt(self._variances()), {}
        unchecked = self.recipe.covariance == "none" and not self._guide.credible
        for item, i, prior_sd in zip(self.model.parameters, cloud.parameters, self._prior_sd, strict=True):
            mean, sd, own_sd = float(cloud.s["z"][i]), float(sds[i]), float(np.sqrt(cloud.s["between"][i]))
            if self._collapsed or not own_sd:  # what is left of the cloud says nothing of the posterior's shape
                deviations = sd * np.array([NormalDist().inv_cdf(share) for share in SHARES])
            else:
                deviations = (quantiles(cloud.z[i], cloud.weights, SHARES) - mean) * (sd / own_sd)
            points = dict(zip(map(str, SHARES), np.clip(mean + deviations, item.low, item.high).tolist(), strict=True))
            # Sampled states narrow a cloud by chance as well, so those filters need a second opinion.
            confirmed = self.recipe.covariance == "own" or self._guide.confirms(item.name)
            informed = bool(sd < INFORMED_SHARE * prior_sd) and confirmed
            found[item.name] = Estimate(mean, sd, informed, points, self._doubtful or unchecked)
        return found

    @property
    def modes(self) -> list[Mode]:
        cloud, places = self.cloud, self.cloud.parameters
        mean, variances = cloud.s["z"][places], self._variances()[places]
        deviations = cloud.z[places] - mean[:, None]
        covariance = (deviations * cloud.weights) @ deviations.T / cloud.weights.sum()
        # One factor for all keeps the correlations, which make modes far surer than storeys.
        covariance *= cloud.s["widening"][places].max(initial=1.0)
        covariance += np.diag(np.maximum(variances - np.diag(covariance), 0.0) * self._collapsed)
        return find_modes(self._guide.ekf.numeric, mean, covariance)

    @property
    def nis(self) -> float | None:
        s = self.cloud.s
        return float(s["nis"] / s["readings"]) if s["readings"] else None

    @property
    def diagnostics(self) -> dict[str, float]:
        s = self.cloud.s
        counts = {"resamplings": self._resamplings, "rescues": self._guide.rescues, "outliers": s["outliers"].sum()}
        return {name: float(value) for name, value in ({"ess": s["ess"]} | counts).items()}

    def _variances(self) -> Array:
        s, count = self.cloud.s, len(self.model.names)
        return np.maximum(s["widening"] * (s["between"] + s["P"].diagonal())[:count], s["floor"])

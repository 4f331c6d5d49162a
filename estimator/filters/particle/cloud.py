"""A cloud of particles and its compiled kernel: everything that is done to the particles between samples."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from estimator.compiler.cache import load
from estimator.compiler.linearisation import constants_of, follow_parameters
from estimator.compiler.vectors import LANES
from estimator.errors import ModelError
from estimator.estimates import TINY, Array
from estimator.filters.particle import sampling
from estimator.filters.particle.threads import LINE, Threads, aligned_zeros, thread_count
from estimator.models.description import Model
from estimator.tuning.compiled_filter import CompiledFilter

if TYPE_CHECKING:
    from estimator.kernels.particle.cloud import CloudMemory

MOST_NUMBERS = 1 << 24  # in a cloud, which is then 128 MB
MOST_KALMAN_VARIABLES = 100  # a pack of covariances must fit on a thread's stack
TEMPERED = 1 / 5  # of the particles; one sample may not leave a cloud of Kalman filters with fewer
WIDEST = 0.8  # kernel, in sd. A rough model's best fit wanders by many sd, and a narrower one cannot follow it
POINT_WIDTHS = 3.0  # where states are sampled, a parameter must soon forget which lucky path it was born on
NARROWING = 0.9  # of a parameter's least variance so far
RISE, SLACK = 2.0, 1.5  # as in estimator/kernels/common/noise.py
FADING = 2  # on a rough model a sample counts as this power of the motion before it; 5 left the cloud too noisy
PART = 256  # particles that a thread takes at a time; they fit in its nearest cache


@dataclass(frozen=True)
class Variant:
    """How one filter differs from the others."""

    kernels: str
    resample_below: float  # the effective sample size, as a share of the particles
    covariance: Literal["none", "shared", "own"] = "none"  # whether a particle's states are a point or a Gaussian
    walk: float = 0.0  # per √s, as a share of the prior mean, for a parameter that has no `drift`
    published: bool = False  # whether a bank weighs a particle by its sampled path, and not by its Kalman filter

    @property
    def marginal(self) -> bool:
        """Whether a weight is the likelihood of a Kalman filter's innovations, so that no luck of a path enters it."""
        return self.covariance != "none" and not self.published


class Cloud:
    """`s` is the kernel's memory and `table` its particles (see `kernels/particle/cloud.py`). `z` is their values."""

    def __init__(self, model: Model, variant: Variant, count: int, scheme: str, seed: int, cores: int | None) -> None:
        self.model, self.variant, self.count, self.scheme, self.cores = model, variant, count, scheme, cores
        self.rng = np.random.default_rng(seed)
        nx, known = len(model.states), len(model.names)
        self.size = known + sum(sensor.offset is None for sensor in model.sensors)
        self.parameters, self.given = np.arange(nx, known), np.r_[:nx, known : self.size]
        self._within = np.ix_(self.given, self.given)  # of a covariance: the part that a Kalman filter carries
        self._lower = tuple(self.given[index] for index in np.tril_indices(len(self.given)))
        self._check_size()
        self._attach()
        self.low, self.high = (np.array([getattr(p, end) for p in model.parameters]) for end in ("low", "high"))
        self.drift = np.array(
            [variant.walk * (abs(p.guess) or p.sd) if p.drift is None else p.drift for p in model.parameters]
        )
        self._narrowest = np.full(len(self.drift), np.inf)  # each parameter's least variance at a renewal
        self._renewed = np.flatnonzero((self.drift == 0) | (variant.walk == 0))
        self._faded = 1.0  # the factor by which its variance is yet to be widened
        self.rough = False  # whether the model's error dwarfs the noise
        self.gaussian = True  # whether one Gaussian describes the cloud well enough to move its states by
        self.refill_pool()

    def _check_size(self) -> None:
        kind = self.variant.kernels
        kalman = len(self.given) if kind in ("sis", "rbpf") else 0
        if kalman > MOST_KALMAN_VARIABLES:
            limit = f"'{kind}' takes up to {MOST_KALMAN_VARIABLES} states and unknown offsets"
            raise ModelError(f"{limit}, and this model has {kalman}. Use 'ekf'.", ("filters", kind))
        if self.count > (most := MOST_NUMBERS // (2 * self.size + 2 + kalman * (kalman + 1) // 2)):
            problem = f"{self.count} particles of this model need too much memory"
            raise ModelError(f"{problem}. Use {most} or fewer.", ("filters",))

    def _attach(self) -> None:
        names = (self.variant.kernels, "cloud", "particle_step", "threads", "model")
        module, self._layout, stages, threads, self.code = (load(self.model, name, self.scheme) for name in names)
        self.s: CloudMemory
        self.s, self.memory = self._layout.STATE.zeros(self._layout.MEMORY)
        # Rows are an odd number of cache lines long, so that a particle's variables do not compete for one set.
        self.table = aligned_zeros(self._layout.OWN + module.OWN_ROWS, (-(-self.count // LINE) | 1) * LINE)
        self.z, self.weights = self.table[: self.size, : self.count], self.table[self._layout.WEIGHT, : self.count]
        self._own = self.table[self._layout.OWN :]
        self.pool = np.zeros(self._layout.POOL + 3 * LANES * (self.size + self.code.NU))
        sums = aligned_zeros(-(-self.count // PART), -(-stages.SUMS // LINE) * LINE)
        count = thread_count(self.count, self.cores)
        self.threads = Threads(module.run, threads, count, self.table, self.pool, sums)
        self.kernel = follow_parameters(self.threads, self.model, self.s)

    def __getstate__(self) -> dict[str, Any]:
        attached = ("_layout", "kernel", "threads", "code", "s", "z", "weights", "_own")
        return {name: value for name, value in vars(self).items() if name not in attached}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach()
        self.memory[:], self.table[:], self.pool[:] = state["memory"], state["table"], state["pool"]

    def refill_pool(self) -> None:
        """New normals for the kernel, whose mean and variance are exact."""
        half = self.rng.standard_normal(self._layout.POOL // 2)
        half /= np.sqrt(np.mean(half * half))
        self.pool[:] = np.resize(np.concatenate([half, -half]), len(self.pool))
        self.s.random_state = self.rng.integers(1 << 62)

    def run(self, rows: Array, out: Array) -> int:
        """Filter C-ordered float64 rows until the cloud is depleted. Returns how many it took."""
        return self.kernel(self.memory, rows, out)

    def start(self, kalman: CompiledFilter, *, from_prior: bool, inflation: float = 1.0) -> None:
        """Draw the cloud afresh from a Gaussian filter's belief, with `inflation` times its covariance.

        With `from_prior`, the parameters come from their prior, and only the states and offsets from the filter.
        """
        self._take_memory(kalman)
        self._narrowest[:] = np.inf
        mean, covariance, parameters = kalman.z.copy(), inflation * kalman.P, self.parameters
        self.z[:] = mean[:, None]
        if from_prior:
            self.z[parameters] = sampling.draw_prior(
                self.model.parameters, self.count, self.rng, self.model.correlation
            )
            self.s.noise.evidence = 0.0
        elif len(parameters):
            drawn = self.z[parameters] + self._normal(covariance[np.ix_(parameters, parameters)])
            slopes, covariance = sampling.regression(covariance, parameters)
            self._displace(sampling.within_bounds(drawn, self.low, self.high), np.arange(len(parameters)), slopes)

        nx, own = len(self.model.states), np.zeros(len(self._own))
        self.s.P = 0.0
        if self.variant.covariance == "none":
            if self.size > nx + len(parameters):
                covariance = sampling.regression(covariance, self.given[nx:])[1]
            self.z[:nx] += self._normal(covariance[:nx, :nx])
            self.set_offsets(mean)
        else:
            self.s.P[self._within] = covariance[self._within]
        if self.variant.covariance == "own":
            own = covariance[self._lower]
        self._own[:] = own[:, None]
        self._even_out()
        self._summarise()

    def _take_memory(self, kalman: CompiledFilter) -> None:
        s, variant = self.s, self.variant
        for name in kalman.memory.dtype.names or ():
            if name != "c" and name in s.raw.dtype.names:  # a stochastic scheme has constants of its own
                s.raw[name] = kalman.s.raw[name]
        constants = constants_of(self.code, self.model, kalman.parameters[0])
        s.c[: len(constants)] = constants
        s.model.walk[self.parameters] = self.drift**2 * s.dt
        if variant.covariance == "none":
            s.model.walk[len(self.model.names) :] = 0.0
        s.prediction.expected = np.nan_to_num(s.prediction.expected, posinf=0.0, neginf=0.0)
        s.flags = s.innovations.scoring = s.floor = 0
        s.within = s.health.reach * (variant.covariance == "own")  # generous, until the first sample tells
        s.own_covariances, s.published = variant.covariance == "own", variant.published
        s.resamples, s.depleted = variant.resample_below > 0, variant.resample_below * self.count
        s.tempered = TEMPERED * self.count * (variant.covariance != "none")

    def set_offsets(self, z: Array) -> None:
        """Particles that are points cannot learn an offset, so they are told it."""
        known = len(self.model.names)
        self.table[known : self.size] = z[known:, None]

    def resample(self) -> None:
        parents, renew = sampling.systematic(self.weights, self.rng.random()), True
        carried = len(self.table) if self.variant.covariance == "own" else self.size
        children = self.table[:carried].take(parents, axis=1)
        if not self.s.learning and self.variant.covariance == "none":
            # At rest only noise chose the parents, so the parameters stay as they are.
            children[self.parameters], renew = self.z[self.parameters], False
        self.table[:carried, : self.count] = children
        if renew and self._needs_renewal():
            self._renew()
        self._even_out()

    def _needs_renewal(self) -> bool:
        """Random walks keep a cloud diverse only once it has stopped narrowing, and then only a cloud of points."""
        variances = self.s.between[self.parameters]
        if not self.drift[self._renewed].all() or self.variant.marginal:
            return len(self._renewed) > 0
        narrowing = (variances < NARROWING * self._narrowest)[self._renewed]
        self._narrowest[self._renewed[narrowing]] = variances[self._renewed[narrowing]]
        return bool(narrowing.any())

    def _renew(self) -> None:
        """Shrink and jitter the parameters. The states go with them, along the slopes that the cloud shows."""
        chosen, (deviations, covariance) = self.parameters[self._renewed], self._scatter()
        slopes, unexplained = sampling.regression(covariance, chosen)
        width = sampling.bandwidth(self.count, len(chosen))
        if self.variant.covariance == "none" and not self.gaussian:
            slopes[:] = 0.0  # a slope across two peaks would throw the particles off both
        elif self.rough:
            width = WIDEST
        elif not self.variant.marginal:
            width = min(POINT_WIDTHS * width, WIDEST)
        moved = sampling.shrink(self.z[chosen], covariance[np.ix_(chosen, chosen)], width, self.rng)
        if self.variant.marginal:
            # What the slopes miss no longer fits the new parameters. That share of it becomes uncertainty.
            missed = deviations[self.given] - slopes[self.given] @ deviations[chosen]
            self.z[self.given] -= (1 - (1 - width**2) ** 0.5) * missed
            if self.variant.covariance == "own":
                self._own += width**2 * unexplained[self._lower][:, None]
            else:
                self.s.P[self._within] += width**2 * unexplained[self._within]
        bounds = self.low[self._renewed], self.high[self._renewed]
        self._displace(sampling.within_bounds(moved, *bounds), self._renewed, slopes)

    def forget_parameters(self) -> None:
        """Draw them afresh from the prior. Each particle keeps its states."""
        self.resample()
        self.z[self.parameters] = sampling.draw_prior(
            self.model.parameters, self.count, self.rng, self.model.correlation
        )
        self._narrowest[:], self.s.noise.evidence = np.inf, 0.0
        self._summarise()

    def _summarise(self) -> None:
        self.s.z[: self.size], self.s.between = self.z.mean(axis=1), self.z.var(axis=1)

    def discount(self, samples: int) -> None:
        """After so many more samples, spread the cloud out as far as what it learnt before is now worth less."""
        s = self.s
        if self.rough and self.variant.marginal and s.learning and s.ess and s.noise.evidence > samples:
            # A rough model's first samples narrow the cloud about a poor fit, which it could then only creep from.
            self._faded *= (1 + samples / s.noise.evidence) ** FADING
            if self._faded > SLACK:
                self._inflate(self._faded)
                self._faded = 1.0
        # When the noise has risen on every channel, gentle motion taught less than it seemed to.
        s.noise.earlier = np.minimum(s.noise.earlier, s.noise.R)
        if (RISE * s.noise.earlier < s.noise.R).all():
            rise = float((s.noise.R / s.noise.earlier).min()) / SLACK
            s.noise.earlier *= rise
            if s.resamples and s.ess:
                self._inflate(rise)

    def _inflate(self, rise: float) -> None:
        """Scale the cloud's covariance by `rise`, but no parameter's beyond its prior."""
        self.resample()
        if len(parameters := self.parameters):
            deviations, covariance = self._scatter()
            room = self.s.model.ceiling[parameters] / (np.diag(covariance)[parameters] + TINY)
            moved = self.z[parameters] + (np.sqrt(np.clip(room, 1.0, rise))[:, None] - 1) * deviations[parameters]
            slopes = sampling.regression(covariance, parameters)[0]
            self._displace(sampling.within_bounds(moved, self.low, self.high), np.arange(len(parameters)), slopes)
        self._own *= rise
        self.s.P *= rise

    def _displace(self, values: Array, which: sampling.Indices, slopes: Array) -> None:
        """Give some of the parameters new values, and move the states and offsets by their slopes on those."""
        chosen = self.parameters[which]
        self.z[self.given] += slopes[self.given] @ (values - self.z[chosen])
        self.z[chosen] = values

    def _even_out(self) -> None:
        """Equal weights. The spare columns, which fill the last pack, are dead copies."""
        table, count, layout = self.table, self.count, self._layout
        table[:, count:] = table[:, :1]
        table[layout.LOG, :count], table[layout.LOG, count:] = 0.0, layout.DEAD
        table[layout.WEIGHT, :count], table[layout.WEIGHT, count:] = 1.0, 0.0
        self.s.mass = self.s.ess = count

    def _scatter(self) -> tuple[Array, Array]:
        """The deviations from the mean and their covariance, for equal weights."""
        deviations = self.z - self.z.mean(axis=1, keepdims=True)
        return deviations, deviations @ deviations.T / self.count

    def _normal(self, covariance: Array) -> Array:
        return sampling.roots(covariance)[0] @ self.rng.standard_normal((len(covariance), self.count))

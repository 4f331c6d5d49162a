"""The Gaussian filters: a compiled filter under the supervision that lets it run untuned."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from estimator.compiler.modes import find_modes
from estimator.compiler.numeric import NumericModel
from estimator.errors import ModelError
from estimator.estimates import INFORMED_SHARE, Array, Estimate, Estimates, Event, Mode
from estimator.models.description import Model, as_rows
from estimator.tracking.coordinator import Supervisor
from estimator.tuning.compiled_filter import NO_OUTPUT, Belief, CompiledFilter
from estimator.tuning.initialiser import Initialiser

if TYPE_CHECKING:
    from estimator.kernels.gaussian.kf import KfMemory


class GaussianFilter:
    """A filter is a subclass that names its module in `estimator/kernels`."""

    kernels: ClassVar[str]
    supervision: ClassVar[type[Supervisor]] = Supervisor

    @dataclass(frozen=True)
    class Options:
        reruns: bool = True  # run over the start of the motion again, from the latest estimate
        changes: bool = True  # compare the specimen with its baseline, and follow its changes

    def __init__(self, model: Model, rate: float, options: Options, seed: int = 0) -> None:
        self.model, self.rate, self.options = model, rate, options
        self.numeric = NumericModel(model)
        self._initialiser = Initialiser(self._compile())
        self._begin(self._initialiser.prior, overcount=1.0)

    def _compile(self) -> CompiledFilter:
        return CompiledFilter(self.numeric, self.kernels, 1 / self.rate)

    def _begin(self, belief: Belief, overcount: float) -> None:
        self.supervisor = self.supervision(self._initialiser, belief, reruns=self.options.reruns, overcount=overcount)
        self.events: list[Event] = self.supervisor.events
        self._row = np.empty((1, len(self.model.sensors)))

    def again(self, weight: float) -> Self:
        """A fresh filter for another pass over the same samples (weighted global iteration).

        It starts from the prior and 1/`weight` of what the data taught, and takes that share out of its final sd.
        """
        fresh = copy.copy(self)
        fresh._initialiser = self.supervisor.initialiser
        fresh._begin(self.supervisor.for_another_pass(weight), overcount=weight / (weight - 1))
        return fresh

    def step(self, row: ArrayLike, out: Array = NO_OUTPUT) -> None:
        supervisor, rows = self.supervisor, self._row
        try:
            rows[0] = row if len(row) == rows.size else ()  # type: ignore[arg-type]
        except (TypeError, ValueError):
            rows[:] = as_rows(np.asarray(row)[None], self.model)
        if supervisor.count + 1 >= supervisor.due:
            supervisor.advance(rows, out)
            return
        # The usual sample needs none of `advance`, whose few lines take as long as the filter itself.
        kalman = supervisor.kalman
        supervisor.count += kalman.kernel(kalman.memory, rows, supervisor.history.ring, out)
        if kalman.flags[0]:
            supervisor.intervene(out)

    def advance(self, rows: Array, out: Array) -> None:
        """Filter checked rows. Each row of `out` gets the means, the variances and the expected readings."""
        self.supervisor.advance(rows, out)

    def process(self, rows: ArrayLike) -> Estimates:
        table, names, first = as_rows(rows, self.model), self.model.names, self.supervisor.count
        n = len(names)
        out = np.empty((len(table), 2 * n + len(self.model.measures)))
        self.supervisor.advance(table, out)
        return Estimates(first, self.rate, names, out[:, :n], out[:, n : 2 * n], out[:, 2 * n :])

    @property
    def states(self) -> dict[str, Estimate]:
        kalman, nx = self.supervisor.kalman, self.numeric.nx
        datums = np.empty(nx)
        self.numeric.code.datums.py_func(kalman.s.u, datums)
        means, sds = (
            (kalman.z[:nx] - datums).tolist(),
            np.sqrt(self._variances()[:nx] + kalman.s.reporting.datum_variance).tolist(),
        )
        sd_is_lower_bound = self.supervisor.sd_is_lower_bound
        return {
            state.name: Estimate(mean, sd, sd_is_lower_bound=sd_is_lower_bound)
            for state, mean, sd in zip(self.model.states, means, sds, strict=True)
        }

    @property
    def parameters(self) -> dict[str, Estimate]:
        supervisor = self.supervisor
        (mean, covariance), prior = supervisor.kalman.parameters, supervisor.initialiser.prior[1]
        sds = np.sqrt(self._variances()[self.numeric.nx :]).tolist()
        informed = (covariance.diagonal() < INFORMED_SHARE**2 * prior.diagonal()).tolist()
        return {
            item.name: Estimate(value, sd, narrowed, None, supervisor.sd_is_lower_bound)
            for item, value, sd, narrowed in zip(self.model.parameters, mean.tolist(), sds, informed, strict=True)
        }

    @property
    def modes(self) -> list[Mode]:
        kalman = self.supervisor.kalman
        mean, covariance = kalman.parameters
        # One factor for all keeps the correlations, which make modes far surer than storeys.
        inflation = kalman.s.reporting.inflation[self.numeric.parameters].max(initial=1.0)
        return find_modes(self.numeric, mean, inflation * covariance)

    @property
    def nis(self) -> float | None:
        s = self.supervisor.kalman.s
        return float(s.innovations.nis / s.innovations.readings) if s.innovations.readings else None

    @property
    def diagnostics(self) -> dict[str, float]:
        return {"outliers": float(self.supervisor.kalman.s.innovations.outliers.sum())}

    def _variances(self) -> Array:
        kalman = self.supervisor.kalman
        inflation = kalman.s.reporting.inflation
        return inflation * kalman.P.diagonal()[: len(inflation)]


class Ekf(GaussianFilter):
    kernels = "ekf"


class Ukf(GaussianFilter):
    kernels = "ukf"


class Kf(GaussianFilter):
    kernels = "kf"

    def _compile(self) -> CompiledFilter:
        from estimator.compiler.discretisation import discretise

        if not self.numeric.code.LINEAR:
            reason = "has unknown parameters" if self.model.parameters else "is not linear with constant coefficients"
            raise ModelError(f"'kf' needs a known linear model, and this one {reason}. Use 'ekf'.", ("filters", "kf"))
        kalman = super()._compile()
        s = cast("KfMemory", kalman.s)
        s.F, s.G, s.Q = discretise(self.numeric, 1 / self.rate)
        return kalman

"""The Gaussian filters: a compiled filter under the coordinator that lets it run untuned."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from estimator.compiler.modes import find_modes
from estimator.compiler.numeric import NumericModel
from estimator.errors import ModelError
from estimator.estimates import INFORMED_SHARE, Array, Estimate, Estimates, Event, Mode
from estimator.filters.blocks import estimates_of, room_for
from estimator.models.description import Model, as_rows
from estimator.tracking.coordinator import Coordinator
from estimator.tuning.compiled_filter import Belief, CompiledFilter
from estimator.tuning.initialiser import Initialiser, tempered

if TYPE_CHECKING:
    from estimator.kernels.gaussian.kf import KfMemory


class GaussianFilter:
    """A filter is a subclass that names its module in `estimator/kernels`."""

    kernels: ClassVar[str]

    @dataclass(frozen=True)
    class Options:
        reruns: bool = True  # fit the start of the motion, and run over it again from that fit
        changes: bool = True  # compare the specimen with its baseline, and follow its changes

    def __init__(self, model: Model, rate: float, options: Options, seed: int = 0) -> None:
        self.model, self.rate, self.options = model, rate, options
        self.numeric = NumericModel(model)
        self._initialiser = Initialiser(self._compile())
        self._begin(self._initialiser.prior, overcount=1.0)

    def _compile(self) -> CompiledFilter:
        return CompiledFilter(self.numeric, self.kernels, 1 / self.rate)

    def _begin(self, belief: Belief, overcount: float) -> None:
        self.coordinator = Coordinator(self._initialiser, belief, fits=self.options.reruns, overcount=overcount)
        self.tracker = self.coordinator.tracker
        self.events: list[Event] = self.coordinator.events
        self._row, self._out = np.empty((1, len(self.model.sensors))), room_for(self.model, 1)[0]
        self._extras = np.empty((1, 0))

    def again(self, weight: float) -> Self:
        """A fresh filter for another pass over the same samples (weighted global iteration).

        It starts from the prior and 1/`weight` of what the data taught, and takes that share out of its final sd.
        """
        fresh = copy.copy(self)
        fresh._initialiser = self.tracker.initialiser
        fresh._begin(tempered(self.coordinator.healthy, fresh._initialiser.prior, weight), weight / (weight - 1))
        return fresh

    def step(self, row: ArrayLike) -> None:
        coordinator, tracker, rows = self.coordinator, self.tracker, self._row
        try:
            rows[0] = row if len(row) == rows.size else ()  # type: ignore[arg-type]
        except (TypeError, ValueError):
            rows[:] = as_rows(np.asarray(row)[None], self.model)
        if tracker.count + 1 >= coordinator.due:
            coordinator.advance(rows, self._out, self._extras)
        elif tracker.step(rows, self._out, self._extras):  # the usual sample needs none of `advance`
            coordinator.intervene()

    def advance(self, rows: Array, out: Array, extras: Array) -> None:
        """Filter checked rows. Each row of `out` gets the means, the variances and the expected readings."""
        self.coordinator.advance(rows, out, extras)

    def process(self, rows: ArrayLike) -> Estimates:
        return estimates_of(self, rows)

    @property
    def states(self) -> dict[str, Estimate]:
        kalman, nx = self.tracker.kalman, self.numeric.nx
        datums = np.empty(nx)
        self.numeric.code.datums.py_func(kalman.s.u, datums)
        means, sds = (
            (kalman.z[:nx] - datums).tolist(),
            np.sqrt(self._variances()[:nx] + kalman.s.reporting.datum_variance).tolist(),
        )
        return {state.name: Estimate(mean, sd) for state, mean, sd in zip(self.model.states, means, sds, strict=True)}

    @property
    def parameters(self) -> dict[str, Estimate]:
        tracker = self.tracker
        (mean, covariance), prior = tracker.kalman.parameters, tracker.initialiser.prior[1]
        sds = np.sqrt(self._variances()[self.numeric.nx :]).tolist()
        informed = (covariance.diagonal() < INFORMED_SHARE**2 * prior.diagonal()).tolist()
        return {
            item.name: Estimate(value, sd, narrowed)
            for item, value, sd, narrowed in zip(self.model.parameters, mean.tolist(), sds, informed, strict=True)
        }

    @property
    def modes(self) -> list[Mode]:
        kalman = self.tracker.kalman
        mean, covariance = kalman.parameters
        # One factor for all keeps the correlations, which make modes far surer than storeys.
        inflation = kalman.s.reporting.inflation[self.numeric.parameters].max(initial=1.0)
        return find_modes(self.numeric, mean, inflation * covariance)

    @property
    def nis(self) -> float | None:
        s = self.tracker.kalman.s
        return float(s.innovations.nis / s.innovations.readings) if s.innovations.readings else None

    @property
    def diagnostics(self) -> dict[str, float]:
        return {"outliers": float(self.tracker.kalman.s.innovations.outliers.sum())}

    def _variances(self) -> Array:
        kalman = self.tracker.kalman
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

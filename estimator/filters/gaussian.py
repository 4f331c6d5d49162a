"""The Gaussian filters: a compiled track under the supervision that lets it run untuned."""

import copy
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from estimator.errors import ModelError
from estimator.estimates import INFORMED_SHARE, Array, Estimate, Estimates, Event, Mode, as_rows
from estimator.model import Model
from estimator.modes import find_modes
from estimator.numeric import NumericModel
from estimator.starting import Belief, Starter
from estimator.supervisor import Supervisor
from estimator.track import NO_OUTPUT, Track


class GaussianFilter:
    """A filter is a subclass that names its module in `estimator/kernels`."""

    kernels: ClassVar[str]
    supervision: ClassVar[type[Supervisor]] = Supervisor

    @dataclass(frozen=True)
    class Options:
        reruns: bool = True  # run over the start of the motion again, from the latest estimate
        changes: bool = True  # look for sudden changes in the parameters

    def __init__(self, model: Model, rate: float, options: Options, seed: int = 0) -> None:
        self.model, self.rate, self.options = model, rate, options
        self.numeric = NumericModel(model)
        self._starter = Starter(self._blank_track())
        self._begin(self._starter.prior, overcount=1.0)

    def _blank_track(self) -> Track:
        return Track(self.numeric, self.kernels, 1 / self.rate)

    def _begin(self, belief: Belief, overcount: float) -> None:
        reruns, changes = self.options.reruns, self.options.changes
        self.supervisor = self.supervision(self._starter, belief, reruns=reruns, changes=changes, overcount=overcount)
        self.events: list[Event] = self.supervisor.events
        self._row = np.empty((1, len(self.model.sensors)))

    def again(self, weight: float) -> Self:
        """A fresh filter for another pass over the same samples (weighted global iteration).

        It starts from the prior and 1/`weight` of what the data taught, and takes that share out of its final sd.
        """
        fresh = copy.copy(self)
        fresh._begin(self.supervisor.for_another_pass(weight), overcount=weight / (weight - 1))
        return fresh

    def step(self, row: ArrayLike) -> None:
        supervisor, rows = self.supervisor, self._row
        try:
            rows[0] = row if len(row) == rows.size else ()  # type: ignore[arg-type]
        except (TypeError, ValueError):
            rows[:] = as_rows(np.asarray(row)[None], self.model)
        if supervisor.count + 1 >= supervisor.due:
            supervisor.advance(rows)
            return
        # The usual sample needs none of `advance`, whose few lines take as long as the filter itself.
        track = supervisor.track
        supervisor.count += track.kernel(track.memory, rows, supervisor.tape.ring, NO_OUTPUT)
        if track.flags[0]:
            supervisor.attend()

    def process(self, rows: ArrayLike) -> Estimates:
        table, names, first = as_rows(rows, self.model), self.model.names, self.supervisor.count
        n = len(names)
        out = np.empty((len(table), 2 * n + len(self.model.measures)))
        self.supervisor.advance(table, out)
        return Estimates(first, self.rate, names, out[:, :n], out[:, n : 2 * n], out[:, 2 * n :])

    @property
    def states(self) -> dict[str, Estimate]:
        track, nx = self.supervisor.track, self.numeric.nx
        datums = np.empty(nx)
        self.numeric.code.datums.py_func(track.s["u"], datums)
        means, sds = (
            (track.z[:nx] - datums).tolist(),
            np.sqrt(self._variances()[:nx] + track.s["datum_variance"]).tolist(),
        )
        doubtful = self.supervisor.doubtful
        return {
            state.name: Estimate(mean, sd, sd_is_lower_bound=doubtful)
            for state, mean, sd in zip(self.model.states, means, sds, strict=True)
        }

    @property
    def parameters(self) -> dict[str, Estimate]:
        mean, covariance = self.supervisor.track.parameters
        sds, doubtful = np.sqrt(self._variances()[self.numeric.nx :]).tolist(), self.supervisor.doubtful
        return {
            item.name: Estimate(value, sd, variance < (INFORMED_SHARE * item.sd) ** 2, None, doubtful)
            for item, value, sd, variance in zip(
                self.model.parameters, mean.tolist(), sds, covariance.diagonal().tolist(), strict=True
            )
        }

    @property
    def modes(self) -> list[Mode]:
        track = self.supervisor.track
        mean, covariance = track.parameters
        # One factor for all keeps the correlations, which make modes far surer than storeys.
        widening = track.s["widening"][self.numeric.parameters].max(initial=1.0)
        return find_modes(self.numeric, mean, widening * covariance)

    @property
    def nis(self) -> float | None:
        s = self.supervisor.track.s
        return float(s["nis"] / s["readings"]) if s["readings"] else None

    @property
    def diagnostics(self) -> dict[str, float]:
        return {"outliers": float(self.supervisor.track.s["outliers"].sum())}

    def _variances(self) -> Array:
        track = self.supervisor.track
        widening = track.s["widening"]
        return widening * track.P.diagonal()[: len(widening)]


class Ekf(GaussianFilter):
    kernels = "ekf"


class Ukf(GaussianFilter):
    kernels = "ukf"


class Kf(GaussianFilter):
    kernels = "kf"

    def _blank_track(self) -> Track:
        from estimator.discretisation import discretise

        if not self.numeric.code.LINEAR:
            reason = "has unknown parameters" if self.model.parameters else "is not linear with constant coefficients"
            raise ModelError(f"'kf' needs a known linear model, and this one {reason}. Use 'ekf'.", ("filters", "kf"))
        track = super()._blank_track()
        track.s["F"], track.s["G"], track.s["Q"] = discretise(self.numeric, 1 / self.rate)
        return track

"""The specimen as the tracker sees it at one moment. It is a copy, so a job may keep it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.tuning.compiled_filter import Belief

MINOR = 0.1  # a parameter that gives less than this share of any force is judged by the force, not by its own value


@dataclass(frozen=True)
class Specimen:
    numeric: NumericModel
    z: Array  # at rest, with the estimated parameters and offsets
    covariance: Array  # of the parameters, as the filter holds it
    inflation: Array  # what each of their variances is multiplied by, to allow for a misfit
    peak: Array  # per state
    noise: Array  # the variance of each input's and each measure's own
    residual: Array  # the variance of what the filter misses of each measure
    usual_period: float  # s, should the model have no modes
    anchored: bool  # whether measured modes have set the parameters

    @property
    def parameters(self) -> Array:
        return self.z[self.numeric.parameters]

    @property
    def belief(self) -> Belief:
        return self.parameters, self.covariance

    @cached_property
    def period(self) -> float:
        """Of the slowest mode, in s."""
        poles = self.numeric.poles(self.z, oscillating=True)
        return 2 * np.pi / poles.min() if len(poles) else self.usual_period

    @cached_property
    def fastest(self) -> float:
        """In Hz."""
        return max(self.numeric.fastest(self.z, self.peak) / (2 * np.pi), 1 / self.period)

    @property
    def largest_state(self) -> int:
        """Of those in the first state's unit: a frame's roof displacement."""
        units = [state.unit for state in self.numeric.model.states]
        return int(np.argmax(self.peak * [unit is not None and unit == units[0] for unit in units]))

    def units(self) -> Array:
        """Per parameter, the change that counts as 1: its value, or what would double the forces that it adds to.

        So light damping, which often moves tenfold with no harm done, is judged by its share of the force.
        """
        numeric, shares = self.numeric, np.zeros(len(self.parameters))
        z = np.repeat(self.z[:, None], numeric.nx, axis=1)
        z[: numeric.nx] = np.diag(self.peak)
        for name, size, (rows, columns) in (
            ("slope", numeric.nx, numeric.slope_pattern),
            ("sense", numeric.code.NY, numeric.sense_pattern),
        ):
            whole = np.abs(numeric.call(name, size, z) - numeric.call(name, size, self.z)[:, None]).max(axis=1)
            slopes = np.abs(numeric.call(f"{name}_jacobian", len(rows), z)).max(axis=1, initial=0.0)
            own = (columns >= numeric.nx) & (columns < numeric.parameters.stop) & (whole[rows] > 0)
            np.fmax.at(shares, columns[own] - numeric.nx, slopes[own] / whole[rows[own]])
        prior_sd = np.array([item.sd for item in numeric.model.parameters])
        doubling = np.divide(1, shares, out=prior_sd.copy(), where=shares > 0)
        units = np.where(np.abs(self.parameters) > MINOR * doubling, np.abs(self.parameters), doubling)
        return np.where([item.plastic for item in numeric.model.parameters], np.abs(self.parameters) + prior_sd, units)

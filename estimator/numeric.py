"""A model's generated functions on numpy arrays, for work that is off the per-sample path."""

from types import ModuleType
from typing import Any

import numpy as np

from estimator.compiler.cache import load
from estimator.estimates import Array
from estimator.model import Model

STEP_ANGLE = 0.25  # radians of the fastest mode per Runge-Kutta step; its frequency is then right to 3e-5


class NumericModel:
    """Each `z` is the estimated vector, or one of them per column. Inputs are zero unless `u` is given."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.code: ModuleType = load(model, "model")
        with np.errstate(all="ignore"):
            self.c = np.array(self.code.constants(np.array(model.constants)), dtype=float)
        self.nx: int = self.code.NX
        self.parameters = slice(self.nx, self.nx + self.code.NP)
        self.offsets = slice(self.parameters.stop, self.code.N)
        self.slope_pattern = np.array(self.code.A_PATTERN, dtype=int).reshape(-1, 2).T
        self.sense_pattern = np.array(self.code.H_PATTERN, dtype=int).reshape(-1, 2).T
        self.no_input = np.zeros(2 * self.code.NU + 1 + self.code.NS)
        self._modules: dict[str, ModuleType] = {}

    def kernels(self, name: str) -> ModuleType:
        if name not in self._modules:
            self._modules[name] = load(self.model, name)
        return self._modules[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return NumericModel, (self.model,)

    def at_rest(self, parameters: Array | None = None) -> Array:
        """The z of a structure at rest with these parameters, or else the guessed ones."""
        z = np.zeros(self.code.N)
        z[self.parameters] = [item.guess for item in self.model.parameters] if parameters is None else parameters
        return z

    def call(self, name: str, size: int, z: Array, u: Array | None = None) -> Array:
        """The `size` results of the generated function `name`."""
        out = np.empty((size, *z.shape[1:]))
        with np.errstate(all="ignore"):
            getattr(self.code, name).py_func(z, self.no_input if u is None else u, self.c, out)
        return out

    def slope_jacobian(self, z: Array, u: Array | None = None) -> Array:
        matrix = np.zeros((self.nx, self.code.N))
        matrix[tuple(self.slope_pattern)] = self.call("slope_jacobian", self.code.NA, z, u)
        return matrix

    def sense_jacobian(self, z: Array, u: Array | None = None) -> Array:
        matrix = np.zeros((self.code.NY, self.code.N))
        matrix[tuple(self.sense_pattern)] = self.call("sense_jacobian", self.code.NH, z, u)
        return matrix

    def poles(self, z: Array, *, oscillating: bool = False) -> Array:
        """The magnitudes of the eigenvalues at z, in rad/s."""
        poles = np.linalg.eigvals(self._system(z))
        return np.abs(poles[poles.imag > 0] if oscillating else poles)

    def fastest(self, z: Array, swing: Array) -> float:
        """The fastest pole while the states move by ±`swing`: a structure may stiffen on one side only."""
        one, other = (self._system(np.concatenate([side, z[self.nx :]])) for side in (swing, -swing))
        return float(np.abs(np.linalg.eigvals(one if np.array_equal(one, other) else np.array([one, other]))).max())

    def _system(self, z: Array) -> Array:
        matrix = self.slope_jacobian(z)[:, : self.nx]
        return np.where(np.isfinite(matrix), matrix, 0.0)

    def slowest_period(self, z: Array) -> float | None:
        poles = self.poles(z)
        moving = poles[poles > 1e-6 * poles.max()]
        return 2 * np.pi / moving.min() if len(moving) else None

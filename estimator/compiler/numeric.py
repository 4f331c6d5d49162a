"""A model's generated functions on numpy arrays, for work that is off the per-sample path."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from estimator.compiler.cache import load
from estimator.compiler.linearisation import constants_of, groups, linearised
from estimator.estimates import Array
from estimator.models.description import Model

STEP_ANGLE = 0.25  # radians of the fastest mode per Runge-Kutta step; its frequency is then right to 3e-5


class NumericModel:
    """Each `z` is the estimated vector, or one of them per column. Inputs are zero unless `u` is given."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.code: ModuleType = load(model, "model")
        self._guesses = np.array([item.guess for item in model.parameters])
        self.c = constants_of(self.code, model)
        self.nx: int = self.code.NX
        self.parameters = slice(self.nx, self.nx + self.code.NP)
        self.offsets = slice(self.parameters.stop, self.code.N)
        self.slope_pattern = np.array(self.code.A_PATTERN, dtype=int).reshape(-1, 2).T
        self.sense_pattern = np.array(self.code.H_PATTERN, dtype=int).reshape(-1, 2).T
        self.no_input = np.zeros(2 * self.code.NU + 1 + self.code.NS)
        self._modules: dict[str, ModuleType] = {}
        self._eigenvalues = functools.lru_cache(8)(self._find_eigenvalues)  # many stages ask about one estimate

    def kernels(self, name: str) -> ModuleType:
        if name not in self._modules:
            self._modules[name] = load(self.model, name)
        return self._modules[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return NumericModel, (self.model,)

    def at_rest(self, parameters: Array | None = None) -> Array:
        """The z of a structure at rest with these parameters, or else the guessed ones."""
        z = np.zeros(self.code.N)
        z[self.parameters] = self._guesses if parameters is None else parameters
        return z

    def anywhere(self) -> Array:
        """At rest, with parameters near the guesses. A guess of zero would hide a term."""
        return self.at_rest(self._guesses + [0.1 * item.sd for item in self.model.parameters])

    def call(self, name: str, size: int, z: Array, u: Array | None = None) -> Array:
        """The `size` results of the generated function `name`."""
        if self.model.matrix:
            return self._call_compiled(name, size, z, self.no_input if u is None else u)
        out = np.empty((size, *z.shape[1:]))
        with np.errstate(all="ignore"):
            getattr(self.code, name).py_func(z, self.no_input if u is None else u, self.c, out)
        return out

    def _call_compiled(self, name: str, size: int, z: Array, u: Array) -> Array:
        shape = np.broadcast_shapes(z.shape[1:], u.shape[1:])
        z, u = (np.broadcast_to(np.moveaxis(v, 0, -1), (*shape, len(v))).reshape(-1, len(v)) for v in (z, u))
        z, u, thetas = z.astype(float), u.astype(float), z[:, self.parameters]
        out, c, run = np.empty((len(z), size)), self.c.copy(), self.kernels("evaluate").run
        # At rest, no Jacobian needs G's derivatives.
        moving = name.endswith("jacobian") and (z[:, : self.nx].any() or z[:, self.offsets].any() or u.any())
        for rows in groups(self.model, thetas) if len(z) else ():
            slopes = bool(moving or (thetas[rows] != thetas[rows[0]]).any())
            c[self.code.PRODUCT_AT :] = linearised(self.model, thetas[rows[0]], slopes=slopes)
            part = np.empty((len(rows), size))
            run(self.code.FUNCTIONS.index(name), np.ascontiguousarray(z[rows]), np.ascontiguousarray(u[rows]), c, part)
            out[rows] = part
        return out.T.reshape(size, *shape)

    def slope_jacobian(self, z: Array, u: Array | None = None) -> Array:
        matrix = np.zeros((self.nx, self.code.N))
        matrix[tuple(self.slope_pattern)] = self.call("slope_jacobian", self.code.NA, z, u)
        return matrix

    def sense_jacobian(self, z: Array, u: Array | None = None) -> Array:
        matrix = np.zeros((self.code.NY, self.code.N))
        matrix[tuple(self.sense_pattern)] = self.call("sense_jacobian", self.code.NH, z, u)
        return matrix

    @functools.cached_property
    def linear(self) -> bool:
        """Whether the model is linear in its states, so that its small motion is its motion at any size."""
        return self.elastic and not self.model.states_that_are("plastic")

    @functools.cached_property
    def elastic(self) -> bool:
        """Whether it is linear in its states until a hinge yields."""
        rng, rest = np.random.default_rng(0), self.anywhere()
        z, u = rest.copy(), rng.normal(size=len(self.no_input))
        hinges = self.model.states_that_are("plastic", "excursion")
        others = np.setdiff1d(np.arange(self.nx), hinges)
        z[others] = rng.normal(size=len(others))
        if self.model.massless:  # its motion is its input, by which no Jacobian goes
            once, twice = (self.call("sense", self.code.NY, rest, factor * u) for factor in (1, -2))
            if hinges or not np.allclose(twice, -2 * once):
                return False

        def is_constant(jacobian: Callable[..., Array], rows: Any = slice(None)) -> bool:
            moving, still = jacobian(z, u)[rows][:, others], jacobian(rest)[rows][:, others]
            rounding = 1e-9 * np.abs(still).max(axis=1, keepdims=True) if self.model.matrix else 0.0
            return bool(np.isclose(moving, still, rtol=1e-9, atol=rounding).all())

        return not self.code.NS and is_constant(self.slope_jacobian, others) and is_constant(self.sense_jacobian)

    def poles(self, z: Array, *, oscillating: bool = False) -> Array:
        """The magnitudes of the structure's eigenvalues at z, in rad/s."""
        poles = self._eigenvalues(self._point(z), self.model.structural)
        return np.abs(poles[poles.imag > 0] if oscillating else poles)

    def fastest(self, z: Array, swing: Array) -> float:
        """The fastest pole while the states move by ±`swing`: a structure may stiffen on one side only."""
        sides = [z] if self.linear else [np.concatenate([side, z[self.nx :]]) for side in (swing, -swing)]
        return max(float(np.abs(self._eigenvalues(self._point(side), self.nx)).max()) for side in sides)

    def _point(self, z: Array) -> bytes:
        """Where a linear model's matrix is the same as at z, and needs no derivatives: at rest."""
        return (self.at_rest(z[self.parameters]) if self.linear else z).tobytes()

    def _find_eigenvalues(self, z: bytes, count: int) -> NDArray[np.complex128]:
        matrix = self.slope_jacobian(np.frombuffer(z))[:count, :count]
        matrix[~np.isfinite(matrix)] = 0.0
        real, imaginary, *_ = lapack.dgeev(matrix, compute_vl=False, compute_vr=False)  # numpy's checks take longer
        return real + 1j * imaginary

    def slowest_period(self, z: Array) -> float | None:
        poles = self.poles(z)
        moving = poles[poles > 1e-6 * poles.max()]
        return 2 * np.pi / moving.min() if len(moving) else None

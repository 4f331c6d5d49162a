"""The model's small-motion response at complex frequencies, and its slopes in the parameters."""

from typing import NamedTuple

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array

PROBE = 1e-6  # of a state or an input
NUDGE = 1e-4  # of a coordinate
LEAK = 1e-4  # of the lowest frequency
MAX_COORDINATE = 6.0  # no coordinate goes further from its guess
PULL = 0.5  # a coordinate costs as a residual this many times its size, so the guesses hold at half strength
LEAST_SPREAD = 0.35  # of a logarithm: a guess that is stated as sure may still be out by a factor of eight
SPREAD = 0.7


class Response(NamedTuple):
    y: np.ndarray  # (lines, measures)
    slopes: np.ndarray  # (lines, measures, coordinates)
    from_states: np.ndarray  # (lines, measures, states): of `jump`
    from_inputs: np.ndarray  # (lines, measures, inputs)


class Linear:
    """Its coordinates are zero at the guess, and count prior sd; in the logarithm, where a parameter has one sign."""

    def __init__(self, numeric: NumericModel) -> None:
        self.numeric, items = numeric, numeric.model.parameters
        self.nx, self.nu, self.size = numeric.nx, len(numeric.model.inputs), len(items)
        self._guess, sd = np.array([p.guess for p in items]), np.array([p.sd for p in items])
        self._logarithmic = np.array([p.guess > 0 and (p.low >= 0 or p.guess >= 1.5 * p.sd) for p in items], bool)
        share = sd / np.where(self._logarithmic, self._guess, 1.0)
        self._scale = np.where(self._logarithmic, np.clip(share, LEAST_SPREAD, SPREAD), sd)
        self._low = np.array([0.0 if p.low >= 0 else -np.inf for p in items])

    def parameters(self, q: Array) -> Array:
        step = q * self._scale
        value = np.where(self._logarithmic, self._guess * np.exp(step * self._logarithmic), self._guess + step)
        return np.maximum(value, self._low)

    def matrices(self, q: Array) -> Array:
        """Per row of q: the states' rates and the measures, against the states, the inputs and the inputs' rates."""
        numeric, nx, width = self.numeric, self.nx, self.nx + 2 * self.nu
        probes = PROBE * np.hstack([np.eye(width), -np.eye(width)])[:, None]
        z, u = (np.zeros((size, len(q), 2 * width)) for size in (numeric.code.N, len(numeric.no_input)))
        z[:nx], u[: 2 * self.nu] = probes[:nx], probes[nx:]
        z[numeric.parameters] = self.parameters(q).T[:, :, None]
        u[2 * self.nu + 1 :] = 1e30  # smooths friction away
        out = np.concatenate([numeric.call("slope", nx, z, u), numeric.call("sense", numeric.code.NY, z, u)])
        slopes = (out[..., :width] - out[..., width:]).transpose(1, 0, 2) / (2 * PROBE)
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def frequencies(self, q: Array) -> Array:
        """Of the poles, in Hz, ascending and without free integrators."""
        poles = np.sort(np.abs(np.linalg.eigvals(self.matrices(q[None])[0, : self.nx, : self.nx])))
        return poles[poles > 1e-6 * poles[-1]] / (2 * np.pi)

    def stiffening(self) -> Array:
        """The least step in q that multiplies every frequency by e, as nearly as the parameters can."""
        here = self.frequencies(np.zeros(self.size))
        moved = [self.frequencies(step) for step in NUDGE * np.eye(self.size)]
        slopes = np.reshape(
            [np.log(f / here) / NUDGE if len(f) == len(here) else 0 * here for f in moved], (self.size, len(here))
        )
        return np.linalg.solve(slopes @ slopes.T + 1e-3 * np.eye(self.size), slopes.sum(axis=1))

    def respond(self, q: Array, s: np.ndarray, u: np.ndarray, jump: Array | None = None, *, slopes: bool) -> Response:
        """For (lines, inputs) transforms `u`. `jump` is the state at the record's start less that at its end."""
        nx, nu = self.nx, self.nu
        sets = self.matrices(q + NUDGE * np.eye(self.size + 1, self.size, -1) if slopes else q[None])
        A, B, C, D = sets[0, :nx, :nx], sets[0, :nx, nx:], sets[0, nx:, :nx], sets[0, nx:, nx:]
        # Unequal leaks part the poles of chained integrators, which would otherwise have no eigenvectors.
        poles, V = np.linalg.eig(A - np.diag(LEAK * np.arange(1, nx + 1) / nx) * np.abs(s).min())
        W, resolvent = np.linalg.inv(V), 1 / (s[:, None] - poles)
        drive = np.hstack([u, s[:, None] * u])
        push = drive @ B.T if jump is None else drive @ B.T + jump
        x = (push @ W.T * resolvent) @ V.T
        y = x @ C.T + drive @ D.T
        if not slopes:
            return Response(y, y[:0], y[:0], y[:0])
        L = (((C @ V) * resolvent[:, None]).reshape(-1, nx) @ W).reshape(len(s), -1, nx)
        changes = ((sets[1:] - sets[0]) / NUDGE).transpose(2, 1, 0)
        moved = (np.hstack([x, drive]) @ changes.reshape(nx + 2 * nu, -1)).reshape(len(s), sets.shape[1], self.size)
        gains = (L.reshape(-1, nx) @ B).reshape(len(s), -1, 2 * nu) + D
        return Response(y, L @ moved[:, :nx] + moved[:, nx:], L, gains[..., :nu] + s[:, None, None] * gains[..., nu:])

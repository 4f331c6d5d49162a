"""The exact solution of a linear model over one sample."""

import math

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array


def discretise(numeric: NumericModel, dt: float) -> tuple[Array, Array, Array]:
    """F, G and Q, as `estimator/kernels/gaussian/kf.py` lays them out."""
    from scipy.linalg import expm

    nx, nu, rest = numeric.nx, numeric.code.NU, numeric.at_rest()
    n, A = len(rest), numeric.slope_jacobian(rest)
    constant = numeric.call("slope", nx, rest)
    units = np.eye(len(numeric.no_input))[: 2 * nu]
    B = [numeric.call("slope", nx, rest, unit) - constant for unit in units]  # per input, then per rate

    # Each input is a chain of four integrators, which holds its cubic's value and derivatives; time is in samples.
    M = np.zeros((n + 4 * nu + 1,) * 2)
    M[:nx, :n], M[:nx, -1] = A * dt, constant * dt
    for j in range(nu):
        at = n + 4 * j
        M[:nx, at], M[:nx, at + 1] = B[j] * dt, B[nu + j]
        M[at : at + 3, at + 1 : at + 4] = np.eye(3)
    solved = expm(M)[:nx]
    factorials = [math.factorial(power) for power in range(4)] * nu + [1]

    intensities = [np.outer(b, b) * dt for b in B[:nu]] + [np.diag([s.process_noise**2 for s in numeric.model.states])]
    Q = np.array([_accumulated(A[:, :nx], intensity, dt) for intensity in intensities])
    return solved[:, :n], solved[:, n:] * factorials, Q


def _accumulated(A: Array, intensity: Array, dt: float) -> Array:
    """The covariance that white noise builds up in `dt` (Van Loan, 1978)."""
    from scipy.linalg import expm

    n, scale = len(A), np.abs(intensity).max() or 1.0
    solved = expm(dt * np.block([[-A, intensity / scale], [np.zeros((n, n)), A.T]]))
    Q = solved[n:, n:].T @ solved[:n, n:]
    return scale * (Q + Q.T) / 2

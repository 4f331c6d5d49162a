"""One step of dx = f(x, u)·dt + noise, for a state or a pack of states. `step` is that of the model's SCHEME.

The noise over a step is three multiple stochastic integrals per state, in W: the increment of its Brownian motion
(I1), then that motion's integral (I10), then its double integral (I100). A is the Jacobian of f.
"""

from typing import Any

from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import Vector, kernel, scratch

from .. import model
from ..model import NA, NP, NU, NX, SCHEME, N, slope, slope_given, slope_jacobian
from .runge_kutta import runge_kutta

M = N - NP  # the states, then the offsets
INTEGRALS = 3 * NX
MOVING = 2 * NU + 1  # the inputs, their rates and the time
RATES = 2 * MOVING


@kernel
def integrals(e0: Any, e1: Any, e2: Any, h: float) -> tuple[Any, Any, Any]:
    """I1, I10 and I100 over a step h, from independent normals: the noise's first three Legendre coefficients."""
    root = sqrt(h)
    I10 = (root * h / 2) * e0 + (root * h / 12**0.5) * e1
    I100 = (root * h * h / 6) * e0 + (root * h * h / 48**0.5) * e1 + (root * h * h / 720**0.5) * e2
    return root * e0, I10, I100


@kernel
def response(A: Vector, W: Vector, w: Vector) -> None:
    """w = I1 + A·I10 + A²·I100, the noise terms of the Itô-Taylor expansion. w has M entries."""
    change = scratch(NX, w[0])
    for i in range(M):
        w[i] = 0.0
    for i in range(NX):
        w[i] = W[2 * NX + i]
    for n in range(1, -1, -1):
        slope_given(A, w, change)
        for i in range(NX):
            w[i] = W[n * NX + i] + change[i]


@kernel
def runge_kutta_step(z: Vector, u0: Vector, u1: Vector, u2: Vector, c: Vector, q: Vector, W: Vector, h: float) -> None:
    """The Itô-Taylor noise terms on a fourth-order drift, which a lightly damped structure needs."""
    A, w = scratch(NA, z[0]), scratch(M, z[0])
    slope_jacobian(z, u0, c, A)
    response(A, W, w)
    runge_kutta(z, u0, u1, u2, c, h)
    for i in range(NX):
        z[i] += w[i]


@kernel
def taylor_step(z: Vector, u0: Vector, u1: Vector, u2: Vector, c: Vector, q: Vector, W: Vector, h: float) -> None:
    """The map of Manohar and Roy (2006), to h³. Its strong order is at least 1.5."""
    A, w, terms, v = scratch(NA, z[0]), scratch(M, z[0]), scratch(INTEGRALS, z[0]), scratch(RATES, h)
    for j in range(MOVING):
        v[j] = (4 * u1[j] - 3 * u0[j] - u2[j]) * (1 / h)
        v[MOVING + j] = (u0[j] - 2 * u1[j] + u2[j]) * (4 / (h * h))
    slope_jacobian(z, u0, c, A)
    response(A, W, w)
    model.taylor_terms(z, u0, c, v, q, terms)
    for i in range(NX):
        z[i] += w[i] + h * (terms[i] + h / 2 * (terms[NX + i] + h / 3 * terms[2 * NX + i]))


@kernel
def heun_step(z: Vector, u0: Vector, u1: Vector, u2: Vector, c: Vector, q: Vector, W: Vector, h: float) -> None:
    """Stochastic Heun, which takes no derivative. Its strong order is 1."""
    trial, before, after = scratch(N, z[0]), scratch(NX, z[0]), scratch(NX, z[0])
    slope(z, u0, c, before)
    for i in range(N):
        trial[i] = z[i]
    for i in range(NX):
        trial[i] += h * before[i] + W[i]
    slope(trial, u2, c, after)
    for i in range(NX):
        z[i] += 0.5 * h * (before[i] + after[i]) + W[i]


step = {"runge_kutta": runge_kutta_step, "taylor": taylor_step, "heun": heun_step}[SCHEME or "runge_kutta"]

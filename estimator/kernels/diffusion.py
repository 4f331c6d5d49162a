"""How uncertainty grows between samples, and how it softens sign()."""

from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import LANES, kernel, padded, row, row_packs, scratch, view

from .memory import TIME, Memory, rolled
from .model import NS, NU, NX, N, input_gains, sign_gains, sign_variances

STATE_PACKS = padded(NX) // LANES
GAINS = NU * NX


@kernel
def diffuse(s: Memory, h: float) -> None:
    """Add `h` seconds of process noise, and of the inputs' own noise, to the states' covariance."""
    P, g = s.P, s.g
    for i in range(NX):
        P[i, i] += h * s.q[i]
    for j in range(NU):
        if s.doubt[j] > 0:
            gains, size = scratch(GAINS, h), sqrt(s.doubt[j] * s.dt * h)
            input_gains(view(s.z), view(s.u), view(s.c), gains)
            for i in range(NX):
                g[0, i] = size * gains[j * NX + i]
            for i in range(rolled(s, NX)):
                target, source = row_packs(P, i), row_packs(g, 0)
                for k in range(STATE_PACKS):
                    target[k] += g[0, i] * source[k]


@kernel
def wander(s: Memory) -> None:
    """One sample of the parameters' and offsets' random walks."""
    for i in range(NX, N):
        s.P[i, i] += s.walk[i]


@kernel
def soften_signs(s: Memory) -> None:
    """Smooth each sign() over its argument's uncertainty, and over what it can change in a step.

    The first gives the slope of the expected sign; the second keeps the integration stable.
    """
    variance, gain = scratch(NS, s.dt), scratch(NS, s.dt)
    sign_variances(view(s.z), view(s.u), view(s.c), row(s.P, 0), variance)
    sign_gains(view(s.z), view(s.u), view(s.c), gain)
    for j in range(NS):
        jump = gain[j] * s.dt / s.substeps
        s.u[TIME + 1 + j] = sqrt(1.57 * abs(variance[j]) + jump * jump)

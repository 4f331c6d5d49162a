"""How uncertainty grows between samples, and how it softens sign()."""

import numpy as np

from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import TILE, kernel, row, scratch, view, wide_row

from ..model import NS, NU, NX, N, input_gains, sign_gains, sign_variances
from .memory import STATE_TILES, TIME, Memory, rolled

GAINS = NU * NX
# P is written in whole packs only: a processor stalls when it reads a pack that was just written in parts.
UNIT = np.eye(TILE)


@kernel
def diffuse(s: Memory, h: float) -> None:
    """Add `h` seconds of process noise, and of the inputs' own noise, to the states' covariance."""
    P = s.P
    for i in range(NX):
        wide_row(P, i)[i // TILE] += wide_row(UNIT, i % TILE)[0] * (h * s.model.q[i])
    for j in range(NU):
        if s.inputs.variance[j] > 0:
            gains, g = scratch(GAINS, h), scratch(STATE_TILES, wide_row(P, 0)[0])
            variance = s.inputs.variance[j] * s.dt * h
            input_gains(view(s.z), view(s.u), view(s.c), gains)
            for k in range(STATE_TILES):
                g[k] = 0.0
            for i in range(NX):
                g[i // TILE] += wide_row(UNIT, i % TILE)[0] * gains[j * NX + i]
            for i in range(rolled(s, NX)):
                for k in range(STATE_TILES):
                    wide_row(P, i)[k] += variance * (gains[j * NX + i] * g[k])


@kernel
def random_walk(s: Memory) -> None:
    """One sample of the parameters' and offsets' random walks."""
    for i in range(NX, N):
        wide_row(s.P, i)[i // TILE] += wide_row(UNIT, i % TILE)[0] * s.model.walk[i]


@kernel
def soften_signs(s: Memory) -> None:
    """Smooth each sign() over its argument's uncertainty, and over what it can change in a step.

    The first gives the slope of the expected sign; the second keeps the integration stable.
    """
    variance, gain = scratch(NS, s.dt), scratch(NS, s.dt)
    sign_variances(view(s.z), view(s.u), view(s.c), row(s.P, 0), variance)
    sign_gains(view(s.z), view(s.u), view(s.c), gain)
    for j in range(NS):
        jump = gain[j] * s.dt / s.model.substeps
        s.u[TIME + 1 + j] = sqrt(1.57 * abs(variance[j]) + jump * jump)

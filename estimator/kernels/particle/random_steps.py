"""The random part of a particle's step.

Drawing a normal number costs more than moving a particle. So Python keeps a pool of them fresh, and each pack of
particles reads a run of the pool from a random place.
"""

from typing import Any

from estimator.compiler.functions import maximum, minimum, sqrt
from estimator.compiler.vectors import Vector, columns, kernel, packs, scratch, view

from ..common.diffusion import GAINS
from ..common.stochastic import INTEGRALS, integrals
from ..model import NP, NU, NX, input_gains
from .cloud import MULTIPLIER, POOL, CloudMemory

WALK, STATES, SUBSTEP = range(3)  # what a sample's draws are for; each substep has the next number


@kernel
def normals(s: CloudMemory, pool: Any, k: int, draw: int) -> Vector:
    """Packs of standard normals for pack k: enough for three per state and input, or one per variable.

    The place is a hash, so it does not depend on the order in which the packs are worked on.
    """
    x = (s.random_state ^ (k << 16) ^ draw) * MULTIPLIER
    x = (x ^ (x >> 32)) * MULTIPLIER
    return packs(pool[(x >> 40) & (POOL - 1) :])


@kernel
def draw_integrals(s: CloudMemory, z: Vector, e: Vector, h: float, W: Vector) -> None:
    """The stochastic integrals over h of the process noise and of the inputs' own noise, from the normals e."""
    for i in range(INTEGRALS):
        W[i] = 0.0
    for i in range(NX):
        if s.model.q[i] > 0:
            I1, I10, I100 = integrals(e[3 * i], e[3 * i + 1], e[3 * i + 2], h)
            size = sqrt(s.model.q[i])
            W[i], W[NX + i], W[2 * NX + i] = size * I1, size * I10, size * I100
    for j in range(NU):
        if s.inputs.variance[j] > 0:
            gains, size, n = scratch(GAINS, z[0]), sqrt(s.inputs.variance[j] * s.dt), 3 * (NX + j)
            input_gains(z, view(s.u), view(s.c), gains)
            I1, I10, I100 = integrals(size * e[n], size * e[n + 1], size * e[n + 2], h)
            for i in range(NX):
                g = gains[j * NX + i]
                W[i], W[NX + i], W[2 * NX + i] = W[i] + g * I1, W[NX + i] + g * I10, W[2 * NX + i] + g * I100


@kernel
def random_walk(s: CloudMemory, cloud: Any, part: range, pool: Any) -> None:
    """One sample of the parameters' random walks, which bounce off their bounds."""
    sizes, any_walk = scratch(NP, s.dt), False
    for i in range(NP):
        sizes[i] = sqrt(s.model.walk[NX + i])
        any_walk |= sizes[i] > 0
    if not any_walk:
        return
    for k in part:
        z, e = columns(cloud, k), normals(s, pool, k, WALK)
        for i in range(NP):
            value = z[NX + i] + sizes[i] * e[i]
            value = minimum(maximum(value, 2 * s.model.low[i] - value), 2 * s.model.high[i] - value)
            z[NX + i] = maximum(value, s.model.low[i])

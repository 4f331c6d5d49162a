"""The random part of a particle's step.

Drawing a normal number costs more than moving a particle. So Python keeps a pool of them fresh, and each pack of
particles reads a run of the pool from a random place.
"""

from typing import Any

from estimator.compiler.functions import maximum, minimum, sqrt
from estimator.compiler.vectors import Vector, columns, kernel, packs, scratch, view

from .cloud import POOL, width
from .diffusion import GAINS
from .memory import Memory
from .model import NP, NU, NX, input_gains
from .stochastic import INTEGRALS, integrals


@kernel
def normals(s: Memory, pool: Any) -> Vector:
    """Packs of standard normals: enough for three per state and input, or one per variable."""
    s.dice = s.dice * 6364136223846793005 + 1442695040888963407  # Knuth's linear congruence
    return packs(pool[(s.dice >> 40) & (POOL - 1) :])


@kernel
def draw_integrals(s: Memory, z: Vector, e: Vector, h: float, W: Vector) -> None:
    """The stochastic integrals over h of the process noise and of the inputs' own noise, from the normals e."""
    for i in range(INTEGRALS):
        W[i] = 0.0
    for i in range(NX):
        if s.q[i] > 0:
            I1, I10, I100 = integrals(e[3 * i], e[3 * i + 1], e[3 * i + 2], h)
            size = sqrt(s.q[i])
            W[i], W[NX + i], W[2 * NX + i] = size * I1, size * I10, size * I100
    for j in range(NU):
        if s.doubt[j] > 0:
            gains, size, n = scratch(GAINS, z[0]), sqrt(s.doubt[j] * s.dt), 3 * (NX + j)
            input_gains(z, view(s.u), view(s.c), gains)
            I1, I10, I100 = integrals(size * e[n], size * e[n + 1], size * e[n + 2], h)
            for i in range(NX):
                g = gains[j * NX + i]
                W[i], W[NX + i], W[2 * NX + i] = W[i] + g * I1, W[NX + i] + g * I10, W[2 * NX + i] + g * I100


@kernel
def wander(s: Memory, cloud: Any, pool: Any) -> None:
    """One sample of the parameters' random walks, which bounce off their bounds."""
    sizes, any_walk = scratch(NP, s.dt), False
    for i in range(NP):
        sizes[i] = sqrt(s.walk[NX + i])
        any_walk |= sizes[i] > 0
    for k in range(width(cloud) if any_walk else 0):
        z, e = columns(cloud, k), normals(s, pool)
        for i in range(NP):
            value = z[NX + i] + sizes[i] * e[i]
            value = minimum(maximum(value, 2 * s.low[i] - value), 2 * s.high[i] - value)
            z[NX + i] = maximum(value, s.low[i])

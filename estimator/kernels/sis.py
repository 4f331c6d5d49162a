"""Sequential importance sampling with the optimal Gaussian proposal (Doucet, Godsill and Andrieu, 2000).

That proposal is one step of a Kalman filter that starts from the particle, with no uncertainty.
"""

from typing import Any

from estimator.compiler.vectors import columns, entry, kernel, row, scratch, total

from .chance import normals, wander
from .cloud import OWN, SIGNATURE, conclude, mismatch, normalise, reweigh, screen, width
from .conditional import TRIANGLE, at, factorise
from .diffusion import soften_signs
from .memory import Memory
from .mixture import move, update
from .model import NH, NX, NY, sense_given
from .readings import take
from .stochastic import M

OWN_ROWS = TRIANGLE


@kernel
def propose(s: Memory, cloud: Any, pool: Any) -> None:
    like, covariances = columns(cloud, 0)[0], cloud[OWN:]
    e, linear, H, within = scratch(NY, like), scratch(NY, like), scratch(NH, like), scratch(NY, like)
    d, Hd = scratch(M, like), scratch(NY, like)
    for j in range(NY):
        within[j] = 0.0
    for k in range(width(cloud)):
        z, P, draws = columns(cloud, k), columns(covariances, k), normals(s, pool)
        mismatch(s, z, e)
        for j in range(NY):
            linear[j] = e[j]
        for i in range(M):
            d[i] = 0.0
        for i in range(NX):
            d[i] = -z[i]
        likelihood = update(s, z, P, e, H, within)

        factorise(P, NX)
        for i in range(NX):
            for j in range(i + 1):
                z[i] += P[at(i, j)] * draws[j]
            d[i] += z[i]
        for i in range(TRIANGLE):
            P[i] = 0.0

        # The proposal took the measurement for linear. The weight makes up the difference.
        sense_given(H, d, Hd)
        for j in range(NY):
            miss = linear[j] - Hd[j]
            likelihood += (0.5 * s.used[j] / s.noise[j]) * miss * miss
        reweigh(z, likelihood - 0.5 * mismatch(s, z, e))
    for j in range(NY):
        s.within[j] = max(total(within[j]) / s.mass, 0.0)


@entry(SIGNATURE)
def run(memory: Any, rows: Any, cloud: Any, pool: Any, out: Any) -> int:
    s = memory[0]
    for n in range(len(rows)):
        take(s, row(rows, n))
        soften_signs(s)
        if s.count > s.first:
            wander(s, cloud, pool)
            move(s, cloud)
        screen(s, cloud)
        propose(s, cloud, pool)
        normalise(s, cloud)
        if conclude(s, cloud, out, n):
            return n + 1
    return len(rows)

"""Sequential importance sampling with the optimal Gaussian proposal (Doucet, Godsill and Andrieu, 2000).

That proposal is one step of a Kalman filter that starts from the particle, with no uncertainty.
"""

from typing import Any

from estimator.compiler.vectors import LANES, Vector, columns, entry, kernel, scratch, total

from ..common.stochastic import M
from ..model import NH, NX, NY, sense_given
from .cloud import OWN, SIGNATURE, CloudMemory, mismatch, reweigh
from .conditional import TRIANGLE, at, factorise
from .mixture import advance, update
from .particle_step import do_stages
from .random_steps import STATES, normals

OWN_ROWS = TRIANGLE


@kernel
def propose(s: CloudMemory, cloud: Any, part: range, pool: Any, sums: Vector) -> None:
    like, covariances = columns(cloud, 0)[0], cloud[OWN:]
    e, linear, H, within = scratch(NY, like), scratch(NY, like), scratch(NH, like), scratch(NY, like)
    d, Hd = scratch(M, like), scratch(NY, like)
    for j in range(NY):
        within[j] = 0.0
    for k in part:
        z, P, draws = columns(cloud, k), columns(covariances, k), normals(s, pool, k, STATES)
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
            likelihood += (0.5 * s.used[j] / s.variance[j]) * miss * miss
        reweigh(z, likelihood - 0.5 * mismatch(s, z, e))
    for j in range(NY):
        sums[LANES + j] = total(within[j])


@entry(SIGNATURE, nogil=True)
def run(memory: Any, rows: Any, cloud: Any, pool: Any, sums: Any, board: Any, thread: int, out: Any) -> int:
    return do_stages(advance, propose, memory[0], rows, cloud, pool, sums, board, thread, out)

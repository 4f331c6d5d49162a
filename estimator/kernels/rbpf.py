"""Particles over the parameters, each with its own Kalman filter, weighted by the likelihood of its innovations."""

from typing import Any

from estimator.compiler.vectors import columns, entry, kernel, row, row_packs, scratch, total

from .chance import wander
from .cloud import OWN, SIGNATURE, WEIGHT, conclude, mismatch, normalise, reweigh, screen, tame, width
from .conditional import TRIANGLE, at, in_z
from .diffusion import soften_signs
from .memory import Memory
from .mixture import move, update
from .model import NH, NS, NY
from .readings import take
from .stochastic import M

OWN_ROWS = TRIANGLE


@kernel
def correct(s: Memory, cloud: Any) -> None:
    like, covariances = columns(cloud, 0)[0], cloud[OWN:]
    e, H, within = scratch(NY, like), scratch(NH, like), scratch(NY, like)
    for j in range(NY):
        within[j] = 0.0
    for k in range(width(cloud)):
        z = columns(cloud, k)
        mismatch(s, z, e)
        reweigh(z, s.learning * update(s, z, columns(covariances, k), e, H, within))
    for j in range(NY):
        s.within[j] = max(total(within[j]) / s.mass, 0.0)


@kernel
def average_covariance(s: Memory, cloud: Any) -> None:
    """Only the smoothing of sign() needs more than the diagonal."""
    weights = row_packs(cloud, WEIGHT)
    for i in range(M):
        for j in range(0 if NS else i, i + 1):
            entries, mean = row_packs(cloud, OWN + at(i, j)), 0.0 * weights[0]
            for k in range(width(cloud)):
                mean += weights[k] * tame(entries[k])
            s.P[in_z(i), in_z(j)] = s.P[in_z(j), in_z(i)] = total(mean) / s.mass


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
        correct(s, cloud)
        normalise(s, cloud)
        if s.ess > 0:
            average_covariance(s, cloud)
        if conclude(s, cloud, out, n):
            return n + 1
    return len(rows)

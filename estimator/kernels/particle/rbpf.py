"""Particles over the parameters, each with its own Kalman filter, weighted by the likelihood of its innovations."""

from typing import Any

from estimator.compiler.vectors import LANES, Vector, columns, entry, kernel, scratch, total

from ..model import NH, NY
from .cloud import OWN, SIGNATURE, CloudMemory, mismatch, reweigh
from .conditional import TRIANGLE
from .mixture import advance, update
from .particle_step import do_stages

OWN_ROWS = TRIANGLE


@kernel
def correct(s: CloudMemory, cloud: Any, part: range, pool: Any, sums: Vector) -> None:
    like, covariances = columns(cloud, 0)[0], cloud[OWN:]
    e, H, within = scratch(NY, like), scratch(NH, like), scratch(NY, like)
    for j in range(NY):
        within[j] = 0.0
    for k in part:
        z = columns(cloud, k)
        mismatch(s, z, e)
        reweigh(z, s.learning * update(s, z, columns(covariances, k), e, H, within))
    for j in range(NY):
        sums[LANES + j] = total(within[j])


@entry(SIGNATURE, nogil=True)
def run(memory: Any, rows: Any, cloud: Any, pool: Any, sums: Any, board: Any, thread: int, out: Any) -> int:
    return do_stages(advance, correct, memory[0], rows, cloud, pool, sums, board, thread, out)

"""Particles that move as the model does, weighted by the readings: `density` and `bootstrap`."""

from typing import Any

from estimator.compiler.vectors import LANES, Vector, columns, entry, kernel, scratch, view

from ..common.memory import NV
from ..common.stochastic import INTEGRALS, step
from ..model import NY
from .cloud import SIGNATURE, CloudMemory, mismatch, reweigh, substep
from .particle_step import do_stages
from .random_steps import SUBSTEP, draw_integrals, normals, random_walk

OWN_ROWS = 0


@kernel
def advance(s: CloudMemory, cloud: Any, part: range, pool: Any) -> None:
    if s.count <= s.first:
        return
    random_walk(s, cloud, part, pool)
    u0, u1, u2 = scratch(NV, s.dt), scratch(NV, s.dt), scratch(NV, s.dt)
    W = scratch(INTEGRALS, columns(cloud, 0)[0])
    for n in range(s.model.substeps):
        h = substep(s, n, u0, u1, u2)
        for k in part:
            z = columns(cloud, k)
            draw_integrals(s, z, normals(s, pool, k, SUBSTEP + n), h, W)
            step(z, u0, u1, u2, view(s.c), view(s.model.q), W, h)


@kernel
def correct(s: CloudMemory, cloud: Any, part: range, pool: Any, sums: Vector) -> None:
    # At rest, weights that are never reset would only wear out on noise.
    e, share = scratch(NY, columns(cloud, 0)[0]), 1.0 if s.resamples else s.learning
    for k in part:
        z = columns(cloud, k)
        reweigh(z, -0.5 * share * mismatch(s, z, e))
    for j in range(NY):
        sums[LANES + j] = 0.0


@entry(SIGNATURE, nogil=True)
def run(memory: Any, rows: Any, cloud: Any, pool: Any, sums: Any, board: Any, thread: int, out: Any) -> int:
    return do_stages(advance, correct, memory[0], rows, cloud, pool, sums, board, thread, out)

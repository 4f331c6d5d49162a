"""Particles that move as the model does, weighted by the readings: `density` and `bootstrap`."""

from typing import Any

from estimator.compiler.vectors import columns, entry, kernel, row, scratch, view

from .chance import draw_integrals, normals, wander
from .cloud import SIGNATURE, conclude, mismatch, normalise, reweigh, screen, substep, width
from .diffusion import soften_signs
from .memory import NV, Memory
from .model import NY
from .readings import take
from .stochastic import INTEGRALS, step

OWN_ROWS = 0


@kernel
def move(s: Memory, cloud: Any, pool: Any) -> None:
    u0, u1, u2 = scratch(NV, s.dt), scratch(NV, s.dt), scratch(NV, s.dt)
    W = scratch(INTEGRALS, columns(cloud, 0)[0])
    for n in range(s.substeps):
        h = substep(s, n, u0, u1, u2)
        for k in range(width(cloud)):
            z = columns(cloud, k)
            draw_integrals(s, z, normals(s, pool), h, W)
            step(z, u0, u1, u2, view(s.c), view(s.q), W, h)


@kernel
def update(s: Memory, cloud: Any) -> None:
    # At rest, weights that are never reset would only wear out on noise.
    e, heed = scratch(NY, columns(cloud, 0)[0]), 1.0 if s.resamples else s.learning
    for k in range(width(cloud)):
        z = columns(cloud, k)
        reweigh(z, -0.5 * heed * mismatch(s, z, e))


@entry(SIGNATURE)
def run(memory: Any, rows: Any, cloud: Any, pool: Any, out: Any) -> int:
    s = memory[0]
    for n in range(len(rows)):
        take(s, row(rows, n))
        soften_signs(s)
        if s.count > s.first:
            wander(s, cloud, pool)
            move(s, cloud, pool)
        screen(s, cloud)
        update(s, cloud)
        normalise(s, cloud)
        if conclude(s, cloud, out, n):
            return n + 1
    return len(rows)

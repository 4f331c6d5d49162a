"""The backward pass of the Rauch-Tung-Striebel smoother, over the forward pass's steps.

It is in the form of Bryson and Frazier, which inverts nothing, so known states and parameters do no harm:
the smoothed mean is z + P·λ, and its covariance is P − P·Λ·P.
"""

from typing import Any

from numba import types

from estimator.compiler.fields import records
from estimator.compiler.records import Record, numbers
from estimator.compiler.vectors import Vector, entry, packs, routine, row, row_packs, scratch, view

from ..common.memory import NO
from ..model import NU, NX, NY, datums, sense
from .dense import dot, times
from .smoother_memory import PACKS, WIDTH, SmootherMemory, Step


class Adjoint(Record):
    """What the later readings say of z."""

    Lambda = numbers(NO, WIDTH)
    B = numbers(NO, WIDTH)
    lam = numbers(WIDTH)
    g = numbers(1, WIDTH)


STATE, MEMORY = Adjoint, Adjoint.layout()


@routine
def _report(s: SmootherMemory, a: Adjoint, step: Step, out: Vector) -> None:
    """The states, their variances, and the readings that they give."""
    datum, expected, moved = scratch(NX, s.dt), scratch(NY, s.dt), row_packs(a.g, 0)
    times(step.P, view(a.lam), moved)
    for i in range(NO):
        s.model[i] = step.z[i] + a.g[0, i]
    datums(view(step.u), datum)
    for i in range(NX + s.zero):
        times(a.Lambda, row(step.P, i), moved)
        out[i] = s.model[i] - datum[i]
        out[NX + i] = max(step.P[i, i] - dot(row_packs(step.P, i), moved), 0.0) + s.settings.datum_variance[i]
    sense(view(s.model), view(step.u), view(s.c), expected)
    for j in range(NY):
        out[2 * NX + j] = (expected[j] + s.channels.offset[NU + j]) / s.channels.size[NU + j]


@routine
def _through_reading(a: Adjoint, step: Step, j: int) -> None:
    h, c, g, precision = row_packs(step.H, j), row_packs(step.K, j), row_packs(a.g, 0), step.precision[j]
    times(a.Lambda, row(step.K, j), g)
    share, half = step.weighted[j] - precision * dot(c, packs(a.lam)), 0.5 * (1 + precision * dot(c, g))
    for k in range(PACKS):
        packs(a.lam)[k] += share * h[k]
        g[k] = precision * (half * h[k] - g[k])
    for i in range(NO):
        for k in range(PACKS):
            row_packs(a.Lambda, i)[k] += step.H[j, i] * g[k] + a.g[0, i] * h[k]


@routine
def _through_motion(a: Adjoint, step: Step, zero: int) -> None:
    """λ = F'·λ and Λ = F'·Λ·F."""
    for i in range(NO + zero):
        times(step.F, row(a.Lambda, i), row_packs(a.B, i))
    for i in range(NO + zero):
        for m in range(NO):
            a.g[0, m] = a.B[m, i]
        times(step.F, row(a.g, 0), row_packs(a.Lambda, i))
    times(step.F, view(a.lam), packs(a.lam))


@entry(types.void(records(SmootherMemory.layout()), records(MEMORY), records(Step.layout()), types.float64[:, ::1]))
def run(forward: Any, memory: Any, steps: Any, out: Any) -> None:
    """Goes back through `steps`. The memory carries on to the steps before them."""
    s, a = forward[0], memory[0]
    for n in range(len(steps) - 1, -1, -1):
        step = steps[n]
        _report(s, a, step, row(out, n))
        if step.restarted:
            for i in range(NO):
                a.lam[i] = 0.0
                for k in range(PACKS):
                    row_packs(a.Lambda, i)[k] = 0.0
            continue
        for j in range(NY - 1 + s.zero, -1, -1):
            if step.precision[j]:
                _through_reading(a, step, j)
        _through_motion(a, step, s.zero)

"""The extended Kalman filter."""

from typing import Any

from estimator.compiler.vectors import entry, kernel, row, scratch, view

from .conclusion import conclude
from .correction import correct
from .diffusion import diffuse, soften_signs, wander
from .linearised import FIELDS, observe, transport
from .memory import NV, Memory, layout, signature
from .model import NA, NX, N, slope_jacobian
from .motion import runge_kutta
from .readings import inputs_at, take

MEMORY = layout(*FIELDS)


@kernel
def predict(s: Memory) -> None:
    share = 1 / s.substeps
    h, z, c = share * s.dt, view(s.z), view(s.c)
    u0, u1, u2, middle, A = scratch(NV, h), scratch(NV, h), scratch(NV, h), scratch(N, h), scratch(NA, h)
    for n in range(s.substeps):
        inputs_at(s, share * n, u0)
        inputs_at(s, share * (n + 0.5), u1)
        inputs_at(s, share * (n + 1), u2)
        for i in range(N):
            middle[i] = z[i]
        runge_kutta(z, u0, u1, u2, c, h)
        for i in range(NX):
            middle[i] = 0.5 * (middle[i] + z[i])
        slope_jacobian(middle, u1, c, A)
        diffuse(s, 0.5 * h)
        transport(s, A, h)
        diffuse(s, 0.5 * h)


@entry(signature(MEMORY))
def run(memory: Any, rows: Any, tape: Any, out: Any) -> int:
    s = memory[0]
    for i in range(len(rows)):
        take(s, row(rows, i))
        soften_signs(s)
        if s.count > s.first:
            predict(s)
            wander(s)
        observe(s)
        correct(s)
        if conclude(s, row(rows, i), tape, out, i):
            return i + 1
    return len(rows)

"""The Kalman filter, for a linear model that `estimator.discretisation` has solved exactly over one sample."""

from typing import Any

from estimator.compiler.vectors import entry, kernel, row, row_packs, scratch

from .conclusion import conclude
from .correction import correct
from .diffusion import wander
from .linearised import observe
from .memory import PACKS, WIDTH, Memory, layout, numbers, rolled, signature
from .model import NU, NX, N
from .readings import take

MEMORY = layout(
    numbers("FP", NX, WIDTH),
    numbers("F", NX, N),  # the states' rows of the transition matrix
    numbers("G", NX, 4 * NU + 1),  # the response to each power in each input's cubic, then to constant forcing
    numbers("Q", NU + 1, NX, NX),  # the covariance from each input's noise, per unit variance, then process noise
)


@kernel
def predict(s: Memory) -> None:
    F, G, Q, P, FP = s.F, s.G, s.Q, s.P, s.FP
    x = scratch(NX, s.dt)
    for i in range(rolled(s, NX)):
        x[i] = G[i, 4 * NU]
        for j in range(4 * NU):
            x[i] += G[i, j] * s.cubic[j >> 2, j & 3]
        for j in range(N):
            x[i] += F[i, j] * s.z[j]
        for k in range(PACKS):
            product = F[i, 0] * row_packs(P, 0)[k]
            for j in range(1, N):
                product += F[i, j] * row_packs(P, j)[k]
            row_packs(FP, i)[k] = product
    for i in range(rolled(s, NX)):
        s.z[i] = x[i]
        for j in range(i + 1):
            value = Q[NU, i, j]
            for m in range(NU):
                value += s.doubt[m] * Q[m, i, j]
            for m in range(N):
                value += FP[i, m] * F[j, m]
            P[i, j] = P[j, i] = value
        for j in range(NX, N):
            P[i, j] = P[j, i] = FP[i, j]


@entry(signature(MEMORY))
def run(memory: Any, rows: Any, tape: Any, out: Any) -> int:
    s = memory[0]
    for i in range(len(rows)):
        take(s, row(rows, i))
        if s.count > s.first:
            predict(s)
            wander(s)
        observe(s)
        correct(s)
        if conclude(s, row(rows, i), tape, out, i):
            return i + 1
    return len(rows)

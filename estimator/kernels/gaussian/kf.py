"""The Kalman filter, for a linear model that `estimator.compiler.discretisation` has solved exactly over one sample."""

from typing import Any

from estimator.compiler.records import numbers
from estimator.compiler.vectors import entry, kernel, row, row_packs, scratch

from ..common.diffusion import random_walk
from ..common.health import finish_sample
from ..common.linearised import observe
from ..common.memory import PACKS, WIDTH, Memory, rolled, signature
from ..common.readings import read_sample
from ..model import NU, NX, N
from .correction import correct


class KfMemory(Memory):
    FP = numbers(NX, WIDTH)
    F = numbers(NX, N)  # the states' rows of the transition matrix
    G = numbers(NX, 4 * NU + 1)  # the response to each power in each input's cubic, then to constant forcing
    Q = numbers(NU + 1, NX, NX)  # the covariance from each input's noise, per unit variance, then process noise


STATE, MEMORY = KfMemory, KfMemory.layout()


@kernel
def predict(s: KfMemory) -> None:
    F, G, Q, P, FP = s.F, s.G, s.Q, s.P, s.FP
    x = scratch(NX, s.dt)
    for i in range(rolled(s, NX)):
        x[i] = G[i, 4 * NU]
        for j in range(4 * NU):
            x[i] += G[i, j] * s.inputs.cubic[j >> 2, j & 3]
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
                value += s.inputs.variance[m] * Q[m, i, j]
            for m in range(N):
                value += FP[i, m] * F[j, m]
            P[i, j] = P[j, i] = value
        for j in range(NX, N):
            P[i, j] = P[j, i] = FP[i, j]


@entry(signature(MEMORY))
def run(memory: Any, rows: Any, history: Any, out: Any) -> int:
    s: KfMemory = memory[0]
    for i in range(len(rows)):
        read_sample(s, row(rows, i))
        if s.count > s.first:
            predict(s)
            random_walk(s)
        observe(s)
        correct(s)
        if finish_sample(s, row(rows, i), history, out, i):
            return i + 1
    return len(rows)

"""Conditions the belief on a sample's readings."""

from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import Vector, kernel, packs, row_packs, scratch, view

from .memory import NO, PACKS, Memory, rolled
from .model import NP, NU, NX, NY, N, feedthrough
from .noise import loosen, weigh

BOUND_MARGIN = 0.01  # of a parameter's sd


@kernel
def correct(s: Memory) -> None:
    """The Kalman update, from `expected`, C and S. It takes one reading at a time, so any of them may be missing."""
    C, S, z = s.C, s.S, packs(s.z)
    innovation, direct, before = scratch(NY, s.dt), scratch(NY, s.dt), scratch(NP, s.dt)
    feedthrough(view(s.z), view(s.u), view(s.c), view(s.doubt), direct)
    for j in range(NY):
        innovation[j] = s.y[NU + j] - s.expected[j]
    for i in range(NP):
        before[i] = s.z[NX + i]

    for j in range(rolled(s, NY)):
        weight = weigh(s, j, innovation[j], max(S[j, j], 0.0) + direct[j])
        whitened = weight * innovation[j] if weight > 0 else 0.0
        v = row_packs(C, j)
        for k in range(PACKS):
            v[k] *= weight
            z[k] += whitened * v[k]
        for m in range(j + 1, NY):
            share, later = weight * S[j, m], row_packs(C, m)
            innovation[m] -= share * whitened
            for k in range(PACKS):
                later[k] -= share * v[k]
            for n in range(m, NY):
                S[m, n] -= share * weight * S[j, n]

    learning = s.moving and s.wait == 0
    _shrink_covariance(s)
    if learning:
        s.evidence += 1
        _keep_in_bounds(s, before)
    else:
        _unlearn(s, before)
    s.wait = max(s.wait - 1, 0)
    loosen(s)


@kernel
def _shrink_covariance(s: Memory) -> None:
    """P -= V'V, where C now holds the whitened rows V. This form keeps P symmetric to the last bit."""
    V = s.C
    for i in range(rolled(s, N)):
        target = row_packs(s.P, i)
        for k in range(rolled(s, PACKS)):
            entry = target[k]
            for j in range(NY):
                entry -= V[j, i] * row_packs(V, j)[k]
            target[k] = entry


@kernel
def _unlearn(s: Memory, before: Vector) -> None:
    """Leave the parameters as they were (Schmidt's filter). At rest they could only learn from noise."""
    for a in range(NX, rolled(s, NO)):
        s.z[a] = before[a - NX]
        for b in range(NX, rolled(s, NO)):
            for j in range(NY):
                s.P[a, b] += s.C[j, a] * s.C[j, b]


@kernel
def _keep_in_bounds(s: Memory, before: Vector) -> None:
    """A parameter goes at most halfway to its bound in a sample; what is correlated with it comes back with it."""
    z, moved = s.z, False
    for i in range(rolled(s, NP)):
        a = NX + i
        if not 0.5 * (s.low[i] + before[i]) < z[a] < 0.5 * (s.high[i] + before[i]) and s.P[a, a] > 0:
            share = (_within(s, i, before[i]) - z[a]) / s.P[a, a]
            for k in range(PACKS):
                packs(z)[k] += share * row_packs(s.P, a)[k]
            moved = True
    if moved:
        for i in range(rolled(s, NP)):
            z[NX + i] = _within(s, i, before[i])


@kernel
def _within(s: Memory, i: int, before: float) -> float:
    margin = BOUND_MARGIN * sqrt(abs(s.P[NX + i, NX + i]))
    low = max(0.5 * (s.low[i] + before), s.low[i] + margin)
    high = min(0.5 * (s.high[i] + before), s.high[i] - margin)
    return min(max(s.z[NX + i], low), high)

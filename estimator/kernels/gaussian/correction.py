"""Updates the estimate from a sample's readings."""

from typing import Any

import numpy as np

from estimator.compiler.functions import maximum, sqrt
from estimator.compiler.vectors import (
    TILE,
    Vector,
    kernel,
    scratch,
    transpose,
    view,
    wide_columns,
    wide_packs,
    wide_row,
)

from ..common.memory import MEASURE_TILES, NO, TILES, WIDTH, Memory, rarely, rolled
from ..common.noise import inflate, is_usable, note_innovation, precision_of
from ..model import NP, NU, NX, NY, feedthrough

BOUND_MARGIN = 0.01  # of a parameter's sd
IS_PARAMETER = np.array([float(NX <= i < NO) for i in range(WIDTH)])


@kernel
def correct(s: Memory) -> None:
    """The Kalman update, from `expected`, C and S. It takes one reading at a time, so any of them may be missing.

    While the parameters are not being learnt, they stay as they were (Schmidt's filter): at rest they could only
    learn from noise.
    """
    gains, steps, before = scratch(NY, s.dt), scratch(NY, s.dt), scratch(NP, s.dt)
    for i in range(NP):
        before[i] = s.z[NX + i]
    learning = s.activity.moving and s.activity.wait == 0
    held = 0.0 if learning and not s.model.held else 1.0
    _decorrelate(s, gains, steps)
    _move_estimate(s, gains, steps, held)
    _shrink_covariance(s.P, s.prediction.C, rolled(s, TILES), held)
    s.noise.evidence += learning
    if not held:
        _keep_in_bounds(s, before)
    s.activity.wait = max(s.activity.wait - 1, 0)
    inflate(s)


@kernel
def _decorrelate(s: Memory, gains: Vector, steps: Vector) -> None:
    """Takes out of each innovation what the earlier ones predict of it, and eliminates in S likewise.

    A gain is 1/variance of what is left, or zero for a reading that is skipped. A step is that times what is left.
    """
    S, e, spread, precision = s.prediction.S, scratch(NY, s.dt), scratch(NY, s.dt), scratch(NY, s.dt)
    feedthrough(view(s.z), view(s.u), view(s.c), view(s.inputs.variance), spread)
    for j in range(NY):
        e[j] = s.channels.y[NU + j] - s.prediction.expected[j]
    for j in range(rolled(s, NY)):
        spread[j] += maximum(S[j, j], 0.0)
        precision[j] = precision_of(s, j, spread[j])
        gains[j] = steps[j] = 0.0
        if is_usable(s, e[j], precision[j]):
            gains[j], steps[j] = precision[j], precision[j] * e[j]
            for m in range(j + 1, NY):
                e[m] -= S[j, m] * steps[j]
                for k in range(MEASURE_TILES):
                    wide_row(S, m)[k] -= S[j, m] * wide_row(S, j)[k] * gains[j]
    for j in range(rolled(s, NY)):
        note_innovation(s, j, e[j], spread[j], precision[j])


@kernel
def _move_estimate(s: Memory, gains: Vector, steps: Vector, held: float) -> None:
    """Moves z, and turns C's rows into V's: the covariances of the whitened innovations with z."""
    C, z = s.prediction.C, wide_packs(s.z)
    v, moved = scratch(TILES, z[0]), scratch(TILES, z[0])
    for k in range(TILES):
        moved[k] = 0.0
    for j in range(rolled(s, NY)):
        for k in range(TILES):
            v[k] = wide_row(C, j)[k]
        for m in range(j):
            share = gains[m] * s.prediction.S[m, j]
            for k in range(TILES):
                v[k] -= share * wide_row(C, m)[k]
        for k in range(TILES):
            wide_row(C, j)[k] = v[k]
            moved[k] += steps[j] * v[k]
    for k in range(TILES):
        z[k] += (1 - held * wide_packs(IS_PARAMETER)[k]) * moved[k]
    for j in range(rolled(s, NY)):
        for k in range(TILES):
            wide_row(C, j)[k] *= sqrt(gains[j])


@kernel
def _shrink_covariance(P: Any, V: Any, tiles: int, held: float) -> None:
    """P -= V'V, for the tiles on and above the diagonal, which are then mirrored. P stays symmetric to the last bit."""
    sums = scratch(TILE, wide_row(P, 0)[0])
    for a in range(tiles):
        for b in range(a, tiles):
            target, kept = wide_columns(P, b), held * wide_packs(IS_PARAMETER)[b]
            for i in range(TILE):
                sums[i] = V[0, a * TILE + i] * wide_row(V, 0)[b]
            for j in range(1, NY):
                for i in range(TILE):
                    sums[i] += V[j, a * TILE + i] * wide_row(V, j)[b]
            for i in range(TILE):
                target[a * TILE + i] -= (1 - IS_PARAMETER[a * TILE + i] * kept) * sums[i]
            if a < b:
                transpose(target, a, wide_columns(P, a), b)


@kernel
def _keep_in_bounds(s: Memory, before: Vector) -> None:
    """A parameter goes at most halfway to its bound in a sample; what is correlated with it comes back with it."""
    z, inside = s.z, True
    for i in range(NP):
        inside &= _is_inside(s, i, before[i])
    if inside:
        return
    for i in range(rarely(s, NP)):
        a = NX + i
        if not _is_inside(s, i, before[i]) and s.P[a, a] > 0:
            share = (_within(s, i, before[i]) - z[a]) / s.P[a, a]
            for k in range(TILES):
                wide_packs(z)[k] += share * wide_row(s.P, a)[k]
    for i in range(rarely(s, NP)):
        z[NX + i] = _within(s, i, before[i])


@kernel
def _is_inside(s: Memory, i: int, before: float) -> bool:
    twice = 2 * s.z[NX + i] - before
    return (s.model.low[i] < twice) & (twice < s.model.high[i])


@kernel
def _within(s: Memory, i: int, before: float) -> float:
    margin = BOUND_MARGIN * sqrt(abs(s.P[NX + i, NX + i]))
    low = max(0.5 * (s.model.low[i] + before), s.model.low[i] + margin)
    high = min(0.5 * (s.model.high[i] + before), s.model.high[i] - margin)
    return min(max(s.z[NX + i], low), high)

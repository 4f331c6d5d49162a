"""The matrices B and H of a transversal filter, from values of the model's functions alone.

Column j of either is a secant between column j of `upper` and of `lower`: two points that differ only in z[j].
"""

import numpy as np

from estimator.compiler.functions import sqrt
from estimator.compiler.records import integer, number, numbers
from estimator.compiler.vectors import Vector, columns, kernel, routine, row_packs, scratch, view

from ..common.linearised import project
from ..common.memory import NO, PACKS, WIDTH, Memory
from ..model import A_PATTERN, H_PATTERN, NA, NH, NX, NY, N, sense, slope
from .correction import BOUND_MARGIN


class SecantMemory(Memory):
    upper = numbers(N, WIDTH)
    lower = numbers(N, WIDTH)
    rise = numbers(max(NX, NY), WIDTH)  # a function at `upper`, less the function at `lower`
    factorised = integer()  # whether B is the paper's factorisation
    split = number()  # its weight on the states' columns


B_PLACES = np.array(A_PATTERN, dtype=np.intp).reshape(-1, 2)
H_PLACES = np.array(H_PATTERN, dtype=np.intp).reshape(-1, 2)

STATE_STEP = 0.25  # sd; a secant this wide rounds off a kink, across which the iteration would hop for ever
PARAMETER_STEP = 0.5 * BOUND_MARGIN  # sd; it crosses no bound
LEAST_SHARE, LEAST_STEP = 1e-7, 1e-12  # shorter secants would be lost in rounding


@kernel
def _step(s: SecantMemory, z: Vector, i: int) -> float:
    share, size = (STATE_STEP, s.health.peak[i]) if i < NX else (PARAMETER_STEP, 0.0)
    return share * sqrt(abs(s.P[i, i])) + LEAST_SHARE * (abs(z[i]) + size) + LEAST_STEP


@routine
def _straddle(s: SecantMemory, z: Vector) -> None:
    """Short secants, centred on z."""
    for i in range(N):
        for k in range(PACKS):
            row_packs(s.upper, i)[k] = row_packs(s.lower, i)[k] = z[i]
        step = _step(s, z, i)
        s.upper[i, i], s.lower[i, i] = z[i] + step, z[i] - step


@routine
def _climb(s: SecantMemory, z: Vector, parameters_first: bool) -> None:
    """Secants that lead from the origin to z, one variable at a time, so that B·z = g(z) - g(0)."""
    for i in range(N):
        for j in range(N):
            alike = (NX <= i < NO) == (NX <= j < NO)
            reached = i < j if alike else (NX <= i < NO) == parameters_first
            s.upper[i, j] = s.lower[i, j] = z[i] if reached else 0.0
        least = LEAST_SHARE * sqrt(abs(s.P[i, i])) + LEAST_STEP
        s.upper[i, i] = z[i] if abs(z[i]) > least else least


@routine
def _add_secants(s: SecantMemory, places: np.ndarray, weight: float, entries: Vector) -> None:
    scale = scratch(N, weight)
    for j in range(N):
        scale[j] = weight / (s.upper[j, j] - s.lower[j, j])
    for n in range(len(places)):
        i, j = places[n, 0], places[n, 1]
        entries[n] += scale[j] * s.rise[i, j]


@routine
def system_matrix(s: SecantMemory, z: Vector, u: Vector, B: Vector) -> None:
    """The entries of B at z.

    In the paper's factorisation, a term such as k·x goes to the column of x if k is reached first, and otherwise to
    the column of k. `split` blends the two ways.
    """
    c, below = view(s.c), scratch(NX, columns(s.rise, 0)[0])
    for n in range(NA):
        B[n] = 0.0
    for way in range(1 + s.factorised):
        if s.factorised:
            _climb(s, z, way == 0)
            weight = s.split if way == 0 else 1 - s.split
        else:
            _straddle(s, z)
            weight = 1.0
        for k in range(PACKS):
            rise = columns(s.rise, k)
            slope(columns(s.upper, k), u, c, rise)
            slope(columns(s.lower, k), u, c, below)
            for i in range(NX):
                rise[i] -= below[i]
        _add_secants(s, B_PLACES, weight, B)


@routine
def observe(s: SecantMemory) -> None:
    """The expected readings h(z), with C = H·P and S = H·P·H'.

    H is taken at the prediction. At the estimate, it would feed each reading's noise straight into its own gain.
    """
    z, u, c = view(s.z), view(s.u), view(s.c)
    H, below = scratch(NH, s.dt), scratch(NY, columns(s.rise, 0)[0])
    sense(z, u, c, view(s.prediction.expected))
    _straddle(s, z)
    for k in range(PACKS):
        rise = columns(s.rise, k)
        sense(columns(s.upper, k), u, c, rise)
        sense(columns(s.lower, k), u, c, below)
        for j in range(NY):
            rise[j] -= below[j]
    for n in range(NH):
        H[n] = 0.0
    _add_secants(s, H_PLACES, 1.0, H)
    project(s, H)

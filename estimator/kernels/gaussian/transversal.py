"""The locally and the multi-step transversal filters of Ghosh, Roy and Manohar (2007).

Both carry the covariance through a matrix B that depends on the estimates being sought. So a block of samples is
filtered again and again, each time with B from the last round's estimates, until those stand still.
"""

from typing import Any

import numpy as np

from estimator.compiler.records import integer, number, numbers
from estimator.compiler.vectors import Vector, entry, kernel, routine, row, scratch, spliced, view
from estimator.kernels.common.flags import UNCONVERGED

from ..common.diffusion import diffuse, random_walk, soften_signs
from ..common.health import finish_sample
from ..common.linearised import transport
from ..common.memory import NV, WIDTH, Memory, signature
from ..common.readings import inputs_at, read_sample
from ..common.runge_kutta import runge_kutta
from ..model import NA, N
from .correction import correct
from .magnus import GAUSS_POINTS, MagnusMemory, carry, transition
from .secants import SecantMemory, observe, system_matrix

LONGEST_BLOCK = 4
ROUNDING = 1e-13  # a move of this share of a value counts as none, however small its sd
COMMON = Memory.layout().itemsize // 8  # the numbers that every Gaussian filter keeps,
ESTIMATE = (WIDTH + 1) * WIDTH  # of which P and z come first
assert (Memory.layout().names or ())[:2] == ("P", "z")


def _with_common(memory: Any) -> np.dtype:
    """Adds `common`, a second name for the shared fields, so that a round can be undone whatever it touched."""
    fields: Any = {**memory.fields, "common": (np.dtype(("f8", (COMMON,))), 0)}
    return np.dtype(fields, align=True)


class TransversalMemory(MagnusMemory, SecantMemory):
    common: Any  # see `_with_common`
    held = numbers(LONGEST_BLOCK, COMMON)  # `common`, as each sample of the block found it
    nodes = numbers(LONGEST_BLOCK + 1, N)  # the estimate before the block, then after each of its samples
    latest = numbers(LONGEST_BLOCK + 1, N)  # the same, as this round found them
    opening = numbers(LONGEST_BLOCK + 1, N)  # and as the first round assumed them
    left = numbers(N)  # the variances that the last sample left
    filled = integer()  # samples in the block so far
    block = integer()  # samples in a whole one
    frozen = integer()  # whether B keeps its end-of-step value throughout the step
    most_rounds = integer()
    tolerance = number()  # in sd
    rounds = integer()  # a sum, over `solved` blocks
    solved = integer()


STATE, MEMORY = TransversalMemory, _with_common(TransversalMemory.layout())


@kernel
def _copy(source: Vector, target: Vector, start: int, stop: int) -> None:
    for i in range(start, stop):
        target[i] = source[i]


@kernel
def _hold(s: TransversalMemory) -> None:
    """Add this sample to the block. An estimate that was set from outside begins a new block."""
    intact = s.count > s.first and s.filled < s.block
    for i in range(N):
        intact &= (s.z[i] == s.nodes[s.filled, i]) & (s.P[i, i] == s.left[i])
    if not intact:
        s.filled = 0
        _copy(view(s.z), row(s.nodes, 0), 0, N)
    _copy(view(s.common), row(s.held, s.filled), 0, COMMON)
    s.filled += 1


@kernel
def _interpolate(s: TransversalMemory, at: float, z: Vector) -> None:
    """Lagrange's polynomial through the nodes, `at` samples into the block."""
    for i in range(N):
        z[i] = 0.0
    for k in range(s.filled + 1):
        above, below = 1.0, 1.0
        for j in range(s.filled + 1):
            if j != k:
                above, below = above * (at - j), below * (k - j)
        for i in range(N):
            z[i] += above / below * s.nodes[k, i]


@routine
def _move(s: TransversalMemory) -> None:
    """The mean follows the model itself. Only the covariance needs B."""
    share = 1 / s.model.substeps
    u0, u1, u2 = scratch(NV, share), scratch(NV, share), scratch(NV, share)
    for n in range(s.model.substeps):
        inputs_at(s, share * n, u0)
        inputs_at(s, share * (n + 0.5), u1)
        inputs_at(s, share * (n + 1), u2)
        runge_kutta(view(s.z), u0, u1, u2, view(s.c), share * s.dt)


@spliced
def _spread(s: TransversalMemory, j: int) -> None:
    """Carry the covariance from node j to the next."""
    share = 1 / s.model.substeps
    h = share * s.dt
    z, u, B1, B2 = scratch(N, h), scratch(NV, h), scratch(NA, h), scratch(NA, h)
    for n in range(s.model.substeps):
        points = int(n == 0) if s.frozen else len(GAUSS_POINTS)  # at which B is needed anew
        for point in range(points):
            tau = 1.0 if s.frozen else share * (n + GAUSS_POINTS[point])
            _interpolate(s, j + tau, z)
            inputs_at(s, tau, u)
            system_matrix(s, z, u, B2 if point else B1)
        diffuse(s, 0.5 * h)
        if s.frozen:
            transport(s, B1, h)
        else:
            transition(s, B1, B2, h)
            carry(s)
        diffuse(s, 0.5 * h)


@spliced
def _sweep(s: TransversalMemory, start: int, guess: bool) -> bool:
    """Filter the block's samples from `start` on. Returns whether the estimates agree with the nodes.

    Each sample meets the noise and settings that it first met, so none is counted twice. With `guess`, the newest
    node is the prediction.
    """
    agreed = True
    for j in range(start, s.filled):
        _copy(row(s.held, j), view(s.common), 0 if j == start else ESTIMATE, COMMON)
        stepping = s.count > s.first
        if stepping:
            _move(s)
        if guess and j + 1 == s.filled:
            _copy(view(s.z), row(s.nodes, j + 1), 0, N)
        if stepping:
            _spread(s, j)
            random_walk(s)
        observe(s)
        correct(s)
        for i in range(N):
            s.latest[j + 1, i] = s.z[i]
            agreed &= (s.z[i] - s.nodes[j + 1, i]) ** 2 <= s.tolerance**2 * s.P[i, i] + (ROUNDING * s.z[i]) ** 2
    return agreed


@spliced
def _solve(s: TransversalMemory) -> None:
    """Iterate on a whole block. Until it is whole, the newest sample gets one round, and a provisional estimate.

    An iteration that has not converged may be running away, so the first round's answer is taken instead.
    """
    whole = s.filled == s.block or s.count == s.first
    start, last = 0 if whole else s.filled - 1, s.most_rounds if whole else 0
    _copy(row(s.nodes, 0), row(s.opening, 0), 0, s.filled * N)
    for rounds in range(last + 1):
        if rounds == last:
            _copy(row(s.opening, 0), row(s.nodes, 0), 0, s.filled * N)
        agreed = _sweep(s, start, rounds == 0 or rounds == last)
        _copy(row(s.latest, 0), row(s.nodes, 0), (start + 1) * N, (s.filled + 1) * N)
        if agreed:
            break
    if whole:
        s.flags |= UNCONVERGED * (rounds == last)
        s.rounds, s.solved, s.filled = s.rounds + min(rounds + 1, last), s.solved + 1, s.block
    for i in range(N):
        s.left[i] = s.P[i, i]


@entry(signature(MEMORY))
def run(memory: Any, rows: Any, history: Any, out: Any) -> int:
    s: TransversalMemory = memory[0]
    for i in range(len(rows)):
        read_sample(s, row(rows, i))
        soften_signs(s)
        _hold(s)
        _solve(s)
        if finish_sample(s, row(rows, i), history, out, i):
            return i + 1
    return len(rows)

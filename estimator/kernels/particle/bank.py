"""The conditionally linearised filter: a bootstrap filter for what is nonlinear, and a Kalman filter per particle.

The model is split as A·x + G, where A is its Jacobian at the cloud's mean; G then depends on the nonlinear variables
alone. Each particle's Kalman filter takes G, along the particle's own sampled path, as a known force. So the gap d
between that path and the filter's mean obeys d' = A·d, and all the filters have one covariance.

Each part of the cloud works that covariance out for itself, which saves a wait. The first part stores it.
"""

from typing import Any

from estimator.compiler.vectors import LANES, Vector, columns, entry, kernel, scratch, view

from ..common.memory import NV
from ..common.runge_kutta import runge_kutta
from ..common.stochastic import INTEGRALS, M, response
from ..model import DRAWN_FIRST, NA, ND, NX, NY, N, sense_given, sense_jacobian
from .cloud import OWN, SIGNATURE, CloudMemory, mismatch, reweigh, substep
from .conditional import CROSS, SQUARE, TRIANGLE, at, condition, factorise, flow, in_z, predict, project, shift
from .particle_step import do_stages
from .random_steps import STATES, SUBSTEP, draw_integrals, normals, random_walk

OWN_ROWS = M  # d


@kernel
def sample(s: CloudMemory, cloud: Any, part: range, pool: Any, P: Vector) -> None:
    """Draw each particle's sampled variables from its Kalman filter. The others go to their mean, given those."""
    L, gaps = scratch(TRIANGLE, s.dt), cloud[OWN:]
    for i in range(M):
        for j in range(i + 1):
            L[at(i, j)] = P[at(DRAWN_FIRST[i], DRAWN_FIRST[j])]
    factorise(L, ND)
    for k in part:
        d, e = columns(gaps, k), normals(s, pool, k, STATES)
        for i in range(M):
            gap = 0.0 * e[0]
            for j in range(min(i + 1, ND)):
                gap += L[at(i, j)] * e[j]
            d[DRAWN_FIRST[i]] = gap


@kernel
def path(z: Vector, d: Vector, x: Vector) -> None:
    for i in range(N):
        x[i] = z[i]
    for i in range(M):
        x[in_z(i)] += d[i]


@kernel
def move(s: CloudMemory, cloud: Any, part: range, pool: Any, mean: Vector, P: Vector) -> None:
    like, gaps = columns(cloud, 0)[0], cloud[OWN:]
    u0, u1, u2, A = scratch(NV, s.dt), scratch(NV, s.dt), scratch(NV, s.dt), scratch(NA, s.dt)
    x, W, w = scratch(N, like), scratch(INTEGRALS, like), scratch(M, like)
    for n in range(s.model.substeps):
        h = substep(s, n, u0, u1, u2)
        predict(s, mean, P, u0, u1, u2, h, A)
        for k in part:
            z, d = columns(cloud, k), columns(gaps, k)
            path(z, d, x)
            runge_kutta(x, u0, u1, u2, view(s.c), h)
            flow(A, d, h, 4)
            draw_integrals(s, x, normals(s, pool, k, SUBSTEP + n), h, W)
            response(A, W, w)
            for i in range(NX):
                z[i] = x[i] - d[i]
                d[i] += w[i] * min(ND, 1)


@kernel
def advance(s: CloudMemory, cloud: Any, part: range, pool: Any) -> None:
    mean, P = scratch(N, s.dt), scratch(TRIANGLE, s.dt)
    for i in range(N):
        mean[i] = s.z[i]
    for i in range(M):
        for j in range(i + 1):
            P[at(i, j)] = s.P[in_z(i), in_z(j)]
    sample(s, cloud, part, pool, P)
    if s.count > s.first:
        random_walk(s, cloud, part, pool)
        move(s, cloud, part, pool, mean, P)
    if part.start == 0:
        C, S = scratch(CROSS, s.dt), scratch(SQUARE, s.dt)
        sense_jacobian(mean, view(s.u), view(s.c), view(s.H))
        project(P, view(s.H), C, S)
        for j in range(NY):
            s.within[j] = max(S[j * NY + j], 0.0)
        for i in range(TRIANGLE):
            s.predicted[i] = P[i]


@kernel
def correct(s: CloudMemory, cloud: Any, part: range, pool: Any, sums: Vector) -> None:
    P, C, S, inverse = scratch(TRIANGLE, s.dt), scratch(CROSS, s.dt), scratch(SQUARE, s.dt), scratch(NY, s.dt)
    for i in range(TRIANGLE):
        P[i] = s.predicted[i]
    project(P, view(s.H), C, S)
    condition(s, P, C, S, inverse)
    for i in range(M * (part.start == 0)):
        for j in range(M):
            s.P[in_z(i), in_z(j)] = P[at(i, j)]

    like, gaps = columns(cloud, 0)[0], cloud[OWN:]
    x, e, Hd = scratch(N, like), scratch(NY, like), scratch(NY, like)
    for k in part:
        z, d = columns(cloud, k), columns(gaps, k)
        path(z, d, x)
        of_path = mismatch(s, x, e)
        sense_given(view(s.H), d, Hd)
        for j in range(NY):
            e[j] += Hd[j]
        of_filter = shift(z, e, C, S, inverse)
        # The path's mismatch is mostly the luck of its draw. The filter's innovations have that averaged out.
        reweigh(z, -0.5 * s.learning * (of_path if s.published else of_filter))
    for j in range(NY):
        sums[LANES + j] = 0.0


@entry(SIGNATURE, nogil=True)
def run(memory: Any, rows: Any, cloud: Any, pool: Any, sums: Any, board: Any, thread: int, out: Any) -> int:
    return do_stages(advance, correct, memory[0], rows, cloud, pool, sums, board, thread, out)

"""The conditionally linearised filter: a bootstrap filter for what is nonlinear, and a Kalman filter per particle.

The model is split as A·x + G, where A is its Jacobian at the cloud's mean; G then depends on the nonlinear variables
alone. Each particle's Kalman filter takes G, along the particle's own sampled path, as a known force. So the gap d
between that path and the filter's mean obeys d' = A·d, and all the filters have one covariance.
"""

from typing import Any

from estimator.compiler.vectors import Vector, columns, entry, kernel, row, scratch, view

from .chance import draw_integrals, normals, wander
from .cloud import OWN, SIGNATURE, conclude, mismatch, normalise, reweigh, screen, substep, width
from .conditional import CROSS, SQUARE, TRIANGLE, at, condition, factorise, flow, in_z, predict, project, shift
from .diffusion import soften_signs
from .memory import NV, Memory
from .model import DRAWN_FIRST, NA, ND, NH, NX, NY, N, sense_given, sense_jacobian
from .motion import runge_kutta
from .readings import take
from .stochastic import INTEGRALS, M, response

OWN_ROWS = M  # d


@kernel
def sample(s: Memory, cloud: Any, pool: Any, P: Vector) -> None:
    """Draw each particle's sampled variables from its Kalman filter. The others go to their mean, given those."""
    L, gaps = scratch(TRIANGLE, s.dt), cloud[OWN:]
    for i in range(M):
        for j in range(i + 1):
            L[at(i, j)] = P[at(DRAWN_FIRST[i], DRAWN_FIRST[j])]
    factorise(L, ND)
    for k in range(width(cloud)):
        d, e = columns(gaps, k), normals(s, pool)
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
def move(s: Memory, cloud: Any, pool: Any, P: Vector) -> None:
    like, gaps = columns(cloud, 0)[0], cloud[OWN:]
    u0, u1, u2, A = scratch(NV, s.dt), scratch(NV, s.dt), scratch(NV, s.dt), scratch(NA, s.dt)
    x, W, w = scratch(N, like), scratch(INTEGRALS, like), scratch(M, like)
    for n in range(s.substeps):
        h = substep(s, n, u0, u1, u2)
        predict(s, view(s.z), P, u0, u1, u2, h, A)
        for k in range(width(cloud)):
            z, d = columns(cloud, k), columns(gaps, k)
            path(z, d, x)
            runge_kutta(x, u0, u1, u2, view(s.c), h)
            flow(A, d, h, 4)
            draw_integrals(s, x, normals(s, pool), h, W)
            response(A, W, w)
            for i in range(NX):
                z[i] = x[i] - d[i]
                d[i] += w[i] * min(ND, 1)


@kernel
def correct(s: Memory, cloud: Any, P: Vector) -> None:
    H, C, S, inverse = scratch(NH, s.dt), scratch(CROSS, s.dt), scratch(SQUARE, s.dt), scratch(NY, s.dt)
    sense_jacobian(view(s.z), view(s.u), view(s.c), H)
    project(P, H, C, S)
    for j in range(NY):
        s.within[j] = max(S[j * NY + j], 0.0)
    screen(s, cloud)
    condition(s, P, C, S, inverse)

    like, gaps = columns(cloud, 0)[0], cloud[OWN:]
    x, e, Hd = scratch(N, like), scratch(NY, like), scratch(NY, like)
    for k in range(width(cloud)):
        z, d = columns(cloud, k), columns(gaps, k)
        path(z, d, x)
        reweigh(z, -0.5 * s.learning * mismatch(s, x, e))
        sense_given(H, d, Hd)
        for j in range(NY):
            e[j] += Hd[j]
        shift(z, e, C, S, inverse)


@entry(SIGNATURE)
def run(memory: Any, rows: Any, cloud: Any, pool: Any, out: Any) -> int:
    s = memory[0]
    P = scratch(TRIANGLE, s.dt)
    for n in range(len(rows)):
        take(s, row(rows, n))
        soften_signs(s)
        for i in range(M):
            for j in range(i + 1):
                P[at(i, j)] = s.P[in_z(i), in_z(j)]
        sample(s, cloud, pool, P)
        if s.count > s.first:
            wander(s, cloud, pool)
            move(s, cloud, pool, P)
        correct(s, cloud, P)
        for i in range(M):
            for j in range(M):
                s.P[in_z(i), in_z(j)] = P[at(i, j)]
        normalise(s, cloud)
        if conclude(s, cloud, out, n):
            return n + 1
    return len(rows)

"""The smoother's forward pass: an extended Kalman filter that knows the noise and offsets, and keeps its steps."""

from typing import Any

from numba import types

from estimator.compiler.fields import records
from estimator.compiler.vectors import Vector, columns, entry, packs, routine, row, row_packs, scratch, view
from estimator.estimates import HUGE
from estimator.kernels.common.flags import GATE

from ..common.linearised import flow
from ..common.memory import NO, NV, TIME
from ..common.noise import BURST_GAIN
from ..common.readings import inputs_at, read_sample
from ..common.runge_kutta import runge_kutta
from ..model import (
    NA,
    NH,
    NP,
    NS,
    NU,
    NX,
    NY,
    N,
    datums,
    feedthrough,
    input_gains,
    sense,
    sense_jacobian,
    sense_tangent,
    sign_gains,
    slope_jacobian,
)
from .dense import dot, times
from .smoother_memory import PACKS, SmootherMemory, Step

STATE, MEMORY, STEP = SmootherMemory, SmootherMemory.layout(), Step.layout()
GAINS = NU * NX


@routine
def _move(s: SmootherMemory) -> None:
    share = 1 / s.settings.substeps
    h, z, c = share * s.dt, view(s.model), view(s.c)
    u0, u1, u2 = scratch(NV, h), scratch(NV, h), scratch(NV, h)
    if NS:
        sign_gains(z, view(s.u), c, u0)
        for j in range(NS):
            s.u[TIME + 1 + j] = abs(u0[j]) * h
    for n in range(s.settings.substeps):
        inputs_at(s, share * n, u0)
        inputs_at(s, share * (n + 0.5), u1)
        inputs_at(s, share * (n + 1), u2)
        runge_kutta(z, u0, u1, u2, c, h)
    for i in range(NX):
        s.z[i] = z[i]


@routine
def _linearise(s: SmootherMemory) -> None:
    """F over the step, from its middle; and H at its end."""
    z, u, A, J = scratch(N, s.dt), scratch(NV, s.dt), scratch(NA, s.dt), scratch(NH, s.dt)
    for i in range(N):
        z[i] = 0.5 * (s.before[i] + s.model[i])
    for j in range(NV):
        u[j] = 0.5 * (s.u_before[j] + s.u[j]) if j <= TIME else s.u[j]
    slope_jacobian(z, u, view(s.c), A)
    sense_jacobian(view(s.model), view(s.u), view(s.c), J)
    for k in range(PACKS + s.zero):
        F, identity = columns(s.F, k), columns(s.identity, k)
        for i in range(N):
            F[i] = identity[i]
        for _ in range(s.settings.substeps):
            flow(A, F, s.dt / s.settings.substeps, 4 + s.zero)
        sense_tangent(J, identity, columns(s.H, k))
    for m in range(NX, NX + NP * (1 - s.activity.moving)):  # noise alone would drive every stiffness to zero
        for i in range(NX):
            s.F[i, m] = 0.0
        for j in range(NY):
            s.H[j, m] = 0.0


@routine
def _predict_covariance(s: SmootherMemory) -> None:
    """P = F·(P + Q/2)·F' + Q/2, where Q holds the process noise and the inputs' own."""
    P, T, gains = s.P, s.T, scratch(GAINS, s.dt)
    input_gains(view(s.model), view(s.u), view(s.c), gains)
    for half in range(2 + s.zero):
        for i in range(NX + s.zero):
            P[i, i] += 0.5 * s.dt * s.settings.q[i]
            for j in range(NU):
                variance = 0.5 * s.dt * s.dt * s.inputs.variance[j]
                for m in range(NX):
                    P[i, m] += variance * (gains[j * NX + i] * gains[j * NX + m])
        if half:
            return
        for i in range(NX + s.zero):
            times(P, row(s.F, i), row_packs(T, i))
        for i in range(NX + s.zero):
            for m in range(NX, NO):
                P[i, m] = P[m, i] = T[i, m]
            for m in range(i + 1):
                P[i, m] = P[m, i] = dot(row_packs(T, i), row_packs(s.F, m))


@routine
def _follow(s: SmootherMemory, parameters: Vector) -> None:
    """The parameters move as the given ones do, as after damage. It starts `s.moved`."""
    for i in range(NP):
        s.moved[NX + i] = jump = parameters[i] - s.followed[i]
        s.P[NX + i, NX + i] += s.settings.learns * (s.settings.walk[i] + jump * jump)
        s.followed[i] = parameters[i]


@routine
def _correct(s: SmootherMemory) -> None:
    """The Kalman update, a reading at a time. It adds to `s.moved`."""
    moved, expected, R = packs(s.moved), scratch(NY, s.dt), scratch(NY, s.dt)
    sense(view(s.model), view(s.u), view(s.c), expected)
    feedthrough(view(s.model), view(s.u), view(s.c), view(s.inputs.variance), R)
    for j in range(NY + s.zero):
        H, K = row_packs(s.H, j), row_packs(s.K, j)
        times(s.P, row(s.H, j), K)
        S, error = dot(H, K) + R[j] + s.settings.noise[j], s.channels.y[NU + j] - expected[j] - dot(H, moved)
        s.burst[j] *= 1 - BURST_GAIN
        s.precision[j] = s.weighted[j] = 0.0
        if error * error < GATE * (S + s.burst[j]):
            precision = s.precision[j] = 1 / S
            weighted = s.weighted[j] = error / S
            for i in range(NO + s.zero):
                for k in range(PACKS):
                    row_packs(s.P, i)[k] -= s.K[j, i] * K[k] * precision
            for k in range(PACKS):
                moved[k] += weighted * K[k]
        elif error == error:  # each outlier widens the gate, so that a lasting shift gets through
            s.burst[j] += BURST_GAIN * GATE * (S + s.burst[j])


@routine
def _settle(s: SmootherMemory) -> bool:
    """Moves z, within the parameters' bounds. Returns whether all is sound."""
    for i in range(NP):
        now = s.z[NX + i]
        s.moved[NX + i] = min(max(s.moved[NX + i], 0.5 * (s.settings.low[i] - now)), 0.5 * (s.settings.high[i] - now))
    sound = True
    for i in range(NO + s.zero):
        s.z[i] += s.moved[i]
        s.moved[i] = 0.0
        sound &= (abs(s.z[i]) < HUGE) & (s.P[i, i] >= 0) & (s.P[i, i] < HUGE**2)
    return sound


@routine
def _restart(s: SmootherMemory, parameters: Vector) -> None:
    datums(view(s.u), view(s.z))
    for i in range(NO + s.zero):
        for k in range(PACKS):
            row_packs(s.P, i)[k] = 0.0
    for i in range(NX):
        s.P[i, i] = s.settings.unknown[i]
    for i in range(NP):
        s.z[NX + i] = parameters[i]
    for j in range(NY):
        s.burst[j] = 0.0


_table = types.float64[:, ::1]


@entry(types.void(records(MEMORY), _table.copy(readonly=True), _table, _table))
def run(memory: Any, rows: Any, parameters: Any, steps: Any) -> None:
    """`parameters` are what the whole record says of each row's. `steps` may be empty."""
    s: SmootherMemory = memory[0]
    for n in range(len(rows)):
        read_sample(s, row(rows, n))
        if s.count > s.first:
            _move(s)
        _linearise(s)
        if s.count > s.first:
            _predict_covariance(s)
            _follow(s, row(parameters, n))
        _correct(s)
        s.restarted = not _settle(s)
        if s.restarted:
            _restart(s, row(parameters, n))
        for i in range(NO):
            s.before[i] = s.model[i] = s.z[i]
        for i in range(NV):
            s.u_before[i] = s.u[i]
        for m in range(steps.shape[1]):
            row(steps, n)[m] = view(s.z)[m]
        s.count += 1

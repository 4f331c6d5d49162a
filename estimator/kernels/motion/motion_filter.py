"""The motion filter: an extended Kalman filter that expects the model's forces and the sensors to be a few % wrong.

Errors in proportion to the motion last about a period, so each is white noise with the same power at 0 Hz, and the
filter behaves alike at any rate. In effect, slow drift is shear over stiffness, and fast drift is acceleration
integrated twice.

The mean moves at every sample. The covariance and the correction, which are most of the work, wait for the end of a
stride: as many samples as the fastest mode allows. The correction then takes the stride's mean innovations.
"""

from estimator.compiler.vectors import LANES, Vector, columns, kernel, packs, routine, row, row_packs, scratch, view
from estimator.estimates import HUGE
from estimator.kernels.common.flags import GATE

from ..common.linearised import flow
from ..common.memory import NV, TIME
from ..common.noise import BURST_GAIN
from ..common.readings import inputs_at
from ..common.runge_kutta import runge_kutta
from ..model import (
    NA,
    NE,
    NH,
    NP,
    NS,
    NU,
    NX,
    NY,
    N,
    feedthrough,
    input_gains,
    sense,
    sense_jacobian,
    sense_tangent,
    sign_gains,
    slope_jacobian,
)
from .demands import elastic_states
from .dense import dot, times
from .motion_errors import (
    DIRECT_ERROR,
    ERROR_TIME,
    FORCE_ERROR,
    INPUT_ERROR,
    LARGEST_SET,
    LEAST_SHARE,
    MISS_MEMORY,
    NARROWEST,
    PLASTIC_ONSET,
    SEEN_SET,
    SLIP_ERROR,
    USUAL_MISS,
    WALK,
    YIELDING,
)
from .motion_memory import ND, PACKS, PLASTIC, SIZE, SLIP, MotionMemory

GAINS = NU * NX


@kernel
def _error(s: MotionMemory, channel: int, share: float) -> float:
    """The variance per sample that stands for an error of this share of a channel's motion."""
    return s.settings.rough * ERROR_TIME / s.settings.angle * share * share * s.levels.readings[channel]


@routine
def move(s: MotionMemory) -> None:
    """One sample of the states' motion."""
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
        s.z[i] = z[i] + s.slack[i]
    for j in range(NU):
        s.stride.input_variance[j] += s.inputs.variance[j] + _error(s, j, INPUT_ERROR)


@routine
def observe(s: MotionMemory) -> None:
    """This sample's innovations and their variances R, which are added to the stride's."""
    z, u, c, expected = view(s.model), view(s.u), view(s.c), scratch(NY, s.dt)
    sense(z, u, c, expected)
    feedthrough(z, u, c, view(s.inputs.variance), view(s.R))
    for j in range(NY):
        s.innovation[j] = s.channels.y[NU + j] - expected[j] - s.read_slack[j]
        s.R[j] += s.settings.noise[j] + _error(s, NU + j, DIRECT_ERROR if s.geometry.direct[j] else FORCE_ERROR)
        if s.innovation[j] == s.innovation[j]:
            s.stride.innovation[j] += s.innovation[j]
            s.stride.R[j] += s.R[j]
            s.stride.readings[j] += 1


@routine
def linearise(s: MotionMemory) -> None:
    """F over the stride, from its middle; and H at its end."""
    z, u, A, J = scratch(N, s.dt), scratch(NV, s.dt), scratch(NA, s.dt), scratch(NH, s.dt)
    E, h = s.geometry.elastic, s.stride.length * s.dt / s.settings.pieces
    for i in range(N):
        z[i] = 0.5 * (s.stride.model[i] + s.model[i])
    for j in range(NV):
        u[j] = 0.5 * (s.stride.u[j] + s.u[j]) if j <= TIME else s.u[j]
    slope_jacobian(z, u, view(s.c), A)
    sense_jacobian(view(s.model), view(s.u), view(s.c), J)
    for k in range(PACKS + s.zero):
        first, F, elastic = k * LANES, columns(s.F, k), columns(E, k)
        if s.stride.reuses and not NX - LANES < first < SLIP:  # only the parameters' columns follow the motion
            continue
        for i in range(NX):
            F[i] = elastic[i]
        for _ in range(s.settings.pieces):
            flow(A, F, h, 4 + s.zero)
        sense_tangent(J, elastic, columns(s.H, k))
        for m in range(max(first, SLIP), first + LANES):
            for i in range(NX):
                s.F[i, m] -= E[i, m]
            for j in range(NY):
                s.H[j, m] *= 1 - s.geometry.direct[j]
    s.stride.reuses = s.stride.reuses - 1 if s.stride.reuses else s.settings.reuses
    for m in range(NX, NX + NP * (1 - s.activity.moving)):  # noise alone would drive every stiffness to zero
        for i in range(NX):
            s.F[i, m] = 0.0
        for j in range(NY):
            s.H[j, m] = 0.0


@routine
def predict_covariance(s: MotionMemory) -> None:
    """P = F·(P + Q/2)·F' + Q/2, where Q holds the process noise and the inputs' errors."""
    P, T, keep, gains = s.P, s.T, packs(s.keep), scratch(GAINS, s.dt)
    input_gains(view(s.model), view(s.u), view(s.c), gains)
    motion = outliers = 0.0
    for j in range(0 if NU else NY):
        motion += s.settings.motion_units[j] * s.levels.readings[j]
        outliers += s.settings.motion_units[j] * s.levels.burst[j]
    for half in range(2 + s.zero):
        for i in range(NX + s.zero):
            q = s.settings.q[i] + motion * s.settings.unknown_force[i] + outliers * s.settings.unknown_release[i]
            P[i, i] += 0.5 * s.stride.length * s.dt * q
            for j in range(NU):
                variance = 0.5 * s.dt * s.dt * s.stride.input_variance[j]
                for m in range(NX):
                    P[i, m] += variance * (gains[j * NX + i] * gains[j * NX + m])
        if half:
            return
        for i in range(NX + s.zero):
            times(P, row(s.F, i), row_packs(T, i))
        for i in range(NX, SIZE + s.zero):
            for k in range(PACKS):
                row_packs(P, i)[k] *= s.keep[i] * keep[k]
        for i in range(NX + s.zero):
            for m in range(NX, SIZE):
                P[i, m] = P[m, i] = T[i, m] * s.keep[m]
            for m in range(i + 1):
                P[i, m] = P[m, i] = dot(row_packs(T, i), row_packs(s.F, m))


@routine
def wander(s: MotionMemory, theirs: Vector) -> None:
    """A stride of the parameters and the deformations' errors, whose decay is already in P. It starts `s.moved`."""
    angle, rough = s.settings.angle * s.stride.length, s.settings.rough
    for i in range(NP):
        a, mean = NX + i, theirs[NX + i]
        jump = mean - s.stride.followed[i]  # after damage, or a fresh start of the other filter
        s.moved[a] = (1 - s.keep[a]) * (mean - s.z[a]) + (1 - rough) * jump
        s.P[a, a] += s.stride.length * s.settings.walk[i] + jump * jump + rough * angle * (WALK * mean) ** 2
    for d in range(ND):
        a, b, level = SLIP + d, PLASTIC + d, s.levels.deformations[d]
        s.moved[a] = (s.keep[a] - 1) * s.z[a]
        s.moved[b] = (s.keep[b] - 1) * s.z[b]
        s.P[a, a] += rough * (1 - s.keep[a] ** 2) * SLIP_ERROR**2 * level
        if s.activity.moving | s.geometry.anchored[d]:  # at rest, an offset's error would pass for yielding
            s.P[b, b] += angle * (1 / PLASTIC_ONSET) * max(s.levels.slip[d] - YIELDING**2 * level, 0.0)
        if not s.geometry.anchored[d]:
            s.permanent[d] = max(s.permanent[d], min(s.z[b] ** 2 / SEEN_SET**2, LARGEST_SET**2 * s.levels.largest[d]))


@routine
def correct(s: MotionMemory) -> None:
    """The Kalman update, a reading at a time. It adds to `s.moved`."""
    moved = packs(s.moved)
    for j in range(NY + s.zero):
        H, K, share = row_packs(s.H, j), row_packs(s.K, j), 1 / s.stride.readings[j]
        times(s.P, row(s.H, j), K)
        S, error = dot(H, K) + s.stride.R[j] * share * share, s.stride.innovation[j] * share - dot(H, moved)
        s.levels.burst[j] *= 1 - BURST_GAIN
        s.precision[j] = s.weighted[j] = 0.0
        if error * error < GATE * (S + s.levels.burst[j]):
            precision = s.precision[j] = 1 / S
            weighted = s.weighted[j] = error / S
            for i in range(SIZE + s.zero):
                for k in range(PACKS):
                    row_packs(s.P, i)[k] -= s.K[j, i] * K[k] * precision
            for k in range(PACKS):
                moved[k] += weighted * K[k]
        elif error == error:  # each outlier widens the gate, so that a lasting shift gets through
            s.levels.burst[j] += BURST_GAIN * GATE * (S + s.levels.burst[j])


@routine
def settle(s: MotionMemory) -> bool:
    """Moves z, within the parameters' bounds, and fits the bands to what is missed. Returns whether all is sound."""
    for i in range(NP):
        now, low = s.z[NX + i], s.settings.low[i]
        if low >= 0:
            low += LEAST_SHARE * (s.stride.followed[i] - low) * s.settings.rough
        s.moved[NX + i] = min(max(s.moved[NX + i], 0.5 * (low - now)), 0.5 * (s.settings.high[i] - now))
    gain, share = s.settings.angle * s.stride.length * (1 / MISS_MEMORY), 0.0
    for j in range(NY + s.zero):
        s.innovation[j] -= dot(row_packs(s.H, j), packs(s.moved))
        if s.precision[j] and s.innovation[j] == s.innovation[j]:
            s.levels.missed[j] += gain * (s.innovation[j] ** 2 - s.levels.missed[j])
            s.levels.seen[j] += gain * (s.levels.readings[NU + j] - s.levels.seen[j])
        share += (s.levels.missed[j] - s.settings.noise[j]) / (s.levels.seen[j] + s.settings.noise[j])
    s.band = max(share * (1 / (NY * USUAL_MISS**2)), NARROWEST) if s.settings.rough else 1.0
    for e in range(NE + s.zero):
        if s.geometry.drifts[e] > s.geometry.static[e]:  # a correction is no motion, and does no work
            s.peaks.previous[e] += dot(row_packs(s.geometry.slopes, e), packs(s.moved))
    sound = True
    for i in range(SIZE + s.zero):
        s.z[i] += s.moved[i]
        s.moved[i] = 0.0
        sound &= (abs(s.z[i]) < HUGE) & (s.P[i, i] >= 0) & (s.P[i, i] < HUGE**2)
    elastic_states(s, view(s.z))
    for j in range(NY + s.zero):
        s.read_slack[j] = 0.0
        for i in range(NX * s.geometry.direct[j]):
            s.read_slack[j] += s.H[j, i] * s.slack[i]
    return sound


@kernel
def drop_outliers(s: MotionMemory) -> None:
    """The residuals put the forces right, so a glitch must not stay among them."""
    for j in range(NY):
        if not s.innovation[j] ** 2 < GATE * (s.R[j] + s.levels.burst[j]):
            s.innovation[j] = 0.0

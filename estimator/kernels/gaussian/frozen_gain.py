"""The EKF with its gain frozen, for the observer of a large linear model.

With held parameters, fixed noise and no missing readings, the states' covariance settles, and so does the gain. Only
the covariance with the parameters still moves, and that is a small part of the work.
"""

from estimator.compiler.functions import sqrt
from estimator.compiler.records import integer, numbers
from estimator.compiler.vectors import LANES, Vector, columns, kernel, padded, scratch, view

from ..common.linearised import flow
from ..common.memory import NO, NR, Memory, rolled
from ..model import NH, NP, NU, NX, NY, N, sense, sense_jacobian, sense_tangent

PARAMETER_PACKS = padded(NP) // LANES


class SteadyMemory(Memory):
    settling = integer()  # the gain is frozen after this many samples with no missing reading; 0 is never
    complete = integer()  # how many such samples there have been in a row
    sensitivity = numbers(N, padded(NP))  # P's columns for the parameters, while the gain is frozen
    slopes = numbers(NY, padded(NP))  # and C's


@kernel
def is_frozen(s: SteadyMemory) -> bool:
    """Decides for this sample, and moves the parameters' columns out of P or back into it."""
    before, sound = 0 < s.settling < s.complete, s.innovations.tracing != 0
    for j in range(NR):
        sound &= s.channels.y[j] == s.channels.y[j]
    s.complete = s.complete + 1 if sound else 0
    now = 0 < s.settling < s.complete
    if now != before:
        for i in range(rolled(s, N)):
            for p in range(rolled(s, NP)):
                if now:
                    s.sensitivity[i, p] = s.P[i, NX + p]
                else:
                    s.P[i, NX + p] = s.P[NX + p, i] = s.sensitivity[i, p]
    return now


@kernel
def transport_sensitivity(s: SteadyMemory, A: Vector, h: float) -> None:
    for k in range(rolled(s, PARAMETER_PACKS)):
        flow(A, columns(s.sensitivity, k), h, s.model.order)


@kernel
def correct_steadily(s: SteadyMemory) -> None:
    """As `correct`, with the whitened rows V and the eliminated S that it last left."""
    z, u, c, V, S = view(s.z), view(s.u), view(s.c), s.prediction.C, s.prediction.S
    H, innovation, weights = scratch(NH, s.dt), scratch(NY, s.dt), scratch(NY, s.dt)
    sense(z, u, c, view(s.prediction.expected))
    sense_jacobian(z, u, c, H)
    for j in range(NY):
        innovation[j] = s.channels.y[NU + j] - s.prediction.expected[j]
        weights[j] = 1 / sqrt(max(S[j, j], 0.0) + s.noise.R[j])
    for j in range(rolled(s, NY)):
        s.innovations.nu[j] = nu = weights[j] * innovation[j]
        for m in range(j + 1, NY):
            innovation[m] -= weights[j] * S[j, m] * nu
        for p in range(NP):
            V[j, NX + p] = 0.0  # the parameters are held
        for i in range(N):
            z[i] += nu * V[j, i]

    for k in range(rolled(s, PARAMETER_PACKS)):
        sensitivity, slopes = columns(s.sensitivity, k), columns(s.slopes, k)
        sense_tangent(H, sensitivity, slopes)
        for j in range(rolled(s, NY)):
            slopes[j] = slope = weights[j] * slopes[j]
            for m in range(j + 1, NY):
                slopes[m] -= weights[j] * S[j, m] * slope
            for i in range(N):
                sensitivity[i] -= V[j, i] * slope
    for j in range(rolled(s, NY)):
        for a in range(NX, NO):
            V[j, a] = s.slopes[j, a - NX]

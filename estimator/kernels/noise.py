"""Learns the measures' noise from the residuals.

On a real rig the model's error dwarfs the sensors' noise, and grows with the motion. Counting it as process noise
would bias the modes, so it is counted as measurement noise.
"""

from estimator.compiler.functions import log, sqrt
from estimator.compiler.vectors import kernel, scratch
from estimator.flags import GATE, NOISE_MEMORY

from .memory import Memory, rolled
from .model import NY, N

BURST_GAIN = 1 / 16
BURST_MARGIN = 2.0  # white noise seldom makes `burst` this many times R
RISE = 2.0  # R must grow by this factor before the belief is loosened, so that its own jitter forgets nothing
SLACK = 1.5  # and this much of the rise is let stand


@kernel
def weigh(s: Memory, j: int, e: float, spread: float) -> float:
    """1/sd of the innovation `e`, or zero to skip it. `spread` is its variance without the sensor's noise."""
    if e != e:
        s.nu[j] = e
        return 0.0
    R = max(s.R[j], s.burst[j] * (1 / BURST_MARGIN))
    weight = 1 / sqrt(spread + R)
    s.nu[j] = nu = e * weight if s.R[j] == R else e / sqrt(spread + s.R[j])
    surprise = (e * weight) ** 2
    if s.scoring:
        s.cost += min(surprise, GATE) + log(spread + R)
    if not surprise <= GATE:
        s.outliers[j] += 1
        s.burst[j] += BURST_GAIN * GATE * (spread + R)  # so that a lasting shift gets through
        return 0.0

    s.nis += nu * nu
    s.readings += 1
    kept = R * weight * weight
    residual = (e * kept) ** 2 + spread * kept  # its expected square, given this reading
    s.burst[j] += BURST_GAIN * (residual - s.burst[j])
    if s.wait == 0 and not s.fixed_noise:
        s.seen[j] = min(s.seen[j] + 1, NOISE_MEMORY)
        s.residual[j] += (residual - s.residual[j]) * (1 / s.seen[j])
        s.R[j] = max(s.share[j] * s.residual[j], s.least[j])
    return weight


@kernel
def loosen(s: Memory) -> None:
    """When the noise has risen on every channel, scale the belief's covariance up with it.

    What gentle motion taught is then worth no more than it would be at today's noise. Without this, a real frame's
    low-amplitude stiffness is locked in, and the filter loses the frame when the strong motion comes.
    """
    risen, any_read = True, False
    for j in range(NY):
        s.gathered[j] = min(s.gathered[j], s.R[j])
        if s.nu[j] == s.nu[j]:
            risen &= s.R[j] > RISE * s.gathered[j]
            any_read = True
    if not (risen and any_read):
        return
    rise, scale = 1e300, scratch(N, s.dt)
    for j in range(NY):
        if s.nu[j] == s.nu[j]:
            rise = min(rise, s.R[j] / (SLACK * s.gathered[j]))
    for j in range(NY):
        s.gathered[j] *= rise
    s.evidence /= rise
    for i in range(N):
        scale[i] = sqrt(max(min(rise, s.ceiling[i] / (s.P[i, i] + 1e-300)), 1.0))
    for i in range(rolled(s, N)):
        for j in range(N):
            s.P[i, j] *= scale[i] * scale[j]

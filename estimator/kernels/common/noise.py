"""Learns the measures' noise from the residuals.

On a real rig the model's error dwarfs the sensors' noise, and grows with the motion. Counting it as process noise
would bias the modes, so it is counted as measurement noise.
"""

from math import inf

from estimator.compiler.functions import log, maximum, minimum, sqrt
from estimator.compiler.vectors import kernel, scratch
from estimator.estimates import HUGE, TINY
from estimator.kernels.common.flags import GATE

from ..model import NY, N
from .memory import Memory, rarely

BURST_GAIN = 1 / 16
BURST_MARGIN = 2.0  # white noise seldom makes `burst` this many times R
RISE = 2.0  # R must grow by this factor before the covariance is inflated, so that its own jitter forgets nothing
SLACK = 1.5  # and this much of the rise is let stand


@kernel
def precision_of(s: Memory, j: int, spread: float) -> float:
    """1/variance of an innovation. `spread` is its variance without the sensor's noise."""
    return 1 / (spread + _noise(s, j))


@kernel
def _noise(s: Memory, j: int) -> float:
    return maximum(s.noise.burst[j] * (0.0 if s.innovations.tracing else 1 / BURST_MARGIN), s.noise.R[j])


@kernel
def is_usable(s: Memory, e: float, precision: float) -> bool:
    """Whether the reading is there, and no outlier."""
    return e * e * precision <= (inf if s.innovations.tracing else GATE)


@kernel
def note_innovation(s: Memory, j: int, e: float, spread: float, precision: float) -> None:
    """Adds the innovation `e` to the statistics, and learns the noise from it."""
    R = _noise(s, j)
    s.innovations.nu[j] = nu = e * sqrt(precision if s.noise.R[j] == R else 1 / (spread + s.noise.R[j]))
    if e != e or s.innovations.tracing:
        return
    if s.innovations.scoring:
        s.innovations.cost += min(e * e * precision, GATE) + log(spread + R)
    if not is_usable(s, e, precision):
        s.innovations.outliers[j] += 1
        s.noise.burst[j] += BURST_GAIN * GATE * (spread + R)  # so that a lasting shift gets through
        return

    s.innovations.nis += nu * nu
    s.innovations.readings += 1
    kept = R * precision
    residual = (e * e * kept + spread) * kept  # its expected square, given this reading
    s.noise.burst[j] += BURST_GAIN * (residual - s.noise.burst[j])
    if s.activity.wait == 0 and not s.noise.fixed:
        s.noise.seen[j] = minimum(s.noise.seen[j] + 1, s.noise.memory)
        s.noise.residual[j] += (residual - s.noise.residual[j]) * (1 / s.noise.seen[j])
        s.noise.R[j] = maximum(s.noise.least[j], s.noise.share[j] * s.noise.residual[j])


@kernel
def weigh(s: Memory, j: int, e: float, spread: float) -> float:
    """Those steps together. Returns 1/sd of the innovation, or zero to skip it."""
    precision = precision_of(s, j, spread)
    note_innovation(s, j, e, spread, precision)
    return sqrt(precision) if is_usable(s, e, precision) else 0.0


@kernel
def inflate(s: Memory) -> None:
    """When the noise has risen on every channel, scale the covariance up with it.

    What gentle motion taught is then worth no more than it would be at today's noise. Without this, a real frame's
    low-amplitude stiffness is locked in, and the filter loses the frame when the strong motion comes.
    """
    risen, any_read = True, False
    for j in range(NY):
        s.noise.earlier[j] = min(s.noise.earlier[j], s.noise.R[j])
        if s.innovations.nu[j] == s.innovations.nu[j]:
            risen &= s.noise.R[j] > RISE * s.noise.earlier[j]
            any_read = True
    if not (risen and any_read):
        return
    rise, scale = HUGE, scratch(N, s.dt)
    for j in range(NY):
        if s.innovations.nu[j] == s.innovations.nu[j]:
            rise = min(rise, s.noise.R[j] / (SLACK * s.noise.earlier[j]))
    for j in range(NY):
        s.noise.earlier[j] *= rise
    s.noise.evidence /= rise
    for i in range(rarely(s, N)):
        scale[i] = sqrt(max(min(rise, s.model.ceiling[i] / (s.P[i, i] + TINY)), 1.0))
    for i in range(rarely(s, N)):
        for j in range(rarely(s, N)):
            s.P[i, j] *= scale[i] * scale[j]

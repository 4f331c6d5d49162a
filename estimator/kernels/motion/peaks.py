"""The peaks of the drifts, shears and accelerations, their limits, and the work that each storey takes."""

from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import kernel, routine
from estimator.estimates import HUGE, Z95

from ..model import NE
from .motion_memory import KINDS_OF_LIMIT, MotionMemory

EPISODE = 10 * 6.283  # radians of the slowest mode within a limit, after which passing it is news again
LEAKED = 0.8  # of the work in either sense, per unit of a drift's doubt: π/2 for each radian, and half is in phase
RESIDUAL = 2 * 6.283  # radians over which a drift is averaged, twice, for its residual part


@routine
def note_peak(s: MotionMemory, e: int, variance: float, blind: bool) -> None:
    """Takes in an extra that is beyond its peak or a limit, or that cannot be followed just now."""
    p = s.peaks
    size, reach = abs(p.value[e]), Z95 * sqrt(variance)
    if blind:
        p.unseen[e] = max(p.unseen[e], size + reach)
    if size > reach:  # a value nearer to zero is a guess, and no peak
        if size > p.peak[e]:
            p.peak[e], p.peak_variance[e], p.peak_at[e] = size, variance, s.count
        p.threshold[e] = p.peak[e]
        for kind in range(KINDS_OF_LIMIT):
            _check_limit(s, kind, e)


@kernel
def _check_limit(s: MotionMemory, kind: int, e: int) -> None:
    p, limit = s.peaks, s.peaks.limit[kind, e]
    p.threshold[e] = min(p.threshold[e], limit)
    if abs(p.value[e]) > limit:
        p.news[kind, e] = s.count >= p.armed_at[kind, e]
        p.any_news |= p.news[kind, e]
        p.armed_at[kind, e] = s.count + EPISODE / s.calibration.angle


@routine
def follow_drifts(s: MotionMemory) -> None:
    """Each drift's mean, and the work that its shear has done on it."""
    p, g, angle = s.peaks, s.geometry, s.calibration.angle
    for d in range(g.storeys):
        drift, force, before = p.value[g.drifts[d]], p.value[g.forces[d]], p.previous[g.forces[d]]
        work = 0.5 * (force + before) * s.remainder.change[d]
        if p.peak[g.drifts[d]] > 0 and abs(work) < HUGE**2:
            p.mean[0, d] += angle * (1 / RESIDUAL) * (drift - p.mean[0, d])
            p.mean[1, d] += angle * (1 / RESIDUAL) * (p.mean[0, d] - p.mean[1, d])
            p.work[d] += work
            if s.awake:
                p.leakage[d] += LEAKED * abs(work) * sqrt(s.calibration.doubt[d])
            if force * before < 0:
                p.energy[d] += p.work[d]
                p.work[d] = 0.0
    for e in range(NE):
        p.previous[e] = p.value[e]

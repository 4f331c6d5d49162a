"""The peaks of the drifts, shears and accelerations, their limits, and the work that each storey takes."""

from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import kernel, routine
from estimator.estimates import HUGE, Z95

from ..model import NE, NU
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
    p, g, r, angle = s.peaks, s.geometry, s.remainder, s.calibration.angle
    for n in range(g.storeys):
        drift, force, before = p.value[g.drifts[n]], p.value[g.forces[n]], p.previous[g.forces[n]]
        change = doubt = 0.0
        for d in range(g.span[n, 0], g.span[n, 1]):
            change, doubt = change + g.sums[n, d] * r.change[d], max(doubt, s.calibration.doubt[d])
        for j in range(NU):
            change += g.direct[n, j] * (r.recent[j, 0] - r.recent[j, 1])
        work = 0.5 * (force + before) * change
        if p.peak[g.drifts[n]] > 0 and abs(work) < HUGE**2:
            p.mean[0, n] += angle * (1 / RESIDUAL) * (drift - p.mean[0, n])
            p.mean[1, n] += angle * (1 / RESIDUAL) * (p.mean[0, n] - p.mean[1, n])
            p.work[n] += work
            if s.awake:
                p.leakage[n] += LEAKED * abs(work) * sqrt(doubt)
            if force * before < 0:
                p.energy[n] += p.work[n]
                p.work[n] = 0.0
    for e in range(NE):
        p.previous[e] = p.value[e]

"""The drifts, shears and accelerations of one sample, and their peaks and limits."""

from estimator.compiler.functions import sqrt
from estimator.compiler.vectors import Vector, kernel, routine, row, view
from estimator.estimates import HUGE
from estimator.kernels.common.flags import CALIBRATION

from ..common.memory import NO
from ..model import NE, NX, NY, extras
from .motion_errors import READ_ERROR
from .motion_memory import KINDS_OF_LIMIT, ND, PLASTIC, SLIP, MotionMemory, Step

KNOWN = 1.96  # sd; a value nearer to zero than this is the filter's guess, not a peak
EPISODE = 10 * 6.283  # radians of the slowest mode within a limit, after which passing it is news again
RESIDUAL = 2 * 6.283  # radians over which a drift is averaged, twice, for its residual part


@kernel
def elastic_states(s: MotionMemory, z: Vector) -> None:
    """Sets `s.slack`, and the model's vector, from which its forces come."""
    for i in range(NO):
        s.model[i] = z[i]
    for i in range(NX + s.zero):
        s.slack[i] = 0.0
        for d in range(ND):
            s.slack[i] += s.geometry.spread[i, d] * (z[SLIP + d] + z[PLASTIC + d])
        s.model[i] -= s.slack[i]


@kernel
def find_extras(s: MotionMemory, step: Step, out: Vector) -> None:
    """Drifts include the slack. Forces are put right by what the readings differ from the model: the residuals."""
    extras(view(s.model), view(step.u), view(s.c), out)
    for e in range((NE + s.zero) * s.awake):
        if s.geometry.drifts[e]:
            for i in range(NX):
                out[e] += s.geometry.slopes[e, i] * s.slack[i]
        for j in range(NY):
            out[e] += s.geometry.misread[e, j] * step.innovation[j]


@kernel
def error_slopes(s: MotionMemory, step: Step, e: int) -> Vector:
    """How an extra's error follows from z's. A residual of exactly zero is a reading that was not used."""
    for j in range(NY):
        if step.innovation[j] == 0:
            return row(s.geometry.slopes, e)
    return row(s.geometry.unread, e)


@kernel
def widened(s: MotionMemory, step: Step, variance: float, value: float, place: int) -> float:
    """The variance of a state, or of extra `place` − NX, with the errors that the filter's own leaves out."""
    variance = step.band * max(variance, 0.0) + s.settings.rough * (CALIBRATION * value) ** 2
    if place >= NX and not s.geometry.drifts[place - NX]:
        variance += s.settings.rough * step.band * (READ_ERROR * value) ** 2
        for j in range(NY):
            variance += s.geometry.misread[place - NX, j] ** 2 * s.settings.noise[j]
    for d in range(ND):
        variance += s.geometry.set_shares[place, d] * step.permanent[d]
    return variance


@kernel
def is_notable(s: MotionMemory, e: int) -> bool:
    """Whether this extra is beyond its peak or a limit. Only then is its variance needed."""
    return abs(s.peaks.value[e]) > s.peaks.threshold[e]


@routine
def note_peak(s: MotionMemory, e: int, count: int, variance: float, blind: bool) -> None:
    """Takes in an extra that is notable, or that no input is driving."""
    p = s.peaks
    size, reach = abs(p.value[e]), KNOWN * sqrt(variance)
    if blind:
        p.unseen[e] = max(p.unseen[e], size + reach)
    if size > reach or s.settings.unforced:  # with no input the parameters are held, so it is never a mere guess
        if size > p.peak[e]:
            p.peak[e], p.peak_variance[e], p.peak_at[e] = size, variance, count
        p.threshold[e] = p.peak[e]
        for kind in range(KINDS_OF_LIMIT):
            _check_limit(s, kind, e, count)


@kernel
def _check_limit(s: MotionMemory, kind: int, e: int, count: int) -> None:
    p, limit = s.peaks, s.peaks.limit[kind, e]
    p.threshold[e] = min(p.threshold[e], limit)
    if abs(p.value[e]) > limit:
        p.news[kind, e] = count >= p.armed_at[kind, e]
        p.any_news |= p.news[kind, e]
        p.armed_at[kind, e] = count + EPISODE / s.settings.angle


@routine
def follow_drifts(s: MotionMemory) -> None:
    """Each drift's mean, and the work that its shear has done on it."""
    p, gain = s.peaks, s.settings.angle * (1 / RESIDUAL)
    value, previous = view(p.value), view(p.previous)
    for e in range(NE):
        force = s.geometry.forces[e]
        work = 0.5 * (value[force] + previous[force]) * (value[e] - previous[e])
        if s.geometry.drifts[e] * p.peak[e] > 0 and abs(work) < HUGE**2:
            p.mean[0, e] += gain * (value[e] - p.mean[0, e])
            p.mean[1, e] += gain * (p.mean[0, e] - p.mean[1, e])
            p.work[e] += work
            if value[force] * previous[force] < 0:
                p.energy[e] += p.work[e]
                p.work[e] = 0.0
    for e in range(NE):
        previous[e] = value[e]

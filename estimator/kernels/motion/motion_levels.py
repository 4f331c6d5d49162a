"""How large the motion is, and whether the other filter's model misses enough of it to be called rough."""

from estimator.compiler.vectors import Vector, routine
from estimator.estimates import HUGE

from ..common.memory import NO, NR
from ..model import NU, NX, NY
from .motion_errors import LEVEL_MEMORY, SLIP_MEMORY
from .motion_memory import ND, PLASTIC, SLIP, MotionMemory

MISFIT = 3.0  # times the slow power of white residuals; they reach it in under one sample in 100,000
LEAP = 1000.0  # the most that one reading counts, in mean squares: a spike must not pass for strong motion


@routine
def measure_readings(s: MotionMemory) -> None:
    levels, gain = s.levels.readings, s.settings.angle * (1 / LEVEL_MEMORY)
    s.activity.wait -= s.activity.wait > 0
    for j in range(NR):
        square = (s.channels.y[j] - s.activity.level[j]) ** 2
        if square == square:
            levels[j] += gain * (min(square, LEAP * (levels[j] + s.activity.quiet[j])) - levels[j])


@routine
def measure_deformations(s: MotionMemory) -> None:
    """Once a stride."""
    levels, angle = s.levels, s.settings.angle * s.stride.length
    for d in range(ND):
        elastic = s.z[SLIP + d]
        for i in range(NX):
            elastic += s.geometry.deformations[d, i] * (s.z[i] - s.slack[i])
        if abs(elastic) < HUGE:
            levels.deformations[d] += angle * (1 / LEVEL_MEMORY) * (elastic * elastic - levels.deformations[d])
            levels.largest[d] = max(levels.largest[d], (elastic + s.z[PLASTIC + d]) ** 2)
        levels.slip[d] += angle * (1 / SLIP_MEMORY) * (s.z[SLIP + d] ** 2 - levels.slip[d])


@routine
def is_rough(s: MotionMemory, theirs: Vector) -> bool:
    """A model misfits while the other filter's residuals hold more slow power than their noise explains.

    It is trusted again once it has explained as much motion as it missed.
    """
    if s.settings.smoothing or not s.settings.ready:
        return s.settings.smoothing != 0
    m, misfits, strength = s.misfit, False, 0.0
    a, gain = min(2 * s.settings.angle, 0.5), s.settings.angle * (1 / LEVEL_MEMORY)
    for j in range(NY):
        r = s.channels.y[NU + j] + s.channels.offset[NU + j] - theirs[2 * NO + j] * s.channels.size[NU + j]
        if abs(r) < HUGE:
            bend = r - 2 * m.recent[j, 0] + m.recent[j, 1]
            m.recent[j, 1] = m.recent[j, 0]
            m.recent[j, 0] = r
            m.slow[j] += a * (r - m.slow[j])
            m.slow_power[j] += gain * (m.slow[j] ** 2 - m.slow_power[j])
            m.white_power[j] += gain * (s.settings.white_share * bend * bend - m.white_power[j])
        misfits |= m.slow_power[j] * (2 - a) > MISFIT * a * m.white_power[j]
        strength += s.levels.readings[NU + j] / s.settings.noise[j]
    missed = strength * s.activity.moving if misfits else -strength  # at rest, only an offset can be wrong
    m.balance += missed
    m.unexplained = max(m.unexplained + missed, 0.0)
    return m.unexplained > 0 or s.settings.unforced != 0

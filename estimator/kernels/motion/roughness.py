"""How much of the readings the model misses: whether any of it counts, and what its own motion is then worth."""

from estimator.compiler.vectors import Vector, routine
from estimator.estimates import HUGE, TINY

from ..common.memory import NO
from ..model import NU, NY
from .motion_memory import MotionMemory

MISFIT = 3.0  # times the slow power of white residuals; they reach it in under one sample in 100,000
HALF_TRUSTED = 0.2  # of the readings' power; a model that misses this much is no better than their interpolation
MEMORY = 12.0  # radians of the slowest mode: two periods


@routine
def is_rough(s: MotionMemory, theirs: Vector) -> bool:
    """A model misfits while the other filter's residuals hold more slow power than their noise explains.

    It is trusted again once it has explained as much motion as it missed.
    """
    m, misfits, strength = s.misfit, False, 0.0
    a, gain = min(2 * s.calibration.angle, 0.5), s.calibration.angle * (1 / MEMORY)
    for j in range(NY * s.settings.ready):
        r = s.channels.y[NU + j] + s.channels.offset[NU + j] - theirs[2 * NO + j] * s.channels.size[NU + j]
        if abs(r) < HUGE:
            bend = r - 2 * m.recent[j, 0] + m.recent[j, 1]
            m.recent[j, 1] = m.recent[j, 0]
            m.recent[j, 0] = r
            m.slow[j] += a * (r - m.slow[j])
            m.slow_power[j] += gain * (m.slow[j] ** 2 - m.slow_power[j])
            m.white_power[j] += gain * (s.settings.white_share * bend * bend - m.white_power[j])
        misfits |= m.slow_power[j] * (2 - a) > MISFIT * a * m.white_power[j]
        strength += s.activity.energy[NU + j] / (s.activity.quiet[NU + j] + 1 / HUGE)
    missed = strength * s.activity.moving if misfits else -strength  # at rest, only an offset can be wrong
    m.unexplained = max(m.unexplained + missed, 0.0)
    return m.unexplained > 0 or s.settings.unforced != 0


@routine
def weigh_model(s: MotionMemory, expected: Vector) -> None:
    """Sets the weight of the model's own motion, from the share of the readings' power that it misses."""
    m, gain, share, count = s.misfit, s.calibration.angle * (1 / MEMORY), 0.0, TINY
    for j in range(NY):
        if not s.sensors.missing[NU + j]:
            y = s.sensors.value[NU + j]
            m.seen[j] += gain * (y * y - m.seen[j])
            m.missed[j] += gain * ((y - expected[j]) ** 2 - m.missed[j])
            if not m.missed[j] < 2 * m.seen[j]:  # so that a wild start is soon forgotten
                m.missed[j] = 2 * m.seen[j]
        share += s.sensors.presence[NU + j] * m.missed[j] / (m.seen[j] + TINY)
        count += s.sensors.presence[NU + j]
    m.trust = s.settings.most_trust / (1 + (share / (count * HALF_TRUSTED)) ** 2) if share < count else 0.0

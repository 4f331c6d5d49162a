"""The quantity behind each reading: without its offset, its sensor's own filter, its glitches and its holes."""

from estimator.compiler.vectors import kernel

from ..common.memory import NR
from ..common.readings import SPIKE
from ..model import NU
from .motion_memory import INTEGRALS, MotionMemory

GLITCH = 4  # samples; a leap that lasts longer is real. By then a sensor that has stuck is known for it
LASTING = 0.3  # of a leap; after a glitch, the readings come back nearer than this to where they were
PRESENCE_MEMORY, LEFT, RETURNED = 8.0, 0.6, 0.9  # radians; and shares of the samples that have a reading
BRIDGED = 0.25  # radians of the slowest mode; across a longer hole, the integrals lose the velocity


@kernel
def take_reading(s: MotionMemory, j: int, expected: float) -> float:
    """The quantity that channel j reads. Without a sound reading, it follows what the model has `expected`."""
    own, g, raw, angle = s.sensors, s.geometry, s.channels.y[j], s.calibration.angle
    bridge = expected + own.held[j] * (1 - angle * (1 - g.lasting[j]))
    if s.count == s.first and raw == raw:
        own.last[j] = raw
        if not own.taken:
            own.mean[0, j] = own.mean[1, j] = raw
    removed = own.mean[1, j] if g.floating[j] else s.settings.offset[j]
    for n in range(INTEGRALS):
        removed -= g.undo[j, n] * own.integrals[j, n]

    if raw == raw and not _is_glitch(s, j, raw - own.last[j], raw - removed - bridge):
        lasted = (raw - removed - bridge) * own.leaps[j] * own.owed[j] > LASTING * own.owed[j] ** 2
        own.repaid[j], own.owed[j] = own.owed[j] * lasted, 0.0
        own.missing[j] = own.leaps[j] = 0
        own.last[j], value = raw, raw - removed
    else:
        own.missing[j] += 1
        value, own.repaid[j] = bridge, 0.0
        own.owed[j] += raw - removed - bridge if raw == raw else 0.0
        long = own.missing[j] * angle > BRIDGED and own.missing[j] > own.leaps[j]
        if g.taps[j, 0] and (long or s.screen.still[j] > s.screen.patience):  # it was already dead for that long
            s.remainder.age = 0
    own.value[j], own.held[j] = value, value - expected
    _follow_slowly(s, j, value + removed)
    return value


@kernel
def count_readings(s: MotionMemory) -> None:
    """A channel that is seldom read cannot be integrated, so Python must know. A gap in all of them says nothing."""
    own, gain = s.sensors, 0.0
    for j in range(NR):
        gain = s.calibration.angle * (1 / PRESENCE_MEMORY) if s.channels.y[j] == s.channels.y[j] else gain
    for j in range(NR):
        own.presence[j] += gain * ((s.channels.y[j] == s.channels.y[j]) - own.presence[j])
        often = own.presence[j] > (LEFT if own.often[j] else RETURNED)
        s.evidence.due |= often != own.often[j]
        own.often[j] = often


@kernel
def _is_glitch(s: MotionMemory, j: int, step: float, surprise: float) -> bool:
    """A hammer's blow is a leap too, so a force that drives the structure is never one."""
    own = s.sensors
    most, fresh = SPIKE * own.steps[j], own.missing[j] == own.leaps[j]
    if fresh and most > 0:
        own.steps[j] += s.activity.gain * (min(step * step, most) - own.steps[j])
    elif fresh:
        own.steps[j] = step * step
    if not (fresh and s.settings.ready and min(step * step, surprise * surprise) > most > 0):
        return False
    if j < NU and not s.geometry.taps[j, 0]:
        return False
    own.leaps[j] += 1
    if own.leaps[j] > 1 and not NU:  # a release: the structure had been pulled aside unseen
        s.remainder.age = 0
    return own.leaps[j] <= GLITCH


@kernel
def _follow_slowly(s: MotionMemory, j: int, reading: float) -> None:
    """The mean is taken twice, so that removing it shifts no phase. The integrals fade, or they would pile up."""
    own, fade = s.sensors, s.settings.forgetting
    gain = max(fade, 2 / (own.taken + 2))
    own.mean[0, j] += gain * (reading - own.mean[0, j])
    own.mean[1, j] += gain * (own.mean[0, j] - own.mean[1, j])
    if s.geometry.undo[j, 0]:
        source = reading - own.mean[1, j]
        for n in range(INTEGRALS):
            own.integrals[j, n] += source - fade * own.integrals[j, n]
            source = own.integrals[j, n]

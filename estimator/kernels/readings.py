"""Takes in one row of readings: units, missing inputs, interpolation, and whether the rig moves."""

from estimator.compiler.vectors import Vector, kernel
from estimator.flags import LARGEST, RATE_GAIN, SURGE

from .memory import NR, TIME, Memory
from .model import NU

LEVEL_SHARE = 0.125  # the running mean remembers eight times as long as the running variance
SPIKE = 100.0  # a squared step between readings of this many times the running variance
SPIKE_WAIT = 16  # samples


@kernel
def take(s: Memory, readings: Vector) -> None:
    y, level, energy = s.y, s.level, s.energy
    s.moving = 0
    for j in range(NR):
        value = readings[s.column[j]] * s.size[j] - s.offset[j]
        y[j] = value if abs(value) < LARGEST else float("nan")
    for j in range(NU):
        _take_input(s, j)
    for j in range(NR):
        if y[j] == y[j]:
            deviation = y[j] - level[j]
            level[j] += LEVEL_SHARE * s.gain * deviation
            energy[j] += s.gain * (deviation * deviation - energy[j])
            s.moving |= energy[j] > s.quiet[j]
            s.flags |= SURGE * (energy[j] > s.surge[j])
    s.u[TIME] = s.count * s.dt


@kernel
def _take_input(s: Memory, j: int) -> None:
    recent, cubic, value, run = s.recent, s.cubic, s.y[j], s.unbroken[j]
    u1, u2, u3, u4, u5 = recent[j, 0], recent[j, 1], recent[j, 2], recent[j, 3], recent[j, 4]
    doubt = max(s.input_noise[j], 0.25 * s.doubt[j] * (s.wait > 0))  # a bad reading bends the next steps too
    if value == value:
        run = max(run, 0) + 1
        if s.quiet[j] < s.energy[j] < (value - u1) ** 2 * (1 / SPIKE) and s.input_noise[j] > 0:
            # A leap far beyond the motion so far may be a glitch. It is taken, but left for the measures to confirm.
            doubt, run, s.wait = doubt + (value - u1) ** 2, 0, max(s.wait, SPIKE_WAIT)
    else:
        # The true input is unknown and smooth, so its errors add up over the gap; meanwhile nothing is learnt.
        run = min(run, 0) - 1
        value = u1 + s.gain * (s.level[j] - u1)
        span = min(-run, 1 / s.gain)
        doubt += span * s.energy[j]
        s.wait = max(s.wait, int(2 * span) + 2)

    # A cubic through the last four readings, by backward differences. A straight line biases every coefficient.
    d1 = value - u1 if s.count > s.first and not s.hold[j] else 0.0
    d2 = value - 2 * u1 + u2 if run > 2 and not s.hold[j] else 0.0
    d3 = value - 3 * (u1 - u2) - u3 if run > 3 and not s.hold[j] else 0.0
    bow = 0.5 * d2
    if run > 5 and not s.hold[j]:
        # Two more differences correct the cubic's area, as in the Adams-Moulton rule; that is what a structure feels.
        d4 = value - 4 * (u1 + u3) + 6 * u2 + u4
        d5 = value - 5 * (u1 - u4) + 10 * (u2 - u3) - u5
        bow += 6 * (19 / 720 * d4 + 3 / 160 * d5)
    cubic[j, 0], cubic[j, 1], cubic[j, 2], cubic[j, 3] = u1, d1 - bow - d3 * (1 / 6), bow, d3 * (1 / 6)
    recent[j, 0], recent[j, 1], recent[j, 2], recent[j, 3], recent[j, 4] = value, u1, u2, u3, u4
    s.unbroken[j] = run
    s.u[j], s.u[NU + j] = value, (d1 + 0.5 * d2 + d3 * (1 / 3)) / s.dt
    s.doubt[j], s.doubt[NU + j] = doubt, RATE_GAIN * doubt / (s.dt * s.dt)


@kernel
def inputs_at(s: Memory, tau: float, u: Vector) -> None:
    """The model's vector u when the share `tau` of the step to this sample has gone."""
    a, now = s.cubic, s.u
    for j in range(NU):
        u[j] = a[j, 0] + tau * (a[j, 1] + tau * (a[j, 2] + tau * a[j, 3]))
        u[NU + j] = (a[j, 1] + tau * (2 * a[j, 2] + 3 * tau * a[j, 3])) / s.dt
    u[TIME] = now[TIME] + (tau - 1) * s.dt
    for j in range(TIME + 1, len(now)):
        u[j] = now[j]

"""Takes in one row of readings: units, missing inputs, interpolation, and whether the rig moves."""

from typing import Any

from estimator.compiler.vectors import Vector, kernel
from estimator.kernels.common.flags import LARGEST, RATE_GAIN, SURGE

from ..model import NU
from .memory import NR, TIME, Activity, Inputs
from .screen import is_dead

LEVEL_SHARE = 0.125  # the running mean remembers eight times as long as the running variance
SPIKE = 100.0  # a squared step between readings of this many times the running variance
SPIKE_WAIT = 16  # samples

Reader = Any  # any filter's memory: they all name these parts alike


@kernel
def read_sample(s: Reader, readings: Vector) -> None:
    y, level, energy = s.channels.y, s.activity.level, s.activity.energy
    for j in range(NR):
        value = readings[s.channels.column[j]] * s.channels.size[j] - s.channels.offset[j]
        y[j] = value if abs(value) < LARGEST and not (s.screen.armed[j] and is_dead(s, j, value)) else float("nan")
    s.activity.movers = 0
    for j in range(NU):
        s.u[NU + j] = _read_input(s.inputs, s.activity, j, y[j], s.channels.hold[j] != 0, s.count <= s.first, s.dt)
        s.u[j] = s.inputs.recent[j, 0]
    for j in range(NR):
        if y[j] == y[j]:
            deviation = y[j] - level[j]
            level[j] += LEVEL_SHARE * s.activity.gain * deviation
            energy[j] += s.activity.gain * (deviation * deviation - energy[j])
            s.activity.movers += energy[j] > s.activity.quiet[j]
            s.flags |= SURGE * (energy[j] > s.activity.surge[j])
    s.activity.moving = s.activity.movers > 0
    s.u[TIME] = s.count * s.dt


@kernel
def _read_input(inputs: Inputs, activity: Activity, j: int, value: float, hold: bool, first: bool, dt: float) -> float:
    """Returns the input's rate. It takes parts of a memory, so that it is compiled once for all filters."""
    recent, cubic, run = inputs.recent, inputs.cubic, inputs.unbroken[j]
    u1, u2, u3, u4, u5 = recent[j, 0], recent[j, 1], recent[j, 2], recent[j, 3], recent[j, 4]
    # A bad reading bends the next steps too.
    variance = max(inputs.noise[j], 0.25 * inputs.variance[j] * (activity.wait > 0))
    if value == value:
        run = max(run, 0) + 1
        if activity.quiet[j] < activity.energy[j] < (value - u1) ** 2 * (1 / SPIKE) and inputs.noise[j] > 0:
            # A leap far beyond the motion so far may be a glitch. It is taken, but left for the measures to confirm.
            variance, run, activity.wait = variance + (value - u1) ** 2, 0, max(activity.wait, SPIKE_WAIT)
    else:
        # The true input is unknown and smooth, so its errors add up over the gap; meanwhile nothing is learnt.
        run = min(run, 0) - 1
        value = u1 + activity.gain * (activity.level[j] - u1)
        span = min(-run, 1 / activity.gain)
        variance += span * activity.energy[j]
        activity.wait = max(activity.wait, int(2 * span) + 2)

    # A cubic through the last four readings, by backward differences. A straight line biases every coefficient.
    d1 = value - u1 if not (first or hold) else 0.0
    d2 = value - 2 * u1 + u2 if run > 2 and not hold else 0.0
    d3 = value - 3 * (u1 - u2) - u3 if run > 3 and not hold else 0.0
    bow = 0.5 * d2
    if run > 5 and not hold:
        # Two more differences correct the cubic's area, as in the Adams-Moulton rule; that is what a structure feels.
        d4 = value - 4 * (u1 + u3) + 6 * u2 + u4
        d5 = value - 5 * (u1 - u4) + 10 * (u2 - u3) - u5
        bow += 6 * (19 / 720 * d4 + 3 / 160 * d5)
    cubic[j, 0], cubic[j, 1], cubic[j, 2], cubic[j, 3] = u1, d1 - bow - d3 * (1 / 6), bow, d3 * (1 / 6)
    recent[j, 0], recent[j, 1], recent[j, 2], recent[j, 3], recent[j, 4] = value, u1, u2, u3, u4
    inputs.unbroken[j] = run
    inputs.variance[j], inputs.variance[NU + j] = variance, RATE_GAIN * variance / (dt * dt)
    return (d1 + 0.5 * d2 + d3 * (1 / 3)) / dt


@kernel
def inputs_at(s: Reader, tau: float, u: Vector) -> None:
    """The model's vector u when the share `tau` of the step to this sample has gone."""
    a, now = s.inputs.cubic, s.u
    for j in range(NU):
        u[j] = a[j, 0] + tau * (a[j, 1] + tau * (a[j, 2] + tau * a[j, 3]))
        u[NU + j] = (a[j, 1] + tau * (2 * a[j, 2] + 3 * tau * a[j, 3])) / s.dt
    u[TIME] = now[TIME] + (tau - 1) * s.dt
    for j in range(TIME + 1, len(now)):
        u[j] = now[j]

"""What the sensors' integrated motion adds to the deformations that the forces give.

Every signal passes through the same fourth-order high-pass, in four bands whose corners fall from half the slowest
mode's frequency. The first band is always used. A storey that yields leaves about as much in each lower one, whereas
a sensor's noise and wander grow many times over. So a lower band counts only while it is little larger than the last.
"""

from estimator.compiler.functions import maximum, minimum
from estimator.compiler.vectors import columns, kernel, packs, routine
from estimator.estimates import HUGE, TINY
from estimator.kernels.common.flags import MODEL_ERROR

from ..common.memory import LARGE, NR
from .motion_memory import BANDS, SIGNALS, MotionMemory

OUTER, INNER = 2.6131, 3.4142  # Butterworth's polynomial is 1, OUTER, INNER, OUTER, 1
HIGHEST = 0.25  # radians per sample, for the filters to be stable
OPENING = 6.0  # a corner is at least this over the filters' age, which finds the velocity as a polynomial fit would
MEMORY = 6.0  # radians of the slowest mode, for running mean squares
STRIDE, REMEMBERED = 0.9, 200.0  # radians: to average hum and noise out of the evidence, and to forget it
GROWTH, WHITE = 5.0, 11.0  # of the power from band to band: the most, and white noise's. Wander gives 52, a step 2
NOISY = 6.0  # times its power at rest: the first band's noise, over a period, seldom has more
ELASTIC = 0.03  # of a deformation; a smaller remainder is no sign that there is more to find below it
TWIST = 0.08  # of a deformation: a remainder up to this may be a twist or a lag, which is no drift
MISCALIBRATED = 0.04  # of a sensor's whole motion, which in the lowest bands is the table's and dwarfs the drifts
WORKING = 2  # the band for a storey's work: higher ones shift the remainder's phase, and the lowest wanders
LOST = 0.2  # the sd of the slow drift that the bands leave out, as a share of the remainder that they find


@routine
def filter_signals(s: MotionMemory) -> None:
    r, g = s.remainder, s.geometry
    r.age += 1
    w = minimum(maximum(packs(s.calibration.corners)[0], OPENING / r.age), HIGHEST)
    w2, state = w * w, columns(r.filters, 0)
    for n in range(SIGNALS + s.zero * LARGE):
        now = s.sensors.value[n] if n < NR else s.results[n - NR]
        if r.age <= 2:
            state[4 * n] = state[4 * n + 1] = state[4 * n + 2] = state[4 * n + 3] = 0.0
        else:
            bend = now - 2 * r.recent[n, 0] + r.recent[n, 1]
            if n < NR:
                bend = g.taps[n, 0] * now + g.taps[n, 1] * r.recent[n, 0] + g.taps[n, 2] * r.recent[n, 1]
                bend += (g.taps[n, 0] + g.taps[n, 1] + g.taps[n, 2]) * s.sensors.repaid[n]
            x = state[4 * n]
            state[4 * n + 3] += w2 * w2 * x
            state[4 * n + 2] += OUTER * w * w2 * x + state[4 * n + 3]
            state[4 * n + 1] += bend - INNER * w2 * x - state[4 * n + 2]
            state[4 * n] = x + state[4 * n + 1] - OUTER * w * x
        remember(s, n, now)
    motion = columns(r.motion, 0)
    for n in range(NR):
        motion[n] += s.calibration.angle * (1 / MEMORY) * (state[4 * n] * state[4 * n] - motion[n])


@kernel
def remember(s: MotionMemory, n: int, value: float) -> None:
    s.remainder.recent[n, 1] = s.remainder.recent[n, 0]
    s.remainder.recent[n, 0] = value


@routine
def add_remainder(s: MotionMemory, d: int) -> None:
    """Sets deformation d's value, its change and its variance. `s.results` holds what the forces give."""
    r, c = s.remainder, s.calibration
    _find_bands(s, d)
    clear = max(1 - NOISY * r.hiss[d] * r.inverse[0], 0.0) * (r.power[d, 0] > 0)
    top = accepted = lowest = clear * clear * r.power[d, 0]
    remainder, suspect = clear * r.bands[d, 0], 0.0
    noise, above_noise = NOISY * r.hiss[d], 0.0
    for b in range(1, BANDS):
        most = GROWTH * max(accepted - (ELASTIC if b == 1 else TWIST) ** 2 * r.level[d], 0.0)
        weight = min(most * r.inverse[b], 1.0) ** 2 * max(1 - (b > 1) * r.miscalibration[b] * r.inverse[b], 0.0)
        accepted = weight * weight * r.power[d, b]
        remainder += weight * (r.bands[d, b] - remainder)
        lowest += weight * (accepted - lowest)
        noise *= WHITE
        above_noise = max(above_noise, lowest - noise)
        suspect += (1 - weight) * top * (b == 1)  # noise that spoils the second band is in the first too
    remainder *= lowest / (lowest + TWIST**2 * r.level[d] + TINY)  # Wiener's weight

    own, dropped = s.results[d], _wander(s, d)
    slow = own - r.filters[4 * (NR + d), 1]
    r.value[d] = c.scale[d] * (own - dropped * slow) + remainder
    if not r.revised:
        r.change[d] = c.scale[d] * (own - r.recent[NR + d, 1]) + clear * r.steps[WORKING]
    size = max(r.value[d] ** 2, r.level[d])
    r.variance[d] = c.doubt[d] * size + (c.scale_variance[d] + (dropped * c.scale[d]) ** 2) * slow * slow
    r.variance[d] += LOST**2 * max(lowest, remainder * remainder) + min(2 * top, TWIST**2 * size) + suspect
    r.variance[d] += (1 - clear) * c.scale[d] ** 2 * s.settings.noise[d]
    r.value[d] += s.settings.set[d]
    if s.shaken:
        r.largest[d] = max(r.largest[d], r.level[d])
        step = above_noise - top - MODEL_ERROR**2 * r.largest[d]  # only a step leaves much more in the lower bands
        r.permanent[d] = max(r.permanent[d], 2 * step)


@kernel
def _find_bands(s: MotionMemory, d: int) -> None:
    r, c, state = s.remainder, s.calibration, columns(s.remainder.filters, 0)
    gain, bands, before = c.angle * (1 / MEMORY), c.mix[d, 0] * state[0], columns(r.bands, 0)[d]
    for n in range(1, SIGNALS):
        bands += c.mix[d, n] * state[4 * n]
    columns(r.power, 0)[d] += gain * (bands * bands - columns(r.power, 0)[d])
    columns(r.bands, 0)[d], packs(r.steps)[0] = bands, bands - before
    r.level[d] += gain * ((c.scale[d] * r.filters[4 * (NR + d), 1]) ** 2 - r.level[d])
    packs(r.inverse)[0], packs(r.miscalibration)[0] = 1 / (columns(r.power, 0)[d] + 1 / HUGE), 0.0
    for n in range(NR):
        packs(r.miscalibration)[0] += (MISCALIBRATED * c.mix[d, n]) ** 2 * columns(r.motion, 0)[n]
    if not (s.shaken or c.learnt):
        r.hiss[d] += 0.5 * gain * (r.power[d, 0] - r.hiss[d])


@kernel
def _wander(s: MotionMemory, d: int) -> float:
    """The share of the forces' slow part to leave out. A sensor's wander is in it, as the lowest band shows."""
    r, c = s.remainder, s.calibration
    corner = c.corners[BANDS - 1] / c.angle
    power = GROWTH * corner**4 * max(r.power[d, BANDS - 1] - r.miscalibration[BANDS - 1], 0.0)
    return power / (power + TWIST**2 * r.level[d] + TINY)


@routine
def gather(s: MotionMemory) -> None:
    """Velocities give a sensor's wander little weight. The strongest motion, which holds the peaks, gets the most."""
    e, r = s.evidence, s.remainder
    e.length += 1
    for n in range(SIGNALS):
        e.total[n] += r.filters[4 * n, 1]
    if e.length * s.calibration.angle < STRIDE:
        return
    for n in range(SIGNALS + s.zero):
        mean = e.total[n] / e.length
        e.total[n], e.last[n] = mean - e.last[n], mean
    if s.shaken and r.age > 3 * e.length:
        energy = 0.0
        for n in range(SIGNALS + s.zero):
            for m in range(SIGNALS):
                e.gram[n, m] += e.total[n] * e.total[m] - e.gram[n, m] * (STRIDE / REMEMBERED)
            energy += e.gram[n, n] * (n < NR)
        e.strides += 1
        e.due |= e.strides >= e.due_at or energy > e.due_above
    e.length = 0
    for n in range(SIGNALS):
        e.total[n] = 0.0

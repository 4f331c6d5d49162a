"""What every particle kernel shares: the cloud's layout, its weights, and its summary.

A cloud has a row per variable and a column per particle, and is worked on a pack of columns at a time. Its memory
extends a Gaussian filter's, so it takes readings and learns their noise in the same way. There, z is the cloud's mean
and P the mean covariance within a particle.
"""

from typing import Any

from numba import from_dtype, types

from estimator.compiler.functions import maximum, minimum, signum
from estimator.compiler.vectors import LANES, Vector, columns, kernel, packs, row, row_packs, scratch, total, view

from .memory import NO, Memory, counts, layout, numbers
from .model import NU, NX, NY, N, datums, feedthrough, sense
from .noise import weigh
from .readings import inputs_at

LOG, WEIGHT, OWN = N, N + 1, N + 2  # the rows after z: log weights, weights, and then a filter's own
HUGE = 1e50
DEAD = -1e300  # the log weight of a diverged particle
POOL = 8192  # places in the pool of normals at which a run may start
CUT = 64.0  # a log weight this far below the best counts for nothing
TEMPER = 0.7
MOST_TEMPERINGS = 60

MEMORY = layout(
    numbers("lanes", LANES),
    numbers("between", N),  # the variance of z among the particles
    numbers("within", NY),  # the variance of an expected reading within a particle
    numbers("noise", NY),  # the variance of this sample's readings
    numbers("used", NY),  # 1, or 0 for a missing or outlying reading
    numbers("target", NY),  # the reading, if used
    numbers("floor", NO),  # no reported variance is below this
    numbers("learning"),  # 1 while the parameters may learn, else 0
    numbers("mass"),  # the sum of the weights
    numbers("ess"),  # the effective sample size; 0 when every particle has diverged
    numbers("depleted"),  # below this ess, return to Python
    numbers("tempered"),  # below this ess, take only a part of what the readings say
    counts("resamples"),
    counts("dice"),  # the state of the generator that picks places in the pool
)

_table = types.float64[:, ::1]
# Of `run(memory, rows, cloud, pool, out)`, which returns how many rows it took. `pool` holds standard normals.
SIGNATURE = types.intp(from_dtype(MEMORY)[::1], _table.copy(readonly=True), _table, types.float64[::1], _table)


@kernel
def width(cloud: Any) -> int:
    """In packs."""
    return cloud.shape[1] // LANES


@kernel
def substep(s: Memory, n: int, u0: Vector, u1: Vector, u2: Vector) -> float:
    """Set the inputs at the start, middle and end of substep n. Returns its length."""
    share = 1 / s.substeps
    inputs_at(s, share * n, u0)
    inputs_at(s, share * (n + 0.5), u1)
    inputs_at(s, share * (n + 1), u2)
    return share * s.dt


@kernel
def decay(x: Any) -> Any:
    """exp(x) for x ≤ 0, as the 64th power of a series. The library's would take one lane at a time."""
    t = maximum(x, -CUT) * (1 / 64)
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040)))))))
    for _ in range(6):
        y = y * y
    return y * signum(maximum(x + CUT, 0.0))


@kernel
def tame(x: Any) -> Any:
    """A finite stand-in, so that a diverged particle's zero weight does cancel it."""
    return minimum(maximum(x, -HUGE), HUGE)


@kernel
def reweigh(particle: Vector, change: Any) -> None:
    """Add `change` to the log weights. A particle with anything that is not finite dies."""
    for i in range(NX):
        change += 0.0 * particle[i]
    particle[LOG] = maximum(particle[LOG] + change, DEAD)


@kernel
def screen(s: Memory, cloud: Any) -> None:
    """Find what the cloud expects of the readings, and from that which to use, and with what noise."""
    like, u, c = columns(cloud, 0)[0], view(s.u), view(s.c)
    reading, first, second = scratch(NY, like), scratch(NY, like), scratch(NY, like)
    for j in range(NY):
        first[j] = second[j] = 0.0
    for k in range(width(cloud)):
        particle = columns(cloud, k)
        sense(particle, u, c, reading)
        for j in range(NY):
            d = tame(reading[j] - s.expected[j])
            first[j] += particle[WEIGHT] * d
            second[j] += particle[WEIGHT] * d * d

    direct = scratch(NY, s.dt)
    feedthrough(view(s.z), u, c, view(s.doubt), direct)
    for j in range(NY):
        shift = total(first[j]) / s.mass
        s.expected[j] += shift
        spread = max(total(second[j]) / s.mass - shift * shift, 0.0) + s.within[j] + direct[j]
        weight = weigh(s, j, s.y[NU + j] - s.expected[j], spread) if s.ess > 0 else 0.0
        s.used[j], s.target[j] = (1.0, s.y[NU + j]) if weight > 0 else (0.0, 0.0)
        s.noise[j] = (max(1 / (weight * weight) - spread, s.R[j]) if weight > 0 else s.R[j]) + direct[j] + 1e-100
    s.learning = s.moving and s.wait == 0
    s.evidence += s.learning
    s.wait = max(s.wait - 1, 0)


@kernel
def mismatch(s: Memory, z: Vector, e: Vector) -> Any:
    """Set e to the readings less those that z gives. Returns their squared size, in units of the noise."""
    sense(z, view(s.u), view(s.c), e)
    size = 0.0 * e[0]
    for j in range(NY):
        e[j] = s.target[j] - e[j]
        size += e[j] * e[j] * (s.used[j] / s.noise[j])
    return size


@kernel
def normalise(s: Memory, cloud: Any) -> None:
    """Turn the log weights into weights, the largest of which is 1."""
    logs, weights = row_packs(cloud, LOG), row_packs(cloud, WEIGHT)
    top = logs[0]
    for k in range(width(cloud)):
        top = maximum(logs[k], top)
    packs(s.lanes)[0] = top
    best = max(max(s.lanes[0], s.lanes[1]), max(s.lanes[2], s.lanes[3]))
    if best < -HUGE:
        s.ess = 0.0
        return
    power = 1.0
    for _ in range(MOST_TEMPERINGS):
        first = second = 0.0 * top
        for k in range(width(cloud)):
            logs[k] = power * (logs[k] - best)
            weights[k] = w = decay(logs[k])
            first, second = first + w, second + w * w
        s.mass = total(first)
        s.ess = s.mass * s.mass / total(second)
        if s.ess >= s.tempered:
            return
        power, best = TEMPER, 0.0


@kernel
def conclude(s: Memory, cloud: Any, out: Any, n: int) -> bool:
    """Take the cloud's moments, and write the estimates. Returns whether Python has to look at the cloud."""
    if s.ess > 0:
        _take_moments(s, cloud)
    if len(out):
        datum, line = scratch(NX, s.dt), row(out, n)
        datums(view(s.u), datum)
        for i in range(NO):
            line[i], line[NO + i] = s.z[i], max(s.widening[i] * (s.between[i] + s.P[i, i]), s.floor[i])
        for i in range(NX):
            line[i] -= datum[i]
            line[NO + i] += s.datum_variance[i]
        for j in range(NY):
            line[2 * NO + j] = (s.expected[j] + s.offset[NU + j]) / s.size[NU + j] if s.ess > 0 else float("nan")
    s.count += 1
    return 0 < s.ess < s.depleted


@kernel
def _take_moments(s: Memory, cloud: Any) -> None:
    """About the last mean, which keeps the digits that a small variance needs."""
    weights = row_packs(cloud, WEIGHT)
    for i in range(N):
        values, centre = row_packs(cloud, i), s.z[i]
        first = second = 0.0 * weights[0]
        for k in range(width(cloud)):
            d = tame(values[k] - centre)
            first, second = first + weights[k] * d, second + weights[k] * d * d
        shift = total(first) / s.mass
        s.z[i], s.between[i] = centre + shift, max(total(second) / s.mass - shift * shift, 0.0)

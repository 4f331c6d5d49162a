"""What every particle kernel shares: the cloud's layout, and its weights.

A cloud has a row per variable and a column per particle, and is worked on a pack of columns at a time. Its memory
extends a Gaussian filter's, so it takes readings and learns their noise in the same way. There, z is the cloud's mean
and P the mean covariance within a particle.
"""

from math import factorial
from typing import Any

from numba import types

from estimator.compiler.fields import records
from estimator.compiler.functions import maximum, minimum, signum
from estimator.compiler.records import integer, number, numbers
from estimator.compiler.vectors import Vector, kernel, view

from ..common.memory import NO, Memory
from ..common.readings import inputs_at
from ..model import NH, NX, NY, N, sense

LOG, WEIGHT, OWN = N, N + 1, N + 2  # the rows after z: log weights, weights, and then a filter's own
HUGE = 1e50
DEAD = -1e300  # the log weight of a diverged particle
POOL = 8192  # places in the pool of normals at which a run may start
SQUARINGS = 6
CUT = 2.0**SQUARINGS  # a log weight this far below the best counts for nothing
SERIES = tuple(1 / factorial(n) for n in reversed(range(8)))  # of exp, with the highest power first
MULTIPLIER, INCREMENT = 6364136223846793005, 1442695040888963407  # Knuth's linear congruence


class CloudMemory(Memory):
    between = numbers(N)  # the variance of z among the particles
    within = numbers(NY)  # the variance of an expected reading within a particle
    variance = numbers(NY)  # the variance of this sample's readings
    used = numbers(NY)  # 1, or 0 for a missing or outlying reading
    target = numbers(NY)  # the reading, if used
    predicted = numbers(N * (N + 1) // 2)  # in `bank`: the triangle of the one covariance, before this sample is used,
    H = numbers(NH)  # and the Jacobian of the readings
    floor = numbers(NO)  # no reported variance is below this
    learning = number()  # 1 while the parameters may learn, else 0
    mass = number()  # the sum of the weights
    ess = number()  # the effective sample size; 0 when every particle has diverged
    depleted = number()  # below this ess, return to Python
    tempered = number()  # below this ess, take only a part of what the readings say
    best = number()  # WEIGH takes this from the log weights,
    power = number()  # and multiplies them by this
    temperings = integer()
    stage = integer()  # see particle_step.py
    taken = integer()  # rows, in this call
    resamples = integer()
    own_covariances = integer()  # whether each particle keeps one from sample to sample
    published = integer()  # whether `bank` weighs its particles as its paper does
    random_state = integer()  # the state of the generator that picks places in the pool


STATE, MEMORY = CloudMemory, CloudMemory.layout()

_table = types.float64[:, ::1]
# Of `run(memory, rows, cloud, pool, sums, board, thread, out)`, which returns how many rows it took. `pool` holds
# standard normals. For `sums` see particle_step.py, and for `board` and `thread` see threads.py.
SIGNATURE = types.intp(
    records(MEMORY),
    _table.copy(readonly=True),
    _table,
    types.float64[::1],
    _table,
    types.int64[:, ::1],
    types.intp,
    _table,
)


@kernel
def substep(s: CloudMemory, n: int, u0: Vector, u1: Vector, u2: Vector) -> float:
    """Set the inputs at the start, middle and end of substep n. Returns its length."""
    share = 1 / s.model.substeps
    inputs_at(s, share * n, u0)
    inputs_at(s, share * (n + 0.5), u1)
    inputs_at(s, share * (n + 1), u2)
    return share * s.dt


@kernel
def decay(x: Any) -> Any:
    """exp(x) for x ≤ 0, as a power of a series. The library's would take one lane at a time."""
    t = maximum(x, -CUT) * (1 / CUT)
    y = SERIES[0] * t + SERIES[1]
    for n in range(2, len(SERIES)):
        y = y * t + SERIES[n]
    for _ in range(SQUARINGS):
        y = y * y
    return y * signum(maximum(x + CUT, 0.0))


@kernel
def clamp(x: Any) -> Any:
    """A finite stand-in, so that a diverged particle's zero weight does cancel it."""
    return minimum(maximum(x, -HUGE), HUGE)


@kernel
def reweigh(particle: Vector, change: Any) -> None:
    """Add `change` to the log weights. A particle with anything that is not finite dies."""
    for i in range(NX):
        change += 0.0 * particle[i]
    particle[LOG] = maximum(particle[LOG] + change, DEAD)


@kernel
def mismatch(s: CloudMemory, z: Vector, e: Vector) -> Any:
    """Set e to the readings less those that z gives. Returns their squared size, in units of the noise."""
    sense(z, view(s.u), view(s.c), e)
    size = 0.0 * e[0]
    for j in range(NY):
        e[j] = s.target[j] - e[j]
        size += e[j] * e[j] * (s.used[j] / s.variance[j])
    return size

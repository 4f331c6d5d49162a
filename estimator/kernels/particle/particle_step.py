"""A sample's way through a cloud: MOVE, CORRECT and WEIGH, each of which any thread can do for any part of it.

A part leaves its sums in its own row of `sums`. Between stages the leading thread adds those up, always in the same
order. The parts depend only on the cloud's size, so the result has the same bits on any number of threads.
"""

from typing import Any

from estimator.compiler.atomics import exchange
from estimator.compiler.functions import maximum
from estimator.compiler.vectors import (
    LANES,
    Vector,
    columns,
    kernel,
    routine,
    row,
    row_packs,
    scratch,
    spliced,
    total,
    view,
)

from ..common.diffusion import soften_signs
from ..common.memory import NO
from ..common.noise import weigh
from ..common.readings import read_sample
from ..common.stochastic import M
from ..model import NS, NU, NX, NY, N, datums, feedthrough, sense
from .cloud import HUGE, INCREMENT, LOG, MULTIPLIER, OWN, WEIGHT, CloudMemory, clamp, decay
from .conditional import TRIANGLE, at, in_z
from .threads import SETTINGS, STOP, THREADS, claim, hand_out, wait_for_end, wait_for_parts, wake

IDLE, MOVE, CORRECT, WEIGH = range(4)
MOMENTS, COVARIANCE = 2, 2 + 2 * N  # places in WEIGH's sums, after those of the weights and their squares
SUMS = max(2 * NY, LANES + NY, COVARIANCE + (TRIANGLE if NS else M))
TEMPER = 0.7
MOST_TEMPERINGS = 60


@kernel
def _packs_of(cloud: Any, sums: Any, part: int) -> range:
    """Parts end on whole cache lines, which are two packs."""
    lines = cloud.shape[1] // (2 * LANES)
    return range(2 * (lines * part // len(sums)), 2 * (lines * (part + 1) // len(sums)))


@kernel
def _expect(s: CloudMemory, cloud: Any, part: range, sums: Vector) -> None:
    """Ends MOVE: sums what the particles expect of the readings."""
    like, u, c = columns(cloud, 0)[0], view(s.u), view(s.c)
    reading, first, second = scratch(NY, like), scratch(NY, like), scratch(NY, like)
    for j in range(NY):
        first[j] = second[j] = 0.0
    for k in part:
        particle = columns(cloud, k)
        sense(particle, u, c, reading)
        for j in range(NY):
            d = clamp(reading[j] - s.prediction.expected[j])
            first[j] += particle[WEIGHT] * d
            second[j] += particle[WEIGHT] * d * d
    for j in range(NY):
        sums[j], sums[NY + j] = total(first[j]), total(second[j])


@kernel
def _note_best(cloud: Any, part: range, sums: Vector) -> None:
    """Ends CORRECT: each lane's best log weight. The next NY sums are for the variance within the particles."""
    logs = row_packs(cloud, LOG)
    top = logs[part.start]
    for k in part:
        top = maximum(logs[k], top)
    sums[0] = top


@kernel
def _weigh_part(s: CloudMemory, cloud: Any, part: range, sums: Vector) -> None:
    """WEIGH: weights of which the largest is 1, and moments. Those are about the last mean, which keeps the digits."""
    logs, weights, power, best = row_packs(cloud, LOG), row_packs(cloud, WEIGHT), s.power, s.best
    first = second = zero = 0.0 * weights[part.start]
    for k in part:
        logs[k] = power * (logs[k] - best)
        weights[k] = w = decay(logs[k])
        first, second = first + w, second + w * w
    sums[0], sums[1] = total(first), total(second)
    for i in range(N + s.zero):
        values, centre, first, second = row_packs(cloud, i), s.z[i], zero, zero
        for k in part:
            d = clamp(values[k] - centre)
            first, second = first + weights[k] * d, second + weights[k] * d * d
        sums[MOMENTS + 2 * i], sums[MOMENTS + 2 * i + 1] = total(first), total(second)
    for i in range(M * s.own_covariances):
        for j in range(0 if NS else i, i + 1):  # only the smoothing of sign() needs more than the diagonal
            values, first = row_packs(cloud, OWN + at(i, j)), zero
            for k in part:
                first += weights[k] * clamp(values[k])
            sums[COVARIANCE + (at(i, j) if NS else i)] = total(first)


@routine
def _added(sums: Any, place: int) -> float:
    result = 0.0
    for part in range(len(sums)):
        result += row(sums, part)[place]
    return result


@kernel
def _screen(s: CloudMemory, sums: Any) -> None:
    """Find what the cloud expects of the readings, and from that which to use, and with what noise."""
    direct = scratch(NY, s.dt)
    feedthrough(view(s.z), view(s.u), view(s.c), view(s.inputs.variance), direct)
    for j in range(NY + s.zero):
        shift = _added(sums, j) / s.mass
        s.prediction.expected[j] += shift
        spread = max(_added(sums, NY + j) / s.mass - shift * shift, 0.0) + s.within[j] + direct[j]
        weight = weigh(s, j, s.channels.y[NU + j] - s.prediction.expected[j], spread) if s.ess > 0 else 0.0
        s.used[j], s.target[j] = (1.0, s.channels.y[NU + j]) if weight > 0 else (0.0, 0.0)
        s.variance[j] = (
            (max(1 / (weight * weight) - spread, s.noise.R[j]) if weight > 0 else s.noise.R[j]) + direct[j] + 1e-100
        )
    s.learning = s.activity.moving and s.activity.wait == 0
    s.noise.evidence += s.learning
    s.activity.wait = max(s.activity.wait - 1, 0)


@kernel
def _find_best(s: CloudMemory, sums: Any) -> bool:
    """Returns whether any particle is alive."""
    s.best, s.power, s.temperings = -2 * HUGE, 1.0, 0
    for part in range(len(sums)):
        for lane in range(LANES):
            s.best = max(s.best, row(sums, part)[lane])
    for j in range(NY + s.zero):
        s.within[j] = max(_added(sums, LANES + j) / s.mass, 0.0)
    if s.best < -HUGE:
        s.ess = 0.0
    return s.best >= -HUGE


@kernel
def _take_moments(s: CloudMemory, sums: Any) -> bool:
    """Returns False if the weights are too uneven, and must be flattened and summed again."""
    s.mass = _added(sums, 0)
    s.ess, s.temperings = s.mass * s.mass / _added(sums, 1), s.temperings + 1
    if s.ess < s.tempered and s.temperings < MOST_TEMPERINGS:
        s.power, s.best = TEMPER, 0.0
        return False
    for i in range(N + s.zero):
        shift = _added(sums, MOMENTS + 2 * i) / s.mass
        s.z[i] += shift
        s.between[i] = max(_added(sums, MOMENTS + 2 * i + 1) / s.mass - shift * shift, 0.0)
    for i in range(M * s.own_covariances):
        for j in range(0 if NS else i, i + 1):
            s.P[in_z(i), in_z(j)] = s.P[in_z(j), in_z(i)] = _added(sums, COVARIANCE + (at(i, j) if NS else i)) / s.mass
    return True


@kernel
def _report(s: CloudMemory, line: Vector) -> None:
    datum = scratch(NX, s.dt)
    datums(view(s.u), datum)
    for i in range(NO):
        line[i], line[NO + i] = s.z[i], max(s.reporting.inflation[i] * (s.between[i] + s.P[i, i]), s.floor[i])
    for i in range(NX):
        line[i] -= datum[i]
        line[NO + i] += s.reporting.datum_variance[i]
    for j in range(NY):
        expected = (s.prediction.expected[j] + s.channels.offset[NU + j]) / s.channels.size[NU + j]
        line[2 * NO + j] = expected if s.ess > 0 else float("nan")


@spliced
def _next_stage(s: CloudMemory, rows: Any, sums: Any, out: Any) -> int:
    """Conclude the last stage, and return the next. It is IDLE after the last row, or when the cloud is depleted."""
    if s.stage == MOVE:
        _screen(s, sums)
        return CORRECT
    if s.stage == CORRECT and _find_best(s, sums):
        return WEIGH
    if s.stage == WEIGH and not _take_moments(s, sums):
        return WEIGH
    if s.stage == IDLE:
        s.taken = 0
    else:
        if len(out):
            _report(s, row(out, s.taken))
        s.count, s.taken = s.count + 1, s.taken + 1
        if 0 < s.ess < s.depleted:
            return IDLE
    if s.taken == len(rows):
        return IDLE
    read_sample(s, row(rows, s.taken))
    soften_signs(s)
    s.random_state = s.random_state * MULTIPLIER + INCREMENT
    return MOVE


@spliced
def _next_turn(s: CloudMemory, rows: Any, sums: Any, board: Any, thread: int, out: Any) -> bool:
    """Wait until there are parts to claim. Returns False when this thread is to return to Python."""
    if thread:
        return wait_for_parts(board, thread)
    if board[SETTINGS, STOP]:
        exchange(board, SETTINGS, STOP, 1)  # so that no thread can fall asleep without seeing it
        for other in range(len(board) - THREADS):
            wake(board, other)
        return False
    if s.stage != IDLE:
        wait_for_end(board)
    s.stage = _next_stage(s, rows, sums, out)
    if s.stage != IDLE:
        hand_out(board, len(sums))
    return s.stage != IDLE


@spliced
def _next_part(s: CloudMemory, rows: Any, sums: Any, board: Any, thread: int, out: Any) -> int:
    """The part of `s.stage` that this thread is to do now, or −1 when it is to return to Python."""
    part = claim(board, thread)
    while part < 0 and _next_turn(s, rows, sums, board, thread, out):
        part = claim(board, thread)
    return part


@spliced
def do_stages(
    advance: Any,
    correct: Any,
    s: CloudMemory,
    rows: Any,
    cloud: Any,
    pool: Any,
    sums: Any,
    board: Any,
    thread: int,
    out: Any,
) -> int:
    """One thread's share of the rows. Filters differ only in the kernels that `advance` and `correct` a part."""
    while True:
        n = _next_part(s, rows, sums, board, thread, out)
        if n < 0:
            return s.taken
        part = _packs_of(cloud, sums, n)
        if s.stage == MOVE:
            advance(s, cloud, part, pool)
            _expect(s, cloud, part, row(sums, n))
        elif s.stage == CORRECT:
            correct(s, cloud, part, pool, row(sums, n))
            _note_best(cloud, part, row_packs(sums, n))
        else:
            _weigh_part(s, cloud, part, row(sums, n))

"""Conditions the belief on a sample's readings, and learns their noise."""

from estimator.compiler.functions import log, sqrt
from estimator.compiler.vectors import Vector, kernel, packs, row_packs, scratch, view

from .memory import NO, PACKS, Memory
from .model import NP, NU, NX, NY, N, feedthrough

NOISE_MEMORY = 500.0  # samples; much shorter is erratic on real records
BURST_GAIN = 1 / 16
BURST_MARGIN = 2.0  # white noise seldom makes `burst` this many times the noise
GATE = 25.0  # a reading more than five sd from the expected one is an outlier
BOUND_MARGIN = 0.01  # of a parameter's sd


@kernel
def correct(s: Memory) -> None:
    """The Kalman update, from `expected`, C and S. It takes one reading at a time, so any of them may be missing."""
    C, S, z = s.C, s.S, packs(s.z)
    innovation, direct, before = scratch(NY, s.dt), scratch(NY, s.dt), scratch(NP, s.dt)
    feedthrough(view(s.z), view(s.u), view(s.c), view(s.doubt), direct)
    for j in range(NY):
        innovation[j] = s.y[NU + j] - s.expected[j]
    for i in range(NP):
        before[i] = s.z[NX + i]

    for j in range(NY):
        weight = _weigh(s, j, innovation[j], max(S[j, j], 0.0) + direct[j])
        whitened = weight * innovation[j] if weight > 0 else 0.0
        v = row_packs(C, j)
        for k in range(PACKS):
            v[k] *= weight
            z[k] += whitened * v[k]
        for m in range(j + 1, NY):
            share, later = weight * S[j, m], row_packs(C, m)
            innovation[m] -= share * whitened
            for k in range(PACKS):
                later[k] -= share * v[k]
            for n in range(m, NY):
                S[m, n] -= share * weight * S[j, n]

    learning = s.moving and s.wait == 0
    _shrink_covariance(s)
    if learning:
        _keep_in_bounds(s, before)
    else:
        _unlearn(s, before)
    s.wait = max(s.wait - 1, 0)
    _loosen(s)


@kernel
def _loosen(s: Memory) -> None:
    """When the noise has risen on every channel, the model fits worse than it did: widen the belief to match."""
    rise, risen = 1e300, True
    for j in range(NY):
        s.gathered[j] = min(s.gathered[j], s.noise[NU + j])
        risen &= s.noise[NU + j] > s.knob[0] * s.gathered[j] or s.nu[j] != s.nu[j]
    if not risen:
        return
    for j in range(NY):
        if s.nu[j] == s.nu[j]:
            rise = min(rise, s.noise[NU + j] / s.gathered[j])
    if rise == 1e300:
        return
    rise = rise / s.knob[1]
    for j in range(NY):
        s.gathered[j] *= rise
    scale = scratch(N, rise)
    for i in range(N):
        scale[i] = sqrt(max(min(rise, s.ceiling[i] / (s.P[i, i] + 1e-300)), 1.0))
    for i in range(N):
        for j in range(N):
            s.P[i, j] *= scale[i] * scale[j]


@kernel
def _weigh(s: Memory, j: int, e: float, spread: float) -> float:
    """1/sd of the innovation `e`, or zero to skip it. `spread` is its variance without the sensor's noise.

    Noise follows the residuals, because on a real rig the model's error dwarfs the sensor's. Raising the process
    noise instead would bias the modes.
    """
    if e != e:
        s.nu[j] = e
        return 0.0
    noise = s.noise[NU + j]
    R = max(noise, s.burst[j] * (1 / BURST_MARGIN))
    weight = 1 / sqrt(spread + R)
    nu = e * weight if noise == R else e / sqrt(spread + noise)
    s.nu[j] = nu
    surprise = (e * weight) ** 2
    if s.scoring:
        s.cost += min(surprise, GATE) + log(spread + R)
    if surprise > GATE:
        s.outliers[j] += 1
        s.burst[j] += BURST_GAIN * GATE * (spread + R)  # so that a lasting shift gets through
        return 0.0

    s.nis += nu * nu
    s.readings += 1
    kept = R * weight * weight
    residual = (e * kept) ** 2 + spread * kept  # its expected square, given this reading
    s.burst[j] += BURST_GAIN * (residual - s.burst[j])
    if s.wait == 0 and s.seen[j] <= NOISE_MEMORY:
        s.seen[j] = min(s.seen[j] + 1, NOISE_MEMORY)
        s.noise[NU + j] = max(noise + (residual - noise) / s.seen[j], s.least[j])
    return weight


@kernel
def _shrink_covariance(s: Memory) -> None:
    """P -= V'V, where C now holds the whitened rows V. This form keeps P symmetric to the last bit."""
    V = s.C
    for i in range(N):
        target = row_packs(s.P, i)
        for k in range(PACKS):
            entry = target[k]
            for j in range(NY):
                entry -= V[j, i] * row_packs(V, j)[k]
            target[k] = entry


@kernel
def _unlearn(s: Memory, before: Vector) -> None:
    """Leave the parameters as they were (Schmidt's filter). At rest they could only learn from noise."""
    for a in range(NX, NO):
        s.z[a] = before[a - NX]
        for b in range(NX, NO):
            for j in range(NY):
                s.P[a, b] += s.C[j, a] * s.C[j, b]


@kernel
def _keep_in_bounds(s: Memory, before: Vector) -> None:
    """A parameter goes at most halfway to its bound in a sample; what is correlated with it comes back with it."""
    z, moved = s.z, False
    for i in range(NP):
        a = NX + i
        if not 0.5 * (s.low[i] + before[i]) < z[a] < 0.5 * (s.high[i] + before[i]) and s.P[a, a] > 0:
            share = (_within(s, i, before[i]) - z[a]) / s.P[a, a]
            for k in range(PACKS):
                packs(z)[k] += share * row_packs(s.P, a)[k]
            moved = True
    if moved:
        for i in range(NP):
            z[NX + i] = _within(s, i, before[i])


@kernel
def _within(s: Memory, i: int, before: float) -> float:
    margin = BOUND_MARGIN * sqrt(abs(s.P[NX + i, NX + i]))
    low = max(0.5 * (s.low[i] + before), s.low[i] + margin)
    high = min(0.5 * (s.high[i] + before), s.high[i] - margin)
    return min(max(s.z[NX + i], low), high)

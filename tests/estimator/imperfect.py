"""Three-storey specimens that are not their model, as no real one is. The shipped rig `frame` reads them.

They share no code with the product.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import linalg, signal

G = 9.80665
MASS, SPRING = np.array([1.8685, 1.8685, 1.7058]), 2923.7
DRIFT = np.eye(3) - np.eye(3, k=-1)
FINE = 4000  # integration steps a second


@dataclass(frozen=True)
class Flaws:
    mass: float = 0.0  # share by which the true masses differ from the rig file's
    beams: float = 0.0  # flexibility of the joints, as column stiffness over beam stiffness
    slip: float = 0.0  # share of each storey's stiffness that slips away as the motion grows
    twist: float = 0.0  # share of a torsional mode in each floor's reading
    gain: float = 0.0  # calibration error
    lag: float = 0.0  # s between channels
    coupling: float = 0.0  # Hz of every sensor's high-pass
    yields: float = np.inf  # m of drift at which the first storey yields; it then keeps a fifth of its stiffness


EXACT = Flaws()
MILD = Flaws(gain=0.02)
TYPICAL = Flaws(mass=0.03, beams=0.02, slip=0.02, twist=0.02, gain=0.02, lag=0.0003, coupling=0.1)
ROUGH = Flaws(mass=0.08, beams=0.06, slip=0.04, twist=0.06, gain=0.05, lag=0.001, coupling=0.5)


def band_noise(rng, t, low, high, rms):
    values = signal.sosfilt(signal.butter(4, [low, high], "bandpass", fs=FINE, output="sos"), rng.normal(size=len(t)))
    return rms * values / values.std()


def noise(rng, t):
    return band_noise(rng, t, 0.5, 15, 0.5) * np.clip(t - 2, 0, 1)


def sweep(_rng, t):
    rising = (t - 2) / (t[-1] - 2)
    return 0.3 * np.clip(t - 2, 0, 1) * np.sin(2 * np.pi * (t[-1] - 2) * 15 ** rising.clip(0) / np.log(15))


def quakes(rng, t):
    """An earthquake at model scale every 15 s, at sizes that differ. The third is the strongest, at about 0.3 g."""
    soil = signal.bilinear([1.2 * 35, 35**2], [1, 1.2 * 35, 35**2], FINE)
    shaking = signal.lfilter(*soil, band_noise(rng, t, 0.5, 25, 1))
    number, since = np.divmod(np.maximum(t - 2, 0), 15)
    envelope = np.minimum(since / 0.6, 1) ** 2 * np.exp(-0.3 * np.maximum(since - 2, 0)) * np.clip(12.5 - since, 0, 1)
    return 1.1 * np.array([0.5, 0.25, 1, 0.5])[number.astype(int) % 4] * envelope * shaking / shaking.std()


def gentle_then_strong(rng, t):
    """Noise that is five times as strong through the middle third."""
    return noise(rng, t) * (0.4 + 1.6 * np.clip(t[-1] / 6 - np.abs(t - t[-1] / 2), 0, 1))


def sudden(at):
    return lambda t: (t >= at).astype(float)


def gradual(start, end):
    return lambda t: np.clip((t - start) / (end - start), 0, 1)


@dataclass
class Specimen:
    """`columns` is the record, in g. The rest is the truth: over the last ten seconds for `frequencies`."""

    columns: dict[str, np.ndarray]
    drifts: np.ndarray
    base_shear: np.ndarray
    frequencies: np.ndarray
    dampings: np.ndarray
    shapes: np.ndarray

    @property
    def rows(self):
        return np.column_stack([self.columns[name] for name in ("table", "a1", "a2", "a3")])


def shake(rng, flaws, motion=noise, *, left=(1, 1, 1), when=np.ones_like, duration=60, rate=200, wind=0.0, pull=0.0):
    """Each storey's columns go to `left` of their stiffness as `when` goes from 0 to 1.

    `wind` is the rms of an unmeasured force on each floor, in N. `pull` lets the roof go from so many m at 2 s.
    """
    t = np.arange(round(duration * FINE)) / FINE
    spread = lambda size, n: size * rng.permutation(np.linspace(-1, 1, n))  # noqa: E731
    mass = MASS * (1 + spread(flaws.mass, 3))
    before, after = _stiffness(np.ones(3), flaws.beams), _stiffness(np.array(left, float), flaws.beams)
    squares, shapes = linalg.eigh(before, np.diag(mass))
    ratios = np.array([0.012, 0.009, 0.006])
    damping = (mass[:, None] * shapes) @ np.diag(2 * ratios * np.sqrt(squares)) @ (mass[:, None] * shapes).T
    ground = motion(rng, t) if motion else np.zeros(len(t))
    force = np.column_stack([band_noise(rng, t, 0.2, 40, wind) if wind else 0 * t for _ in mass])
    force[:, 2] += pull / np.linalg.inv(before)[2, 2] * np.sin(np.pi / 2 * np.clip(t / 1.4, 0, 1)) ** 2 * (t < 2)
    springs = before, after - before, when(t), flaws.slip * SPRING, flaws.yields
    x, a, slipping = _integrate(mass, *springs, damping, ground, force)

    twist = signal.lfilter(*signal.bilinear([1, 0, 0], [1, 0.02 * 33.3, 33.3**2], FINE), ground)
    readings = np.column_stack([ground, a + flaws.twist * np.outer(twist, [0.5, 0.8, 1])])
    if flaws.coupling:
        readings = signal.sosfilt(signal.butter(1, flaws.coupling, "highpass", fs=FINE, output="sos"), readings, axis=0)
    time = t[:: FINE // rate]
    columns = {"time": time}
    for name, values, gain, lag in zip(
        ("table", "a1", "a2", "a3"), readings.T, spread(flaws.gain, 4), spread(flaws.lag, 4), strict=True
    ):
        read = (1 + gain) * np.interp(time - lag, t, values)
        columns[name] = (read + rng.normal(size=len(time)) * max(0.01 * read.std(), 1e-4)) / G + rng.uniform(
            -0.01, 0.01
        )

    drifts, last = x @ DRIFT.T, slice(-10 * FINE, None)
    secant = (slipping[last] * drifts[last]).sum(axis=0) / (drifts[last] ** 2).sum(axis=0)
    final = before + when(t)[-1] * (after - before) + DRIFT.T @ np.diag(secant) @ DRIFT
    squares, shapes = linalg.eigh(final, np.diag(mass))
    every = slice(None, None, FINE // rate)
    return Specimen(
        columns, drifts[every], (force.sum(axis=1) - a @ mass)[every], np.sqrt(squares) / (2 * np.pi), ratios, shapes
    )


def _stiffness(left, beams):
    """The sway stiffness of a frame whose joints turn, by static condensation."""
    column = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * SPRING / 12
    full = np.zeros((8, 8))
    for i, share in enumerate(left):
        full[2 * i : 2 * i + 4, 2 * i : 2 * i + 4] += share * column
    sway, turn = [2, 4, 6], [3, 5, 7]
    joints = full[np.ix_(turn, turn)] + np.eye(3) * SPRING / 2 / max(beams, 1e-9)
    return full[np.ix_(sway, sway)] - full[np.ix_(sway, turn)] @ np.linalg.solve(joints, full[np.ix_(turn, sway)])


@numba.njit
def _integrate(mass, stiffness, change, changed, slip, yields, damping, ground, force):
    """Leapfrog steps. Beside each storey is a Dahl element, which slips over 0.3 mm."""
    x, v, z, plastic = np.zeros(3), np.zeros(3), np.zeros(3), 0.0
    xs, accelerations, slipping = np.zeros(force.shape), np.zeros(force.shape), np.zeros(force.shape)
    for step in range(len(ground)):
        plastic = min(max(plastic, x[0] - yields), x[0] + yields)
        elastic = (stiffness + changed[step] * change) @ (x - 0.8 * plastic)
        absolute = (force[step] - elastic - damping @ v - DRIFT.T @ (slip * z)) / mass
        xs[step], accelerations[step], slipping[step] = x, absolute, slip * z
        v += (absolute - ground[step]) / FINE
        x += v / FINE
        moved = DRIFT @ v / FINE
        z += moved - np.abs(moved) * z / 3e-4
    return xs, accelerations, slipping

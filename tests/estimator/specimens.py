"""Specimens drawn at random, from table-top models to full-scale frames, each with its engineer's rig file.

`imperfect.py` has one frame with fixed flaws. Here nothing is fixed. They share no code with the product.
"""

from dataclasses import dataclass, replace

import numba
import numpy as np
from scipy import linalg, signal

G = 9.80665
STEPS = 250  # of integration, in a period of the first mode


@dataclass(frozen=True)
class Frame:
    mass: np.ndarray  # true, in kg
    weighed: np.ndarray  # as the rig file has it
    columns: np.ndarray  # each storey's stiffness if its floors could not turn
    height: float
    beams: float  # column stiffness over beam stiffness
    damping: np.ndarray  # each mode's ratio
    slip: float  # share of the stiffness that slips away in small motion
    strength: np.ndarray  # the shear at which each storey yields
    hardening: float  # stiffness after yield, as a share of that before
    degrading: float  # share of stiffness lost for each yield drift of plastic excursion
    twist: float  # share of a torsional mode in the roof's reading
    rate: float

    def stiffness(self, left=1.0):
        """Storey shears per storey drift, with the joints' rotations condensed."""
        k, n = self.columns * left, len(self.columns)
        ends = np.eye(n) + np.eye(n, k=-1)  # storey i joins joints i - 1 and i
        joints = ends.T @ np.diag(k / 6) @ ends + np.diag((k + np.append(k[1:], 0)) / 6 + self.columns / self.beams)
        return np.diag(k) - (k[:, None] * ends / 2) @ np.linalg.solve(joints, (k[:, None] * ends / 2).T)

    def modes(self, left=1.0):
        drift = np.eye(len(self.mass)) - np.eye(len(self.mass), k=-1)
        squares, shapes = linalg.eigh(drift.T @ self.stiffness(left) @ drift, np.diag(self.mass))
        return np.sqrt(squares) / (2 * np.pi), shapes

    @property
    def period(self):
        return 1 / self.modes()[0][0]

    @property
    def yield_drift(self):
        return 0.006 * self.height


def draw(rng, storeys=None):
    n = storeys or int(rng.integers(2, 9))
    size = rng.uniform()  # 0 is a table-top model, and 1 is full scale
    mass = 10 ** (4.3 * size) * rng.uniform(0.85, 1.15, n)
    frame = Frame(
        mass=mass,
        weighed=mass * rng.uniform(0.95, 1.05, n),
        columns=np.linspace(1, rng.uniform(0.55, 1), n) * rng.uniform(0.9, 1.1, n),
        height=0.25 * 12**size,
        beams=rng.uniform(0.005, 0.08),
        damping=rng.uniform(0.008, 0.03) * rng.uniform(0.7, 1.4, n),
        slip=rng.uniform(0, 0.04),
        strength=np.full(n, np.inf),
        hardening=rng.uniform(0.03, 0.15),
        degrading=0.0,
        twist=rng.uniform(0, 0.05),
        rate=0.0,
    )
    first = 12 / n**0.75 / 2.5**size * rng.uniform(0.8, 1.2)
    frame = replace(frame, columns=frame.columns * (first * frame.period) ** 2)
    rates = np.array([100, 128, 200, 256, 500, 512, 1000, 2000])
    return replace(frame, rate=float(rates[rates > 9 * frame.modes()[0][-1]][rng.integers(2)]))


def yielding(rng, frame, degrading=0.0):
    """The same frame, with storeys that yield near a drift ratio of 0.6 %. The first is the weakest for its load."""
    weak = np.append(0.8, rng.uniform(1.0, 1.3, len(frame.mass) - 1))
    return replace(frame, strength=weak * frame.stiffness().diagonal() * frame.yield_drift, degrading=degrading)


@dataclass(frozen=True)
class Motion:
    """`size` is the largest storey drift that it would cause without yielding, in yield drifts."""

    kind: str  # rest, noise, quake or sweep
    periods: float
    size: float = 0.0


def _shape(rng, frame, motion, t):
    low, high = frame.modes()[0][[0, -1]]
    ramp = np.clip(np.minimum(t, t[-1] - t) * low / 2, 0, 1)
    if motion.kind == "noise":
        band = signal.butter(4, [0.3 * low, 1.3 * high], "bandpass", fs=1 / t[1], output="sos")
        return signal.sosfilt(band, rng.normal(size=len(t))) * ramp
    if motion.kind == "sweep":
        ratio = 1.2 * high / (0.5 * low)
        return np.sin(np.pi * low * t[-1] * ratio ** (t / t[-1]) / np.log(ratio)) * ramp
    soil, x = 2 * np.pi * low * rng.uniform(0.7, 2), t / t[-1] / rng.uniform(0.12, 0.2)
    shaped = signal.lfilter(
        *signal.bilinear([1.2 * soil, soil**2], [1, 1.2 * soil, soil**2], 1 / t[1]), rng.normal(size=len(t))
    )
    band = signal.butter(4, [0.2 * low, 1.5 * high], "bandpass", fs=1 / t[1], output="sos")
    return signal.sosfilt(band, shaped * x**2 * np.exp(2 - 2 * x))


@dataclass
class Run:
    """`columns` is the record. The rest is the truth, at the record's times."""

    columns: dict[str, np.ndarray]
    table: np.ndarray
    drifts: np.ndarray
    shears: np.ndarray
    frequencies: np.ndarray  # of small motion, at the end
    left: np.ndarray  # each storey's share of its first stiffness, at the end
    starts: list[float]  # of each motion, in s


@dataclass(frozen=True)
class Sensors:
    floors: tuple[int, ...]  # that have an accelerometer
    pots: tuple[int, ...]  # storeys that have a drift sensor
    gain: np.ndarray
    lag: np.ndarray
    highpass: float
    hum: float
    bits: int


def fit_sensors(rng, frame, floors=None, pots=()):
    n, top = len(frame.mass), frame.modes()[0][-1]
    return Sensors(
        floors=tuple(floors or range(1, n + 1)),
        pots=tuple(pots),
        gain=rng.uniform(0.97, 1.03, n + 1),
        lag=rng.uniform(-0.01, 0.01, n + 1) / top,
        highpass=float(rng.choice([0, 0, 0.04 / frame.period])),
        hum=rng.choice([0, 0.003]),
        bits=int(rng.choice([14, 16, 24])),
    )


def shake(rng, frame, sensors, motions, *, left=1.0, lost_at=np.inf):
    """Plays the motions in turn. From `lost_at` periods on, the storeys' columns keep `left` of their stiffness."""
    n, period = len(frame.mass), frame.period
    frequencies, shapes = frame.modes()
    every = int(np.ceil(max(STEPS / period, 40 * frequencies[-1]) / frame.rate))
    fine, drift = every * frame.rate, np.eye(n) - np.eye(n, k=-1)
    inertia = frame.mass[:, None] * shapes
    damping = inertia @ np.diag(4 * np.pi * frame.damping * frequencies) @ inertia.T

    def respond(ground, strength, lost):
        slip = frame.slip * frame.columns, 0.02 * frame.yield_drift
        laws = strength, frame.hardening, frame.degrading / frame.yield_drift, *slip
        return _integrate(
            frame.mass, frame.stiffness(), frame.stiffness(left), lost, damping, drift, *laws, ground, 1 / fine
        )

    parts = []
    for motion in motions:
        t = np.arange(round(motion.periods * period * frame.rate) * every) / fine
        part = np.zeros(len(t)) if motion.kind == "rest" else _shape(rng, frame, motion, t)
        for _ in range(2 * bool(motion.size)):
            part *= motion.size * frame.yield_drift / np.abs(respond(part, np.full(n, np.inf), np.inf)[0]).max()
        parts.append(part)
    ground = np.concatenate(parts)
    drifts, floors, kept = respond(ground, frame.strength, lost_at * period * fine)

    turning = 2 * np.pi * frequencies[0] * 1.35
    twist = signal.lfilter(
        *signal.bilinear([0.04 * turning, turning**2], [1, 0.04 * turning, turning**2], fine), ground
    )
    felt = np.column_stack([ground, floors + frame.twist * np.outer(twist - ground, shapes[:, 0] / shapes[-1, 0])])
    if sensors.highpass:
        felt = signal.sosfilt(signal.butter(1, sensors.highpass, "highpass", fs=fine, output="sos"), felt, axis=0)
    t = np.arange(len(ground)) / fine
    time, gentlest = t[::every], min(part.std() for part in parts if part.any())
    step, columns = 3 * np.abs(felt).max() / 2 ** (sensors.bits - 1), {"time": time}
    for floor in (0, *sensors.floors):
        read = sensors.gain[floor] * np.interp(time - sensors.lag[floor], t, felt[:, floor])
        read += gentlest * (
            0.02 * rng.normal(size=len(time)) + sensors.hum * np.sin(2 * np.pi * 49.97 * time)
        ) + rng.uniform(-0.1, 0.1)
        columns[f"a{floor}" if floor else "table"] = step * np.round(read / step) / G
    for storey in sensors.pots:
        read = drifts[::every, storey - 1] * rng.uniform(0.99, 1.01) + 0.004 * frame.yield_drift * rng.normal(
            size=len(time)
        )
        columns[f"d{storey}"] = 1000 * read + rng.uniform(-1, 1)

    shears = -np.cumsum((floors * frame.mass)[::every, ::-1], axis=1)[:, ::-1]
    kept = kept * (left if np.isfinite(lost_at) else 1.0)
    starts = (np.cumsum([0, *map(len, parts[:-1])]) / fine).tolist()
    return Run(columns, ground[::every], drifts[::every], shears, frame.modes(kept)[0], kept, starts)


def rig(rng, frame, sensors):
    """From drawings and a scale: one rough stiffness for each storey, and nothing about noise."""
    n, guesses = len(frame.mass), frame.columns * rng.uniform(0.7, 1.5)
    storeys = [{"mass": float(frame.weighed[i]), "height": frame.height, "spring": f"k{i + 1}"} for i in range(n)]
    accelerometer = {"unit": "g", "highpass": sensors.highpass}
    return {
        "name": "a drawn specimen",
        "model": {"type": "shear_frame", "storeys": storeys, "damping": {"modal": "zeta"}},
        "parameters": {f"k{i + 1}": {"guess": float(k), "sd": 0.4 * float(k)} for i, k in enumerate(guesses)}
        | {"zeta": {"guess": 0.02, "sd": 0.015}},
        "channels": {"table": {"input": "base_acceleration", **accelerometer}}
        | {f"a{floor}": {"measures": "acceleration", "floor": floor, **accelerometer} for floor in sensors.floors}
        | {f"d{storey}": {"measures": "drift", "floor": storey, "unit": "mm"} for storey in sensors.pots},
    }


@numba.njit
def _integrate(mass, before, after, lost, damping, drift, strength, hardening, degrading, slip, slips_over, ground, h):
    """Leapfrog steps. Each storey has two hinges in series, which round its yielding, and a Dahl element beside."""
    n = len(mass)
    x, v, z, plastic, most = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((2, n)), np.zeros(n)
    drifts, floors = np.zeros((len(ground), n)), np.zeros((len(ground), n))
    for step in range(len(ground)):
        stiffness, d, root = before if step < lost else after, drift @ x, 1 / np.sqrt(1 + degrading * most)
        shear = root * (stiffness @ (root * (d - plastic[0] - plastic[1])))
        for i in range(n):
            for hinge, (onset, share) in enumerate(((0.7, 1.5), (1.0, hardening))):
                k, back = stiffness[i, i] * root[i] ** 2, share * before[i, i]
                beyond = abs(shear[i] - back * plastic[hinge, i]) - onset * strength[i]
                if beyond > 0:
                    flow = np.sign(shear[i] - back * plastic[hinge, i]) * beyond / (k + back)
                    plastic[hinge, i] += flow
                    shear -= root * stiffness[:, i] * root[i] * flow
            most[i] = max(most[i], abs(plastic[0, i] + plastic[1, i]))
        absolute = -(drift.T @ (shear + slip * z) + damping @ v) / mass
        drifts[step], floors[step] = d, absolute
        v += (absolute - ground[step]) * h
        x += v * h
        moved = drift @ v * h
        z += moved - np.minimum(np.abs(moved) / slips_over, 1) * z
    return drifts, floors, 1 / (1 + degrading * most)

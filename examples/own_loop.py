"""Run a filter inside your own acquisition loop: python examples/own_loop.py"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lsim

import shakeid

RATE = 1000  # Hz


def read_sensors() -> Iterator[np.ndarray]:
    """Put your hardware here. This is a frame with springs of 3000, 2800 and 2600 N/m, shaken for ten seconds."""
    rng, time = np.random.default_rng(0), np.arange(10 * RATE) / RATE
    table = sum(0.2 * np.sin(2 * np.pi * frequency * time) for frequency in rng.uniform(1, 15, 30))
    drift = np.eye(3) - np.eye(3, k=-1)
    forces = np.hstack([drift.T @ np.diag([3000, 2800, 2600]) @ drift, 0.6 * drift.T @ drift])
    floors = -forces / np.array([[1.8685], [1.8685], [1.7058]])  # their accelerations, from x and v
    system = np.vstack([np.eye(3, 6, k=3), floors]), [[0], [0], [0], [-1], [-1], [-1]], floors, np.zeros((3, 1))
    readings = np.column_stack([table, lsim(system, table, time)[1]]) / 9.80665
    yield from readings + rng.normal(0, 0.002, readings.shape)


rig = shakeid.load_rig("frame")  # or the path of your own rig file
ekf = rig.build_filter("ekf", rate=RATE)

for sample, row in enumerate(read_sensors(), 1):
    ekf.step(row)  # the rig's channels, in its order and units: table, a1, a2, a3, in g
    while ekf.events:
        print(ekf.events.pop(0).message)
    if sample % RATE == 0:
        springs = [ekf.parameters[name] for name in ("k1", "k2", "k3")]
        print(f"{sample / RATE:4.0f} s ", ", ".join(f"{k.mean:.1f} ± {k.sd:.1f}" for k in springs), "N/m")

"""Three-storey frames whose storeys follow OpenSees' own laws, which shakeid's do not contain."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from tests.estimator.specimens import G

MASS, STIFFNESS, STRENGTH = 5000.0, np.array([6e6, 5.5e6, 4.5e6]), np.array([6e4, 7e4, 5.5e4])
RATE, FINE, PERIOD = 200, 5, 0.42
REST, QUAKE, AFTER = 3, 20, 8  # s


def _steel(ops, tag, k, force):
    ops.uniaxialMaterial("Steel02", tag, force, k, 0.05, 18, 0.925, 0.15)


def _concrete(ops, tag, k, force):
    """It reloads towards its last peak through a pinch, and unloads more softly the further it has gone."""
    points = force, force / k, 1.3 * force, 11 * force / k
    ops.uniaxialMaterial("Hysteretic", tag, *points, *(-value for value in points), 0.6, 0.4, 0.0, 0.0, 0.4)


LAWS = {"steel": _steel, "concrete": _concrete}


@dataclass
class Run:
    columns: dict
    drifts: np.ndarray
    shears: np.ndarray


def earthquake(rng, peak):
    time, soil = np.arange(QUAKE * RATE * FINE) / (RATE * FINE), 2 * np.pi * rng.uniform(2, 3.5)
    ground = signal.bilinear([1.2 * soil, soil**2], [1, 1.2 * soil, soil**2], RATE * FINE)
    band = signal.butter(4, [0.5, 15], "bandpass", fs=RATE * FINE, output="sos")
    x = time / 4
    quake = signal.sosfilt(band, signal.lfilter(*ground, rng.normal(size=len(time))) * x**2 * np.exp(2 - 2 * x))
    return np.pad(peak * quake / np.abs(quake).max(), (REST * RATE * FINE, AFTER * RATE * FINE))


def shaken(ops, law, seed, peak=7.0):
    rng = np.random.default_rng(seed)
    ground, dt = earthquake(rng, peak), 1 / (RATE * FINE)
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for floor, (k, force) in enumerate(zip(STIFFNESS, STRENGTH, strict=True), 1):
        ops.node(floor, 0.0, "-mass", MASS)
        LAWS[law](ops, floor, k, force)
        ops.element("zeroLength", floor, floor - 1, floor, "-mat", floor, "-dir", 1, "-doRayleigh", 1)
    ops.rayleigh(0.0, 0.0, 0.002, 0.0)
    ops.timeSeries("Path", 1, "-dt", dt, "-values", *ground)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("FullGeneral")
    ops.test("NormDispIncr", 1e-10, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    table, rows = ground[FINE:-FINE:FINE], []
    for _ in table:
        assert ops.analyze(FINE, dt) == 0
        rows.append([[ask(floor, 1) for floor in (1, 2, 3)] for ask in (ops.nodeDisp, ops.nodeAccel)])
    sways, floors = np.transpose(rows, (1, 0, 2))
    felt = np.column_stack([table, floors + table[:, None]])
    read = felt * rng.uniform(0.98, 1.02, 4) + rng.normal(0, 0.005, felt.shape) + rng.uniform(-0.1, 0.1, 4)
    columns = {"time": np.arange(len(table)) / RATE} | dict(zip(("table", "a1", "a2", "a3"), read.T / G, strict=True))
    return Run(columns, np.diff(sways, axis=1, prepend=0), -MASS * np.cumsum(felt[:, :0:-1], axis=1)[:, ::-1])


def rig(*, yields=False):
    storeys = [{"mass": MASS, "height": 3, "spring": f"k{storey}"} for storey in (1, 2, 3)]
    parameters = {f"k{storey}": {"guess": 7e6, "sd": 3e6} for storey in (1, 2, 3)}
    for number, storey in enumerate(storeys * yields, 1):
        storey["yields"] = {"force": f"Fy{number}", "hardening": 0.05}
        parameters[f"Fy{number}"] = {"guess": 8e4, "sd": 3e4}
    return {
        "model": {"type": "shear_frame", "storeys": storeys, "damping": {"modal": "zeta"}},
        "parameters": parameters | {"zeta": {"guess": 0.02, "sd": 0.015}},
        "channels": {"table": {"input": "base_acceleration", "unit": "g"}}
        | {f"a{floor}": {"measures": "acceleration", "floor": floor, "unit": "g"} for floor in (1, 2, 3)},
    }


def ductilities(run):
    return np.abs(run.drifts).max(axis=0) * STIFFNESS / STRENGTH


def share_left(run, storey):
    """The true loops' slope in the last seconds of the earthquake, over the first stiffness."""
    late = slice((REST + QUAKE - 6) * RATE, (REST + QUAKE + 2) * RATE)
    return np.polyfit(np.diff(run.drifts[late, storey]), np.diff(run.shears[late, storey]), 1)[0] / STIFFNESS[storey]

"""Records from SciPy's solvers, which share nothing with the product's models or kernels."""

import functools

import numpy as np
import yaml
from scipy import integrate, signal

import shakeid
from estimator.filters import filter_class
from estimator.models.coupled_frame import frame_terms
from estimator.models.structure import DenseStructure
from shakeid.analysis.study.sweeps import with_settings

G = 9.80665
MASSES = np.array([1.8685, 1.8685, 1.7058])
EXACT = {"masses": 0, "sensors": 0}
FRAME = {"k1": 2900.0, "k2": 3100.0, "k3": 2700.0, "c1": 0.7, "c2": 0.6, "c3": 0.65}
DUFFING = {"k": 7.0, "c": 0.9, "alpha": 3.0}


def rig_from(folder, **keys):
    path = folder / "rig.yaml"
    path.write_text(yaml.safe_dump(keys, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return shakeid.load_rig(path)


def frame_matrices(values, masses=MASSES):
    """The floors' accelerations per displacement, and per velocity."""
    drift = np.eye(3) - np.eye(3, k=-1)
    return [-(drift.T * [values[f"{letter}{i}"] for i in (1, 2, 3)]) @ drift / np.c_[list(masses)] for letter in "kc"]


def respond(values, ground, start, masses=MASSES, rate=1000):
    """The floors' accelerations, and the states."""
    sense = np.hstack(frame_matrices(values, masses))
    system = np.vstack([np.eye(3, 6, 3), sense]), -np.repeat([[0.0], [1.0]], 3, axis=0), sense, np.zeros((3, 1))
    return signal.lsim(system, ground, np.arange(len(ground)) / rate, start)[1:]


@functools.cache
def _frame(seed, seconds, after, band):
    rng, count = np.random.default_rng(seed), int(1000 * seconds)
    ground = signal.sosfilt(signal.butter(4, band, "bandpass", fs=1000, output="sos"), rng.normal(size=count))
    ground *= 0.5 / ground.std() * np.clip(np.arange(count) / 1000 - 1, 0, 1)
    floors, states = respond(FRAME, ground, np.zeros(6))
    if after:
        floors[6000:], states[6000:] = respond(FRAME | dict(after), ground[6000:], states[6000])
    clean = np.column_stack([ground, floors]) / G
    noise = [0.02, 0.05, 0.05, 0.05] * clean.std(axis=0) * rng.normal(size=clean.shape)
    return clean + noise + rng.uniform(-0.03, 0.03, 4), states


def frame(seed=0, seconds=10, band=(0.5, 15), **after):
    """Rows for the shipped rig `frame`, and the true states: a second of rest, then noise. `after` holds from 6 s."""
    rows, states = _frame(seed, seconds, tuple(after.items()), band)
    return rows.copy(), states


@functools.cache
def _duffing():
    def slope(t, y):
        return y[1], 4 * np.cos(3.5 * t) - DUFFING["c"] * y[1] - DUFFING["k"] * y[0] - DUFFING["alpha"] * y[0] ** 3

    time = np.arange(1500) / 100
    return 4 * np.cos(3.5 * time), integrate.solve_ivp(slope, (0, 15), [0, 0], t_eval=time, rtol=1e-9, atol=1e-11).y[0]


def duffing(seed=0, noise=0.03):
    """Rows for the shipped rig `duffing`."""
    force, x = _duffing()
    return np.column_stack([force, x + noise * np.random.default_rng(seed).normal(size=len(x))])


def errors_in_sd(estimator, truth):
    return {
        name: abs(estimator.parameters[name].mean - value) / estimator.parameters[name].sd
        for name, value in truth.items()
    }


def events(estimator, kind):
    return [event for event in estimator.events if event.type == kind]


def calibrated(rig):
    """With no allowance for errors in the masses and the sensors' scales, of which an exact simulation has none."""
    return with_settings(shakeid.load_rig(rig) if isinstance(rig, str) else rig, {"calibration": EXACT})


def identified(rows, kind="ekf", rig="frame", **options):
    estimator = (calibrated(rig) if isinstance(rig, str) else rig).build_filter(kind, **options)
    estimator.process(rows)
    return estimator


def bare(rig, kind="ekf", rate=None, **options):
    """The filter alone, with its own states and none of the monitoring."""
    return filter_class(kind)(rig.model, rate or rig.spec.rate, rig.options(kind, **options))


def frame_structure(storeys, parameters):
    """A shear frame for load tests. Motion 0 is the first floor's."""
    motions = [f"x{floor}" for floor in range(1, len(storeys) + 1)]
    return DenseStructure(frame_terms(storeys, None), None, motions, parameters)

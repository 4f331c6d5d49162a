"""Two small model structures, and records of them that owe nothing to the product's integrators."""

import numpy as np
import yaml
from scipy import linalg

import shakeid

KINDS = ["density", "bootstrap", "sis", "bank", "rbpf"]
RATE, STIFFNESS, DAMPING = 100.0, 40.0, 0.8


def oscillator(folder, *, parameters=None, process_noise=0.3, noise=0.02, initial=1.0, **more):
    """One forced mass, with its displacement measured. With `parameters`, a Duffing oscillator with three unknowns."""
    storey = {"mass": 1, "spring": STIFFNESS, "damper": DAMPING}
    if parameters is not None:
        storey = {"mass": 1, "spring": "k", "damper": "c", "cubic": "alpha"}
        parameters = {
            "k": {"guess": 45, "sd": 8},
            "c": {"guess": 1, "sd": 0.3},
            "alpha": {"range": [0, 1e-6]},
        } | parameters
    rig = {
        "rate": RATE,
        "model": {
            "type": "shear_frame",
            "storeys": [storey],
            "process_noise": process_noise,
            "initial": {"displacement": 0.02 * initial, "velocity": 0.1 * initial},
        },
        "parameters": parameters or {},
        "calibration": {"masses": 0, "sensors": 0},
        "channels": {
            "force": {"input": "force", "floor": 1, "noise": 0, "offset": 0, "hold": True},
            "x": {"measures": "displacement", "floor": 1, "noise": noise, "offset": 0},
        },
    }
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig | more, sort_keys=False), encoding="utf-8")
    return shakeid.load_rig(folder / "rig.yaml")


def exact_step(k, c, process_noise):
    """F, G and Q of the linear oscillator over one sample, by Van Loan's exponentials."""
    A = np.array([[0, 1], [-k, -c]])
    held = linalg.expm(np.block([[A, np.array([[0], [1]])], [np.zeros((1, 3))]]) / RATE)
    both = linalg.expm(np.block([[-A, np.diag([0, process_noise**2])], [np.zeros((2, 2)), A.T]]) / RATE)
    return held[:2, :2], held[:2, 2], both[2:, 2:].T @ both[:2, 2:]


def record(samples, *, seed=0, process_noise=0.3, noise=0.02, start=(0.01, -0.05)):
    """Rows of force and displacement."""
    rng, t = np.random.default_rng(seed), np.arange(samples) / RATE
    F, G, Q = exact_step(STIFFNESS, DAMPING, process_noise)
    rows = np.column_stack([2 * np.sin(5 * t) + 2 * np.cos(8 * t), noise * rng.normal(size=samples)])
    x = np.array(start)
    for row, kick in zip(rows, rng.multivariate_normal([0, 0], Q, samples), strict=True):
        row[1] += x[0]
        x = F @ x + G * row[0] + kick
    return rows


def kalman(rows, k=STIFFNESS, c=DAMPING, *, process_noise=0.3, noise=0.02):
    """The textbook filter: means and variances per sample, and the log likelihood."""
    F, G, Q = exact_step(k, c, process_noise)
    x, P, means, variances, likelihood = np.zeros(2), np.diag([0.02, 0.1]) ** 2, [], [], 0.0
    for force, y in rows:
        if np.isfinite(y):
            S, e = P[0, 0] + noise**2, y - x[0]
            x, P = x + P[0] * e / S, P - np.outer(P[0], P[0]) / S
            likelihood -= 0.5 * (e * e / S + np.log(S))
        means.append(x)
        variances.append(np.diag(P))
        x, P = F @ x + G * force, F @ P @ F.T + Q
    return np.array(means), np.array(variances), likelihood


def types(estimator):
    return [event.type for event in estimator.events]

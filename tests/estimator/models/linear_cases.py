"""Structures as plain matrices, and their responses by SciPy, which shares nothing with the product's models."""

import numpy as np
from scipy import linalg, signal

from estimator.compiler.numeric import NumericModel
from tests.estimator.records import MASSES, rig_from

DRIFT = np.eye(3) - np.eye(3, k=-1)
PARTS = {f"k{i + 1}": np.outer(row, row) for i, row in enumerate(DRIFT)}
TRUTH = {"k1": 2900.0, "k2": 3100.0, "k3": 2700.0, "zeta": 0.015}


def modal_damping(K, M, ratios):
    squares, shapes = linalg.eigh(K, M)
    return M @ shapes @ np.diag(2 * np.asarray(ratios) * np.sqrt(squares)) @ shapes.T @ M


def hertz(K, M):
    return np.sqrt(linalg.eigh(K, M, eigvals_only=True)) / (2 * np.pi)


def chain_rig(folder, model=(), **keys):
    """The three-storey frame as matrices. Tests share it, since each structure takes a compilation."""
    parts = {name: part.tolist() for name, part in PARTS.items()}
    own = {"type": "matrices", "mass": MASSES.tolist(), "stiffness": parts, "base": {"x": [1, 1, 1]}}
    unknowns = {name: {"guess": 3500, "sd": 1000, "truth": TRUTH[name]} for name in PARTS}
    floors = {f"a{i}": {"measures": "acceleration", "at": i} for i in (1, 2, 3)}
    rig = {
        "rate": 500,
        "model": own | {"damping": {"modal": "zeta"}} | dict(model),
        "parameters": unknowns | {"zeta": {"guess": 0.02, "sd": 0.01, "truth": TRUTH["zeta"]}},
        "channels": {"table": {"input": "base_acceleration"}} | floors,
    }
    return rig_from(folder, **rig | keys)


def chain_response(ground, rate):
    """The floors' absolute accelerations."""
    K, M = sum(TRUTH[name] * part for name, part in PARTS.items()), np.diag(MASSES)
    sense = -np.linalg.solve(M, np.hstack([K, modal_damping(K, M, TRUTH["zeta"])]))
    system = np.vstack([np.eye(3, 6, 3), sense]), -np.repeat([[0.0], [1.0]], 3, axis=0), sense, np.zeros((3, 1))
    return signal.lsim(system, ground, np.arange(len(ground)) / rate)[1]


def chain_record(seconds=8, rate=500):
    rng, fine = np.random.default_rng(0), 4 * rate
    ground = signal.sosfilt(
        signal.butter(4, [0.5, 15], "bandpass", fs=fine, output="sos"), rng.normal(size=seconds * fine)
    )
    ground *= 0.5 / ground.std() * np.clip(np.arange(len(ground)) / fine - 1, 0, 1)
    rows = np.column_stack([ground, chain_response(ground, fine)])[::4]
    return rows + 0.01 * rows.std(axis=0) * rng.normal(size=rows.shape)


def transfer(rig, theta, omega):
    """(frequencies, measures, inputs), from the matrix of a `matrices` or `building` model. It compiles nothing."""
    G = rig.model.matrix(np.array([theta], float))[0]
    n = rig.model.matrix.kept
    A, B = np.vstack([np.eye(n, 2 * n, n), G[:n, : 2 * n]]), np.pad(G[:n, 2 * n :], ((n, 0), (0, 0)))
    return np.array([G[n:, : 2 * n] @ np.linalg.solve(1j * w * np.eye(2 * n) - A, B) + G[n:, 2 * n :] for w in omega])


def differences(function, z):
    steps = np.diag(1e-5 * np.maximum(np.abs(z), 1e-3))
    return np.transpose([(function(z + step) - function(z - step)) / (2 * step.sum()) for step in steps])


def assert_jacobians(model):
    numeric, rng = NumericModel(model), np.random.default_rng(0)
    z, u = numeric.at_rest(), rng.normal(size=len(numeric.no_input))
    z = np.where(z == 0, 0.01 * rng.normal(size=len(z)), 0.8 * z)
    for name, size in (("slope", numeric.nx), ("sense", len(model.measures))):
        expected = differences(lambda z, name=name, size=size: numeric.call(name, size, z, u), z)
        found = getattr(numeric, f"{name}_jacobian")(z, u)
        scale = np.abs(expected).max(axis=0) + 1e-9
        np.testing.assert_allclose(found / scale, expected / scale, atol=1e-4)

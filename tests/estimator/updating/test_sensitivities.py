"""The Neumann sensitivities and the modes' uncertainties, against finite differences."""

import numpy as np
import pytest

from estimator.models.beam import Beam, Element, Support
from estimator.models.truss import Member, Truss
from estimator.updating import response
from estimator.updating.response import Experiment, linearise, respond


def beam_case(dynamic):
    values = {"EI1": 2e6, "EI2": 3e6, "m": 40.0, "p": 6.0, "k": 5e6, "r": 1e6}
    elements = [Element(2.0, "EI1", "m", "p"), Element(1.0, "EI2", 55.0, "p"), Element(3.0, "EI1", "m", 2.0)]
    beam = Beam(elements, [Support(0, ["deflection"], rotational_spring="r"), Support(3, spring="k")], values, 2)
    gauges, positions = [(1.3, 0), (6.0, 1), (2.2, 2)], np.array([2.3]) if dynamic else np.linspace(0, 6, 23)
    experiment = Experiment(
        np.array([beam.structure.vector(beam.probe(*gauge)) for gauge in gauges]),
        beam.forces(positions),
        np.array([beam.local_bending(*gauge, positions) for gauge in gauges]),
        tuple(beam.rigidity(x) for x, _ in gauges),
        np.linspace(5, 700, 60) if dynamic else None,
        (2, 1, 0),
    )
    return beam.structure, experiment, np.array(list(values.values()))


def truss_case(dynamic):
    values = {"A": 1e-3, "E1": 2e11, "E2": 7e10, "m": 9.0, "p": 20.0}
    nodes = {"a": (0, 0), "b": (3, 0), "c": (3, 2), "d": (0, 2)}
    pairs = ("ab", "bc", "cd", "da", "ac", "bd")
    members = [Member(tuple(pair), "A" if i < 4 else 2e-3, f"E{i % 2 + 1}", "m", "p") for i, pair in enumerate(pairs)]
    truss = Truss(nodes, members, [("a", "x"), ("a", "y"), ("b", "y")], values)
    sensors = np.array([truss.structure.vector(p) for p in (truss.strain(4), truss.deflection("c", "right"))])
    forces = truss.forces(["d", "c"], np.array([1.0] if dynamic else [0, 1, 3.0]))
    omega = np.linspace(50, 3000, 60) if dynamic else None
    experiment = Experiment(sensors, forces, np.zeros((2, len(forces))), (1.0, 1.0), omega, (0, 2))
    return truss.structure, experiment, np.array(list(values.values()))


def differences(function, theta):
    """By the logarithm of each unknown."""
    return np.array([(function(theta + step) - function(theta - step)) / 2e-5 for step in np.diag(1e-5 * theta)])


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("case", [beam_case, truss_case])
def test_sensitivities(case, dynamic, monkeypatch):
    structure, experiment, theta = case(dynamic)
    expected = differences(lambda theta: respond(structure, experiment, theta), theta)
    plain = respond(structure, experiment, theta)
    monkeypatch.setattr(response, "_CHUNK", 1000)  # several chunks of lines, the last one short
    y, H = linearise(structure, experiment, theta)
    np.testing.assert_allclose(y, plain, rtol=1e-9, atol=1e-22)
    scale = abs(expected).max(axis=(0, 2))[:, None]
    np.testing.assert_allclose(H * theta[:, None, None] / scale, expected / scale, atol=1e-5)


@pytest.mark.parametrize("case", [beam_case, truss_case])
def test_uncertainty_of_modes(case):
    structure, _, theta = case(True)
    root = 0.01 * np.random.default_rng(0).normal(size=(len(theta),) * 2)
    covariance = root @ root.T * np.outer(theta, theta)
    slopes = differences(lambda t: np.array([[m.frequency, m.damping] for m in structure.modes(t, covariance)]), theta)
    expected = np.linalg.norm(np.tensordot(root.T, slopes, 1), axis=0)
    found = [[mode.frequency_sd, mode.damping_sd] for mode in structure.modes(theta, covariance)]
    np.testing.assert_allclose(found, expected, rtol=1e-3)

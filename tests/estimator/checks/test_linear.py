import numpy as np

from estimator.checks.linear import Linear
from estimator.compiler.numeric import NumericModel
from shakeid import load_rig

S = 2j * np.pi * np.linspace(0.5, 20, 40)


def textbook(p):
    """The shipped frame's absolute accelerations per unit of the table's."""
    M, drift = np.diag([1.8685, 1.8685, 1.7058]), np.eye(3) - np.eye(3, k=-1)
    K, C = (drift.T @ np.diag(values) @ drift for values in (p[:3], p[3:]))
    return np.array([1 - s * s * np.linalg.solve(s * s * M + s * C + K, M.sum(axis=1)) for s in S])


def test_the_response_and_its_slopes_match_the_textbook():
    linear, q = Linear(NumericModel(load_rig("frame").model)), np.linspace(-1, 1, 6)
    found = linear.respond(q, S, np.ones((len(S), 1)), slopes=True)
    np.testing.assert_allclose(found.y, textbook(linear.parameters(q)), rtol=5e-3)
    for i, step in enumerate(1e-6 * np.eye(6)):
        slope = (textbook(linear.parameters(q + step)) - textbook(linear.parameters(q - step))) / 2e-6
        np.testing.assert_allclose(found.slopes[..., i], slope, atol=5e-3 * np.abs(slope).max())


def test_it_knows_when_it_is_exact():
    assert Linear(NumericModel(load_rig("frame").model)).numeric.linear
    assert not Linear(NumericModel(load_rig("duffing").model)).numeric.linear

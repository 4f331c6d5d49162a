"""The stochastic steps, against fine Brownian paths; and what the compiler derives for them."""

import numpy as np
import pytest

import shakeid
from daq.errors import InputError
from estimator.compiler.cache import load
from shakeid.rig.simulator.record import simulated_record
from tests.estimator.filters.particle.cases import DAMPING, STIFFNESS, oscillator

FINE, PATHS, SIGMA, CUBIC = 1 << 14, 20, 1.0, 30.0


def iterated_integrals(dW, steps):
    """I1, I10 and I100 over each of `steps` steps of one second, by summing the fine increments."""
    pieces = dW.reshape(*dW.shape[:-1], steps, -1)
    left = (np.arange(pieces.shape[-1])[::-1] + 0.5) / dW.shape[-1]
    return pieces.sum(axis=-1), pieces @ left, pieces @ (left**2 / 2)


@pytest.fixture(scope="module")
def paths():
    """Brownian increments, and where a forced Duffing oscillator ends under each, by a fine splitting scheme."""
    dW, h = np.random.default_rng(0).normal(size=(PATHS, FINE)) / FINE**0.5, 1 / FINE
    x, v = np.full(PATHS, 0.5), np.zeros(PATHS)
    for n, kick in enumerate(SIGMA * dW.T):
        x = x + h / 2 * v
        push = 5 * np.sin(7 * (n + 0.5) * h) - STIFFNESS * x - CUBIC * x**3
        v = (v * (1 - DAMPING * h / 2) + h * push + kick) / (1 + DAMPING * h / 2)
        x = x + h / 2 * v
    return dW, np.column_stack([x, v])


def integrate(model, scheme, dW, steps):
    t = np.arange(2 * steps + 2) / (2 * steps)
    drive = np.column_stack([5 * np.sin(7 * t), 35 * np.cos(7 * t), t])
    kicks = np.zeros((steps, 6))
    kicks[:, 1::2] = SIGMA * np.column_stack(iterated_integrals(dW, steps))
    z, c = np.array([0.5, 0, 0, 0, 0]), np.array(load(model, "model", scheme).constants(model.constants))
    parameters, taps = np.array([[STIFFNESS, DAMPING, CUBIC]]), np.zeros((steps + 1, 2))
    q, unused = np.array([0, SIGMA**2]), np.zeros((1, 2))
    load(model, "simulate", scheme).run(z, c, q, 1 / steps, drive, np.zeros(3), parameters, kicks, taps, unused, unused)
    return z[:2]


# With noise only on a velocity that enters linearly, the Taylor map's dropped terms are of order 3.
@pytest.mark.parametrize(
    ("scheme", "steps", "order"), [("taylor", (32, 256), 3), ("runge_kutta", (32, 128), 2), ("heun", (1024, 4096), 1)]
)
def test_strong_order_of_convergence(scheme, steps, order, paths, tmp_path):
    model, (dW, ends) = oscillator(tmp_path, parameters={}).model, paths
    errors = [np.linalg.norm([integrate(model, scheme, path, n) for path in dW] - ends) for n in steps]
    assert np.log(errors[0] / errors[1]) / np.log(steps[1] / steps[0]) > order - 0.2
    assert errors[1] < 0.01


def test_the_integrals_are_correlated_as_a_brownian_path_makes_them(tmp_path):
    integrals = load(oscillator(tmp_path, parameters={}).model, "stochastic", "runge_kutta").integrals.py_func
    factor = np.array(integrals(*np.eye(3), 0.25))
    weights = np.array(iterated_integrals(np.eye(1024), 4))[:, :, 0]  # of each increment, in the first step
    assert factor @ factor.T == pytest.approx(weights @ weights.T / 1024, rel=1e-4)


@pytest.mark.parametrize("scheme", ["taylor", "heun"])
def test_the_simulator_reaches_the_stationary_variance(scheme, tmp_path):
    truths = {"k": STIFFNESS, "c": 4, "alpha": 0}
    parameters = {name: {"guess": 1 + truth, "sd": 1, "truth": truth} for name, truth in truths.items()}
    still = {"type": "harmonic", "amplitude": 0, "frequency": 1}
    source = {"type": "simulation", "duration": 1000, "motion": still, "scheme": scheme}
    truth = simulated_record(oscillator(tmp_path, parameters=parameters, source=source)).whole()[2]
    assert truth[:, :2].var(axis=0) == pytest.approx(0.3**2 / (2 * 4) / np.array([STIFFNESS, 1]), rel=0.1)


def test_taylor_is_refused_for_a_law_with_a_corner():
    with pytest.raises(InputError, match=r"scheme.*sign\(\). Use 'heun'"):
        shakeid.load_rig("coulomb").build_filter("bootstrap", scheme="taylor")


@pytest.mark.parametrize(
    ("name", "nonlinear"), [("local_nonlinearity", {"x1", "v1", "kb", "mu1", "mu2"}), ("coulomb", {"v1", "mu"})]
)
def test_the_bank_finds_what_is_nonlinear(name, nonlinear):
    model = shakeid.load_rig(name).model
    assert {model.names[i] for i in load(model, "model", "runge_kutta").NONLINEAR} == nonlinear

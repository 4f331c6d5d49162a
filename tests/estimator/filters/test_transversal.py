import pickle

import numba
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import shakeid
from estimator.compiler.fields import records
from estimator.compiler.vectors import view
from estimator.filters.transversal import HIGHEST_ORDER
from tests.estimator.records import calibrated

kinds = pytest.mark.parametrize("kind", ["ltl", "mtrl"])
TRUTH = {"k": 7.0, "c": 0.9, "alpha": 3.0}
RATE, NOISE = 100, 0.03
LINEAR = """
model:
  type: shear_frame
  storeys: [{mass: %s, spring: 40, damper: 0.5}]
  process_noise: 0.3
  initial: {displacement: 0.1, velocity: 0.1}
channels:
  force: {input: force, floor: 1, noise: 0.1, offset: 0}
  a: {measures: acceleration, floor: 1, noise: 0.2}
"""


@pytest.fixture(scope="module")
def rig():
    return shakeid.load_rig("duffing")


def slope(z, force):
    x, v, k, c, alpha = z
    return np.array([v, force - k * x - c * v - alpha * x**3, 0, 0, 0])


def jacobian(z):
    x, v, k, c, alpha = z
    return np.vstack([[0, 1, 0, 0, 0], [-k - 3 * alpha * x**2, -c, -x, -v, -(x**3)], np.zeros((3, 5))])


def factorised(split):
    """The paper's B: its equation 57 when `split` is 0, and split as in its equations 75 and 76 otherwise."""

    def matrix(z):
        x, v, k, c, alpha = z
        forces = [split * (k + alpha * x**2), split * c, (1 - split) * x, (1 - split) * v, (1 - split) * x**3]
        return np.vstack([[0, 1, 0, 0, 0], -np.array(forces), np.zeros((3, 5))])

    return matrix


def solve(rates, start, span, **options):
    return solve_ivp(rates, span, start, method="DOP853", rtol=1e-12, atol=1e-14, **options).y


def exact_transition(matrix_at, span):
    return solve(lambda t, F: (matrix_at(t) @ F.reshape(5, 5)).ravel(), np.eye(5).ravel(), span)[:, -1].reshape(5, 5)


@pytest.fixture(scope="module")
def rows():
    time = np.arange(25 * RATE) / RATE
    x = solve(lambda t, z: slope(z, 4 * np.cos(3.5 * t)), [0, 0, *TRUTH.values()], (0, 25), t_eval=time)[0]
    return np.column_stack([4 * np.cos(3.5 * time), x + np.random.default_rng(0).normal(0, NOISE, len(x))])


def test_the_magnus_matrix_is_of_fourth_order(rig):
    estimator = rig.build_filter("mtrl", RATE)
    kalman, magnus = estimator.tracker.kalman, estimator.numeric.kernels("magnus")
    transition, places = magnus.transition, tuple(estimator.numeric.slope_pattern)
    signature = (records(kalman.memory.dtype), numba.float64[::1], numba.float64[::1], numba.float64)
    call = numba.njit(signature)(lambda memory, B1, B2, h: transition(memory[0], view(B1), view(B2), h))
    call = call.get_overload(signature)
    kalman.s.model.order = 4

    def matrix_at(t):
        return jacobian([np.sin(3 * t + 1), 3 * np.cos(3 * t + 1), *TRUTH.values()])

    def error(steps):
        product, h = np.eye(5), 1 / steps
        for n in range(steps):
            call(kalman.memory, *(matrix_at(h * (n + tau))[places] for tau in magnus.GAUSS_POINTS), h)
            product[:2] = kalman.s.F[:, :5] @ product
        return np.abs(product - exact_transition(matrix_at, (0, 1))).max()

    errors = np.array([error(steps) for steps in (32, 64, 128, 256)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(4, abs=0.1)
    assert errors[-1] < 1e-6


def plain_filter(z, P, force, readings, R, dt, matrix, order):
    """The method on dense matrices, with tight ODE solutions. An `order` of None is the local form."""
    for block in readings.reshape(-1, order or 1):
        nodes = np.tile(z, (len(block) + 1, 1))
        for _ in range(12):
            path = [Polynomial.fit(dt * np.arange(len(nodes)), column, len(block)) for column in nodes.T]
            estimate, covariance = z, P
            for j, y in enumerate(block):
                span = (j * dt, (j + 1) * dt)
                if order:
                    F = exact_transition(lambda t, path=path: matrix([part(t) for part in path]), span)
                else:
                    F = expm(matrix(nodes[1]) * dt)
                estimate = solve(lambda _, state: slope(state, force), estimate, span)[:, -1]
                covariance = F @ covariance @ F.T
                gain = covariance[0] / (covariance[0, 0] + R)
                estimate, covariance = estimate + gain * (y - estimate[0]), covariance - np.outer(gain, covariance[0])
                nodes[j + 1] = estimate
        z, P = estimate, covariance
    return z, P


@pytest.mark.parametrize(
    ("order", "split"),
    [(None, None), (None, 0), (None, 0.3), (1, None), (2, None), (2, 0.3), (3, None), (HIGHEST_ORDER, None)],
)
def test_each_filter_solves_its_implicit_equations(rig, order, split):
    options = {} if split is None else {"matrix": "factorised", "split": split}
    options |= {"order": order} if order else {}
    estimator = rig.build_filter("mtrl" if order else "ltl", 20, tolerance=1e-8, iterations=30, **options)
    kalman, force, R = estimator._initialiser.blank.copy(), 4.0, 1e-4
    start, spread = np.array([1.0, -0.5, 6.0, 0.7, 2.5]), np.diag([0.005, 0.05, 1.0, 0.3, 1.0]) ** 2
    kalman.z[:], kalman.P[:] = start, spread
    kalman.s.model.q, kalman.s.model.substeps, kalman.s.model.order = 0, 4, 4
    kalman.s.noise.R, kalman.s.noise.earlier, kalman.s.noise.fixed = R, R, 1
    x = solve(lambda _, z: slope(z, force), [1, -0.5, *TRUTH.values()], (0, 0.6), t_eval=np.linspace(0, 0.6, 13))[0]
    x[0] = np.nan  # so that the plain filter can begin with a step

    assert kalman.run(np.column_stack([np.full(13, force), x]), estimator.tracker.history.ring) == 13
    z, P = plain_filter(start, spread, force, x[1:], R, 0.05, jacobian if split is None else factorised(split), order)
    sd = np.sqrt(np.diag(P))
    assert np.abs((kalman.z - z) / sd).max() < 2e-5
    assert np.abs((kalman.P - P) / np.outer(sd, sd)).max() < 2e-5


@pytest.mark.parametrize(
    ("kind", "options"), [("ltl", {}), ("mtrl", {}), ("mtrl", {"order": 3}), ("ltl", {"matrix": "factorised"})]
)
def test_a_linear_model_gives_the_kalman_filter(tmp_path, kind, options):
    (tmp_path / "linear.yaml").write_text(LINEAR % 1, encoding="utf-8")
    linear = shakeid.load_rig(tmp_path / "linear.yaml")

    def differences(rate):
        """The largest in the means, in sd, and in the variances, as a share."""
        time = np.arange(3 * rate) / rate
        x, v = solve(lambda t, z: [z[1], 5 * np.sin(4 * t) - 40 * z[0] - 0.5 * z[1]], [0.1, 0], (0, 3), t_eval=time)
        force, noise = 5 * np.sin(4 * time), np.random.default_rng(1).normal(0, [0.1, 0.2], (len(time), 2))
        table = np.column_stack([force, force - 40 * x - 0.5 * v + 0.3]) + noise
        table[(time > 1.4) & (time < 1.44)] = table[2 * rate, 0] = table[2 * rate + 51, 1] = np.nan
        exact = linear.build_filter("kf", rate).process(table)
        found = linear.build_filter(kind, rate, **options).process(table)
        return np.abs([(found.mean - exact.mean) / exact.sd, found.variance / exact.variance - 1]).max(axis=(1, 2))

    coarse, fine = differences(250), differences(1000)
    assert (fine < 1e-3).all()
    assert (fine < coarse / 4).all()  # so it is integration error


@kinds
def test_the_parameters_are_found_with_honest_doubt(rig, rows, kind):
    estimator = calibrated(rig).build_filter(kind, RATE)
    estimator.process(rows)
    for name, value in TRUTH.items():
        found = estimator.parameters[name]
        assert abs(found.mean - value) < 3.5 * found.sd < 0.1 * value
        assert not found.sd_is_lower_bound
    assert not estimator.events
    assert estimator.diagnostics["unconverged"] == 0
    assert 1 < estimator.diagnostics["iterations"] < 3


def test_a_factorised_matrix_does_not_vouch_for_its_sd(rig):
    estimator = rig.build_filter("ltl", RATE, matrix="factorised")
    assert all(found.sd_is_lower_bound for found in (estimator.parameters | estimator.states).values())


@pytest.mark.parametrize("place", range(3))
def test_every_reading_of_a_block_counts_at_once_and_for_good(rig, rows, place):
    at, nudged = 1500 + place, rows[:1512].copy()
    nudged[at, 1] += NOISE
    plain, moved = (rig.build_filter("mtrl", RATE, order=3).process(table) for table in (rows[:1512], nudged))
    shift = (moved["x1"] - plain["x1"]) / plain.sd[:, 0]
    assert not shift[:at].any()
    assert (shift[at:] > 0.01).all()


def test_a_belief_that_is_set_within_a_block_is_kept(rig, rows):
    for stop in (1500, 1501):
        estimator = rig.build_filter("mtrl", RATE, changes=False)
        estimator.process(rows[:stop])
        estimator.tracker.kalman.z[2] = 8.0
        estimator.process(np.column_stack([rows[stop : stop + 4, 0], np.full(4, np.nan)]))
        assert estimator.parameters["k"].mean == 8.0


@kinds
def test_steps_that_fail_to_converge_are_counted_and_reported_once(rig, rows, kind):
    whole, stepped = (rig.build_filter(kind, RATE, iterations=2, tolerance=1e-12) for _ in range(2))
    whole.process(rows)
    for row in rows:
        stepped.step(row)
    assert [event.type for event in whole.events] == ["unconverged"]
    assert whole.diagnostics["unconverged"] > 100
    assert (stepped.events, stepped.diagnostics) == (whole.events, whole.diagnostics)
    assert stepped.parameters == whole.parameters
    assert whole.parameters["k"].mean == pytest.approx(TRUTH["k"], rel=0.02)


def test_failures_after_a_clean_spell_are_a_new_condition(rig, rows):
    estimator = rig.build_filter("ltl", RATE, iterations=2, tolerance=1e-12)
    table = rows.copy()
    table[600:1900, 1] = np.nan  # a step with no reading converges at once
    estimator.process(table)
    first, second = (event.time for event in estimator.events if event.type == "unconverged")
    assert first < 6 and second > 19


@kinds
def test_blocking_and_pickling_change_no_bit(rig, rows, kind):
    table = rows.copy()
    table[801:830] = table[1200:1203, 1] = np.nan
    whole, parts = rig.build_filter(kind, RATE).process(table), []
    estimator = rig.build_filter(kind, RATE)
    for part in np.split(table, [1, 2, 77, 810, 811, 1500, 1501]):
        parts.append(estimator.process(part))
        estimator = pickle.loads(pickle.dumps(estimator))
    assert np.array_equal(np.concatenate([part.mean for part in parts]), whole.mean)
    assert np.array_equal(np.concatenate([part.variance for part in parts]), whole.variance)


@pytest.mark.parametrize(
    ("kind", "options", "named"),
    [
        ("mtrl", {"order": 0}, "order from 1 to 4"),
        ("mtrl", {"order": HIGHEST_ORDER + 1}, "order from 1 to 4"),
        ("ltl", {"order": 2}, "unknown option 'order'"),
        ("ltl", {"matrix": "jacobian"}, "'differences' or 'factorised'"),
        ("mtrl", {"split": 0.5}, "matrix: factorised"),
        ("ltl", {"matrix": "factorised", "split": float("nan")}, "from 0 to 1"),
        ("ltl", {"iterations": 10**9}, "2 to 100 iterations"),
        ("ltl", {"tolerance": 0}, "above 0"),
    ],
)
def test_bad_options_are_refused(rig, kind, options, named):
    with pytest.raises(shakeid.InputError, match=named):
        rig.build_filter(kind, RATE, **options)


def test_an_unknown_mass_cannot_be_factorised(tmp_path):
    (tmp_path / "mass.yaml").write_text(LINEAR % "m" + "parameters: {m: {guess: 1, sd: 0.2}}", encoding="utf-8")
    with pytest.raises(shakeid.InputError, match="Use 'matrix: differences'"):
        shakeid.load_rig(tmp_path / "mass.yaml").build_filter("mtrl", RATE, matrix="factorised")

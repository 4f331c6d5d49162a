"""The solver, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import optimize

from estimator.fitting.least_squares import least_squares

FREE = np.full(2, -np.inf), np.full(2, np.inf)
VAGUE = np.zeros(2), 1e8 * np.eye(2)


def line(seed, count=400):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(count), rng.uniform(0, 1, count)])
    return X, X @ [1.0, -2.0] + 0.1 * rng.normal(size=count)


def terms_of(X, y):
    return lambda values: np.column_stack([y - X @ values, X])[:, None]


@pytest.mark.parametrize("seed", range(3))
def test_a_line_gets_the_textbook_estimate_and_covariance(seed):
    X, y = line(seed)
    mean, covariance = least_squares(terms_of(X, y), np.zeros(2), VAGUE, FREE).belief
    expected, [squares], *_ = np.linalg.lstsq(X, y)
    assert mean == pytest.approx(expected, rel=1e-6)
    assert covariance == pytest.approx(squares / len(y) * np.linalg.inv(X.T @ X), rel=1e-4)


def test_a_bound_holds_and_the_other_parameter_makes_up_for_it():
    X, y = line(0)
    bounds = np.array([-np.inf, -1.0]), FREE[1]
    mean = least_squares(terms_of(X, y), np.zeros(2), VAGUE, bounds).belief[0]
    assert mean[1] > -1 and mean == pytest.approx(optimize.lsq_linear(X, y, bounds).x, abs=0.01)


def test_a_decay_is_found_from_afar_though_some_trials_fail():
    time = np.linspace(0, 3, 300)
    y = 2 * np.exp(-1.5 * time) + 0.01 * np.random.default_rng(0).normal(size=300)

    def terms(values):
        shape = np.exp(-values[1] * time)
        found = np.column_stack([y - values[0] * shape, shape, -time * values[0] * shape])
        return found[:, None] if values[1] > 0 else None

    expected, covariance = optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), time, y, (2, 1.5))
    mean = least_squares(terms, np.array([0.5, 8.0]), VAGUE, FREE).belief[0]
    assert (np.abs(mean - expected) < 0.1 * np.sqrt(covariance.diagonal())).all()


def test_errors_that_count_for_less_leave_more_doubt():
    X, y = line(0)
    whole, few = (least_squares(terms_of(X, y), np.array([1.0, -2]), VAGUE, FREE, worth) for worth in (np.inf, 4))
    assert few.belief[1] == pytest.approx(100 * whole.belief[1], rel=0.02)


def test_a_start_that_gives_no_errors_leaves_the_prior():
    found = least_squares(lambda values: None, np.ones(2), VAGUE, FREE)
    assert found.belief is VAGUE and found.cost == np.inf

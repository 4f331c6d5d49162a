"""A dynamic model's modes of small motion about rest."""

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import TINY, Array, Mode
from estimator.models.modes import Points, Sensitivity, solve_modes

NUDGE = 1e-4  # of a parameter's sd


def find_modes(numeric: NumericModel, parameters: Array, covariance: Array) -> list[Mode]:
    """The oscillating modes, ascending. Friction is left out, and a one-sided spring counts half."""
    nx, count = numeric.model.structural, len(parameters)
    sd = np.sqrt(np.diag(covariance))
    steps = np.maximum(NUDGE * sd, 1e-7 * np.abs(parameters)) + TINY
    z = np.repeat(numeric.at_rest(parameters)[:, None], count + 1, axis=1)
    z[numeric.parameters, 1:] += np.diag(steps)

    rows, columns = numeric.slope_pattern
    own = (rows < nx) & (columns < nx)
    rows, columns, entries = rows[own], columns[own], numeric.call("slope_jacobian", len(own), z)[own]
    if not (np.isfinite(entries).all() and np.isfinite(covariance).all()):
        return []
    A = np.zeros((nx, nx))
    A[rows, columns] = entries[:, 0]
    sensitivity = Sensitivity(rows, columns, (entries[:, 1:] - entries[:, :1]) / steps)
    shown = numeric.model.states_that_are("displacement") or list(range(nx))
    points = Points([numeric.model.states[i].name for i in shown], np.eye(nx)[shown])
    return solve_modes(A, sensitivity, covariance, points)

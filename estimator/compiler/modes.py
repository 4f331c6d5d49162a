"""A dynamic model's modes of small motion about rest."""

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array, Mode
from estimator.models.description import Model
from estimator.models.modes import Points, Sensitivity, solve_modes

NUDGE = 1e-4  # of a parameter's sd


def find_modes(numeric: NumericModel, parameters: Array, covariance: Array) -> list[Mode]:
    """The oscillating modes, ascending. Friction is left out, and a one-sided spring counts half."""
    nx, count = numeric.model.structural, len(parameters)
    sd = np.sqrt(np.diag(covariance))
    steps = np.maximum(NUDGE * sd, 1e-7 * np.abs(parameters)) + 1e-300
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
    return solve_modes(A, sensitivity, covariance, _displacements(numeric.model, A))


def _displacements(model: Model, A: Array) -> Points:
    """The states whose rate is just another state, which the structure moves; or all, if there are none such."""
    rates = np.abs(A).argmax(axis=1)
    chosen = [i for i, j in enumerate(rates) if A[i, j] == 1 and np.count_nonzero(A[i]) == 1 and A[j].any()]
    # A hysteretic state can follow a velocity too, so each velocity counts once.
    chosen = sorted({rates[i]: i for i in reversed(chosen)}.values()) or list(range(len(A)))
    return Points([model.states[i].name for i in chosen], np.eye(len(A))[chosen])

"""Natural frequencies and damping ratios, with the uncertainty that the parameters pass on to them."""

import numpy as np

from estimator.estimates import Array, Mode
from estimator.numeric import NumericModel

NUDGE = 1e-4  # of a parameter's sd


def find_modes(numeric: NumericModel, parameters: Array, covariance: Array) -> list[Mode]:
    """The oscillating modes of small motion about rest, ascending.

    Friction is left out, and a one-sided spring counts half. Each pole's sensitivity comes from its left and right
    eigenvectors, so this takes one eigenvalue problem however many parameters there are.
    """
    nx, count = numeric.nx, len(parameters)
    sd = np.sqrt(np.diag(covariance))
    steps = np.maximum(NUDGE * sd, 1e-7 * np.abs(parameters)) + 1e-300
    z = np.repeat(numeric.at_rest(parameters)[:, None], count + 1, axis=1)
    z[numeric.parameters, 1:] += np.diag(steps)

    rows, columns = numeric.slope_pattern
    own = columns < nx
    rows, columns, entries = rows[own], columns[own], numeric.call("slope_jacobian", len(own), z)[own]
    if not np.isfinite(entries).all():
        return []
    A = np.zeros((nx, nx))
    A[rows, columns] = entries[:, 0]
    poles, right = np.linalg.eig(A)
    order = [i for i in np.argsort(np.abs(poles)) if poles[i].imag > 1e-6 * np.abs(poles).max()]
    if not order:
        return []
    # A free integrator makes `right` singular, so each left eigenvector comes from the transposed problem.
    left_poles, left = np.linalg.eig(A.T)
    poles, right = poles[order], right[:, order]
    left = left[:, np.abs(left_poles[:, None] - poles).argmin(axis=0)]
    overlap = (left * right).sum(axis=0)
    weights = left[rows] * right[columns] / np.where(overlap == 0, 1, overlap)
    pole_slopes = weights.T @ ((entries[:, 1:] - entries[:, :1]) / steps)

    omega = np.abs(poles)
    zeta = -poles.real / omega
    omega_slopes = (poles.conj()[:, None] * pole_slopes).real / omega[:, None]
    zeta_slopes = -(pole_slopes.real + zeta[:, None] * omega_slopes) / omega[:, None]
    omega_sd, zeta_sd = (np.sqrt(np.abs(((g @ covariance) * g).sum(axis=1))) for g in (omega_slopes, zeta_slopes))
    table = np.column_stack([omega / (2 * np.pi), zeta, omega_sd / (2 * np.pi), zeta_sd])
    return [Mode(*values) for values in table.tolist()]

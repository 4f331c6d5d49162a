"""Process noise for a rig whose input is not measured: just enough to keep up the motion that is seen."""

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import ROUNDING, Array
from estimator.models.description import Model

LEAST_DAMPING = 0.01  # taken for every mode, so that the states follow a new pluck too


def has_unknown_forces(model: Model) -> bool:
    """Whether nothing in the rig says what drives the structure: no input, no function of time, no process noise."""
    return is_output_only(model) and not any(state.process_noise for state in model.states)


def is_output_only(model: Model) -> bool:
    return not model.inputs and not model.uses_time


def unit_response(numeric: NumericModel, parameters: Array) -> tuple[Array, Array]:
    """Which states are driven, and each measure's steady variance per unit of intensity."""
    nx, z = numeric.nx, numeric.at_rest(parameters)
    A, H = (
        np.nan_to_num(slopes(z)[:, :nx], posinf=0, neginf=0)
        for slopes in (numeric.slope_jacobian, numeric.sense_jacobian)
    )
    driven = np.array([state.role in ("velocity", "other") for state in numeric.model.states])
    poles, V = np.linalg.eig(A)
    poles = poles.imag * 1j + np.minimum(
        poles.real, -LEAST_DAMPING * np.abs(poles) - 1e-3 * np.abs(poles).max() * (poles == 0) - ROUNDING
    )
    into, out = np.linalg.pinv(V)[:, driven], H @ V
    steady = -(into @ into.conj().T) / (poles[:, None] + poles.conj())  # Lyapunov's equation, mode by mode
    return driven.astype(float), np.abs(((out @ steady) * out.conj()).sum(axis=1))

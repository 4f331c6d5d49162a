"""Process noise for a rig whose input is not measured: just enough to keep up the motion that is seen."""

import math
from dataclasses import replace

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import ROUNDING, Array
from estimator.models.description import Model
from estimator.tuning.initialiser import USUAL_PERIOD

FADING = 2.0  # times the slowest mode: a virtual input is taken as noise that is flat up to here
LEAST_DAMPING = 0.01  # taken for every mode, so that the states follow a new pluck too


def has_unknown_forces(model: Model) -> bool:
    """Whether nothing in the rig says what drives the structure: no input, no function of time, no process noise."""
    stated = any(state.process_noise for state in model.states) and not model.states_that_are("input")
    return is_output_only(model) and not stated


def is_output_only(model: Model) -> bool:
    """Whether it is driven in a way that no channel reads."""
    return not (model.inputs or model.uses_time) or bool(model.states_that_are("input"))


def with_fading(model: Model) -> Model:
    """With the rate at which its virtual inputs are forgotten, which needs the guessed modes."""
    if not (places := [channel.fading for channel in model.virtual if channel.fading is not None]):
        return model
    numeric = NumericModel(model)
    rate = FADING * math.tau / (numeric.slowest_period(numeric.at_rest()) or USUAL_PERIOD)
    return replace(model, constants=tuple(rate if j in places else value for j, value in enumerate(model.constants)))


def unit_response(numeric: NumericModel, parameters: Array) -> tuple[Array, Array]:
    """Which states are driven, and each measure's steady variance per unit of intensity."""
    nx, z = numeric.nx, numeric.at_rest(parameters)
    A, H = (
        np.nan_to_num(slopes(z)[:, :nx], posinf=0, neginf=0)
        for slopes in (numeric.slope_jacobian, numeric.sense_jacobian)
    )
    roles = ("input",) if numeric.model.states_that_are("input") else ("velocity", "other")
    driven = np.array([state.role in roles for state in numeric.model.states])
    poles, V = np.linalg.eig(A)
    poles = poles.imag * 1j + np.minimum(
        poles.real, -LEAST_DAMPING * np.abs(poles) - 1e-3 * np.abs(poles).max() * (poles == 0) - ROUNDING
    )
    into, out = np.linalg.pinv(V)[:, driven], H @ V
    steady = -(into @ into.conj().T) / (poles[:, None] + poles.conj())  # Lyapunov's equation, mode by mode
    return driven.astype(float), np.abs(((out @ steady) * out.conj()).sum(axis=1))

"""Process noise for a rig whose input is not measured: just enough to keep up the motion that is seen."""

import numpy as np

from estimator.estimates import Array
from estimator.tuning.supervisor import Supervisor

LEAST_DAMPING = 0.01  # taken for every mode, so that the states follow a new pluck too


class UnknownForces:
    """A stage. White noise of one intensity drives every state whose rate the parameters or other forces set."""

    def __init__(self) -> None:
        self._parameters = np.zeros(0)
        self._intensity = self._response = np.zeros(0)
        self.due = 1

    def run(self, supervisor: Supervisor) -> None:
        kalman = supervisor.kalman
        s, self.due = kalman.s, supervisor.count + max(round(supervisor.initialiser.period / 2), 32)
        if not (s.model.held or (supervisor.warmup.overdue(kalman) and not supervisor.warmup.at_noise(kalman))):
            return  # a nonlinear model may explain a free decay with no forces at all
        mean = kalman.parameters[0]
        if (
            len(mean) != len(self._parameters)
            or (np.abs(mean - self._parameters) > 0.1 * np.abs(mean)).any()
            or not len(self._response)
        ):
            self._parameters = mean.copy()
            self._intensity, self._response = _unit_response(supervisor)
        if (seen := self._response > 0).any():
            s.model.q = self._intensity * np.median(s.activity.energy[seen] / self._response[seen])


def _unit_response(supervisor: Supervisor) -> tuple[Array, Array]:
    """Which states are driven, and each measure's steady variance per unit of intensity."""
    numeric, nx = supervisor.numeric, supervisor.numeric.nx
    z = numeric.at_rest(supervisor.kalman.parameters[0])
    A, H = (
        np.nan_to_num(slopes(z)[:, :nx], posinf=0, neginf=0)
        for slopes in (numeric.slope_jacobian, numeric.sense_jacobian)
    )
    driven = ((np.count_nonzero(A, axis=1) > 1) | (A.max(axis=1) != 1)) & (np.arange(nx) < numeric.model.structural)
    poles, V = np.linalg.eig(A)
    poles = poles.imag * 1j + np.minimum(
        poles.real, -LEAST_DAMPING * np.abs(poles) - 1e-3 * np.abs(poles).max() * (poles == 0) - 1e-12
    )
    into, out = np.linalg.pinv(V)[:, driven], H @ V
    steady = -(into @ into.conj().T) / (poles[:, None] + poles.conj())  # Lyapunov's equation, mode by mode
    return driven.astype(float), np.abs(((out @ steady) * out.conj()).sum(axis=1))

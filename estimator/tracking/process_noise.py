"""The tracker's process noise, when nothing measures the input."""

import numpy as np

from estimator.tracking.coordinator import Supervisor
from estimator.tuning.unknown_forces import unit_response


class UnknownForces:
    """A stage. White noise of one intensity drives every state whose rate the parameters or other forces set."""

    task = "the allowance for unmeasured forces"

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
            self._intensity, self._response = unit_response(supervisor.numeric, mean)
        if (seen := self._response > 0).any():
            s.model.q = self._intensity * np.median(s.activity.energy[seen] / self._response[seen])

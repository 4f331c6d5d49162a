"""The job as the peers see it: the state is [displacements, velocities, log k, log c]."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.job import DAMPING, DT, START_SD, STEP_SD, STIFFNESS, Job
from estimator.estimates import Array

Prepare = Callable[[], Callable[[], Array]]


class Problem:
    """`xp` is the array library. `drift` and `balance` may be replaced by forms that suit it better."""

    def __init__(self, job: Job, xp: Any = np) -> None:
        n = self.n = job.storeys
        self.job, self.xp = job, xp
        self.drift: Callable[[Any], Any] = job.D.__matmul__
        self.balance: Callable[[Any], Any] = job.B.__matmul__
        self.x0 = np.r_[np.zeros(2 * n), np.log(STIFFNESS * job.guess), np.log(DAMPING * job.guess)]
        self.P0, self.Q = (np.diag(np.repeat(sd, n) ** 2) for sd in (START_SD, STEP_SD))
        self.R = np.diag(job.noise**2)
        self.rows = np.column_stack([job.u, job.y])
        self._eye, self._kinematics = np.eye(4 * n), np.zeros((4 * n, 4 * n))
        self._kinematics[:n, n : 2 * n] = DT * np.eye(n)

    def _parts(self, x: Any) -> tuple[Any, Any, Any, Any]:
        n = self.n
        return x[:n], x[n : 2 * n], self.xp.exp(x[2 * n : 3 * n]), self.xp.exp(x[3 * n :])

    def h(self, x: Any) -> Any:
        q, v, k, c = self._parts(x)
        return self.balance(k * self.drift(q) + c * self.drift(v))

    def f(self, x: Any, u: Any) -> Any:
        """One Runge-Kutta step."""
        q, v, k, c = self._parts(x)

        def acceleration(q: Any, v: Any) -> Any:
            return self.balance(k * self.drift(q) + c * self.drift(v)) - u

        a1 = acceleration(q, v)
        v2 = v + DT / 2 * a1
        a2 = acceleration(q + DT / 2 * v, v2)
        v3 = v + DT / 2 * a2
        a3 = acceleration(q + DT / 2 * v2, v3)
        v4 = v + DT * a3
        a4 = acceleration(q + DT * v3, v4)
        moved = [q + DT / 6 * (v + 2 * (v2 + v3) + v4), v + DT / 6 * (a1 + 2 * (a2 + a3) + a4)]
        return self.xp.concatenate([*moved, x[2 * self.n :]])

    def jacobian_h(self, x: Array) -> Array:
        q, v, k, c = self._parts(x)
        D, springs, dampers = self.job.D, self.job.B * k, self.job.B * c
        return np.concatenate([springs @ D, dampers @ D, springs * (D @ q), dampers * (D @ v)], axis=1)

    def jacobian_f(self, x: Array) -> Array:
        A = self._kinematics.copy()
        A[self.n : 2 * self.n] = DT * self.jacobian_h(x)
        return self._eye + A + 0.5 * (A @ A)

    def stiffnesses(self, x: Any) -> Array:
        return np.exp(np.asarray(x)[2 * self.n : 3 * self.n])

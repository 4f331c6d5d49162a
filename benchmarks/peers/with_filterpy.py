"""filterpy's plain EKF."""

from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.job import Job
from benchmarks.peers.problem import Prepare, Problem
from estimator.estimates import Array


def ekf(job: Job) -> Prepare:
    problem = Problem(job)

    class FrameFilter(ExtendedKalmanFilter):
        def predict_x(self, u: float = 0) -> None:
            self.F, self.x = problem.jacobian_f(self.x), problem.f(self.x, u)

    def work() -> Array:
        peer = FrameFilter(4 * job.storeys, job.storeys)
        peer.x, peer.P, peer.Q, peer.R = problem.x0.copy(), problem.P0.copy(), problem.Q, problem.R
        for u, y in zip(job.u, job.y, strict=True):
            peer.predict(u)
            peer.update(y, problem.jacobian_h, problem.h)
        return problem.stiffnesses(peer.x)

    return lambda: work

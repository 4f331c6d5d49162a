"""A cloud in which every particle carries a covariance of its own."""

from typing import Any

from estimator.compiler.vectors import Vector, columns, kernel, scratch, view

from ..common.memory import NV
from ..model import NA, NY, sense_jacobian
from .cloud import OWN, WEIGHT, CloudMemory, clamp, substep
from .conditional import CROSS, SQUARE, condition, log_volume, predict, project, shift
from .random_steps import random_walk


@kernel
def advance(s: CloudMemory, cloud: Any, part: range, pool: Any) -> None:
    if s.count <= s.first:
        return
    random_walk(s, cloud, part, pool)
    covariances, A = cloud[OWN:], scratch(NA, columns(cloud, 0)[0])
    u0, u1, u2 = scratch(NV, s.dt), scratch(NV, s.dt), scratch(NV, s.dt)
    for n in range(s.model.substeps):
        h = substep(s, n, u0, u1, u2)
        for k in part:
            predict(s, columns(cloud, k), columns(covariances, k), u0, u1, u2, h, A)


@kernel
def update(s: CloudMemory, z: Vector, P: Vector, e: Vector, H: Vector, within: Vector) -> Any:
    """The Kalman update from the innovations e, linearised as it leaves in H. Returns their log likelihood."""
    C, S, inverse = scratch(CROSS, z[0]), scratch(SQUARE, z[0]), scratch(NY, z[0])
    sense_jacobian(z, view(s.u), view(s.c), H)
    project(P, H, C, S)
    for j in range(NY):
        within[j] += z[WEIGHT] * clamp(S[j * NY + j])
    condition(s, P, C, S, inverse)
    return -0.5 * (shift(z, e, C, S, inverse) + log_volume(s, inverse))

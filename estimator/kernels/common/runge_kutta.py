"""Moves a state, or a pack of states, through time."""

from estimator.compiler.vectors import Vector, kernel, scratch

from ..model import NX, N, slope


@kernel
def runge_kutta(z: Vector, u0: Vector, u1: Vector, u2: Vector, c: Vector, h: float) -> None:
    """One classical fourth-order step of the states in z. u0, u1 and u2 hold at its start, middle and end."""
    trial, k, mean = scratch(N, z[0]), scratch(NX, z[0]), scratch(NX, z[0])
    for i in range(N):
        trial[i] = z[i]
    slope(trial, u0, c, k)
    for i in range(NX):
        mean[i], trial[i] = k[i], z[i] + 0.5 * h * k[i]
    slope(trial, u1, c, k)
    for i in range(NX):
        mean[i], trial[i] = mean[i] + 2 * k[i], z[i] + 0.5 * h * k[i]
    slope(trial, u1, c, k)
    for i in range(NX):
        mean[i], trial[i] = mean[i] + 2 * k[i], z[i] + h * k[i]
    slope(trial, u2, c, k)
    for i in range(NX):
        z[i] += h * (1 / 6) * (mean[i] + k[i])

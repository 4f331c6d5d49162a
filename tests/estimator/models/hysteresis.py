"""Textbook hysteresis, which shares nothing with the product's laws; and those laws, under an imposed displacement."""

import numpy as np

import shakeid
from estimator.compiler.numeric import NumericModel

CHANNELS = {"x": {"input": "displacement"}, "force": {"measures": "force"}}


def bilinear(drifts, k, force, hardening):
    """By return mapping, with kinematic hardening."""
    held, forces = 0.0, []
    for drift, step in zip(drifts, np.diff(drifts, prepend=0), strict=True):
        held = min(max(held + k * step, -force), force)
        forces.append(hardening * k * drift + (1 - hardening) * held)
    return np.array(forces)


def path(*turns, step):
    """From zero, straight to each of the `turns`."""
    legs = zip((0, *turns), turns, strict=False)
    return np.concatenate([np.linspace(a, b, round(abs(b - a) / step) + 1)[1:] for a, b in legs])


def forces_of(drifts, dt=1.0, **laws):
    """What an element with these laws gives along the drifts, by the midpoint rule. It compiles nothing."""
    numeric = NumericModel(shakeid.load_rig({"model": {"type": "element"} | laws, "channels": CHANNELS}).model)
    z, u, forces = numeric.at_rest(), numeric.no_input.copy(), []

    def call(name, size, z, drift, step):
        u[:2] = drift, step / dt
        return numeric.call(name, size, z, u)

    for drift, step in zip(drifts, np.diff(drifts, prepend=0), strict=True):
        middle = z.copy()
        middle[: numeric.nx] += dt / 2 * call("slope", numeric.nx, z, drift - step, step)
        z[: numeric.nx] += dt * call("slope", numeric.nx, middle, drift - step / 2, step)
        forces.append(call("sense", 1, z, drift, step)[0])
    return np.array(forces)

"""The simulated structure: Runge-Kutta steps much finer than a sample, each followed by a kick of process noise.

A model that was generated for a stochastic scheme takes that scheme's steps instead.
"""

from typing import Any

from numba import types

from estimator.compiler.vectors import Vector, entry, kernel, row, scratch, view

from ..model import NP, NS, NU, NX, NY, SCHEME, datums, sense, sign_gains
from .runge_kutta import runge_kutta

TIME = 2 * NU
NV = TIME + 1 + NS

_line, _table = types.float64[::1], types.float64[:, ::1]


if SCHEME:
    from .stochastic import step as advance
else:

    @kernel
    def advance(z: Vector, u0: Vector, u1: Vector, u2: Vector, c: Vector, q: Vector, W: Vector, h: float) -> None:
        runge_kutta(z, u0, u1, u2, c, h)
        for j in range(NX):
            z[j] += W[j]


@kernel
def inputs_at(drive: Any, held: Any, point: int, middle: int, u: Vector) -> None:
    """A held input jumps between steps, so it keeps its value at the step's `middle` throughout the step."""
    for j in range(TIME + 1):
        u[j] = drive[middle if held[j] else point, j]


@entry(types.void(_line, _line, _line, types.float64, _table, _line, _table, _table, _table, _table, _table))
def run(
    state: Any,
    constants: Any,
    q: Any,
    h: float,
    drive: Any,
    held: Any,
    parameters: Any,
    kicks: Any,
    taps: Any,
    x: Any,
    y: Any,
) -> None:
    """Advance `state` by one sample per row of `parameters`. Fill `x` with the states, and add the readings to `y`.

    `drive` has the inputs, their rates and the time at every half step. `kicks` has a row of stochastic integrals
    per step, or one for all, and `q` their squared intensities.
    `taps` weighs each reading at each step of a sample; its last column is zero where no reading is taken.
    """
    z, c, substeps = view(state), view(constants), len(taps) - 1
    u0, u1, u2 = scratch(NV, h), scratch(NV, h), scratch(NV, h)
    gain, reading = scratch(NS, h), scratch(NY, h)
    for j in range(NV):
        u0[j] = 0.0
    for i in range(len(parameters)):
        for j in range(NP):
            z[NX + j] = parameters[i, j]
        inputs_at(drive, held, 2 * i * substeps, 2 * i * substeps + 1, u0)
        datums(u0, row(x, i))
        for j in range(NX):
            x[i, j] = z[j] - x[i, j]
        # Each sign() is smoothed over what it can change in one step, so friction sticks instead of chattering.
        sign_gains(z, u0, c, gain)
        for j in range(NS):
            u0[TIME + 1 + j] = u1[TIME + 1 + j] = u2[TIME + 1 + j] = abs(gain[j]) * h

        for n in range(substeps + 1):
            step = i * substeps + n
            inputs_at(drive, held, 2 * step, 2 * step + 1, u0)
            if taps[n, NY]:
                sense(z, u0, c, reading)
                for j in range(NY):
                    y[i, j] += taps[n, j] * reading[j]
            if n < substeps:
                inputs_at(drive, held, 2 * step + 1, 2 * step + 1, u1)
                inputs_at(drive, held, 2 * step + 2, 2 * step + 1, u2)
                advance(z, u0, u1, u2, c, view(q), row(kicks, min(step, len(kicks) - 1)), h)

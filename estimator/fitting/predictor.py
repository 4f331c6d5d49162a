"""The EKF with its parameters held, as a source of prediction errors and their slopes.

The parameters keep a tiny variance, so their covariance with each innovation is that innovation's slope. The filter
finds the starting state and the offsets by itself, and follows a nonlinear model, so a fit need not know of either.
"""

from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.tuning.compiled_filter import CompiledFilter

PROBE = 1e-6  # the parameters' sd, as a share of their scale
CLOSELY = 0.03  # of each state's and reading's peak. Equal shares damp the predictor's modes by about a half
SETTLING = 4  # periods, after which a linear model's gain is within 1 % of steady, that of the offsets included


class Trace(NamedTuple):
    """One row a sample."""

    states: Array
    inputs: Array
    terms: Array  # (samples, measures, 1 + parameters), as `least_squares` takes them; zero for a missing reading
    sound: bool  # or else the filter diverged, and the rows from there on are zero


def hold_for_tracing(kalman: CompiledFilter, parameters: Array, scale: Array) -> None:
    s = kalman.s
    s.innovations.tracing = s.noise.fixed = 1
    s.model.walk[kalman.numeric.parameters], s.noise.earlier, s.activity.surge = 0.0, s.noise.R, np.inf
    kalman.set_parameters((parameters, np.diag((PROBE * scale) ** 2)), hold=True)


def follow_closely(kalman: CompiledFilter, states: Array, readings: Array, period: float) -> None:
    """Given their peaks, add so much noise that the states follow the readings, even with wrong parameters.

    The errors then grow smoothly with the parameters' own. A free run's do so only within a mode's bandwidth.
    """
    s = kalman.s
    s.noise.R = s.noise.earlier = (CLOSELY * readings) ** 2
    s.model.q, s.health.reach = (CLOSELY * 2 * np.pi / period * states) ** 2 * s.dt, np.inf
    s.settling = round(SETTLING * period / s.dt) * kalman.numeric.linear  # type: ignore[attr-defined]


def trace(kalman: CompiledFilter, rows: Array) -> Trace:
    """Take rows in the rig's order and units."""
    code, count, probes = kalman.numeric.code, len(rows), kalman.parameters[1].diagonal().copy()
    nx, nr = code.NX, code.NX + code.NU
    out = np.zeros((count, nr + code.NY * (1 + code.NP)))
    taken = kalman.run(np.ascontiguousarray(rows), np.empty((1, rows.shape[1] + code.NY)), out)
    if kalman.flags[0]:
        out[taken - 1] = 0.0
    errors, slopes = out[:, nr : nr + code.NY, None], out[:, nr + code.NY :].reshape(count, code.NY, -1)
    terms = np.concatenate([np.where(errors == errors, errors, 0.0), slopes / probes], axis=2)
    return Trace(out[:, :nx], out[:, nx:nr], terms, not kalman.flags[0])

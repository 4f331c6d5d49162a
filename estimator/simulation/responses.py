"""A model's demands under one motion, for many sets of its parameters."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.compiler.linearisation import constants_of
from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.models.description import Model, Output, Sensor
from estimator.simulation.motions import Motion, tabulated

STEP_ANGLE = 0.7  # radians of the fastest mode per step, which then gains a damping ratio of only 0.001
SETTLING = 8  # periods after the motion, in which a late peak may come, and over which the residual drift is averaged
CHUNK = 8192  # steps at a time


class Extremes(NamedTuple):
    """Each is (sets of parameters, extras)."""

    high: Array
    low: Array
    time: Array  # s, of the one that is larger
    final: Array  # where it comes to rest


def with_extras_read(model: Model) -> Model:
    """The simulator then gives the extras as its readings."""
    extras = model.equations.extras
    return replace(
        model,
        equations=replace(model.equations, measures=extras),
        outputs=(Output("motion"),) * len(extras),
        inputs=tuple(replace(sensor, offset=0.0) for sensor in model.inputs),
        measures=tuple(Sensor(name, j, len(model.inputs) + j, offset=0.0) for j, name in enumerate(model.extras)),
    )


def at_rest_with(numeric: NumericModel, parameters: Array, residuals: Array) -> tuple[Array, Array]:
    """The z in which hinges have slipped to leave these drifts; and per extra, what of them no hinge can give."""
    model, z, left = numeric.model, numeric.at_rest(parameters), np.zeros(len(numeric.model.extras))
    x, hinges = model.states_that_are("displacement"), model.states_that_are("plastic")
    drifts = [element.drift for element in model.elements]
    left[drifts] = residuals
    if hinges and residuals.any():
        A = numeric.slope_jacobian(z)[[model.states[i].velocity or 0 for i in x]]
        sways = -np.linalg.pinv(A[:, x]) @ A[:, hinges]  # at which no force is left
        by_hinges = numeric.sense_jacobian(z)[np.ix_(drifts, x)] @ sways
        z[hinges] = np.linalg.lstsq(by_hinges, residuals)[0]
        z[x] = sways @ z[hinges]
        left[drifts] -= by_hinges @ z[hinges]
    return z, left


def longest_step(numeric: NumericModel, parameters: Array, rate: float) -> float:
    """In s, for small motion. It skips no sample."""
    fastest = numeric.poles(numeric.at_rest(parameters)).max()
    return 1 / (rate * max(math.ceil(fastest / rate / STEP_ANGLE), 1))


def extremes(numeric: NumericModel, starts: Array, inputs: Array, rate: float, h: float) -> Extremes:
    """From each z in `starts`, under `inputs` in SI, in steps of `h`."""
    model, code, run = numeric.model, numeric.code, numeric.kernels("simulate").run
    settling = (
        math.ceil(SETTLING * (numeric.slowest_period(numeric.at_rest(starts[0, numeric.parameters])) or 0) / h) + 2
    )
    steps, shape = math.ceil(len(inputs) / rate / h) + settling, (len(starts), len(model.extras))
    found = Extremes(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape), np.zeros(shape))
    states, columns = starts.copy(), np.arange(shape[1])
    constants = [constants_of(code, model, z[numeric.parameters], slopes=False) for z in starts]
    held = np.array([sensor.hold for sensor in model.inputs] * 2 + [False], float)
    q, kicks, taps = np.zeros(numeric.nx), np.zeros((1, numeric.nx)), np.outer([1.0, 0.0], np.ones(shape[1] + 1))
    for first in range(0, steps, CHUNK):
        step = np.arange(first, min(first + CHUNK, steps))
        drive = _drive(model, inputs, rate, h * (first + np.arange(2 * len(step) + 2) / 2))
        # A Hann window, through which a free vibration leaves next to nothing.
        window = np.sin(np.pi * ((steps - step) / settling).clip(max=1)) ** 2 / (settling / 2)
        for n, (z, c) in enumerate(zip(states, constants, strict=True)):
            x, y = np.empty((len(step), numeric.nx)), np.zeros((len(step), shape[1]))
            run(z, c, q, h, drive, held, np.tile(z[numeric.parameters], (len(step), 1)), kicks, taps, x, y)
            largest = abs(y).argmax(axis=0)
            is_new = abs(y[largest, columns]) > np.maximum(found.high[n], -found.low[n])
            found.time[n, is_new] = h * step[largest[is_new]]
            found.high[n], found.low[n] = (
                np.maximum(found.high[n], y.max(axis=0)),
                np.minimum(found.low[n], y.min(axis=0)),
            )
            found.final[n] += window @ y
    return found


def _drive(model: Model, inputs: Array, rate: float, t: Array) -> Array:
    """The inputs, their rates and the time. After its end, a motion stays at its last value, or a load at zero."""
    drive, count = np.zeros((len(t), 2 * len(model.inputs) + 1)), len(model.inputs)
    drive[:, -1] = t
    for j, (sensor, kind) in enumerate(zip(model.inputs, model.drives, strict=True)):
        first, stop = max(int(t[0] * rate) - 2, 0), int(t[-1] * rate) + 4
        values = np.append(inputs[first:stop, j], inputs[-1, j] * (kind.order == 0))
        motion = Motion(tabulated(values, rate), rate)
        when = (np.floor(t * rate + 1e-6) / rate if sensor.hold else t) - first / rate
        drive[:, j], drive[:, count + j] = motion.at(when), motion.rate_at(when) * kind.needs_rate
    return drive

"""The peak drifts that a motion would cause, over the parameters that a fit leaves possible."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array, Drift, Estimate
from estimator.models.description import Parameter
from estimator.simulation.motions import Motion, tabulated
from estimator.simulation.table import Table

PAIRS = 12  # of opposite draws; their scatter is then right to a fifth
MODEL_ERROR = 0.1  # sd of a peak, as a share: no law is quite the specimen's


def drawn(parameters: Sequence[Parameter], estimates: Sequence[Estimate], rng: np.random.Generator) -> Array:
    """One set to a row. A result holds no correlations, so each is drawn alone, which overstates their effect."""
    draws = rng.standard_normal((PAIRS, len(parameters)))
    values = np.vstack([draws, -draws])
    for column, item, found in zip(values.T, parameters, estimates, strict=True):
        if item.low >= 0 and found.mean > 0:
            column[:] = found.mean * np.exp(column * math.log1p(found.sd / found.mean))
        else:
            column[:] = found.mean + column * found.sd
        column[:] = column.clip(max(item.low, found.at_least or -math.inf), item.high)
    return values


def _drifts(numeric: NumericModel, parameters: Array, inputs: Array, rate: float) -> Array:
    """From rest. `inputs` are in SI."""
    model, samples = numeric.model, len(inputs)
    motions = [Motion(tabulated(column, rate), rate / 20, (samples - 1) / rate) for column in inputs.T]
    table = Table(numeric, rate, parameters, motions, np.zeros(numeric.nx), np.zeros(len(model.sensors)), (0,))
    z = np.repeat(numeric.at_rest(parameters)[:, None], samples, axis=1)
    z[: numeric.nx] = np.vstack([stretch.states for stretch in table.stretches(samples)]).T
    return numeric.call("extras", len(model.extras), z)[[element.drift for element in model.elements]].T


def predicted_drifts(numeric: NumericModel, draws: Array, inputs: Array, rate: float) -> list[Drift]:
    model, peaks, times = numeric.model, [], []
    for parameters in draws:
        sizes = np.abs(_drifts(numeric, parameters, inputs, rate))
        peaks.append(sizes.max(axis=0))
        times.append(sizes.argmax(axis=0) / rate)
    peak, time = np.median(peaks, axis=0).tolist(), np.quantile(times, 0.5, axis=0, method="lower").tolist()
    sd = np.hypot(np.std(peaks, axis=0), MODEL_ERROR * np.array(peak)).tolist()
    return [
        Drift(peak[i], sd[i], time[i], height and peak[i] / height, storey=element.storey, direction=element.direction)
        for i, (element, height) in enumerate(zip(model.elements, model.heights, strict=True))
    ]

"""The identified model, running on the measured inputs with no feedback from the measured response."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.kernels.common.flags import DIVERGED
from estimator.models.description import Model
from estimator.tuning.compiled_filter import CompiledFilter
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import Initialiser

FOR_LEVELS = 8192  # samples


def free_run(model: Model, rate: float, parameters: Mapping[str, float], readings: Array, start: float = 0.0) -> Array:
    """The (samples, measures) readings that the model predicts, in the channels' units; NaN once it blows up.

    A record that begins in mid-motion is followed by the filter for one period of the slowest mode, to find the state.
    `start` is the time of the first reading, for equations that hold `t`.
    """
    fixed = tuple(dataclasses.replace(item, guess=parameters[item.name], drift=None) for item in model.parameters)
    model = dataclasses.replace(model, parameters=fixed)
    rows, history = np.array(readings, dtype=float, order="C"), SampleHistory(model)
    out = np.full((len(rows), 2 * len(model.names) + len(model.measures)), np.nan)
    if len(rows):
        initialiser = Initialiser(CompiledFilter(NumericModel(model), "ekf", 1 / rate))
        found = initialiser.find_levels(history.in_si(rows[:FOR_LEVELS]))
        kalman = initialiser.start(round(start * rate), found, (initialiser.prior[0], 0 * initialiser.prior[1]))
        kalman.choose_substeps(least=2 * int(kalman.s.model.substeps))  # the motion may stiffen the model
        followed = found.skipped + (found.rest or min(int(initialiser.period), len(rows) // 10))
        for first, stop in ((0, followed), (followed, len(rows))):
            if first == followed:
                rows[first:, [sensor.column for sensor in model.measures]] = np.nan
                kalman.P[:] = kalman.s.model.q = kalman.s.inputs.noise = 0  # no uncertainty, so no smoothing of sign()
            if not kalman.s.flags & DIVERGED:
                kalman.run(rows[first:stop], history.ring, out[first:stop])
    return out[:, 2 * len(model.names) :]

"""The identified model, running on the measured inputs with no feedback from the measured response."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from estimator.estimates import Array
from estimator.flags import DIVERGED
from estimator.model import Model
from estimator.numeric import NumericModel
from estimator.starting import Starter
from estimator.tape import Tape
from estimator.track import Track

SURVEYED = 8192  # samples


def free_run(model: Model, rate: float, parameters: Mapping[str, float], readings: Array) -> Array:
    """The (samples, measures) readings that the model predicts, in the channels' units; NaN once it blows up.

    A record that begins in mid-motion is followed by the filter for one period of the slowest mode, to find the state.
    """
    fixed = tuple(dataclasses.replace(item, guess=parameters[item.name], drift=None) for item in model.parameters)
    model = dataclasses.replace(model, parameters=fixed)
    rows, tape = np.array(readings, dtype=float, order="C"), Tape(model)
    out = np.full((len(rows), 2 * len(model.names) + len(model.measures)), np.nan)
    if len(rows):
        starter = Starter(Track(NumericModel(model), "ekf", 1 / rate))
        found = starter.survey(tape.in_si(rows[:SURVEYED]))
        track = starter.start(0, found, (starter.prior[0], 0 * starter.prior[1]))
        track.choose_substeps(least=2 * int(track.s["substeps"]))  # the motion may stiffen the model
        followed = found.skipped + (found.rest or min(int(starter.period), len(rows) // 10))
        for start, stop in ((0, followed), (followed, len(rows))):
            if start == followed:
                rows[start:, [sensor.column for sensor in model.measures]] = np.nan
                track.P[:] = track.s["q"] = track.s["input_noise"] = 0  # no uncertainty, so no smoothing of sign()
            if not track.s["flags"] & DIVERGED:
                track.run(rows[start:stop], tape.ring, out[start:stop])
    return out[:, 2 * len(model.names) :]

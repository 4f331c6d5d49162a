"""Filters the motion so far once more, with what has since been learnt of the parameters and the offsets.

A filter that is still searching can be far out, and a peak that it left would stand for the whole run.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.estimates import Array
from estimator.kernels.common.flags import LARGEST
from estimator.models.description import Model
from estimator.tracking.coordinator import Supervisor
from estimator.tuning.compiled_filter import CompiledFilter


class SecondPass(NamedTuple):
    start: CompiledFilter  # as it was at the first row
    rows: Array
    estimates: Array


class Forces(NamedTuple):
    """With no rest, a filter cannot tell an offset from a steady drift. But forces average to zero."""

    channels: NDArray[np.intp]  # those that read a force or an input, and whose offset is unknown
    offsets: NDArray[np.intp]  # their places among the unknown offsets
    means: Array


def mean_forces(model: Model, direct: NDArray[np.bool_], readings: Array) -> Forces:
    """`direct` marks the measures that read the motion itself."""
    weights = np.hanning(len(readings))[:, None] * (sound := np.abs(readings) < LARGEST)
    means = (weights * np.where(sound, readings, 0.0)).sum(axis=0) / (weights.sum(axis=0) + 1e-300)
    unknown = np.array([sensor.offset is None for sensor in model.sensors])
    forces = unknown & ~np.concatenate([np.zeros(len(model.inputs), bool), direct])
    return Forces(np.flatnonzero(forces), np.flatnonzero(forces[unknown]), means[forces])


def allow_for_motion(start: CompiledFilter, peak: Array) -> None:
    """With no rest, each state may begin as large as it has ever been, unless the rig says otherwise."""
    states = start.numeric.model.states
    start.P[: len(states), : len(states)] += np.diag(peak**2 * [state.initial_sd is None for state in states])


def second_pass(supervisor: Supervisor, direct: NDArray[np.bool_]) -> SecondPass | None:
    """Over the samples that the live filter has taken. None if they are no longer held, or if it diverges."""
    kalman, found, history, now = supervisor.kalman, supervisor.warmup.found, supervisor.history, supervisor.count
    first, numeric = int(kalman.s.first), supervisor.numeric
    if not found or now - first > history.length:
        return None
    start = supervisor.initialiser.start(first, found, kalman.parameters, kalman.s.noise.R)
    start.choose_substeps(swing=kalman.s.health.peak)
    if not found.rest:
        forces = mean_forces(numeric.model, direct, history.readings(first, now))
        places = numeric.offsets.start + forces.offsets
        start.z[places], start.P[places, places] = forces.means, found.level_variance[forces.channels]
        allow_for_motion(start, kalman.s.health.peak)
    estimates = np.empty((now - first, 2 * len(numeric.model.names) + len(numeric.model.measures)))
    sound = history.replay(start.copy(), now, history.blank(1), estimates)
    return SecondPass(start, history.rows(first, now), estimates) if sound else None

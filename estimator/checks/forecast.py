"""What a planned test can reveal: the Cramér-Rao bound on its parameters."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from estimator.compiler.numeric import NumericModel
from estimator.errors import ModelError
from estimator.estimates import Array
from estimator.models.description import Model
from estimator.tuning.compiled_filter import CompiledFilter
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import Initialiser

NUDGE = 1e-5  # of a prior sd
FOR_LEVELS = 8192  # samples
CONFOUNDED = 0.95  # a correlation
INFLATED = 5.0  # and how many times wider its sd is than if the others were known


def information(model: Model, rate: float, parameters: Array, readings: Array) -> Array:
    """Fisher's information in a record that these `parameters` made, per prior sd of each.

    It comes from how the Kalman filter's innovations move with each parameter, so it allows for process noise, noisy
    inputs, unknown offsets and an unknown start. The parameters stay fixed, or their wandering would pass for news.
    """
    model = replace(model, parameters=tuple(replace(p, drift=None, low=-np.inf, high=np.inf) for p in model.parameters))
    rows, history = np.ascontiguousarray(readings), SampleHistory(model).blank(len(readings))
    initialiser = Initialiser(CompiledFilter(NumericModel(model), "ekf", 1 / rate))
    start = initialiser.start(
        0, initialiser.find_levels(history.in_si(rows[:FOR_LEVELS])), (parameters, 0 * initialiser.prior[1])
    )
    start.s.noise.fixed = 1

    def innovations(step: Array) -> tuple[Array, CompiledFilter]:
        kalman = start.copy()
        kalman.parameters[0][:] += step
        if not _replay(kalman, rows, history):
            raise ModelError("the filter cannot follow the planned motion. Shake less, or sample faster.", ("source",))
        return np.nan_to_num(history.innovations(0, len(rows))).ravel(), kalman

    start.choose_substeps(swing=innovations(0 * parameters)[1].s.health.peak)  # the motion may stiffen the model
    base = innovations(0 * parameters)[0]
    steps = NUDGE * np.diag([item.sd for item in model.parameters])
    slopes = np.array([(innovations(step)[0] - base) / NUDGE for step in steps])
    return slopes @ slopes.T


def _replay(kalman: CompiledFilter, rows: Array, history: SampleHistory) -> bool:
    history.ring[: len(rows), : rows.shape[1]] = rows
    return history.replay(kalman, len(rows))


def posterior(information: Array) -> Array:
    """The covariance that is left of a unit prior."""
    values, vectors = np.linalg.eigh(information)
    return (vectors / (1 + np.maximum(values, 0))) @ vectors.T


def confounded(covariance: Array) -> list[list[int]]:
    """Groups of parameters that the test fixes far better together than apart. `covariance` is per prior sd."""
    sd = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sd, sd)
    inflated = np.linalg.pinv(correlation, hermitian=True).diagonal() > INFLATED**2
    # Three or more can be confounded with no pair near ±1, so among the inflated any clear correlation links.
    linked = (np.abs(correlation) > CONFOUNDED) | ((np.abs(correlation) > 0.5) & np.outer(inflated, inflated))
    count, labels = connected_components(linked, directed=False)
    return [group.tolist() for label in range(count) if len(group := np.flatnonzero(labels == label)) > 1]

"""The verdict's slow checks, against the measured modes and a free run, and when a run in progress repeats them."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from estimator import errors
from estimator.background import in_background
from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array, Mode
from estimator.fitting import modal_fit
from estimator.fitting.refit import ABOVE
from estimator.models.description import Model
from estimator.signals.readings import gentle_stretches
from estimator.verdict import grades
from estimator.verdict.mode_errors import with_scatter

FEWEST = 200  # rows, for a free run to mean anything
PERIODS = 16  # of motion before a run's first assessment
REASSESS = 60.0  # s of motion, at most, between a run's assessments; at first, whenever the motion has doubled


class Evidence(NamedTuple):
    """It shares nothing that the filter goes on to change."""

    model: Model
    parameters: Array
    rows: Array
    rate: float
    start: float  # s, of the first row
    output_only: bool
    doubted: bool  # whether a poor free run counts against the fit


class Assessment(NamedTuple):
    faults: list[grades.Fault]
    unexplained: dict[str, float]  # by measure, the share that the free run misses
    modes: dict[int, Mode] | None = None  # as measured, by the model's mode; None if none were sought


def assess(evidence: Evidence) -> Assessment:
    try:
        return _unless_softened(evidence, _assess(evidence))
    except errors.NUMERICAL as error:
        reason = f"The fit could not be checked against the record ({error}). {grades.CHECK}"
        return Assessment([grades.Fault("unusable", reason)], {})


def _unless_softened(evidence: Evidence, whole: Assessment) -> Assessment:
    """A model that misses strong motion still stands if the gentle motion since shows each of those modes again."""
    if not (whole.modes and evidence.model.inputs and any(fault.grade == "unusable" for fault in whole.faults)):
        return whole
    for part in gentle_stretches(evidence.rows[:, [sensor.column for sensor in evidence.model.measures]])[1:]:
        since = _assess(evidence._replace(rows=evidence.rows[part], start=evidence.start + part.start / evidence.rate))
        if whole.modes.keys() <= (since.modes or {}).keys() and all(f.grade != "unusable" for f in since.faults):
            return whole._replace(faults=[grades.softened(), *since.faults])
    return whole


def _assess(evidence: Evidence) -> Assessment:
    model, means, rows, rate, start, output_only, doubted = evidence
    if len(rows) < FEWEST:
        return Assessment([], {})
    numeric = NumericModel(model)
    unexplained = {} if output_only else grades.unexplained_shares(numeric, means, rows, rate, start)
    # A nonlinear model's motion need not show its modes about rest, and may be chaotic.
    measured = modal_fit.measure(numeric, rows, rate) if numeric.elastic else None
    faults, confirmed = grades.against_modes(numeric, means, measured) if measured else ([], False)
    if doubted:
        faults += grades.against_free_run(unexplained, confirmed=confirmed)
    modes = measured and modal_fit.by_mode(numeric, measured, means)
    if modes and doubted:
        top = ABOVE * max(mode.frequency for mode in modes.values())
        halves = (modal_fit.measure(numeric, half, rate, top) for half in np.array_split(rows, 2))
        modes = with_scatter(modes, [modal_fit.by_mode(numeric, half, means) for half in halves])
    return Assessment(faults, unexplained, modes)


class RunningAssessment:
    """The latest assessment of a run in progress."""

    def __init__(self, rate: float) -> None:
        self._longest, self._latest = REASSESS * rate, Assessment([], {})
        self._at = 0  # samples of motion
        self._pending: tuple[int, Future[Assessment]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pending": None}  # the copy finds that one is due, and starts it again

    def update(self, motion: int, period: float, gather: Callable[[], Evidence], *, wait: bool) -> Assessment:
        """`motion` and `period` are in samples. Without `wait`, a new assessment is returned by a later call."""
        if motion < (self._pending[0] if self._pending else self._at):  # the specimen changed, or the filter restarted
            self._at, self._latest, self._pending = 0, Assessment([], {}), None
        elif not self._pending and motion > max(PERIODS * period, self._at + min(self._at, self._longest)):
            self._pending = motion, in_background(partial(assess, gather()), "assessment")
        if self._pending and (wait or self._pending[1].done()):
            (self._at, future), self._pending = self._pending, None
            self._latest = future.result()
        return self._latest

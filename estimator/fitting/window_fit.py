"""Fits any model's parameters to a window of readings, by least squares on its prediction errors."""

from functools import cached_property, partial

import numpy as np

from estimator.estimates import ROUNDING, Array
from estimator.fitting.least_squares import Solution, least_squares
from estimator.fitting.predictor import follow_closely, hold_for_tracing, trace
from estimator.signals.readings import without_spikes
from estimator.tuning.compiled_filter import Belief, CompiledFilter
from estimator.tuning.initialiser import AT_NOISE, USUAL_PERIOD, Initialiser
from estimator.tuning.motion_record import Window
from estimator.tuning.specimen import Specimen

MOST_TERMS = 1 << 20  # bounds a fit's memory and time; of a longer window, the latest part is used


class WindowFit:
    """`specimen` gives the sizes of the states and the noise, but none of the parameters."""

    def __init__(self, window: Window, initialiser: Initialiser, specimen: Specimen) -> None:
        self._initialiser, self._specimen, model = initialiser, specimen, specimen.numeric.model
        self._window = window.latest(MOST_TERMS // (len(model.measures) * (1 + len(model.parameters))))
        self._rows = without_spikes(self._window.rows)
        self._readings = self._window.in_si(self._rows)

    def refine(self, start: Array, prior: Belief, worth: float = np.inf) -> Solution:
        """The best fit near `start`, with the model running as freely as the tracker's does."""
        return self._solve(self._predictor.copy(), start, prior, worth)

    def search(self, start: Array, prior: Belief) -> Solution:
        """From further away: a predictor that follows the readings closely leads the way."""
        kalman, numeric = self._predictor.copy(), self._specimen.numeric
        measures = self._readings[:, numeric.code.NU :]
        swings = np.fmax.reduce(measures, axis=0, initial=0.0) - np.fmin.reduce(measures, axis=0, initial=0.0)
        period = numeric.slowest_period(numeric.at_rest(start)) or USUAL_PERIOD
        follow_closely(kalman, self._specimen.peak, swings / 2 + ROUNDING, period)
        return self.refine(self._solve(kalman, start, prior, np.inf).belief[0], prior)

    def leaves_noise(self, solution: Solution) -> bool:
        """Whether the errors of a `refine` or a `search` are little more than the sensors' own."""
        floor = self._specimen.noise[self._specimen.numeric.code.NU :] / self._window.step
        return bool((solution.variance * self._predictor.s.noise.R < AT_NOISE * floor).all())

    @cached_property
    def _predictor(self) -> CompiledFilter:
        initialiser, specimen, step = self._initialiser, self._specimen, self._window.step
        levels, inputs = initialiser.find_levels(self._readings), specimen.numeric.code.NU
        first = max(self._window.end // step - len(self._rows), 0)
        kalman = initialiser.start(first, levels, initialiser.prior, swing=specimen.peak).as_ekf()
        s = kalman.s
        s.dt, s.channels.hold = s.dt * step, s.channels.hold * (step == 1)
        s.inputs.noise[:inputs], s.noise.R = specimen.noise[:inputs] / step, specimen.residual / step
        return kalman

    def _solve(self, kalman: CompiledFilter, start: Array, prior: Belief, worth: float) -> Solution:
        hold_for_tracing(kalman, start, np.sqrt(self._initialiser.prior[1].diagonal()))
        kalman.choose_substeps(swing=self._specimen.peak)
        return least_squares(partial(self._terms, kalman), start, prior, kalman.bounds, worth)

    def _terms(self, blank: CompiledFilter, parameters: Array) -> Array | None:
        kalman = blank.copy()
        kalman.parameters[0][:] = parameters
        found = trace(kalman, self._rows)
        return found.terms if found.sound else None

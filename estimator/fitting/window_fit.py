"""Fits any model's parameters to a window of readings, by least squares on its prediction errors."""

from functools import cached_property, partial

import numpy as np

from estimator.estimates import ROUNDING, TINY, Array
from estimator.fitting.least_squares import Solution, least_squares
from estimator.fitting.predictor import follow_closely, hold_for_tracing, trace
from estimator.signals.readings import without_spikes
from estimator.signals.spectra import centred
from estimator.tuning.compiled_filter import Belief, CompiledFilter
from estimator.tuning.initialiser import AT_NOISE, USUAL_PERIOD, Initialiser
from estimator.tuning.levels import WINDOW
from estimator.tuning.motion_record import Window
from estimator.tuning.specimen import Specimen

LAGS = 4  # of the errors: enough to remove those of two modes
MOST_TERMS = 1 << 20  # bounds a fit's memory and time; of a longer window, the latest part is used


class WindowFit:
    """`specimen` gives the sizes of the states and the noise, but none of the parameters."""

    def __init__(self, window: Window, initialiser: Initialiser, specimen: Specimen) -> None:
        self._initialiser, self._specimen, model = initialiser, specimen, specimen.numeric.model
        self._window = window.latest(MOST_TERMS // (len(model.measures) * (1 + len(model.parameters))))
        self._rows, measures = self._window.rows.copy(), [sensor.column for sensor in model.measures]
        self._rows[:, measures] = without_spikes(self._rows[:, measures])  # a hammer's blow is a spike too, and stays
        if window.step > 1:  # an input that is held from each sample to the next acts half a sample late
            held = [sensor.column for sensor in model.inputs if sensor.hold]
            self._rows[:, held] -= np.gradient(self._rows[:, held], axis=0) / (2 * window.step)
        self._readings = self._window.in_si(self._rows)

    def refine(self, start: Array, prior: Belief, worth: float = np.inf, *, whiten: bool = True) -> Solution:
        """The best fit near `start`, with the model running as freely as the tracker's does."""
        return self._solve(self._predictor.copy(), start, prior, worth, whiten=whiten)

    def search(self, start: Array, prior: Belief) -> Solution:
        """From further away: a predictor that follows the readings closely leads the way."""
        kalman, numeric = self._predictor.copy(), self._specimen.numeric
        measures = centred(self._readings[:, numeric.code.NU :])
        period = numeric.slowest_period(numeric.at_rest(start)) or USUAL_PERIOD
        follow_closely(kalman, self._specimen.peak, np.abs(measures).max(axis=0) + ROUNDING, period)
        return self.refine(self._solve(kalman, start, prior, np.inf, whiten=False).belief[0], prior)

    def leaves_noise(self, parameters: Array) -> bool:
        """Whether their errors are little more than the sensors' own."""
        if (terms := self._terms(self._held(self._predictor.copy(), parameters), False, parameters)) is None:
            return False
        squares, counts = (terms[:, :, 0] ** 2).sum(axis=0), np.count_nonzero(terms[:, :, 0], axis=0)
        floor = self._specimen.noise[self._specimen.numeric.code.NU :]
        return bool((squares * self._specimen.residual <= AT_NOISE * counts * floor).all())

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

    def _solve(self, kalman: CompiledFilter, start: Array, prior: Belief, worth: float, *, whiten: bool) -> Solution:
        whiten = whiten and len(self._rows) > WINDOW and not self._specimen.numeric.model.massless  # no mode to lose
        terms = partial(self._terms, self._held(kalman, start), whiten)
        return least_squares(terms, start, prior, kalman.bounds, worth)

    def _held(self, kalman: CompiledFilter, parameters: Array) -> CompiledFilter:
        hold_for_tracing(kalman, parameters, np.sqrt(self._initialiser.prior[1].diagonal()))
        kalman.choose_substeps(swing=self._specimen.peak)
        return kalman

    def _terms(self, blank: CompiledFilter, whiten: bool, parameters: Array) -> Array | None:
        kalman = blank.copy()
        kalman.parameters[0][:] = parameters
        found = trace(kalman, self._rows)
        return None if not found.sound else _whitened(found.terms) if whiten else found.terms


def _whitened(terms: Array) -> Array:
    """Without what each channel's last errors predict of its next. Every frequency then counts by its own errors.

    A rough model would otherwise give up a weak mode altogether, for a slightly better shape of the strongest.
    """
    lagged = np.lib.stride_tricks.sliding_window_view(terms, LAGS + 1, axis=0)
    errors = lagged[:, :, 0].transpose(1, 0, 2)
    grams = errors.transpose(0, 2, 1) @ errors
    past = grams[:, :-1, :-1] + np.eye(LAGS) * (ROUNDING * grams[:, -1:, -1:] + TINY)
    weights = np.concatenate([-np.linalg.solve(past, grams[:, :-1, -1:]), np.ones((len(grams), 1, 1))], axis=1)
    return (lagged @ weights)[..., 0]

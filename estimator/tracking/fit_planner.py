"""Decides when to fit, on what, and to what end. It keeps what the fits have shown, and only reads the tracker."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array, Mode
from estimator.fitting.excitation import Excitation
from estimator.fitting.refit import AGREES, Aim, refit
from estimator.tracking.rerun import Lesson, filter_again, learn
from estimator.tracking.tracker import Tracker
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.levels import WINDOW
from estimator.tuning.motion_record import Window
from estimator.tuning.specimen import Specimen

EXACT_PERIODS, ROUGH_PERIODS = 2, 8  # of motion to learn from, if the model leaves only noise and if not
GROWTH, SLOW_GROWTH, FAST_GROWTH = 2.0, 1.3, 3.0  # between fits: usually; while searching; with every mode measured
DELAY, LONGEST_DELAY = 1 / 16, 1.0  # a fit takes effect this share of its window after it starts, and within so many s
FEWEST = 2 * WINDOW  # samples that count as a period, at least


class Job(NamedTuple):
    work: Callable[[], Lesson]
    delay: int  # samples


@dataclass
class Onset:
    """Of the motion that is being learnt from."""

    origin: int  # the first sample that a rerun takes
    sample: int  # the first of the motion
    lessons: int = 0
    fitted: bool = False  # whether the tracker has been run from a fit
    agreed: bool = False  # whether the last fit explained the readings, and changed nothing
    input_share: float = 1.0  # of the measured input noise, as the last rerun chose it


class FitPlanner:
    """Unless `fits` is on, there are only the reruns that offsets and noise need."""

    def __init__(self, tracker: Tracker, prior: Belief, *, fits: bool, measures_modes: bool = False) -> None:
        self._tracker, self.prior, self.onset = tracker, prior, Onset(0, 0)
        self.fits, self.measures_modes = fits and len(prior[0]) > 0, measures_modes
        self.anchored = False  # whether measured modes have set the parameters
        self.modes: dict[int, Mode] | None = None  # as measured since the last change, by the model's mode
        self.factor = 1.0  # the measured frequencies over the guessed ones, if the guesses had to be scaled
        self.changed_at = 0  # the sample at which the specimen last changed, or seemed to
        self._is_arriving = False  # whether motion of a new kind had just appeared at the last check
        self._excitation: Excitation | None = None  # since the last check

    def begin(self, lead_in: int) -> None:
        now = self._tracker.count
        self.onset, self.anchored, self._excitation = Onset(max(now - lead_in, 0), now), False, None

    def follow_change(self, parameters: Array, since: int) -> None:
        """The guesses no longer say where the parameters lie, nor does the motion before this sample."""
        self.prior, self.changed_at = (parameters.copy(), self._tracker.initialiser.prior[1]), since
        self.modes = self._excitation = None

    def note(self, lesson: Lesson, *, guessed: bool) -> None:
        """The prior is no longer the `guessed` one once the specimen has changed."""
        fit = lesson.fit
        self.modes = self.modes if fit.modes is None else fit.modes
        self.anchored = fit.anchored if fit.belief else self.anchored
        if fit.rescaled:
            self.prior, self.factor = fit.rescaled.prior, self.factor * (fit.rescaled.factor if guessed else 1.0)

    def specimen(self) -> Specimen:
        return self._tracker.specimen(anchored=self.anchored)

    def window(self) -> Window:
        window = self._tracker.record.window(self._tracker.count)
        return window._replace(motion=min(window.motion, self.lasted)) if self._tracker.numeric.model.inputs else window

    @property
    def lasted(self) -> int:
        """Samples since the onset."""
        return self._tracker.count - self.onset.sample

    def has_lasted(self, periods: float) -> bool:
        """In periods of the present fit, unless that is lost and has no stiffness."""
        tracker, numeric = self._tracker, self._tracker.numeric
        period = numeric.slowest_period(numeric.at_rest(tracker.kalman.parameters[0])) or 0.0
        return self.lasted >= periods * max(min(period * tracker.rate, 2 * tracker.initialiser.period), FEWEST)

    @property
    def first_fit(self) -> int:
        """Samples of motion: a period, or a second in case the guesses are far too soft."""
        return round(max(min(self._tracker.initialiser.period, self._tracker.rate), FEWEST))

    @property
    def has_found(self) -> bool:
        """Whether the parameters are roughly the structure's."""
        return self.anchored or self._tracker.explains or (self._tracker.predicts and self._tracker.has_narrowed)

    # While learning

    def lesson(self) -> Job:
        """A fit of the motion so far once there is enough, and a rerun of it while the history holds it all."""
        tracker, onset, window = self._tracker, self.onset, self.window()
        ready = onset.lessons > 0 and tracker.has_learnt and self.lasted >= self.first_fit
        if tracker.held:
            aim, fits = Aim.MODES, window.motion >= self.first_fit
        else:
            lost = self.measures_modes and not self.has_found
            aim = Aim.REFINE if tracker.at_noise(sds=1) else Aim.FIND if lost else Aim.IMPROVE
            window = window.latest((tracker.count - onset.origin) // window.step + 1)._replace(motion=self.lasted)
            fits = self.fits and ready
        again = None
        if onset.origin >= tracker.history.oldest:
            recent, sizes = tracker.history.since(onset.origin), self.specimen() if ready else None
            again = partial(filter_again, recent, onset.origin, sizes, onset.input_share, hold=tracker.held)
            if tracker.numeric.model.states_that_are("input"):
                again = partial(again, intensity=tracker.kalman.s.model.q.copy())
        knows_levels = bool(tracker.levels and tracker.levels.rest)
        always = tracker.initialiser.automatic and not (knows_levels and onset.fitted)
        return self._job(window if fits else None, aim, again, always=always or not fits)

    def has_learnt_enough(self) -> bool:
        tracker = self._tracker
        if not self.fits:
            is_long = tracker.count - self.onset.origin > tracker.history.length // 4
            return is_long or (tracker.explains and self.has_lasted(EXACT_PERIODS))
        # A rough model needs longer if its offsets must be found in motion, or if no measured modes can check it later.
        can_be_checked = tracker.numeric.elastic and bool(tracker.levels and tracker.levels.rest)
        is_sure = self.onset.agreed and not tracker.held and (can_be_checked or tracker.at_noise())
        return self.has_found and self.has_lasted(EXACT_PERIODS if is_sure else ROUGH_PERIODS)

    def next_lesson(self) -> int:
        """Before the first fit, only levels that must be found in motion gain from another look."""
        tracker, lasted = self._tracker, self.lasted
        if tracker.held or lasted >= self.first_fit:
            wait = (SLOW_GROWTH if tracker.held or (self.fits and not self.has_found) else GROWTH) * lasted
        elif tracker.initialiser.automatic and not (tracker.levels and tracker.levels.rest):
            wait = min(GROWTH**2 * lasted, self.first_fit)
        else:
            wait = self.first_fit
        return max(self.onset.sample + round(wait), tracker.count + WINDOW)

    # While watching

    def check(self, aim: Aim) -> Job | None:
        """None unless the motion holds enough that the last check did not see."""
        tracker, last, window = self._tracker, self._excitation, self.window()
        motion = min(window.motion, tracker.count - self.changed_at)
        window = window.latest((tracker.count - self.changed_at) // window.step + 1)._replace(motion=motion)
        if last is None:
            periods = EXACT_PERIODS if aim is Aim.RECOVER else ROUGH_PERIODS
            is_new = window.motion >= periods * self.specimen().period * tracker.rate
        elif aim is Aim.MODES:
            is_new = window.motion - last.motion >= (SLOW_GROWTH - 1) * min(last.motion, tracker.record.span)
        elif self.modes is not None and 2 * len(self.modes) >= tracker.numeric.model.vibrating:
            growth = SLOW_GROWTH if self._has_strayed(self.modes) else FAST_GROWTH if self.anchored else math.inf
            is_new = window.motion >= growth * last.motion
        elif aim is Aim.RECOVER or window.motion - last.motion >= ROUGH_PERIODS * tracker.initialiser.period:
            # Some modes are still to be measured. One that has only just been excited may not be until it has rung.
            growth, again = last.growth(window), self._is_arriving
            is_new, self._is_arriving = again or growth > GROWTH, growth > GROWTH * window.motion / last.motion
        else:
            is_new = False
        if not is_new:
            return None
        self._excitation = Excitation(window, [sensor.column for sensor in tracker.numeric.model.measures])
        return self._job(window, aim, None, always=False)

    def _has_strayed(self, measured: dict[int, Mode]) -> bool:
        """Stronger motion can pull a rough fit away from modes that it once agreed with."""
        numeric = self._tracker.numeric
        now = np.sort(numeric.poles(numeric.at_rest(self._tracker.kalman.parameters[0]), oscillating=True)) / math.tau
        return any(j >= len(now) or abs(now[j] / mode.frequency - 1) > AGREES for j, mode in measured.items())

    def next_check(self) -> int:
        """Samples until it is worth asking again. A mode that has just been excited needs some periods to ring."""
        tracker = self._tracker
        return round(
            max(min(tracker.record.motion / ROUGH_PERIODS, ROUGH_PERIODS * tracker.initialiser.period), 2 * FEWEST)
        )

    def _job(self, window: Window | None, aim: Aim, again: partial | None, *, always: bool) -> Job:
        tracker, specimen = self._tracker, self.specimen()
        fit = window and partial(refit, window, specimen, tracker.initialiser, self.prior, aim)
        prior = specimen.belief if tracker.held and self.anchored else self.prior
        motion, span = (window.motion * (not tracker.held), len(window.rows) * window.step) if window else (0, 0)
        delay = int(min(DELAY * span, LONGEST_DELAY * tracker.rate, tracker.history.length // 4))
        return Job(partial(learn, fit, specimen, tracker.initialiser, prior, motion, again, always=always), delay)

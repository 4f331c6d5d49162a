"""The stage that holds a fit against the modes that the readings show, and corrects it where they differ.

- A filter that started from guesses far out is started again from the measured modes.
- A rough model's best fit in time may miss a frequency, since it trades that against what it cannot match. The
  measured modes then give the parameters.
- With no measured input they always do: a filter cannot tell unknown forces from damping.
"""

import numpy as np

from estimator.damage.residuals import Specimen
from estimator.estimates import Array, Event, Mode
from estimator.fitting import modal_fit as matching
from estimator.fitting.modal_fit import Measured, ModalFit
from estimator.signals.spectra import centred
from estimator.tracking.coordinator import Supervisor
from estimator.tuning.motion_record import MotionRecord
from estimator.tuning.unknown_forces import is_output_only

FEWEST = 200  # samples that modes are measured from
PERIODS = 16  # of motion before a fit that predicts the readings is checked
SEARCH = 512  # samples of it, at most, before one that does not: its periods mean nothing
GROWTH = 1.3  # of the record between measurements, while they give the parameters
NEW_MOTION = 2.0, 3.0  # times the energy so far, in some direction: with modes still to measure, and without
RINGING = 8  # periods to let it build up
AGREES = 0.008  # share of a frequency
LOST = 0.15  # a filter that misses one by this share has not found the structure
ABOVE = 2.0  # times the model's highest frequency
# A mode with less than this share of the response, and two of the model's within this share of it, may be their blend.
FAINT, CROWDED = 0.01, 0.05
MOST_RESTARTS = 2
SIZED = 0.015  # share of a parameter to which its change is known


class ModalCheck:
    task = "the comparison with the measured modes"

    def __init__(self, supervisor: Supervisor, record: MotionRecord) -> None:
        model, self._record = supervisor.numeric.model, record
        self.output_only = is_output_only(model) and supervisor.numeric.linear
        self.factor = 1.0  # the measured frequencies over the guessed ones, if the guesses had to be scaled
        self.measured: dict[int, Mode] = {}  # by the model's mode, since the specimen last changed
        self._columns = [sensor.column for sensor in model.measures]
        self._restarts = self._checked = self._motion = 0
        self._complete = self._near = False  # at the last check: every mode was measured; none was far off
        self._arriving = False  # whether motion of a new kind had just appeared
        self._period = 0.0  # samples, of the fit's slowest mode
        self._energy: Array | None = None  # the readings' Gram matrix at the last check; None: it settled the matter
        self.due = FEWEST
        if self.output_only:
            supervisor.hold(supervisor.warmup.prior)

    @property
    def has_measured(self) -> bool:
        """Whether modes have been sought since the specimen last changed."""
        return self._checked > 0

    def run(self, supervisor: Supervisor) -> None:
        motion, period = self._record.motion, supervisor.initialiser.period
        self.due = supervisor.count + int(max(min(motion / 8, RINGING * period), FEWEST / 2))
        if motion < self._motion:  # the specimen has changed, or the filter has started afresh
            self._checked, self._energy, self._period, self.measured = 0, None, 0.0, {}
        self._motion = motion
        if motion >= FEWEST * self._record.step and self._is_due(supervisor, motion):
            self._checked = motion
            self._check(supervisor, self._record.rows(supervisor))

    def _is_due(self, supervisor: Supervisor, motion: int) -> bool:
        kalman, warmup = supervisor.kalman, supervisor.warmup
        if self.output_only:
            return motion >= self._checked + (GROWTH - 1) * min(self._checked, self._record.span)
        if not self._has_found(supervisor):
            searched = motion >= min(PERIODS * supervisor.initialiser.period, SEARCH) and warmup.rounds > 2
            return searched and self._restarts < MOST_RESTARTS and motion >= 2 * self._checked
        if not (supervisor.misfits and supervisor.numeric.linear):
            return False
        if not self._checked:
            self._period = self._period or (supervisor.numeric.slowest_period(kalman.z) or 0.0) * supervisor.rate
            return motion >= PERIODS * self._period
        if motion < self._checked + RINGING * supervisor.initialiser.period:
            return False
        if self._energy is None:
            return motion >= GROWTH * self._checked and self._has_strayed(supervisor)
        growth = np.linalg.eigvals(np.linalg.solve(self._energy, self._gram(self._record.rows(supervisor)))).real.max()
        # A mode that has only just been excited may not be measurable until it has rung for a while.
        again, self._arriving = self._arriving and not self._complete, growth > NEW_MOTION[0] * motion / self._checked
        return bool(again or growth > NEW_MOTION[self._complete])

    def _has_strayed(self, supervisor: Supervisor) -> bool:
        """Stronger motion can pull a rough fit away from modes that it once agreed with."""
        numeric = supervisor.numeric
        now = matching.model_modes(numeric, supervisor.kalman.parameters[0], np.ones(len(self._columns))).frequency
        return any(j >= len(now) or abs(now[j] / mode.frequency - 1) > 2 * AGREES for j, mode in self.measured.items())

    def _has_found(self, supervisor: Supervisor) -> bool:
        """Between a sweep's resonances, a rough fit of the right structure predicts little."""
        return supervisor.measured or supervisor.predicts or self._near

    def _gram(self, rows: Array) -> Array:
        """Of the measures and their differences, so that one sensor tells frequencies apart too."""
        values = centred(rows[:, self._columns])
        values = np.hstack([values[2:], np.diff(values, axis=0)[1:], np.diff(values, 2, axis=0)])
        gram = values.T @ values
        return gram + np.diag(1e-6 * gram.diagonal() + 1e-300)

    def _check(self, supervisor: Supervisor, rows: Array) -> None:
        numeric, mean = supervisor.numeric, supervisor.kalman.parameters[0].copy()
        top = None
        if self._has_found(supervisor) and not self.output_only:  # modes far above the model's are then of no use
            top = ABOVE * numeric.poles(numeric.at_rest(mean)).max() / (2 * np.pi)
        measured = matching.measure(numeric, rows, supervisor.rate / self._record.step, top)
        worst, complete = self._compare(supervisor, measured, mean)
        self._complete, self._near = complete, bool(self.measured) and worst < LOST
        self._energy = None if complete and worst < AGREES and not supervisor.held else self._gram(rows)
        if not len(measured.shares) or (worst < AGREES and not supervisor.held):
            return
        fit = self._fit(supervisor, measured, mean)
        if fit is None or (left := _worst_miss(supervisor, measured, fit.belief[0])) > max(worst / 2, AGREES):
            return
        self._note_scaling(supervisor, fit)
        lost = worst > LOST and not (self.output_only or supervisor.measured or supervisor.before_change)
        if lost and self._restarts < MOST_RESTARTS:
            self._restarts, self._checked, self._period = self._restarts + 1, 0, 0.0
            supervisor.start_again((fit.belief[0], fit.prior[1]))
        elif numeric.linear and (self.output_only or supervisor.misfits) and left < LOST:
            if fit.factor != 1:
                supervisor.initialiser = supervisor.initialiser.with_prior(fit.prior)
            supervisor.hold(fit.belief, measured=True)
            self._compare(supervisor, measured, fit.belief[0])

    def _fit(self, supervisor: Supervisor, measured: Measured, mean: Array) -> ModalFit | None:
        numeric, prior = supervisor.numeric, supervisor.initialiser.prior
        if not supervisor.before_change:
            return matching.fit_to_modes(numeric, measured, prior, mean)
        # The guesses no longer say where the parameters lie. The measured change does, unless the modes contradict it.
        units = Specimen.of(supervisor.kalman, 1.0).units()
        sized = np.diag(np.where(units == np.abs(mean), (SIZED * units) ** 2, prior[1].diagonal()))
        near = None if self.output_only else matching.fit_to_modes(numeric, measured, (mean, sized), mean)
        if near and _worst_miss(supervisor, measured, near.belief[0]) < 2 * AGREES:
            return near
        return matching.fit_to_modes(numeric, measured, (mean, prior[1]), mean)

    def _compare(self, supervisor: Supervisor, measured: Measured, parameters: Array) -> tuple[float, bool]:
        """Note the measured modes. Returns the worst miss, and whether every mode of the model was measured."""
        own, model = measured.modes, matching.model_modes(supervisor.numeric, parameters, measured.scale)
        pairs = matching.pair(measured, model)
        sds = measured.frequency_sd * own.frequency, measured.damping_sd * own.damping
        self.measured = {j: Mode(own.frequency[i], own.damping[i], sds[0][i], sds[1][i]) for i, j in pairs.items()}
        return _worst_miss(supervisor, measured, parameters), len(pairs) == len(model.frequency)

    def _note_scaling(self, supervisor: Supervisor, fit: ModalFit) -> None:
        if fit.factor != 1:
            self.factor *= fit.factor
            supervisor.events.append(Event("guess", supervisor.time, scaling_advice(self.factor)))


def scaling_advice(factor: float) -> str:
    ratio, way = max(factor, 1 / factor), "higher" if factor > 1 else "lower"
    slip = "Check the masses, the guesses and the sample rate."
    if abs(np.log(ratio**2 / 1000)) < np.log(2.2):
        wrong = "masses in grams, or stiffnesses in kN/m" if factor > 1 else "masses in tonnes"
        slip = f"That is what {wrong} would give: the rig file takes kg and N/m."
    return (
        f"The measured modes are about {ratio:.2g} times {way} than the guesses give, so the fit began again from"
        f" them. {slip} Unless a force is measured, each stiffness is only as right as the masses."
    )


def _beyond(miss: float, sd: float) -> float:
    """What chance does not account for."""
    return float(np.sqrt(max(miss**2 - 4 * sd**2, 0.0)))


def _worst_miss(supervisor: Supervisor, measured: Measured, parameters: Array) -> float:
    """The share by which the model misses a measured frequency, at worst; 1 if it has no mode for a main one."""
    own, model = measured.modes, matching.model_modes(supervisor.numeric, parameters, measured.scale)
    pairs = matching.pair(measured, model)
    if matching.astray(own.frequency, measured.shares, model.frequency, pairs):
        return 1.0
    crowded = (np.abs(model.frequency / own.frequency[:, None] - 1) < CROWDED).sum(axis=1) > 1
    pairs = {i: j for i, j in pairs.items() if not (crowded[i] and measured.shares[i] < FAINT)}
    misses = (_beyond(model.frequency[j] / own.frequency[i] - 1, measured.frequency_sd[i]) for i, j in pairs.items())
    return max(misses, default=0.0)

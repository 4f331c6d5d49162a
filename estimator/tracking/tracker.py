"""The fast part: it takes every sample through the compiled filters, and is the only writer of their memory."""

import math
from collections import deque

import numpy as np

from estimator.demands.motion_filter import MotionFilter
from estimator.estimates import TINY, Array, Event
from estimator.kernels.common.flags import DIVERGED
from estimator.tracking.rerun import Rerun
from estimator.tuning import screening
from estimator.tuning.compiled_filter import NO_OUTPUT, REFIT, Belief, CompiledFilter
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import AT_NOISE, EXPLAINED, SURGE, Initialiser
from estimator.tuning.levels import WINDOW, Levels
from estimator.tuning.motion_record import MotionRecord
from estimator.tuning.specimen import Specimen
from estimator.tuning.unknown_forces import unit_response

NARROWED = 0.25  # a filter has learnt something once a parameter's variance is below this share of the prior's
ALARM = 40.0  # of the innovations' cumulative excess; white ones reach it about once in a million samples
SURPRISE = 3.0  # times their usual variance, for the latest residuals
CAUTIOUS_SUBSTEPS = 16  # the most that repeated divergences can force on a filter


class Tracker:
    """`kalman` finds the parameters. Behind it, `motion` finds a rough model's states, and the demands."""

    def __init__(self, initialiser: Initialiser, belief: Belief) -> None:
        self.numeric, self.rate = initialiser.blank.numeric, 1 / float(initialiser.blank.s.dt)
        self.initialiser, model = initialiser, self.numeric.model
        self.history = SampleHistory(model)
        self.record = MotionRecord(model, self.history, self.rate)
        self.motion: MotionFilter | None = None
        self.events: list[Event] = []
        self.levels: Levels | None = None  # once more than one reading has shown them
        self.kalman: CompiledFilter
        self.count = 0
        self.valid_from = 0  # innovations before this sample came from other parameters, or from the start's transient
        self.knew_noise = True  # when the filter last diverged
        self.held = False  # whether the filter is kept from learning the parameters
        self._fitted_for = np.zeros(len(model.names))  # the peaks and parameters that the step size was chosen for
        self._saved: deque[bytes] = deque(maxlen=2)
        self._least_substeps, self._forces = 1, (np.zeros(0), np.zeros(0), np.zeros(0))
        self.begin(np.zeros((1, len(model.sensors))), belief)

    # Every sample

    def take(self, rows: Array, out: Array, extras: Array, *, follow: bool) -> int:
        """Filter C-ordered float64 rows until a flag is raised. Returns how many it took.

        `out` gets the estimates, unless it holds another filter's for the motion filter to `follow`.
        """
        own = NO_OUTPUT if follow else out
        taken = self.kalman.run(rows, self.history.ring, own)
        self.count = self.history.end = self.count + taken
        if self.kalman.flags[0] & DIVERGED:
            self._recover(own[taken - 1 : taken])
        if self.motion:
            self.events += self.motion.take(rows[:taken], out, extras)
        return taken

    def step(self, row: Array, out: Array, extras: Array) -> int:
        """`take` for one row, in half the time. Returns the flags."""
        kalman = self.kalman
        self.count += kalman.kernel(kalman.memory, row, self.history.ring, out)
        if flags := kalman.flags[0]:
            self.history.end = self.count
            if flags & DIVERGED:
                self._recover(out)
        if self.motion and (events := self.motion.step(row, out, extras)):
            self.events += events
        return flags

    def _recover(self, last_output: Array) -> None:
        """Go on from a saved copy's parameters and offsets, with the motion unknown. The flag stays raised."""
        now, kalman, energy = self.count, self.kalman.copy(self._saved[0]), self.kalman.s.activity.energy
        s = kalman.s
        kalman.forget_motion(keep_mean=False)
        s.first = s.count = self.valid_from = now
        s.inputs.unbroken, s.activity.wait = 0, WINDOW
        kalman.choose_substeps(self._least_substeps)
        # A channel that had never changed, as in a simulated rest, has shown no noise.
        found = self.levels
        self.knew_noise = not (found and ((found.variance <= found.round_off) & (energy > found.round_off)).any())
        self._switch_to(kalman)
        s.flags, self.history.innovations(now - 1, now)[:] = DIVERGED, np.nan
        if len(last_output):
            reported, unknown = self.numeric.parameters.stop, np.full(len(s.noise.R), np.nan)
            last_output[0] = np.concatenate([kalman.z[:reported], np.diag(kalman.P)[:reported], unknown])

    # What the coordinator may change

    def begin(self, row: Array, belief: Belief) -> None:
        initialiser = self.initialiser
        kalman = initialiser.start(0, initialiser.find_levels(self.history.in_si(row)), belief)
        kalman.s.activity.wait = WINDOW * initialiser.automatic  # one reading says too little
        self._switch_to(kalman)

    def take_flags(self) -> int:
        """Each is raised once, until it is armed again."""
        flags, self.kalman.flags[0] = self.kalman.flags[0], 0
        return flags

    def adopt(self, rerun: Rerun) -> bool:
        """Go on with this filter, once it has caught up. Returns False if it diverges."""
        kalman, history, first = rerun.kalman, self.history, rerun.first
        stop, later = kalman.count, history.since(rerun.kalman.count)
        if not later.replay(kalman, self.count):
            return False
        history.adopt(rerun.history, max(first, history.oldest), stop)
        history.adopt(later, stop, self.count)
        self.levels, self.valid_from = rerun.levels, (self.count + 3 * first) // 4  # even a good start has a transient
        self._switch_to(kalman)
        return True

    def set_parameters(self, belief: Belief, *, keep_evidence: bool = False, hold: bool = False) -> None:
        """Go on from other parameters, and find the motion afresh. With `hold`, they stand until the next."""
        kalman = self.kalman.copy()
        kalman.set_parameters(belief, hold=self.held or hold)
        kalman.forget_motion(keep_mean=True)
        kalman.s.noise.earlier = kalman.s.noise.R
        if not keep_evidence:
            kalman.s.noise.evidence = 1.0
        self.valid_from = self.count
        self._switch_to(kalman)

    def start_afresh(self, belief: Belief, *, diverged: bool = False) -> None:
        """Go on from this prior. A filter that has `diverged` may need shorter steps."""
        kalman = self.kalman.copy()
        kalman.set_parameters(belief, hold=self.held)
        kalman.s.reporting.inflation, kalman.s.activity.surge = 1.0, math.inf
        if diverged:
            self._least_substeps = min(2 * int(kalman.s.model.substeps), CAUTIOUS_SUBSTEPS)
        kalman.choose_substeps(self._least_substeps)
        self.valid_from = self.count
        self._switch_to(kalman)

    def close_hinges(self) -> None:
        """Once the springs hold what a degrading law has lost, the law starts again, or that would count twice."""
        if self.numeric.model.states_that_are("excursion"):
            hinges = self.numeric.model.states_that_are("plastic", "excursion")
            self.kalman.z[hinges] = self.kalman.s.health.peak[hinges] = 0.0
            self.kalman.P[hinges] = self.kalman.P[:, hinges] = 0.0

    def hold_parameters(self) -> None:
        self.held = self.kalman.s.model.held = True

    def arm_surge(self, armed: bool, *, at_rest: bool = False) -> None:
        """SURGE is raised when a rig at rest moves, or when one in motion moves far more."""
        activity = self.kalman.s.activity
        usual = np.maximum(activity.energy, np.maximum(self.levels.variance if self.levels else 0.0, activity.quiet))
        activity.surge = math.inf if not armed else 2 * activity.quiet if at_rest else SURGE * usual

    def arm_surprise(self, armed: bool) -> None:
        """SURPRISE is raised when the innovations have been too large for too long."""
        health = self.kalman.s.health
        if armed and health.alarm > ALARM:
            health.excess, health.calm = 0.0, self.count
        health.alarm = ALARM if armed else math.inf

    def widen(self, states: float, parameters: float) -> None:
        """Multiply the stated variances by these, the parameters' up to their prior's."""
        s, part = self.kalman.s, self.numeric.parameters
        room = s.model.ceiling[part] / np.maximum(self.kalman.parameters[1].diagonal(), TINY)
        s.reporting.inflation[: self.numeric.nx], s.reporting.inflation[part] = states, room.clip(1.0, parameters)

    def sustain_motion(self) -> None:
        """For an input that is not measured: set just enough process noise to keep up the motion that is seen."""
        s, mean, (fitted_for, intensity, response) = self.kalman.s, self.kalman.parameters[0], self._forces
        if not len(response) or (np.abs(mean - fitted_for) > REFIT * np.abs(mean)).any():
            _, intensity, response = self._forces = mean.copy(), *unit_response(self.numeric, mean)
        if (seen := response > 0).any():
            s.model.q = intensity * np.median(s.activity.energy[self.numeric.code.NU :][seen] / response[seen])
            if s.model.q.sum() > s.model.strongest.sum():
                s.model.strongest, s.noise.strongest = s.model.q, s.noise.R

    def review(self) -> None:
        """Stronger motion, or a stiffer estimate, may need more substeps. Finding out takes an eigenvalue problem."""
        kalman = self.kalman
        self.initialiser.lower_noise(kalman)
        sizes = np.abs(np.concatenate([kalman.s.health.peak, kalman.parameters[0]]))
        if (np.abs(sizes - self._fitted_for) > REFIT * self._fitted_for).any():
            kalman.choose_substeps(self._least_substeps)
            self._fitted_for = sizes
        self._saved.append(kalman.save())

    def keep_motion(self) -> None:
        self.record.take(self.count, moving=bool(self.kalman.s.activity.moving))
        if self.record.is_full:
            self.record.make_room(self.specimen().fastest)

    def _switch_to(self, kalman: CompiledFilter) -> None:
        if self.count:  # a rerun takes readings that have been screened already
            kalman.s.raw["screen"] = self.kalman.s.screen.raw
        if self.count and self.numeric.model.states_that_are("input"):
            kalman.s.model.q = self.kalman.s.model.q
        if self.levels:
            screening.arm(kalman.s.screen, self.numeric.model, self.levels, self.initialiser.period)
        self.kalman = kalman
        self._fitted_for[:] = 0.0
        kalman.s.health.alarm = math.inf
        self._saved.clear()
        self._saved.append(kalman.save())

    # What anyone may read

    @property
    def time(self) -> float:
        """Of the latest sample, in s."""
        return (self.count - 1) / self.rate

    def rows(self, first: int) -> Array:
        """A copy of the readings since this sample, as they came."""
        return self.history.rows(first, self.count)[:, : len(self.numeric.model.sensors)].copy()

    def specimen(self, *, anchored: bool = False) -> Specimen:
        kalman, numeric = self.kalman, self.numeric
        s, z = kalman.s, kalman.z.copy()
        z[: numeric.nx] = 0.0
        noise = np.concatenate([s.inputs.noise[: numeric.code.NU], self.floor()])
        doubt = kalman.parameters[1].copy(), s.reporting.inflation[numeric.parameters].copy()
        period = self.initialiser.period / self.rate
        return Specimen(numeric, z, *doubt, s.health.peak + TINY, noise, s.noise.R.copy(), period, anchored)

    def floor(self, sds: float = 0.0) -> Array:
        """The variance of each measure's own noise, as given or found at rest; or so many `sds` above that."""
        found, noise = self.levels, self.kalman.s.noise
        measured = found.noise[self.numeric.code.NU :] * (1 + sds * found.noise_error) if found else 0.0
        return np.maximum(measured * (noise.share == 1), noise.least)

    def at_noise(self, sds: float = 0.0) -> bool:
        return bool((self.kalman.s.noise.residual < AT_NOISE * self.floor(sds)).all())

    @property
    def has_learnt(self) -> bool:
        """Whether there has been any motion to learn from."""
        return bool(self.kalman.s.noise.evidence)

    @property
    def is_surprised(self) -> bool:
        noise = self.kalman.s.noise
        return bool((noise.burst > SURPRISE * noise.R).any())

    @property
    def predicts(self) -> bool:
        """Whether the filter predicts some reading of the present motion well."""
        s = self.kalman.s
        return bool((EXPLAINED * s.activity.energy[self.numeric.code.NU :] > s.noise.R).any())

    @property
    def has_narrowed(self) -> bool:
        narrowed = self.kalman.parameters[1].diagonal() < NARROWED * self.initialiser.prior[1].diagonal()
        return bool(narrowed.any() or not len(narrowed))

    @property
    def explains(self) -> bool:
        """Whether it has learnt something, and predicted some reading well when the levels were found."""
        if self.levels is None:
            return False
        fits = EXPLAINED * self.levels.variance[self.numeric.code.NU :] > self.kalman.s.noise.R
        return bool(fits.any()) and self.has_narrowed

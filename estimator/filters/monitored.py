"""A filter with the monitoring around it. This is what a rig builds."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from estimator import errors
from estimator.compiler.modes import find_modes
from estimator.damage.monitor import ChangeMonitor
from estimator.damage.reference import Reference
from estimator.demands.motion_filter import MotionFilter
from estimator.estimates import AmplitudeDependence, Demands, Estimate, Estimates, Event, Mode, Verdict
from estimator.fitting.refit import scaling_advice
from estimator.models.description import in_order
from estimator.tracking.agenda import Task
from estimator.tracking.coordinator import Coordinator
from estimator.tracking.tracker import Tracker
from estimator.tuning.unknown_forces import is_output_only
from estimator.verdict import grades
from estimator.verdict.assessment import Evidence, RunningAssessment, assess
from estimator.verdict.grades import Fault

Figure = TypeVar("Figure")

# A joint that dissipates by slipping also stiffens as the motion fades. So a rough model's frequencies are no surer
# than this share of its first mode's damping ratio.
SLIP = 0.1
# The sd of a rough model's frequency that the record does not show, as found on imperfect frames under narrow bands
# and sine waves. The lowest is the surer, since slow motion at any frequency tells of it.
UNSEEN_LOWEST, UNSEEN_HIGHER = 0.02, 0.05


class MonitoredFilter:
    """It only reads: the coordinator does the monitoring."""

    KERNELS = ("motion_step", "ekf")  # that it needs, whatever the filter

    def __init__(self, inner: Any) -> None:
        self.inner = inner
        self.coordinator: Coordinator = inner.coordinator
        self.tracker: Tracker = inner.tracker
        self.events: list[Event] = inner.events
        self.motion = MotionFilter(self.tracker.kalman, particles=hasattr(inner, "cloud"))
        self.tracker.numeric.kernels("ekf")  # the jobs run it too, and must not wait for the compiler in mid-run
        self.coordinator.monitor(self.motion, changes=inner.options.changes)
        self._reference: Reference | None = None
        self._assessment = RunningAssessment(self.tracker.rate)

    def __getattr__(self, name: str) -> Any:
        """What belongs to one kind of filter."""
        if name == "inner" or name.startswith("__"):  # asked while being unpickled
            raise AttributeError(name)
        found = getattr(self.inner, name)
        return self._again if name == "again" else found

    def _again(self, weight: float) -> Self:
        fresh = type(self)(self.inner.again(weight))
        fresh.compare_with(self._reference)
        return fresh

    def as_reference(self) -> Reference | None:
        """The baseline that this run has measured, for other runs' filters. None if there is none yet."""
        specimen, levels = self.coordinator.planner.specimen(), self.tracker.kalman.s.activity.level
        return self._of_changes(
            lambda changes: changes.as_reference(specimen, self.coordinator.planner.window(), levels)
        )

    def compare_with(self, reference: Reference | None) -> None:
        """Before the first sample: measure changes against another run of the same model, at the same rate."""
        self._reference = reference
        if self.coordinator.changes:
            self.coordinator.changes.reference = reference

    def set_baseline(self) -> None:
        """Take the specimen as healthy from now on. It is learnt afresh from its next motion, which is the baseline."""
        self.coordinator.set_baseline()

    def _of_changes(self, figure: Callable[[ChangeMonitor], Figure]) -> Figure | None:
        """A figure of the change monitor's, unless that has stopped or cannot work it out."""
        changes = self.coordinator.changes
        try:
            return figure(changes) if changes and Task.DAMAGE not in self.coordinator.agenda.failed else None
        except errors.NUMERICAL:
            return None

    def step(self, row: ArrayLike) -> None:
        self.inner.step(in_order(row, self.inner.model) if hasattr(row, "keys") else row)

    def process(self, rows: ArrayLike) -> Estimates:
        return self.inner.process(rows)

    @property
    def states(self) -> dict[str, Estimate]:
        return self.motion.states(self.inner.states)

    @property
    def demands(self) -> Demands | None:
        return None if Task.DEMANDS in self.coordinator.agenda.failed else self.motion.demands

    @property
    def parameters(self) -> dict[str, Estimate]:
        coordinator, found = self.coordinator, self.inner.parameters
        # The tracker is the more precise on an exact model, and the measured modes are with no input to predict from.
        precise = (
            coordinator.planner.anchored if self.tracker.held else coordinator.was_exact and self.tracker.at_noise()
        )
        change = self._of_changes(lambda changes: changes.change(coordinator.planner.specimen(), precise=precise))
        if change is None:
            return found
        return {
            name: dataclasses.replace(estimate, change=share, change_sd=sd)
            for (name, estimate), share, sd in zip(found.items(), *(part.tolist() for part in change), strict=True)
        }

    @property
    def modes(self) -> list[Mode]:
        """On a rough fit, their sd allow for what the model misses."""
        modes, coordinator, rough = self.inner.modes, self.coordinator, self._is_rough
        measured = (
            coordinator.planner.modes if coordinator.planner.modes and (rough or coordinator.planner.anchored) else {}
        )
        # A particle filter's own doubts, and coarse sampling, are not errors that the monitoring can size.
        bound = (
            any(found.sd_is_lower_bound for found in self.inner.parameters.values())
            and not coordinator.planner.anchored
        )
        bound &= not rough or bool(self.coordinator.misfit.undersampled) or hasattr(self.inner, "cloud")
        widened, drifts = [], self._drifts(len(modes)) if rough else [0.0] * len(modes)
        for j in self._unseen(len(modes)):
            drifts[j] = math.hypot(drifts[j], UNSEEN_HIGHER if j else UNSEEN_LOWEST)
        for j, mode in enumerate(modes):
            sds = (
                _beside(mode, measured[j])
                if j in measured
                else (mode.frequency_sd, math.hypot(mode.damping_sd, rough * mode.damping / 2))
            )
            shift = mode.frequency * math.hypot(rough * SLIP * min(modes[0].damping, 0.05), drifts[j])
            sds, unchecked = (math.hypot(sds[0], shift), sds[1]), bound or (rough and j not in measured)
            widened.append(
                dataclasses.replace(mode, frequency_sd=sds[0], damping_sd=sds[1], sd_is_lower_bound=unchecked)
            )
        return widened

    @property
    def _is_rough(self) -> bool:
        """Whether the model misses some of the response to a measured input."""
        return bool(self.coordinator.misfit.channels and self.inner.model.inputs)

    def _unseen(self, count: int) -> list[int]:
        """Which of a rough linear fit's modes were sought in the readings, and not found."""
        if (measured := self.coordinator.planner.modes) is None or not (self._is_rough and self.tracker.numeric.linear):
            return []
        return [j for j in range(count) if j not in measured]

    def _drifts(self, count: int) -> list[float]:
        """Per mode, the share by which its frequency may now differ from the fit's, which is an average over time."""
        covariance, kalman = self._of_changes(ChangeMonitor.unresolved), self.tracker.kalman
        modes = [] if covariance is None else find_modes(kalman.numeric, kalman.parameters[0], covariance)
        return [mode.frequency_sd / mode.frequency for mode in modes] if len(modes) == count else [0.0] * count

    @property
    def nis(self) -> float | None:
        return self.inner.nis

    @property
    def diagnostics(self) -> dict[str, float]:
        return self.inner.diagnostics

    @property
    def amplitude_dependence(self) -> AmplitudeDependence | None:
        return self._of_changes(ChangeMonitor.amplitude_dependence)

    def verdict(self, *, final: bool = True, wait: bool = True) -> Verdict:
        """Unless it is `final`, a fit that is still being found is `learning`, and the slow checks may be old.

        If it need not `wait` either, those checks are made on another thread, and count once they are done.
        """
        coordinator, tracker, parameters = self.coordinator, self.tracker, self.parameters
        faults = grades.uninformed(tracker.kalman.parameters[1], np.sqrt(tracker.initialiser.prior[1].diagonal()))
        if not final and (
            faults or not ((tracker.has_learnt and coordinator.has_settled) or coordinator.planner.anchored)
        ):
            return Verdict("learning", ["The filter needs more of the specimen's motion."])
        faults += self._known_faults(parameters)
        gather = functools.partial(self._evidence, parameters, suspect=bool(faults))
        motion, period = tracker.record.motion, tracker.initialiser.period
        found = assess(gather()) if final else self._assessment.update(motion, period, gather, wait=wait)
        return grades.graded(faults + found.faults, found.unexplained)

    def _evidence(self, parameters: dict[str, Estimate], *, suspect: bool) -> Evidence:
        tracker, window = self.tracker, self.coordinator.planner.window()
        rows = window.rows[: None if window.motion else 0]
        return Evidence(
            tracker.numeric.model,
            np.array([found.mean for found in parameters.values()]),
            rows,
            window.rate,
            start=window.end / tracker.rate - len(rows) / window.rate,
            output_only=is_output_only(tracker.numeric.model),
            doubted=(suspect or not tracker.at_noise()) and (tracker.numeric.linear or not tracker.explains),
        )

    def _known_faults(self, parameters: dict[str, Estimate]) -> list[Fault]:
        """What the coordinator has found on the way."""
        coordinator, changes = self.coordinator, self.coordinator.changes
        faults = [grades.stopped(task.value) for task in coordinator.agenda.failed]
        if abs(math.log(coordinator.planner.factor)) > math.log(3):
            faults.append(Fault("rough", scaling_advice(coordinator.planner.factor)))
        if self.coordinator.misfit.channels:
            faults.append(grades.misfit(self.coordinator.misfit.channels))
            modes = self.inner.modes
            faults += grades.unseen([modes[j].frequency for j in self._unseen(len(modes))])
        elif coordinator.planner.anchored:
            cure = "" if self.inner.model.inputs else " Measure the input to check the model more closely."
            faults.append(Fault("rough", f"The parameters come from the measured modes, so trust those.{cure}"))
        if changes and (coordinator.misfit.channels or changes.reference) and (seconds := changes.seconds_unwatched):
            reason = f"For {seconds:.0f} s the motion was unlike the baseline's, so a change could have been missed."
            faults.append(Fault("rough", f"{reason} Begin the run with broadband noise, and check for dropouts."))
        faults += [Fault("rough", event.message) for event in self.coordinator.misfit.undersampled or []]
        if not faults and any(found.sd_is_lower_bound for found in parameters.values()):
            faults.append(Fault("rough", "This filter's sd are only lower bounds. Compare its result with 'ekf'."))
        return faults


def _beside(mode: Mode, measured: Mode) -> tuple[float, float]:
    """The sd of a model's frequency and damping, given how far they lie from the measured ones."""
    frequency = max(abs(mode.frequency - measured.frequency), min(mode.frequency_sd, measured.frequency_sd))
    return frequency, math.hypot(mode.damping_sd, mode.damping - measured.damping, measured.damping_sd / 2)

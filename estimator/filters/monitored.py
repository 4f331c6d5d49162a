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
from estimator.models.description import in_order
from estimator.tracking.coordinator import Stage
from estimator.tracking.modal_check import ModalCheck, scaling_advice
from estimator.tracking.process_noise import UnknownForces
from estimator.tracking.restart import Restart
from estimator.tuning.motion_record import MotionRecord
from estimator.tuning.unknown_forces import has_unknown_forces, is_output_only
from estimator.verdict import grades as verdict
from estimator.verdict.assessment import Evidence, RunningAssessment, assess
from estimator.verdict.grades import Fault
from estimator.verdict.misfit import MisfitMonitor

Figure = TypeVar("Figure")

# A joint that dissipates by slipping also stiffens as the motion fades. So a rough model's frequencies are no surer
# than this share of its first mode's damping ratio.
SLIP = 0.1
# The sd of a rough model's frequency that the record does not show, as found on imperfect frames under narrow bands
# and sine waves. The lowest is the surer, since slow motion at any frequency tells of it.
UNSEEN_LOWEST, UNSEEN_HIGHER = 0.02, 0.05


class MonitoredFilter:
    """The monitoring runs between samples, as stages of the filter's supervisor."""

    KERNELS = ("motion_step", "ekf")  # that it needs, whatever the filter

    def __init__(self, inner: Any) -> None:
        self.inner, supervisor = inner, inner.supervisor
        self.events: list[Event] = inner.events
        self.motion = MotionFilter(supervisor.kalman, particles=hasattr(inner, "cloud"))
        self._reference: Reference | None = None
        self._modal: ModalCheck | None = None
        supervisor.numeric.kernels("ekf")  # the monitoring runs it too, and must not wait for the compiler in mid-run
        self._begin_monitoring(0)

    def _begin_monitoring(self, first: int) -> None:
        """With new stages, which know nothing of the samples before `first`."""
        inner, supervisor = self.inner, self.inner.supervisor
        self._record = MotionRecord(supervisor, first)
        self._misfit = MisfitMonitor(supervisor)
        self._changes = ChangeMonitor(supervisor, self._record, self._misfit)
        self._assessment = RunningAssessment(supervisor.rate)
        if inner.model.parameters and getattr(inner.options, "reruns", True):
            self._modal = ModalCheck(supervisor, self._record)

        stages: list[Stage] = [self._record]
        if not supervisor.held:  # forces that are not measured need not be white, so the innovations need not be
            stages.append(self._misfit)
        if has_unknown_forces(inner.model):
            stages.append(UnknownForces())
        if self._modal:
            stages.append(self._modal)
        if inner.model.parameters and inner.options.changes:
            stages.append(self._changes)
            supervisor.on_surprise = self._changes
        supervisor.failed = [task for task in supervisor.failed if task == self.motion.task]
        supervisor.use(stages)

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
        return self._of_changes(lambda: self._changes.as_reference(self.inner.supervisor))

    def compare_with(self, reference: Reference | None) -> None:
        """Before the first sample: measure changes against another run of the same model, at the same rate."""
        self._reference = self._changes.reference = reference

    def set_baseline(self) -> None:
        """Take the specimen as healthy from now on. It is learnt afresh from its next motion, which is the baseline."""
        supervisor, old = self.inner.supervisor, self._changes
        self._changes = ChangeMonitor(supervisor, self._record, self._misfit)  # it has no baseline to report on
        if not supervisor.count:
            return self._begin_monitoring(0)
        supervisor.forget_changes()
        self.motion.keep_demands(supervisor)
        others = [stage for stage in supervisor.stages if stage is not old and not isinstance(stage, Restart)]
        supervisor.use([*others, Restart(supervisor.count, self._begin_monitoring)])

    def _of_changes(self, figure: Callable[[], Figure]) -> Figure | None:
        """A figure of the change monitor's, unless that has stopped or cannot work it out."""
        try:
            return None if self._changes.task in self.inner.supervisor.failed else figure()
        except errors.NUMERICAL:
            return None

    def step(self, row: ArrayLike) -> None:
        self.motion.step(self.inner, in_order(row, self.inner.model) if hasattr(row, "keys") else row)

    def process(self, rows: ArrayLike) -> Estimates:
        return self.motion.process(self.inner, rows)

    @property
    def states(self) -> dict[str, Estimate]:
        return self.motion.states(self.inner.states)

    @property
    def demands(self) -> Demands | None:
        return None if self.motion.task in self.inner.supervisor.failed else self.motion.demands

    @property
    def parameters(self) -> dict[str, Estimate]:
        found, change = self.inner.parameters, self._of_changes(lambda: self._changes.change(self.inner.supervisor))
        if change is None:
            return found
        return {
            name: dataclasses.replace(estimate, change=share, change_sd=sd)
            for (name, estimate), share, sd in zip(found.items(), *(part.tolist() for part in change), strict=True)
        }

    @property
    def modes(self) -> list[Mode]:
        """On a rough fit, their sd allow for what the model misses."""
        modes, supervisor, rough = self.inner.modes, self.inner.supervisor, self._is_rough
        measured = self._modal.measured if self._modal and (rough or supervisor.measured) else {}
        # A particle filter's own doubts, and coarse sampling, are not errors that the monitoring can size.
        bound = any(found.sd_is_lower_bound for found in self.inner.parameters.values()) and not supervisor.measured
        bound &= not rough or bool(self._misfit.undersampled) or hasattr(self.inner, "cloud")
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
        return bool(self._misfit.channels and self.inner.model.inputs)

    def _unseen(self, count: int) -> list[int]:
        """Which of a rough linear fit's modes were sought in the readings, and not found."""
        if not (self._is_rough and self.inner.supervisor.numeric.linear and self._modal and self._modal.has_measured):
            return []
        return [j for j in range(count) if j not in self._modal.measured]

    def _drifts(self, count: int) -> list[float]:
        """Per mode, the share by which its frequency may now differ from the fit's, which is an average over time."""
        covariance, kalman = self._of_changes(self._changes.unresolved), self.inner.supervisor.kalman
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
        return self._of_changes(self._changes.amplitude_dependence)

    def verdict(self, *, final: bool = True, wait: bool = True) -> Verdict:
        """Unless it is `final`, a fit that is still being found is `learning`, and the slow checks may be old.

        If it need not `wait` either, those checks are made on another thread, and count once they are done.
        """
        supervisor, parameters = self.inner.supervisor, self.parameters
        prior_sd, motion = np.sqrt(supervisor.initialiser.prior[1].diagonal()), self._record.motion
        faults = verdict.uninformed(supervisor.kalman.parameters[1], prior_sd)
        learnt = supervisor.kalman.s.noise.evidence and supervisor.warmup.overdue(supervisor.kalman)
        if not final and (faults or not (learnt or supervisor.measured)):
            return Verdict("learning", ["The filter needs more of the specimen's motion."])
        faults += self._known_faults(parameters)
        gather = functools.partial(self._evidence, parameters, suspect=bool(faults))
        period = supervisor.initialiser.period
        found = assess(gather()) if final else self._assessment.update(motion, period, gather, wait=wait)
        return verdict.graded(faults + found.faults, found.unexplained)

    def _evidence(self, parameters: dict[str, Estimate], *, suspect: bool) -> Evidence:
        supervisor = self.inner.supervisor
        kalman, warmup, rate = supervisor.kalman, supervisor.warmup, supervisor.rate / self._record.step
        rows = self._record.rows(supervisor)[: None if self._record.motion else 0]
        suspect |= not warmup.at_noise(kalman)
        return Evidence(
            supervisor.numeric.model,
            np.array([found.mean for found in parameters.values()]),
            rows,
            rate,
            start=supervisor.count / supervisor.rate - len(rows) / rate,
            output_only=is_output_only(supervisor.numeric.model),
            doubted=suspect and (supervisor.numeric.linear or not warmup.explains(kalman)),
        )

    def _known_faults(self, parameters: dict[str, Estimate]) -> list[Fault]:
        """What the stages have found on the way."""
        faults = [verdict.stopped(task) for task in self.inner.supervisor.failed]
        if self._modal and abs(math.log(self._modal.factor)) > math.log(3):
            faults.append(Fault("rough", scaling_advice(self._modal.factor)))
        if self._misfit.channels:
            faults.append(verdict.misfit(self._misfit.channels))
            modes = self.inner.modes
            faults += verdict.unseen([modes[j].frequency for j in self._unseen(len(modes))])
        elif self.inner.supervisor.measured:
            cure = "" if self.inner.model.inputs else " Measure the input to check the model more closely."
            faults.append(Fault("rough", f"The parameters come from the measured modes, so trust those.{cure}"))
        if (self._misfit.channels or self._changes.reference) and (seconds := self._changes.seconds_unwatched):
            reason = f"For {seconds:.0f} s the motion was unlike the baseline's, so a change could have been missed."
            faults.append(Fault("rough", f"{reason} Begin the run with broadband noise, and check for dropouts."))
        faults += [Fault("rough", event.message) for event in self._misfit.undersampled or []]
        if not faults and any(found.sd_is_lower_bound for found in parameters.values()):
            faults.append(Fault("rough", "This filter's sd are only lower bounds. Compare its result with 'ekf'."))
        return faults


def _beside(mode: Mode, measured: Mode) -> tuple[float, float]:
    """The sd of a model's frequency and damping, given how far they lie from the measured ones."""
    frequency = max(abs(mode.frequency - measured.frequency), min(mode.frequency_sd, measured.frequency_sd))
    return frequency, math.hypot(mode.damping_sd, mode.damping - measured.damping, measured.damping_sd / 2)

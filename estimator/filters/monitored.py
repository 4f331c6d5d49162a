"""A filter with the monitoring around it. This is what a rig builds."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from estimator import errors
from estimator.compiler.modes import find_modes
from estimator.damage.amplitude import PRIOR_SD
from estimator.damage.monitor import ChangeMonitor
from estimator.damage.reference import Reference
from estimator.demands.motion_filter import MotionFilter
from estimator.demands.systematic import scale_sd
from estimator.estimates import (
    TINY,
    AmplitudeDependence,
    Array,
    Covariance,
    Demands,
    Estimate,
    Estimates,
    Event,
    Mode,
    Verdict,
)
from estimator.models.description import in_order
from estimator.tracking import findings
from estimator.tracking.agenda import Task
from estimator.tracking.coordinator import Coordinator
from estimator.tracking.tracker import Tracker
from estimator.verdict import grades
from estimator.verdict.assessment import RunningAssessment, assess
from estimator.verdict.grades import Fault
from estimator.verdict.mode_errors import contradicted, with_model_error
from estimator.verdict.summary import summary
from estimator.yielding.beliefs import springs_kept

Figure = TypeVar("Figure")


class _Judged(NamedTuple):
    """What a verdict found. Until the next sample, the parameters and modes allow for it."""

    at: int = -1  # the sample that it holds for
    unusable: bool = False
    modes: dict[int, Mode] | None = None  # as measured
    least_sd: Array | float = 0.0  # of each parameter


class MonitoredFilter:
    """It only reads: the coordinator does the monitoring."""

    KERNELS = ("motion_step", "ekf")  # that it needs, whatever the filter

    def __init__(self, inner: Any) -> None:
        self.inner = inner
        self.coordinator: Coordinator = inner.coordinator
        self.tracker: Tracker = inner.tracker
        self.events: list[Event] = inner.events
        self.motion = MotionFilter(self.tracker.kalman)
        self.tracker.numeric.kernels("ekf")  # the jobs run it too, and must not wait for the compiler in mid-run
        self.coordinator.monitor(self.motion, changes=inner.options.changes, particles=hasattr(inner, "cloud"))
        self._reference: Reference | None = None
        self._assessment, self._last = RunningAssessment(self.tracker.rate), _Judged()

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
    def _judged(self) -> _Judged:
        return self._last if self._last.at == self.tracker.count else _Judged()

    @property
    def parameters(self) -> dict[str, Estimate]:
        """After a verdict of `unusable`, their changes are withheld."""
        judged, found = self._judged, self._with_laws(self.inner.parameters)
        own = np.array([estimate.sd for estimate in found.values()])
        sds = np.maximum(np.sqrt(own**2 + self.motion.s.settings.systematic[: len(own)]), judged.least_sd).tolist()
        changes = (not judged.unusable and self._changes()) or [(None, None)] * len(own)
        return {
            name: dataclasses.replace(
                estimate,
                sd=sd,
                quantiles=_widened(estimate, sd),
                change=change,
                change_sd=change_sd,
                sd_is_lower_bound=estimate.sd_is_lower_bound or judged.unusable,
            )
            for (name, estimate), sd, (change, change_sd) in zip(found.items(), sds, changes, strict=True)
        }

    @property
    def covariance(self) -> Covariance | None:
        """The tracker's correlations hold for whatever it found itself, and not for what the loops did."""
        own, found = self.inner.parameters, self.parameters
        matrix = self.tracker.kalman.parameters[1]
        sd = np.array([own[name].sd * (own[name].mean == found[name].mean) for name in found])
        ratios = sd / np.sqrt(abs(matrix.diagonal()) + TINY)
        means = np.array([estimate.mean * estimate.informed for estimate in found.values()])
        return Covariance.of(found, matrix * np.outer(ratios, ratios), scale_sd(self.inner.model, means))

    @property
    def virtual(self) -> dict[str, Estimate]:
        return self.motion.virtual

    def _with_laws(self, found: dict[str, Estimate]) -> dict[str, Estimate]:
        """The loops give a yielding law's parameters, unless the filter has followed the yielding closely."""
        watch = self.coordinator.yielding
        if not (watch and any(item.plastic for item in self.inner.model.parameters)):
            return found
        unreached, demands = watch.monitor.unreached, self.demands
        measured = watch.steers and not watch.follows
        elements = zip(self.inner.model.elements, demands.drift if demands else (), strict=False)
        shears = sorted((drift.shear or 0.0, str(element.strength)) for element, drift in elements)
        least, found = {name: shear for shear, name in shears if name in unreached}, dict(found)
        for name, mean, sd in zip(list(found), *(part.tolist() for part in watch.laws), strict=True):
            if name in unreached:
                found[name] = Estimate(mean, sd, informed=False, at_least=least.get(name, unreached[name]))
            elif mean == mean and (measured or found[name].sd > sd):
                found[name] = Estimate(mean, sd)
        return found

    def _changes(self) -> list[Any] | None:
        """Each parameter's, as a share, with its sd. No loss is larger than the whole."""
        coordinator = self.coordinator
        # The tracker is the more precise on an exact model, and the measured modes are with no input to predict from.
        precise = (
            coordinator.planner.anchored if self.tracker.held else coordinator.was_exact and self.tracker.at_noise()
        )
        episode = coordinator.yielding and coordinator.yielding.monitor.episode
        if episode and coordinator.changes and coordinator.changes.is_suspended:
            change = self._of_changes(lambda changes: changes.while_suspended(*springs_kept(self.inner.model, episode)))
        else:
            change = self._of_changes(lambda changes: changes.change(coordinator.planner.specimen(), precise=precise))
        if change is None:
            return None
        items = zip(self.inner.model.parameters, *(part.tolist() for part in change), strict=True)
        return [
            (share, sd) if (share > -1 or item.low < 0) and sd == sd and not item.plastic else (None, None)
            for item, share, sd in items
        ]

    @property
    def modes(self) -> list[Mode]:
        """Unless the model leaves only noise and agrees with the measured modes, their sd allow for its errors."""
        modes, measured, parameters = self.inner.modes, self._measured, self.parameters
        if self._is_rough or contradicted(modes, measured):
            errors = [each.sd / abs(each.mean) for each in self._major(parameters) if each.mean]
            modes = with_model_error(modes, measured, self._drifts(len(modes)), min(max(errors, default=0.0), 1.0))
        bound = any(found.sd_is_lower_bound for found in parameters.values())
        return [
            dataclasses.replace(mode, sd_is_lower_bound=bound, predicted=j not in measured)
            for j, mode in enumerate(modes)
        ]

    @property
    def _measured(self) -> dict[int, Mode]:
        return (self.coordinator.planner.modes or {}) | (self._judged.modes or {})

    @property
    def _is_rough(self) -> bool:
        return self.coordinator.misfit.is_rough or self.coordinator.planner.anchored

    def _major(self, parameters: dict[str, Estimate]) -> list[Estimate]:
        return [parameters[item.name] for item in self.inner.model.parameters if not (item.damps or item.plastic)]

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
        coordinator, tracker, parameters = self.coordinator, self.tracker, self.inner.parameters
        self._last = _Judged()
        confirmed = tracker.held and coordinator.planner.anchored  # modes may bear out a prior that they cannot narrow
        faults = [] if confirmed else grades.uninformed(tracker.kalman.parameters[1], tracker.initialiser.prior[1])
        if not final and (
            faults or not ((tracker.has_learnt and coordinator.has_settled) or coordinator.planner.anchored)
        ):
            return Verdict("learning", ["The filter needs more of the specimen's motion."])
        demands = self.demands
        hidden = findings.hidden_yielding(tracker.numeric.model, parameters, demands)
        faults += findings.known_faults(coordinator, parameters) + hidden
        gather = functools.partial(findings.evidence, coordinator, parameters, suspect=bool(faults))
        motion, period = tracker.record.motion, tracker.initialiser.period
        found = assess(gather()) if final else self._assessment.update(motion, period, gather, wait=wait)
        self._last = _Judged(tracker.count, modes=found.modes)
        has_yielded = coordinator.yielding and coordinator.yielding.has_yielded
        slow = grades.after_yielding(found.faults) if has_yielded else found.faults
        verdict = grades.graded(faults + slow + self._against_measured(), found.unexplained)
        least_sd = np.maximum(self._damping_sd(), self._damaged_sd() if slow != found.faults else 0.0)
        self._last = self._last._replace(unusable=verdict.grade == "unusable", least_sd=least_sd)
        sentence = summary(verdict.grade, self.modes, self._major(self.parameters), None if hidden else demands)
        return dataclasses.replace(verdict, summary=sentence)

    def _against_measured(self) -> list[Fault]:
        modes, measured = self.inner.modes, self._measured
        if not self._is_rough:
            return [grades.unlike(modes[j], measured[j]) for j in contradicted(modes, measured)[:1]]
        unseen = [mode.frequency for j, mode in enumerate(modes) if j not in measured]
        return grades.unseen(unseen) if self.tracker.numeric.elastic else []

    def _damaged_sd(self) -> Array:
        """Where a model misses the motion since yielding, its parameters are no surer than its first mode's square."""
        own, measured = self.inner.modes, self._measured
        miss = abs((own[0].frequency / measured[0].frequency) ** 2 - 1) if own and 0 in measured else PRIOR_SD
        return miss * np.abs(self.tracker.kalman.parameters[0])

    def _damping_sd(self) -> Array | float:
        """Where noise has hidden a misfit, the parameters of damping are no surer than the first mode's."""
        if self._is_rough or not contradicted(self.inner.modes, self._measured):
            return 0.0
        damps = [item.damps for item in self.inner.model.parameters]
        shares = [mode.damping_sd / mode.damping for mode in self.modes if mode.damping > 0 and not mode.predicted]
        return np.abs(self.tracker.kalman.parameters[0]) * damps * (shares[0] if shares else 0.0)


def _widened(estimate: Estimate, sd: float) -> Mapping[str, float] | None:
    """A cloud's quantiles, stretched to this sd."""
    if not (estimate.quantiles and 0 < estimate.sd < sd):
        return estimate.quantiles
    return {
        share: estimate.mean + (value - estimate.mean) * sd / estimate.sd for share, value in estimate.quantiles.items()
    }

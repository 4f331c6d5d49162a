"""What the coordinator has for the verdict: the faults that it met on the way, and the evidence for the slow checks."""

import math

import numpy as np

from estimator.estimates import Demands, Estimate
from estimator.fitting.refit import scaling_advice
from estimator.models.description import Model
from estimator.tracking.coordinator import Coordinator, State
from estimator.tuning.unknown_forces import is_output_only
from estimator.verdict import grades
from estimator.verdict.assessment import Evidence
from estimator.verdict.grades import Fault
from estimator.yielding.slips import GENTLE


def evidence(coordinator: Coordinator, parameters: dict[str, Estimate], *, suspect: bool) -> Evidence:
    tracker, window = coordinator.tracker, coordinator.planner.window()
    rows = window.rows[: None if window.motion and coordinator.state is not State.YIELDING else 0]
    return Evidence(
        tracker.numeric.model,
        np.array([found.mean for found in parameters.values()]),
        rows,
        window.rate,
        start=window.end / tracker.rate - len(rows) / window.rate,
        output_only=is_output_only(tracker.numeric.model),
        doubted=(suspect or not tracker.at_noise()) and (tracker.numeric.elastic or not tracker.explains),
    )


def known_faults(coordinator: Coordinator, parameters: dict[str, Estimate]) -> list[Fault]:
    changes = coordinator.changes
    faults = [grades.stopped(task.value) for task in coordinator.agenda.failed]
    if abs(math.log(coordinator.planner.factor)) > math.log(3):
        faults.append(Fault("rough", scaling_advice(coordinator.planner.factor)))
    if coordinator.yielding and coordinator.yielding.has_yielded and coordinator.tracker.numeric.linear:
        faults.append(grades.yielded())
    if coordinator.misfit.channels:
        faults.append(grades.misfit(coordinator.misfit.channels))
    elif coordinator.planner.anchored:
        cure = "" if coordinator.tracker.numeric.model.inputs else " Measure the input to check the model more closely."
        faults.append(Fault("rough", f"The parameters come from the measured modes.{cure}"))
    if changes and (coordinator.misfit.channels or changes.reference) and (seconds := changes.seconds_unwatched):
        reason = f"For {seconds:.0f} s the motion was unlike the baseline's, so a change could have been missed."
        faults.append(Fault("rough", f"{reason} Begin the run with broadband noise, and check for dropouts."))
    faults += [Fault("rough", event.message) for event in coordinator.misfit.undersampled or []]
    if not faults and any(found.sd_is_lower_bound for found in parameters.values()):
        faults.append(Fault("rough", "This filter's sd are only lower bounds. Compare its result with 'ekf'."))
    return faults


def hidden_yielding(model: Model, parameters: dict[str, Estimate], demands: Demands | None) -> list[Fault]:
    """To the floors' sensors, a slip of the first storey is the same as a move of the table."""
    if model.inputs or not demands or not is_output_only(model):
        return []
    cure = "Measure the table's motion, or that drift."
    for element, drift in zip(model.elements, demands.drift, strict=True):
        if element.storey != 1 or drift.residual is not None:
            continue
        strength = parameters[element.strength].mean if isinstance(element.strength, str) else element.strength
        if strength and (drift.shear or 0.0) > GENTLE * strength:
            return [Fault("unusable", f"Storey 1 came near its strength, and no sensor shows if it yielded. {cure}")]
        if model.states_that_are("input"):
            return [Fault("rough", f"Storey 1's drift and the input hold only if that storey did not yield. {cure}")]
    return []

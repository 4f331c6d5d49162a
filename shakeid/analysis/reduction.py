"""Says what reducing a model has cost, by solving the whole model at the estimated parameters."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimator.estimates import Event
from shakeid.output.results import Result, event_body
from shakeid.rig import Rig

if TYPE_CHECKING:
    from estimator.checks.reduction_cost import Cost

NOTICEABLE_SHIFT = 0.01  # of a frequency: half a usual resonance's width
NOTICEABLE_MISS = 0.05  # of a sensor's rms: more than a usual sensor's noise


def add_reduction_cost(rig: Rig, result: Result) -> None:
    """Adds each filter's figures and a `reduction` event, and widens its frequencies' sd by their errors."""
    linear = rig.linear
    if not (linear and (linear.spec.up_to or linear.spec.modes)):
        return
    from estimator.checks.reduction_cost import reduction_cost
    from estimator.models.matrices import Dynamics

    model = rig.model
    assert isinstance(model.matrix, Dynamics)
    names = [sensor.name for sensor in model.measures]
    inputs, measures = [linear.tap(sensor.name) for sensor in model.inputs], [linear.tap(name) for name in names]
    for kind, found in result.filters.items():
        theta = np.array([found.parameters[item.name].mean for item in model.parameters])
        if (cost := reduction_cost(linear.system, model.matrix, theta, inputs, measures, linear.spec.up_to)) is None:
            continue
        found.diagnostics = found.diagnostics | {"reduction_error": float(cost.errors.max())}
        found.modes = [
            replace(mode, frequency_sd=math.hypot(mode.frequency_sd, _shift(cost, mode.frequency)))
            for mode in found.modes
        ]
        missed = dict(zip(names, cost.missed.tolist(), strict=True)) if inputs else {}
        details = {"modes": len(cost.errors), "frequency_errors": cost.errors.tolist(), "missed": missed}
        message = _message(linear.system.size, cost, missed)
        result.events.insert(0, event_body(Event("reduction", 0.0, message, details), kind))


def _shift(cost: "Cost", frequency: float) -> float:
    return float(cost.errors[np.abs(cost.frequencies - frequency).argmin()] * frequency)


def _message(size: int, cost: "Cost", missed: dict[str, float]) -> str:
    sentences = [
        f"{size} degrees of freedom were reduced to {len(cost.errors)} mode{'s' * (len(cost.errors) > 1)}.",
        f"At the estimate, their frequencies are within {_percent(cost.errors.max())} of the whole model's.",
    ]
    if cost.errors.max() > NOTICEABLE_SHIFT:
        sentences.append("To do better, run again with these estimates as the guesses.")
    if cost.next_frequency:
        sentences.append(f"The modes from {cost.next_frequency:.4g} Hz up are left out.")
    if cost.next_frequency and missed:
        worst = max(missed, key=missed.__getitem__)
        share = f"at most {_percent(missed[worst])} of a sensor's rms ({worst})"
        sentences.append(f"Under white noise up to {cost.band:.4g} Hz, that would miss {share}.")
        if missed[worst] > NOTICEABLE_MISS:
            sentences.append("If the test reaches so high, keep more modes.")
    return " ".join(sentences)


def _percent(share: float) -> str:
    return f"{max(float(f'{100 * share:.2g}'), 0.001):g} %"

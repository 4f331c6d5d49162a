"""Plays a file's motion through a fitted model."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from daq.errors import InputError
from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array, Demands, Estimate
from estimator.signals.readings import bridged
from estimator.simulation.prediction import drawn, predicted_drifts
from replay.channels.assembly import open_record
from replay.stretch import arrays
from shakeid.rig import Rig
from shakeid.rig.prior import read_result

FORMAT = 1
MOST_SAMPLES = 1_000_000


class Prediction(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    scale: float
    demands: Demands


def predict(rig: Rig, paths: Sequence[Path], fit: Path, scale: float, seed: int = 0) -> Prediction:
    model = rig.model
    if not (model.inputs and model.elements) or model.massless:
        raise rig.error((), "a prediction needs a model with storeys or 'drifts', and a channel that is an 'input'.")
    estimates, (inputs, rate) = _fitted(rig, fit), _motion(rig, paths)
    with rig.explaining():
        draws = drawn(model.parameters, list(estimates.values()), np.random.default_rng(seed))
        drifts = predicted_drifts(NumericModel(model), draws, scale * inputs, rate)
    notes = ["Drifts are from where the storeys now rest."]
    if unreached := [name for name, found in estimates.items() if found.at_least is not None]:
        notes.append(f"No test has reached {', '.join(unreached)}, so any yielding there rests on the rig's guess.")
    elif not model.states_that_are("plastic", "internal"):
        notes.append(
            "This model cannot yield. In motion that is stronger than its fit's, the drifts may be far larger."
        )
    return Prediction(scale=scale, demands=Demands(drifts, None, [], notes))


def _fitted(rig: Rig, path: Path) -> dict[str, Estimate]:
    """Of the result's first filter, in the rig's order."""
    found, names = next(iter(read_result(path).filters.values())), list(rig.spec.parameters)
    if found.parameters.keys() != set(names):
        told = f"It has {', '.join(found.parameters) or 'none'}, and the rig has {', '.join(names) or 'none'}."
        raise InputError(f"{path}: this is a fit of another rig's parameters. {told}")
    estimates = {}
    for name in names:
        each = found.parameters[name]
        if each.mean is None or each.sd is None or (found.verdict and found.verdict.grade == "unusable"):
            raise InputError(
                f"{path}: this fit is unusable, so it predicts nothing. Follow its verdict, and fit again."
            )
        estimates[name] = Estimate(each.mean, each.sd, at_least=each.at_least)
    return estimates


def _motion(rig: Rig, paths: Sequence[Path]) -> tuple[Array, float]:
    """The inputs in SI, without their offsets; and their rate."""
    sensors = rig.model.inputs
    record = open_record(rig.load(paths), [rig.wanted[sensor.column] for sensor in sensors], rig.spec.rate)
    if not 2 <= record.samples <= MOST_SAMPLES:
        raise InputError(f"The motion has {record.samples} samples, and may have from 2 to {MOST_SAMPLES}.")
    sizes = [sensor.size * rig.spec.channels[sensor.name].scale for sensor in sensors]
    values = bridged(next(arrays(record, MOST_SAMPLES))) * sizes
    offsets = [
        np.median(y) if sensor.offset is None else sensor.offset for sensor, y in zip(sensors, values.T, strict=True)
    ]
    return values - offsets, record.rate

"""Plays a motion through a fitted model, and says where that goes beyond what has been seen."""

import math
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from daq.errors import InputError
from estimator.estimates import where
from estimator.models.description import Model
from estimator.simulation.prediction import Knowledge, PredictedDrift, Predictor
from replay.channels.origins import Origin
from shakeid.analysis.prediction.motion_file import read_motion
from shakeid.output.prediction import Level, Prediction
from shakeid.rig.dynamics import build_model
from shakeid.rig.fit import Fit
from shakeid.rig.results import StoredDrift

MOST_SCALES = 20
UNKNOWN_MISFIT = 0.5  # where no input was measured, nothing has tried the model; this is a rough one's
MISFIT_AFTER_YIELDING = 0.2  # at most: it is measured on the dying motion, where a slight miss is a large share
CLEARLY = 1.1  # times the largest drift seen; less is within the error of measuring that


def predict(fit: Fit, origins: Sequence[Origin], scales: Sequence[float], seed: int = 0) -> Prediction:
    if not 0 < len(scales) <= MOST_SCALES:
        raise InputError(f"There are {len(scales)} scales. Give from 1 to {MOST_SCALES}.")
    for scale in (scale for scale in scales if not 0 < abs(scale) < math.inf):
        raise InputError(f"The scale is {scale:g}. Give a finite number other than zero.")
    rig = fit.rig.playable()
    with rig.explaining():
        model = build_model(rig.spec, rig.linear, ideal=True)
        played, curve = read_motion(rig, origins), []
        predictor = Predictor(model, _knowledge(fit, model), seed)
        for scale in sorted(set(scales), key=abs):
            demands, chances = predictor(scale * played.inputs, played.rate)
            drifts = _against_seen(model, demands.drift, fit.found.drifts)  # type: ignore[arg-type]
            notes = [*_remarks(drifts, fit.found.drifts), *fit.notes, *played.notes]
            peaks = np.abs(scale * played.inputs).max(axis=0).tolist()
            own = dict(zip((sensor.name for sensor in model.inputs), peaks, strict=True))
            demands = replace(demands, drift=list(drifts), notes=notes)
            curve.append(Level(scale=scale, input=own, demands=demands, limits=chances))
    return Prediction(**msgspec.structs.asdict(curve[-1]), curve=curve)


def _knowledge(fit: Fit, model: Model) -> Knowledge:
    found = fit.found
    least = [-math.inf if each.at_least is None else each.at_least for each in found.parameters.values()]
    shares = [share for share in found.verdict.unexplained.values() if share is not None] if found.verdict else [0.0]
    residuals = np.zeros((len(model.elements), 2))
    for row, drift in zip(residuals, found.drifts, strict=False):
        row[:] = drift.residual or 0.0, drift.residual_sd or 0.0
    misfit = math.sqrt(np.mean(np.square(shares))) if shares else UNKNOWN_MISFIT
    if any(drift.yield_force for drift in found.drifts):
        misfit = min(misfit, MISFIT_AFTER_YIELDING)
    frequency_sd = np.array([mode.frequency_sd for mode in found.modes], float)
    return Knowledge(fit.covariance, np.array(least), frequency_sd, misfit, residuals)


def _against_seen(model: Model, drifts: list[PredictedDrift], seen: list[StoredDrift]) -> list[PredictedDrift]:
    """A model that cannot yield holds only up to the motion that it has been fitted to, or to a measured strength."""
    marked, can_yield = [], bool(model.states_that_are("plastic"))
    for n, (drift, element) in enumerate(zip(drifts, model.elements, strict=True)):
        before = seen[n] if n < len(seen) else StoredDrift()
        ratio = drift.from_rest / before.peak if before.peak else None
        beyond = ratio if ratio and ratio > CLEARLY else None
        untried = ratio is None or bool(beyond) or (drift.shear or 0.0) > (before.yield_force or math.inf)
        lawless = element.strength is None and not (can_yield and element.spring is None)
        marked.append(replace(drift, beyond=beyond, sd_is_lower_bound=untried and lawless))
    return marked


def _remarks(drifts: list[PredictedDrift], seen: list[StoredDrift]) -> list[str]:
    notes = []
    for drift, before in zip(drifts, seen, strict=False):
        if drift.beyond:
            past = "has yielded" if before.yield_force else "has never been seen to yield"
            storey = where("Storey", drift.storey, drift.direction)
            notes.append(f"{storey} {past}, and would drift {drift.beyond:.1f} times as far as it has so far.")
    if not seen:
        notes.append("The fit holds no demands, so nothing says how far this motion goes beyond those that were seen.")
    if any(drift.sd_is_lower_bound for drift in drifts):
        notes.append(
            "Where the rig gives no 'yields', the figures and chances hold only if nothing yields."
            " The real drifts may be far larger."
        )
    elif any(drift.beyond for drift in drifts):
        notes.append("The model knows nothing of fracture, buckling or collapse.")
    if any(before.residual for before in seen):
        notes.append("Each drift includes the residual drift that the fitted run left.")
    elif any(before.yield_force for before in seen):
        notes.append("The fit holds no residual drift, so each drift is from where the storey now rests.")
    return notes

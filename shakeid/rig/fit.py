"""A rig as a result leaves it: what `predict` and `export` start from."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from daq.errors import InputError
from estimator.estimates import Array
from shakeid.rig import Rig
from shakeid.rig.keys.simulation import SimulationSource
from shakeid.rig.parameters import parameters_of
from shakeid.rig.prior import LEAST_SHARE
from shakeid.rig.results import StoredDrift, StoredEstimate, StoredFilter, StoredResult, read_result
from shakeid.rig.schema import DynamicModel, RigFile, ShearFrame
from shakeid.rig.text import parse_rig_text, to_yaml
from shakeid.rig.validation import validate

GUESSED_STRENGTH = 0.4  # sd, as a share, of a strength that is taken from another storey's yield drift
MOST_HARDENING = 0.9  # the law has no meaning at 1
# Keys of a model that may be added or changed after a fit, since they leave its small motion as it was.
_INCIDENTAL = {"yields", "height", "process_noise", "initial", "coordinates", "members", "up_to", "modes"}


@dataclass(frozen=True)
class Fit:
    rig: Rig  # its guesses are the estimates
    found: StoredFilter
    covariance: Array  # in the order of the rig's parameters
    notes: list[str]


def load_fit(rig: Rig, result: Any) -> Fit:
    """`result` is a file's path or a result in memory. With None, the fit is the rig's own guesses."""
    if result is None:
        own = {name: StoredEstimate(*unknown.moments) for name, unknown in rig.spec.parameters.items()}
        found = StoredFilter(own)
        return Fit(
            rig, found, found.covariance_of(list(own)), ["No fit was given, so the values are the rig's guesses."]
        )
    stored, label = read_result(result), result if isinstance(result, Path) else "fit"
    found = stored.filters[stored.soundest]
    if difference := _difference(rig, stored, found):
        raise InputError(f"{label}: this is a fit of another rig. {difference} Identify this rig, or give that one.")
    if not found.is_usable:
        why = " ".join(found.verdict.reasons if found.verdict else ())
        raise InputError(f"{label}: this fit is unusable, so it says nothing of the specimen. {why}".strip())
    return fit_of(rig, found)


def fit_of(rig: Rig, found: StoredFilter) -> Fit:
    data, estimates, notes = copy.deepcopy(rig.source.data), dict(found.parameters), []
    for name, unknown in rig.spec.parameters.items():  # a law that was added to the rig after the test
        estimates.setdefault(name, StoredEstimate(*unknown.moments, informed=False, at_least=0.0))
    for item in parameters_of(rig.spec) if isinstance(rig.spec.model, DynamicModel) else ():
        if item.plastic:  # loops may soften, which the law cannot
            estimates[item.name] = replace(own := estimates[item.name], mean=max(own.mean or 0.0, item.low))
    if isinstance(rig.spec.model, ShearFrame) and (added := _add_laws(data, estimates, found.drifts)):
        notes.append(f"The rig has no 'yields' for storey {added}, so that law is taken from the measured loops.")
    data["parameters"] = {name: _entry(rig, name, estimate) for name, estimate in estimates.items()}
    if unreached := [name for name, estimate in estimates.items() if estimate.at_least is not None]:
        notes.append(f"No test has reached {', '.join(unreached)}, so any yielding there rests on a guess.")
    fitted = Rig(replace(rig.source, text=to_yaml(data), data=data))
    found = replace(found, parameters=estimates)
    return Fit(fitted.with_rate(rig.spec.rate), found, found.covariance_of(list(estimates)), notes)


def _entry(rig: Rig, name: str, estimate: StoredEstimate) -> dict[str, Any]:
    assert estimate.mean is not None and estimate.sd is not None
    entry: dict[str, Any] = {"guess": estimate.mean, "sd": max(estimate.sd, LEAST_SHARE * abs(estimate.mean))}
    if (unknown := rig.spec.parameters.get(name)) is None:
        return entry
    truth = unknown.simulated if isinstance(rig.spec.source, SimulationSource) else unknown.truth
    others = {"drift": unknown.drift, "positive": unknown.bounds[0] >= 0 or unknown.positive, "truth": truth}
    return entry | {key: value for key, value in others.items() if value is not None}


def _add_laws(data: dict[str, Any], estimates: dict[str, StoredEstimate], drifts: Sequence[StoredDrift]) -> str:
    """Once loops have shown a frame to yield, a linear model of it would mislead. Returns the storeys that it mends."""
    yielded = [drift for drift in drifts if drift.yield_force and drift.yield_drift]
    storeys, added = [dict(storey) for storey in data["model"]["storeys"]], []
    for number, (storey, drift) in enumerate(zip(storeys, drifts, strict=False) if yielded else (), 1):
        if storey.get("yields") or storey.get("bouc_wen") or not (spring := storey.get("spring")):
            continue
        like = drift if drift in yielded else yielded[0]
        if drift in yielded:
            strength = StoredEstimate(drift.yield_force, drift.yield_force_sd)
        else:
            guess = (estimates[spring].mean if spring in estimates else float(spring)) * like.yield_drift  # type: ignore[operator]
            guess = max(guess, drift.shear or 0.0)
            strength = StoredEstimate(guess, GUESSED_STRENGTH * guess, informed=False, at_least=drift.shear or 0.0)
        name = f"Fy{number}"
        while name in estimates or name in data["channels"]:
            name += "_"
        estimates[name], hardening = strength, min(max(like.hardening or 0.0, 0.0), MOST_HARDENING)
        storey["yields"] = {"force": name, "hardening": round(hardening, 4)}
        added.append(str(number))
    data["model"]["storeys"] = storeys
    return ", ".join(added)


def _difference(rig: Rig, stored: StoredResult, found: StoredFilter) -> str | None:
    """How the rig differs from the one that was fitted. A result of an earlier release has only its names to tell."""
    own = _essentials(rig.spec.model)
    needed = {name for name in rig.spec.parameters if not is_plastic(rig, name)}
    if not needed <= found.parameters.keys() <= rig.spec.parameters.keys():
        theirs, ours = (", ".join(names) or "none" for names in (found.parameters, rig.spec.parameters))
        return f"Its parameters are {theirs}, and this rig's are {ours}."
    if not (stored.provenance and stored.provenance.rig):
        return None
    fitted = _essentials(validate(RigFile, parse_rig_text(stored.provenance.rig, Path("the fit's rig"))).model)
    keys = [key for key in own | fitted if own.get(key) != fitted.get(key)]
    return f"Their models differ in '{keys[0]}'." if keys else None


def is_plastic(rig: Rig, name: str) -> bool:
    parts = rig.spec.model.parts() if hasattr(rig.spec.model, "parts") else ()  # type: ignore[union-attr]
    return any(name in dict(part.yields).values() for _, part in parts if part.yields)


def _essentials(model: Any) -> dict[str, Any]:
    def kept(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: kept(item) for key, item in value.items() if key not in _INCIDENTAL}
        if isinstance(value, list | tuple):
            return [kept(item) for item in value]
        return Path(value).name if isinstance(value, str) else value  # a matrix's file may have been moved

    return kept(model.model_dump(warnings=False)) if model else {}

"""What the specimen has been through, from the peaks that `estimator/kernels/motion/peaks.py` keeps."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from estimator.demands.kinematics import Kinematics
from estimator.estimates import Z95, Array, Demands, Drift, Event, Peak, where
from estimator.models.description import Limit, Model

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory, Peaks

Revision = Callable[[list[Drift]], list[Drift]]  # adds what else is known of the storeys

YIELDED = 0.1  # of the peak drift; the slow remainder of an elastic frame stays below this
LOST_WORK = 0.15  # the sd of a yielding storey's energy, as a share: the bands leave out the slowest drift


def place_of(limit: Limit, model: Model) -> tuple[tuple[int, int], float]:
    """Where the kernel keeps a limit, and the size of the extra at which its quantity is 1."""
    if limit.quantity == "base_shear":
        return (0, dict(model.base_shears)[limit.direction]), 1.0
    index = [(element.storey, element.direction) for element in model.elements].index((limit.storey, limit.direction))
    if limit.quantity == "drift_ratio":
        return (1, model.elements[index].drift), model.heights[index] or math.nan
    return (0, model.elements[index].drift if limit.quantity == "drift" else model.accelerations[index]), 1.0


def set_limits(peaks: "Peaks", model: Model) -> None:
    peaks.limit = math.inf
    for limit in model.limits:
        place, size = place_of(limit, model)
        peaks.limit[place] = limit.value * size


def limit_events(peaks: "Peaks", model: Model, time: float) -> list[Event]:
    """The limits that were passed at the latest sample."""
    events = []
    for limit in model.limits:
        place, size = place_of(limit, model)
        if peaks.news[place]:
            value = abs(float(peaks.value[place[1]])) / size
            details = {"quantity": limit.quantity, "storey": limit.storey, "value": value, "limit": limit.value}
            details |= {"direction": limit.direction} if limit.direction else {}
            message = "{} passed its limit of {}. shakeid does not stop the table.".format(*_in_words(limit))
            events.append(Event("limit", time, message, details))  # type: ignore[arg-type]
    peaks.news = peaks.any_news = 0
    return events


def merge(peaks: "Peaks", other: "Peaks", passed: list[Event], model: Model, *, surer: bool) -> list[Event]:
    """Takes in an `other` pass over the same samples. Returns the first of each limit that only that one `passed`."""
    unarmed = [limit for limit in model.limits if not peaks.armed_at[place_of(limit, model)[0]]]
    missed = {(limit.quantity, limit.storey, limit.direction) for limit in unarmed}
    taken = (other.peak > peaks.peak) | surer
    for name in ("peak", "peak_variance", "peak_at"):
        np.copyto(getattr(peaks, name), getattr(other, name), where=taken)
    peaks.threshold = np.minimum(peaks.threshold, other.threshold)
    peaks.unseen, peaks.armed_at = other.unseen, np.maximum(peaks.armed_at, other.armed_at)
    firsts = {tuple(map(event.details.get, ("quantity", "storey", "direction"))): event for event in reversed(passed)}
    return [event for key, event in firsts.items() if key in missed]


def _in_words(limit: Limit) -> tuple[str, str]:
    subject, size = {
        "drift_ratio": (f"Storey {limit.storey}'s drift ratio", f"{100 * limit.value:.3g} %"),
        "drift": (f"Storey {limit.storey}'s drift", f"{1000 * limit.value:.4g} mm"),
        "base_shear": ("The base shear", f"{limit.value:.6g} N"),
        "acceleration": (f"Floor {limit.storey}'s acceleration", f"{limit.value:.4g} m/s²"),
    }[limit.quantity]
    return where(subject, None, limit.direction), size


def peaks_of(p: "Peaks", rate: float) -> list[Peak]:
    """Per extra. The true peak may have fallen in a gap."""
    return [
        Peak(peak, max(math.sqrt(variance), (unseen - peak) / Z95), at / rate if peak else None)
        for peak, variance, at, unseen in np.column_stack([p.peak, p.peak_variance, p.peak_at, p.unseen]).tolist()
    ]


def summarise(
    s: "MotionMemory", model: Model, kinematics: Kinematics, zero_sd: Array, rate: float, revise: Revision
) -> Demands | None:
    """Sensors read the static drifts down to 0 Hz, from a zero that is known to `zero_sd`."""
    if not model.elements:
        return None
    p, peaks, anchored = s.peaks, peaks_of(s.peaks, rate), kinematics.static
    drifts, floors = [], []
    for storey, element in enumerate(model.elements):
        found, height = peaks[element.drift], model.heights[storey] if model.heights else None
        residual = _residual(p, storey, float(zero_sd[storey]), model) if anchored[storey] else (None, None)
        energy = _energy(p, storey, model, anchored=anchored[storey] or not p.leakage[storey])
        ratio, shear = found.peak / height if height else None, None
        if element.force is None:
            energy = None, None
        elif peaks[element.force].time is not None:
            shear = peaks[element.force].peak
        drift = Drift(found.peak, found.sd, found.time, ratio, residual[0], residual[1], *energy, shear)
        drifts.append(replace(drift, storey=element.storey, direction=element.direction))
    for element, place in zip(model.elements, model.accelerations, strict=False):
        floors.append(replace(peaks[place], storey=element.storey, direction=element.direction))
    shears = [replace(peaks[place], direction=direction) for direction, place in model.base_shears]
    permanent = kinematics.drifts**2 @ s.remainder.permanent[: len(kinematics.anchored)]
    yielded = permanent > (YIELDED * max(drift.peak for drift in drifts)) ** 2
    drifts = revise(drifts)
    notes = _notes(drifts, [drift for drift in compress(drifts, yielded) if drift.yield_force is None])
    if (p.unseen > p.peak + 2 * Z95 * np.sqrt(p.peak_variance)).any():
        notes.append("A larger peak may have come as the record began in motion, or in a gap. The sd allow for that.")
    return Demands(drifts, max(shears, key=lambda shear: shear.peak, default=None), floors, notes)


def _residual(peaks: "Peaks", storey: int, zero_sd: float, model: Model) -> tuple[float, float]:
    """A drift's recent mean. While the motion lasts, that is unsteady, and its sd shows it."""
    once, twice = peaks.mean[:, storey].tolist()
    return twice, math.hypot(zero_sd, model.tolerances.sensors * twice, once - twice)


def _energy(peaks: "Peaks", storey: int, model: Model, *, anchored: bool) -> tuple[float | None, float | None]:
    """A thin loop is lost in the errors of phase between channels, and may even come out negative."""
    energy, (masses, sensors) = float(peaks.energy[storey]), model.tolerances
    sd = math.hypot(peaks.leakage[storey], energy * math.hypot(masses, 2 * sensors, LOST_WORK * (not anchored)))
    return (energy, sd) if energy > Z95 * sd else (None, None)


def _notes(drifts: list[Drift], suspected: list[Drift]) -> list[str]:
    if not (unknown := [drift for drift in drifts if drift.residual is None]):
        return []
    which = "" if len(unknown) == len(drifts) else f" of {_storeys(unknown)}"
    notes = [f"These sensors cannot measure the residual drift{which}. That needs a DC displacement sensor."]
    if any(drift.yield_force for drift in unknown):
        notes[0] += " Where the rig gives a storey the law 'yields', it is estimated from the loops."
    if suspected:
        caveat = "The drift leaves out any permanent deformation, and its sd allows for one."
        notes.append(f"{_storeys(suspected).capitalize()} may have yielded. {caveat}")
    return notes


def _storeys(drifts: list[Drift]) -> str:
    return f"storey{'s' * (len(drifts) > 1)}{','.join(where('', drift.storey, drift.direction) for drift in drifts)}"

"""What the specimen has been through, from the peaks that `estimator/kernels/motion/demands.py` keeps."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from estimator.demands.kinematics import Kinematics
from estimator.estimates import Z95, Demands, Drift, Event, Peak
from estimator.kernels.common.flags import CALIBRATION
from estimator.models.description import Limit, Model

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory, Peaks

YIELDED = 0.18  # of the peak drift; rough elastic frames show a lasting deformation of up to 0.15
VAGUE = 0.15  # of a peak; with a larger sd, it came from the guessed stiffness more than from the readings
EARLY_ERROR = 0.1  # of a peak in the first periods of a record that begins in motion, as found on imperfect frames
UNFORCED_ERROR = 0.1  # of a peak, at least: an unknown force adds to the readings, and passes for stiffness
SETTLING = 8 * math.tau  # radians of the slowest mode in which a filter that saw no rest finds offsets and states

# quantity: its extras, and its row among the kernel's limits
LIMITED = {
    "drift_ratio": ("drift", 1),
    "drift": ("drift", 0),
    "base_shear": ("force", 0),
    "acceleration": ("acceleration", 0),
}


def _place(limit: Limit, model: Model) -> tuple[tuple[int, int], float]:
    """Where the kernel keeps a limit, and the size of the extra at which its quantity is 1."""
    stem, row = LIMITED[limit.quantity]
    height = model.heights[limit.storey - 1] if limit.quantity == "drift_ratio" else 1.0
    assert height
    return (row, model.extras.index(f"{stem}{limit.storey}")), height


def set_limits(peaks: "Peaks", model: Model) -> None:
    peaks.limit = math.inf
    for limit in model.limits:
        place, size = _place(limit, model)
        peaks.limit[place] = limit.value * size


def allow_for_unknown_start(peaks: "Peaks") -> None:
    """The true peak may have come while a filter that saw no rest was still finding the states."""
    peaks.unseen = np.maximum(peaks.unseen, (1 + Z95 * EARLY_ERROR) * peaks.peak)


def _are_vague(peaks: "Peaks") -> NDArray[np.bool_]:
    return peaks.peak_variance > (VAGUE * peaks.peak) ** 2


def limit_events(peaks: "Peaks", model: Model, time: float) -> list[Event]:
    """The limits that were passed at the latest sample."""
    events = []
    for limit in model.limits:
        place, size = _place(limit, model)
        if peaks.news[place]:
            value = abs(float(peaks.value[place[1]])) / size
            details = {"quantity": limit.quantity, "storey": limit.storey, "value": value, "limit": limit.value}
            message = "{} passed its limit of {}. shakeid does not stop the table.".format(*_in_words(limit))
            events.append(Event("limit", time, message, details))  # type: ignore[arg-type]
    peaks.news = peaks.any_news = 0
    return events


def unannounced(events: list[Event], announced: NDArray[np.bool_], model: Model) -> list[Event]:
    """Of a rerun's `limit` events, the first for each limit that had not been `announced`."""
    missed = {(limit.quantity, limit.storey) for limit in model.limits if not announced[_place(limit, model)[0]]}
    firsts = {(event.details["quantity"], event.details["storey"]): event for event in reversed(events)}
    return [event for key, event in firsts.items() if key in missed]


def false_alarms(peaks: "Peaks", announced: NDArray[np.bool_], model: Model) -> list[str]:
    """A note for each limit that was `announced` before a rerun, and that has not been passed since."""
    return [
        "{} did not pass its limit of {} after all. That alarm came before the filter had found the structure.".format(
            *_in_words(limit)
        )
        for limit in model.limits
        if announced[place := _place(limit, model)[0]] and not peaks.armed_at[place]
    ]


def _in_words(limit: Limit) -> tuple[str, str]:
    return {
        "drift_ratio": (f"Storey {limit.storey}'s drift ratio", f"{100 * limit.value:.3g} %"),
        "drift": (f"Storey {limit.storey}'s drift", f"{1000 * limit.value:.4g} mm"),
        "base_shear": ("The base shear", f"{limit.value:.6g} N"),
        "acceleration": (f"Floor {limit.storey}'s acceleration", f"{limit.value:.4g} m/s²"),
    }[limit.quantity]


def summarise(s: "MotionMemory", model: Model, kinematics: Kinematics, rate: float, *, rested: bool) -> Demands | None:
    if not model.extras:
        return None
    p, peaks = s.peaks, []
    for peak, variance, at, unseen in np.column_stack([p.peak, p.peak_variance, p.peak_at, p.unseen]).tolist():
        # The true peak may have fallen in a gap.
        sd = max(math.sqrt(variance), (unseen - peak) / Z95, UNFORCED_ERROR * peak * int(s.settings.unforced))
        peaks.append(Peak(peak, sd, at / rate if peak else None))

    drifts, unknown = [], []
    places = kinematics.drifts
    for storey, place in enumerate(places):
        found, height = peaks[place], model.heights[storey] if model.heights else None
        residual, sd = _residual(s, place) if kinematics.static[place] else (None, None)
        ratio = found.peak / height if height else None
        drifts.append(Drift(found.peak, found.sd, found.time, ratio, residual, sd, float(p.energy[place])))
        unknown += [] if kinematics.static[place] else [storey + 1]
    base = [peaks[place] for place in kinematics.forces]
    accelerations = [peaks[place] for place in model.accelerations]
    yielded = (np.flatnonzero(s.permanent > (YIELDED * p.peak[places].max(initial=0.0)) ** 2) + 1).tolist()
    notes = _notes(unknown, len(places), yielded)
    early, unsettled = p.peak_at * s.settings.angle < SETTLING, s.count * s.settings.angle < SETTLING
    if not rested and (early & (unsettled | _are_vague(p))).any():
        notes.append(
            "The record began in motion, and some peaks came before the filter had settled. They may be many times"
            " too large, and look like yielding. Run 'shakeid identify --smooth' on the record."
        )
    return Demands(drifts, base[0] if base else None, accelerations, notes)


def _residual(s: "MotionMemory", place: int) -> tuple[float, float]:
    """A drift's recent mean. While the motion lasts, that is unsteady, and its sd shows it."""
    once, twice = s.peaks.mean[:, place].tolist()
    slopes = s.geometry.slopes[place]
    variance = float(s.band * np.abs(slopes[: len(s.P)] @ s.P @ slopes)) + (CALIBRATION * twice) ** 2 * bool(s.awake)
    return twice, math.sqrt(variance + (once - twice) ** 2)


def _notes(unknown: list[int], storeys: int, yielded: list[int]) -> list[str]:
    if not unknown:
        return []
    which = "" if len(unknown) == storeys else f" of {_storeys(unknown)}"
    notes = [f"These sensors cannot measure the residual drift{which}. That needs a DC displacement sensor."]
    if yielded:
        caveat = "The drift leaves out any permanent deformation, and its sd allows for one."
        notes.append(f"{_storeys(yielded).capitalize()} may have yielded. {caveat}")
    return notes


def _storeys(numbers: list[int]) -> str:
    return f"storey{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"

"""What each spell of yielding did to a storey, and what that adds to the demands."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array, Drift, reaching
from estimator.models.description import Model
from estimator.yielding.backbone import Backbone
from estimator.yielding.slow_drift import Restored

PEAK_ERROR = 0.04  # sd of an integrated peak, as a share: two sensors' scales, and the floors' twist
SET_ERROR = 0.5  # of the final set's sd: a peak comes about halfway through the slips
FURTHER = 2.0  # times the drift so far: most of such an excursion is on new ground
UNSEEN_SET = 0.1  # sd of the set of a storey that was not seen to yield, as a share of its peak drift


class Excursion(NamedTuple):
    """One storey's, through one spell."""

    storey: int  # its place among the model's elements
    times: Array  # s
    loops: Restored
    backbone: Backbone  # its stiffness is that of the gentle motion before
    plastic: Array  # the drift, less the shear over that stiffness
    set_sd: float  # of the permanent set that it adds

    def outline(self) -> "Excursion":
        """Without its history: only its ends and its extremes."""
        drift = self.loops.drift
        rows = sorted({0, int(drift.argmin()), int(drift.argmax()), len(drift) - 1})
        loops = self.loops._replace(drift=drift[rows], shear=self.loops.shear[rows])
        return self._replace(times=self.times[rows], loops=loops, plastic=np.empty(0))


class Past(NamedTuple):
    """A storey's excursions, summed."""

    backbone: Backbone  # of the first, unless a later one shows it far better
    degrading: tuple[float, float]  # and its sd
    peak: float
    peak_sd: float
    time: float
    set: float
    set_sd: float
    spans: list[tuple[float, float]]  # s


def past_of(excursions: Sequence[Excursion]) -> dict[int, Past]:
    """By storey. `excursions` are in order of time."""
    pasts: dict[int, Past] = {}
    for storey, times, loops, backbone, _, set_sd in excursions:
        degrading = loops.degrading, loops.degrading_sd
        past = pasts.get(storey) or Past(backbone, degrading, 0.0, 0.0, 0.0, 0.0, 0.0, [])
        at = int(np.abs(past.set + loops.drift).argmax())
        peak = abs(past.set + float(loops.drift[at]))
        if peak > FURTHER * past.peak:
            past = past._replace(backbone=backbone._replace(stiffness=past.backbone.stiffness), degrading=degrading)
        if peak > past.peak:
            sd = math.hypot(PEAK_ERROR * peak, past.set_sd, SET_ERROR * set_sd)
            past = past._replace(peak=peak, peak_sd=sd, time=float(times[at]))
        spans = [*past.spans, (times[0], times[-1])]
        pasts[storey] = past._replace(set=past.set + loops.set, set_sd=math.hypot(past.set_sd, set_sd), spans=spans)
    return pasts


def with_yielding(drifts: list[Drift], model: Model, pasts: dict[int, Past], shown: Sequence[int]) -> list[Drift]:
    """`shown` are the storeys whose own loops have been watched."""
    drifts = list(drifts)
    for storey in shown:
        drift, given = drifts[storey], model.elements[storey].strength is not None
        if past := pasts.get(storey):
            drifts[storey] = _yielded(drift, past, model, given=given)
        elif given and drift.residual is None:
            drifts[storey] = replace(drift, residual=0.0, residual_sd=UNSEEN_SET * drift.peak)
    return drifts


def _yielded(drift: Drift, past: Past, model: Model, *, given: bool) -> Drift:
    """A sensor that reads the drift itself, or a model that leaves only noise, knows its peak better."""
    during = drift.time is None or any(first <= drift.time <= last for first, last in past.spans)
    if drift.residual is None:
        if past.peak_sd < drift.sd if during else past.peak > drift.peak:
            ratio = drift.ratio and drift.ratio * past.peak / drift.peak
            drift = replace(drift, peak=past.peak, sd=past.peak_sd, time=past.time, ratio=ratio)
        if given:
            drift = replace(drift, residual=past.set, residual_sd=past.set_sd)
    backbone = past.backbone
    return replace(
        drift,
        yield_force=backbone.strength,
        yield_force_sd=math.hypot(backbone.strength_sd, backbone.strength * math.hypot(*model.tolerances)),
        yield_drift=backbone.yield_drift,
        hardening=backbone.hardening,
        ductility=drift.peak / backbone.yield_drift,
    )


def unlocated(drift: Drift, pasts: Sequence[Past], storeys: int) -> Drift:
    """So many storeys share their loops equally in `pasts`, but any one may have had all of their slip, or none."""
    for past in pasts:
        elastic = past.backbone.yield_drift
        most = elastic + storeys * (past.peak - elastic)
        drift = replace(drift, sd=max(drift.sd, reaching(max(most - drift.peak, drift.peak - elastic), past.peak_sd)))
    return drift


def corrections_of(excursions: Sequence[Excursion], times: Array, drifts: Array, shears: Array) -> tuple[Array, Array]:
    """What must be added to the storeys' `drifts` at these times, and to their variances."""
    added, variance = np.zeros((2, *drifts.shape))
    for storey, own, loops, backbone, plastic, set_sd in excursions:
        during, after = (own[0] <= times) & (times <= own[-1]), times > own[-1]
        if len(plastic):
            found = shears[during, storey] / backbone.stiffness + np.interp(times[during], own, plastic)
            added[during, storey] += found - drifts[during, storey]
        added[after, storey] += loops.set
        variance[during | after, storey] += set_sd**2
    return added, variance

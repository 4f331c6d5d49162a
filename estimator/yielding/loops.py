"""Each storey's shear and drift, straight from the readings."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from estimator.demands.kinematics import EXACT, Kinematics, Mask, undoing
from estimator.demands.layout import TAPS
from estimator.estimates import TINY, Array
from estimator.models.description import Model
from estimator.signals.readings import bridged
from estimator.yielding.band import HighPass

CORNER = 0.15  # of the first frequency. A table plays little below it, and a sensor's wander is far slower
BRIDGED = 0.03  # periods; a straight line crosses a hole no longer than this
SPOILT = 2  # periods either side of a hole, through which its error spreads in the integrals
MOVING = 0.1  # of a channel's whole range
STUCK = 0.25  # periods; a channel that repeats one value for so long, amid motion, is dead or clipped


class Gauges(NamedTuple):
    """Weights of the channels, one row to each storey whose loops the sensors show."""

    storeys: list[int]  # places among the model's elements
    shear: Array
    integrated: Array  # of the channels' displacements, in its drift
    read: Array  # of the readings, where they give the drift itself
    static: Mask  # that is, down to 0 Hz
    alone: Mask  # whether its loops are its own, and not shared with a neighbour that has no sensor between
    stiffness: Array  # as the model has it with `parameters`
    parameters: Array
    orders: np.ndarray  # per channel; see `Kinematics`


class Loops(NamedTuple):
    """Columns are the gauges' storeys."""

    shear: Array
    drift: Array  # without its slow part, unless it is static
    moved: Array  # per channel: its displacement
    sound: Mask  # per row: whether no hole is near
    period: float  # rows


def gauges_of(model: Model, parameters: Array, kinematics: Kinematics) -> Gauges:
    count, places = len(kinematics.deformations), [element.force for element in model.elements]
    shear = np.array([kinematics.correction[count + (place or 0)] * (place is not None) for place in places])
    read = kinematics.drifts_by_channels
    shares = kinematics.drifts @ np.linalg.pinv(kinematics.weights)
    integrated = shares @ kinematics.integrals * ~kinematics.static[:, None]
    told = np.abs(shares @ kinematics.weights - kinematics.drifts).sum(axis=1) < EXACT**0.5
    alone = (told | kinematics.static) & kinematics.forces_are_read
    shown = np.flatnonzero(shear[:, len(model.inputs) :].any(axis=1) & (kinematics.static | integrated.any(axis=1)))
    stiffness = (shear * shear).sum(axis=1) / (np.abs((shear * read).sum(axis=1)) + TINY**0.5)
    shear, integrated, read, stiffness = (part[shown] for part in (shear, integrated, read, stiffness))
    static, orders = kinematics.static[shown], kinematics.orders
    return Gauges(shown.tolist(), shear, integrated, read, static, alone[shown], stiffness, parameters, orders)


def measure(model: Model, gauges: Gauges, readings: Array, dt: float, period: float) -> Loops:
    """`readings` are in SI and `dt` apart, and `period` is in rows."""
    band, y = band_for(len(readings), period), bridged(readings)
    y -= np.average(y, axis=0, weights=np.hanning(len(y) + 2)[1:-1] ** 2)  # a plain mean holds part of a cycle
    for j, sensor in enumerate(model.sensors):
        integral = y[:, j].copy()
        for weight in np.trim_zeros(undoing(model, gauges.parameters, sensor.response, dt)):
            y[:, j] += weight * (integral := np.cumsum(integral))
    taps = TAPS[gauges.orders] * dt ** gauges.orders[:, None]
    moved = band.from_bends(taps[:, 0] * y[2:] + taps[:, 1] * y[1:-1] + taps[:, 2] * y[:-2])
    shear = y @ gauges.shear.T
    shear = band(shear) if (gauges.orders == 2).any() else shear  # a load cell's slow force is real
    drift = moved @ gauges.integrated.T + y @ gauges.read.T * gauges.static
    used = np.flatnonzero(np.abs(gauges.shear).sum(axis=0) + np.abs(gauges.integrated).sum(axis=0))
    return Loops(
        shear, drift, moved, _is_sound(readings[:, used], int((used < len(model.inputs)).sum()), period), period
    )


def band_for(rows: int, period: float) -> HighPass:
    return HighPass(rows, CORNER * math.tau / period)


def _is_sound(readings: Array, inputs: int, period: float) -> Mask:
    """At rest, or in faint motion, a coarse converter repeats its readings too, and the first `inputs` may stop."""
    y, size = bridged(readings), round(STUCK * period) + 1
    swing = maximum_filter1d(y, size, axis=0) - minimum_filter1d(y, size, axis=0)
    stuck = (swing > MOVING * np.ptp(y, axis=0)).any(axis=1) & ((swing == 0) & swing.any(axis=0))[:, inputs:].any(
        axis=1
    )
    holes = minimum_filter1d(np.isnan(readings), math.ceil(BRIDGED * period) + 1, axis=0).any(axis=1)
    return ~maximum_filter1d(stuck | holes, round(2 * SPOILT * period))

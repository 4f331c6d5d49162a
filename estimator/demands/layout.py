"""Writes the motion filter's memory, from the model, its kinematics and its calibration."""

import math
from typing import TYPE_CHECKING

import numpy as np

from estimator.compiler.linearisation import constants_of
from estimator.compiler.numeric import NumericModel
from estimator.demands import summary
from estimator.demands.calibration import Calibration
from estimator.demands.kinematics import Kinematics, undoing
from estimator.estimates import Array
from estimator.tuning.compiled_filter import CompiledFilter, fill
from estimator.tuning.initialiser import USUAL_PERIOD
from estimator.tuning.unknown_forces import has_unknown_forces

if TYPE_CHECKING:
    from estimator.kernels.motion.motion_memory import MotionMemory

CORNERS = 0.5 / 2.2 ** np.arange(4)  # of the bands, as shares of the slowest mode's frequency
OFFSET_CORNER, FASTEST_OFFSET = 0.02, 0.1  # the same for offsets, and in Hz: a table plays little that is slower
LARGEST_ANGLE = 1.0  # radians per sample; a mode that is sampled more coarsely is treated as this slow
TAPS = np.array([[1, -2, 1], [0.5, 0, -0.5], np.array([1, 10, 1]) / 12, [0, 0, 0]])  # by order; Numerov's rule


def begin(s: "MotionMemory", kalman: CompiledFilter) -> None:
    """What holds whatever the parameters."""
    model, theirs, g = kalman.numeric.model, kalman.s, s.geometry
    s.dt, s.raw["channels"], s.activity.gain = theirs.dt, theirs.channels.raw, theirs.activity.gain
    s.activity.surge = s.activity.quiet = math.inf
    s.sensors.presence = s.sensors.often = s.awake = s.settings.shaken_by = s.settings.replaces = 1
    s.settings.white_share = _white_share(model.bandwidth, 1 / s.dt)
    s.settings.unforced = has_unknown_forces(model) and kalman.numeric.elastic
    x = model.states_that_are("displacement")
    g.count, g.storeys, g.structural = len(x), len(model.elements), model.structural
    g.first_virtual = len(model.extras) - len(model.virtual)
    g.restated[[channel.place for channel in model.virtual if channel.role in ("motion", "input")]] = 1
    fill(g.displacements, x)
    fill(g.velocities, [model.states[i].velocity for i in x])
    fill(g.drifts, [element.drift for element in model.elements])
    fill(g.forces, [element.drift if element.force is None else element.force for element in model.elements])
    g.floating = [drive.order == 2 for drive in model.drives] + [o.role == "acceleration" for o in model.measured]
    s.settings.doubt = model.tolerances.sensors**2
    shears = {element.force for element in model.elements} | {place for _, place in model.base_shears}
    s.settings.doubt[[place for place in shears if place is not None]] += model.tolerances.masses**2 * bool(x)
    summary.set_limits(s.peaks, model)


def set_model(s: "MotionMemory", numeric: NumericModel, parameters: Array, found: Kinematics) -> float:
    """Returns the radians per sample of its slowest mode."""
    model, g, count = numeric.model, s.geometry, len(found.deformations)
    s.model = rest = numeric.at_rest(parameters)
    fill(s.c, constants_of(numeric.code, model, parameters))
    g.deformations[:count, :count] = found.deformations
    g.spread[:count, :count] = np.linalg.inv(found.deformations).round(12)  # zeros stay zeros, which kernels skip
    g.correction[:, :count] = found.correction[:count].T
    g.correction[:, len(g.deformations) :][:, : len(model.extras)] = found.correction[count:].T
    fill(g.slopes, found.slopes**2)
    by_displacements = found.slopes[:, model.states_that_are("displacement")]
    g.stretches[: len(model.extras), :count] = (by_displacements @ g.spread[:count, :count]) ** 2
    fill(g.unread, abs(found.unread) / 2)
    # A sum over several floors averages their errors. One floor alone is missed by as much as its neighbours are.
    g.unread[[*model.accelerations, *(v.place for v in model.virtual if v.role == "acceleration")]] *= 2
    g.undo = [undoing(model, parameters, sensor.response, s.dt) for sensor in model.sensors]
    g.taps, g.lasting = TAPS[found.orders] * s.dt ** found.orders[:, None], found.lasting
    g.static[g.drifts[: g.storeys]] = found.static
    g.sums[: g.storeys, :count], g.direct[: g.storeys, : len(model.inputs)] = found.drifts, found.direct
    for storey, terms in enumerate(map(np.flatnonzero, found.drifts)):
        g.span[storey] = (terms[0], terms[-1] + 1) if len(terms) else (0, 0)
    # Nothing could check the slow drift of a rough hysteretic model, and with every floor read nothing needs it.
    is_read = bool(model.elements) and found.forces_are_read
    s.settings.most_trust = numeric.linear or not is_read
    angle = math.tau * s.dt / (numeric.slowest_period(rest) or USUAL_PERIOD)
    corner = min(4 * max(numeric.fastest(rest, rest[: numeric.nx]) * s.dt, angle), 2)  # well above every mode
    s.settings.smoothing = corner / (1 + corner)
    return float(angle)


def set_calibration(s: "MotionMemory", found: Calibration) -> None:
    c, (count, signals) = s.calibration, found.mix.shape
    c.scale[:count], c.scale_variance[:count], c.doubt[:count] = found.scale, found.scale_variance, found.doubt
    c.mix[:count, :signals], s.remainder.revised = found.mix, 1


def set_angle(s: "MotionMemory", angle: float) -> None:
    """Of the slowest mode, in radians per sample."""
    angle = min(angle, LARGEST_ANGLE)
    s.remainder.hiss *= (s.calibration.angle / angle) ** 3  # as integrated white noise does
    s.calibration.angle, s.calibration.corners = angle, CORNERS * angle
    s.settings.forgetting = min(OFFSET_CORNER * angle, math.tau * FASTEST_OFFSET * s.dt)


def rescale(s: "MotionMemory", ratios: Array) -> None:
    """The deformations that the forces give are now so many times as large, and all that remembers them follows."""
    factors = np.ones(len(s.evidence.gram))
    factors[len(s.sensors.value) :][: len(ratios)] = ratios
    s.evidence.gram *= np.outer(factors, factors)
    s.evidence.total, s.evidence.last = s.evidence.total * factors, s.evidence.last * factors
    s.remainder.recent *= factors[:, None]
    s.remainder.filters *= np.repeat(factors, 4)[:, None]


def rewind(s: "MotionMemory", *, keep_means: bool) -> None:
    """Back to the first sample, with the calibration as it now stands."""
    hiss, limit = s.remainder.hiss.copy(), s.peaks.limit.copy()
    for name in ("remainder", "peaks"):
        s.raw[name] = np.zeros((), s.raw.dtype[name])
    s.remainder.hiss, s.peaks.limit = hiss, limit
    s.count = s.sensors.held = s.sensors.integrals = s.activity.energy = s.misfit.unexplained = 0
    s.awake, s.sensors.taken = 1, s.sensors.taken * keep_means


def _white_share(bandwidth: float | None, rate: float) -> float:
    """The variance of white noise, per variance of the second differences of what a band limit leaves of it."""
    top = math.pi * min(2 * bandwidth / rate, 1.0) if bandwidth else math.pi
    return math.pi / (6 * top - 8 * math.sin(top) + math.sin(2 * top))

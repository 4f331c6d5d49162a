"""Drawn specimens in the tests that demands must survive, and double integration to compare with."""

from dataclasses import replace

import numpy as np
from scipy import fft

import shakeid
from tests.estimator import specimens
from tests.estimator.specimens import G, Motion

REST, NOISE = Motion("rest", 6), Motion("noise", 80, 0.12)
GENTLE = [REST, NOISE, Motion("rest", 10), Motion("quake", 50, 0.5), Motion("rest", 10)]
MOTIONS = {
    "swept": [REST, Motion("sweep", 120, 0.4), Motion("rest", 10)],
    "yielding": [REST, Motion("quake", 50, 3), Motion("rest", 20)],
}
FAULTS = {  # in the channel's rms, from the time in periods and in s
    "settling": lambda periods, _: 2 * np.exp(-periods / 10),
    "wandering": lambda periods, _: 0.5 * np.sin(2 * np.pi * periods / 70) + 0.3 * np.sin(2 * np.pi * periods / 31),
    "hum": lambda _, time: 0.2 * np.sin(2 * np.pi * 49.97 * time),
}
CORNERS = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5)  # of the first frequency


def drawn(case, seed, storeys=None, highpass=None):
    """The frame, its run, its rig as a dictionary, and its sensors. A case may also be one of FAULTS."""
    rng = np.random.default_rng(seed)
    frame = specimens.draw(rng, storeys)
    if case == "wrong model":
        frame = replace(frame, beams=1.0)
    if case == "yielding":
        frame = specimens.yielding(rng, frame, degrading=0.08)
    count = len(frame.mass)
    sensors = specimens.fit_sensors(rng, frame, sorted(range(count, 0, -2)) if case == "half the floors" else None)
    sensors = sensors if highpass is None else replace(sensors, highpass=highpass)
    run = specimens.shake(rng, frame, sensors, MOTIONS.get(case, GENTLE))
    if fault := FAULTS.get(list(FAULTS)[seed % len(FAULTS)] if case == "poor sensor" else case):
        time, channel = run.columns["time"], run.columns[rng.choice(list(run.columns)[1:])]
        channel += channel.std() * fault(time / frame.period, time)
    return frame, run, specimens.rig(rng, frame, sensors), sensors


def rows_of(run):
    return np.column_stack(list(run.columns.values())[1:])


def filtered(frame, run, rig):
    estimator = shakeid.load_rig(rig).build_filter("ekf", rate=frame.rate)
    return estimator, estimator.process(rows_of(run))


def integrated(frame, run, sensors, corner):
    """Drifts by a fourth-order Butterworth high-pass run both ways, with the sensors' own high-pass undone.

    A floor with no sensor lies on the straight line between its neighbours.
    """
    rows = G * rows_of(run)
    size, relative = 2 * len(rows), rows[:, 1:] - rows[:, :1]
    f = fft.rfftfreq(size, 1 / frame.rate)[1:, None]
    gain = (1 + sensors.highpass / (1j * f)) / (1 + (corner / frame.period / f) ** 8) / -((2 * np.pi * f) ** 2)
    tapered = (relative - relative.mean(axis=0)) * np.clip(np.hanning(len(rows)) * 200, 0, 1)[:, None]
    x = fft.irfft(np.pad(fft.rfft(tapered, size, axis=0)[1:] * gain, ((1, 0), (0, 0))), size, axis=0)[: len(rows)]
    known, floors = (0, *sensors.floors), np.arange(len(frame.mass) + 1)
    return np.diff(x @ np.array([np.interp(floors, known, unit) for unit in np.eye(len(known))[1:]]), axis=1)


def peak_error(peaks, run):
    """The worst storey's, as a share of the largest true peak."""
    true = np.abs(run.drifts).max(axis=0)
    return np.abs(peaks - true).max() / true.max()


def peaks_in_sd(demands, run):
    peaks, sds = np.array([(drift.peak, drift.sd) for drift in demands.drift]).T
    return np.abs(peaks - np.abs(run.drifts).max(axis=0)) / sds


def secant_stiffnesses(run):
    return (run.shears * run.drifts).sum(axis=0) / (run.drifts**2).sum(axis=0)

"""Drawn specimens that are shaken until they yield."""

from dataclasses import replace

import numpy as np

from tests.estimator import specimens
from tests.estimator.specimens import Motion

REST, NOISE = Motion("rest", 6), Motion("noise", 80, 0.12)
QUAKE = [Motion("quake", 50, 3), Motion("rest", 20)]
MOTIONS = {
    "checked": [REST, NOISE, Motion("rest", 10), *QUAKE, NOISE],
    "alone": [REST, *QUAKE],
    "twice": [REST, NOISE, *QUAKE, Motion("quake", 50, 7), Motion("rest", 20)],
}


def shaken(motions, seed, *, degrading=0.08, storeys=None, highpass=None, **sensing):
    """The frame, its run, and its linear rig as a dictionary."""
    rng = np.random.default_rng(seed)
    frame = specimens.yielding(rng, specimens.draw(rng, storeys), degrading)
    sensors = specimens.fit_sensors(rng, frame, **sensing)
    sensors = sensors if highpass is None else replace(sensors, highpass=highpass)
    return frame, specimens.shake(rng, frame, sensors, MOTIONS[motions]), specimens.rig(rng, frame, sensors)


def with_yields(rig, frame, seed):
    """Each strength is guessed within a half."""
    guesses = frame.strength * np.random.default_rng([seed, 1]).uniform(0.7, 1.5, len(frame.mass))
    for number, (storey, guess) in enumerate(zip(rig["model"]["storeys"], guesses.tolist(), strict=True), 1):
        storey["yields"] = {"force": f"Fy{number}", "hardening": "alpha"}
        rig["parameters"][f"Fy{number}"] = {"guess": guess, "sd": 0.4 * guess}
    rig["parameters"]["alpha"] = {"guess": 0.1, "sd": 0.08}
    return rig


def ductilities(frame, run):
    """At each sample."""
    return np.abs(run.drifts) / (frame.strength / frame.stiffness().diagonal())


def residuals(frame, run):
    return run.drifts[-round(10 * frame.period * frame.rate) :].mean(axis=0)

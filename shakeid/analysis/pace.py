"""Times a filter before a live run, so that the user hears now, not mid-test, that it cannot keep up."""

import copy
import gc
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from estimator.estimates import Filter
from estimator.models.description import Model

BUDGET = 0.25  # s of processor time
ENOUGH = 4096  # samples
LIMIT = 0.9  # share of a core; the link and the publisher need the rest
WITH_MONITOR = 2.0  # times a bare filter's work, since the change monitor runs an observer beside it
AIM = 0.6  # share of a core for which a particle count is advised


def seconds_per_sample(original: Filter, model: Model) -> float:
    """The processor time that a copy takes over made-up readings. Other programs' load does not count."""
    trial = copy.deepcopy(original)
    rows = _readings(model)
    trial.process(rows[:1])  # the first call may load code
    if model.matrix and not hasattr(trial, "cloud"):
        return WITH_MONITOR * _timed(_settled(trial), rows)
    return _timed(trial.process, rows)


def _settled(trial: Any) -> Callable[[np.ndarray], object]:
    """The bare filter with its parameters held. Only at the start do they move far, and its matrices with them."""
    kalman = trial.tracker.kalman
    kalman.s.model.held, kalman.s.activity.surge = 1, math.inf
    history = np.empty((1, 2 * len(kalman.numeric.model.sensors)))

    def process(rows: np.ndarray) -> None:
        while len(rows):
            kalman.flags[0] = 0
            rows = rows[kalman.run(rows, history) :]

    return process


def _timed(process: Callable[[np.ndarray], object], rows: np.ndarray) -> float:
    gc.collect()  # or the compiler's garbage may be collected meanwhile, and counted as the filter's work
    start, done = time.thread_time(), 1
    while done < ENOUGH and time.thread_time() - start < BUDGET:
        block = rows[done : done + min(done, 128)]
        process(block)
        done += len(block)
    return (time.thread_time() - start) / (done - 1)


def advice(kind: str, load: float, particles: int | None) -> str | None:
    """What to tell the user, if anything. `load` is the share of one core that the filter needs."""
    if load <= LIMIT:
        return None
    found = f"'{kind}' cannot keep up: it needs {load:.2g} s for each second of the run, so it will fall behind."
    if particles and (fewer := particles * AIM / load) >= 10:
        step = 10 ** (math.floor(math.log10(fewer)) - 1)
        count = int(fewer // step * step)
        return f"{found} About {count} particles would keep up, not {particles}: set filters > {kind} > particles."
    return f"{found} Lower the rate or the speed, or choose a cheaper filter."


def _readings(model: Model) -> np.ndarray:
    """A brief rest and then motion, since a filter may do less while the rig is still."""
    rows = np.random.default_rng(0).standard_normal((ENOUGH, len(model.sensors)))
    rows[32:] += 30 * np.sin(0.05 * np.arange(ENOUGH - 32))[:, None]
    for sensor in model.sensors:
        rows[:, sensor.column] *= (sensor.noise or 1e-4) / sensor.size
    return rows

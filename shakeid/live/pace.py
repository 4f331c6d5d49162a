"""Times a filter before a live run, so that the user hears now, not mid-test, that it cannot keep up."""

import copy
import math
import time

import numpy as np

from estimator.estimates import Filter
from estimator.model import Model

BUDGET = 0.25  # s of processor time
ENOUGH = 4096  # samples
LIMIT = 0.9  # share of a core; the link and the publisher need the rest
AIM = 0.6  # share of a core for which a particle count is advised


def seconds_per_sample(original: Filter, model: Model) -> float:
    """The processor time that a copy takes over made-up readings. Other programs' load does not count."""
    trial = copy.deepcopy(original)
    rows = _readings(model)
    trial.process(rows[:1])  # the first call may load code
    start, done = time.thread_time(), 1
    while done < ENOUGH and time.thread_time() - start < BUDGET:
        block = rows[done : done + min(done, 128)]
        trial.process(block)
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

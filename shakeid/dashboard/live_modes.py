"""Measures the modes of the latest readings, on a thread of its own."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from shakeid.dashboard.content import PageContent
from shakeid.dashboard.scope import clips, latest_readings
from shakeid.dashboard.state import Measured, Run
from shakeid.output.measured import Signals

MODES_SECONDS = 30.0
MEASURE_EVERY, MEASURING_SHARE = 5.0, 0.05  # s between measurements, and the most of a core for them


def keep_measuring(content: PageContent, lock: AbstractContextManager[object], refreshed: Callable[[], float]) -> None:
    """Only while a page is open, as `refreshed` tells. At rest, the last modes that were found stay."""
    pause, done = MEASURE_EVERY, None
    while True:
        time.sleep(pause)
        with lock:
            run = content.run
            if not run or time.monotonic() - refreshed() > MEASURE_EVERY or done == (run.meta.run, run.span):
                continue
            signals, end, done = signals_of(run), run.samples.end, (run.meta.run, run.span)
        began = time.thread_time()
        if modes := signals.measure().modes:
            run.measured = Measured(modes, max(end - len(signals.values) / signals.rate, 0.0), end)
        pause = max(MEASURE_EVERY, min((time.thread_time() - began) / MEASURING_SHARE, 6 * MEASURE_EVERY))


def signals_of(run: Run) -> Signals:
    """The latest readings, to measure modes in. A response that clips would add false ones, and is left blank."""
    channels = dict(sorted(run.meta.channels.items(), key=lambda item: item[1].role != "input"))
    values, roles = latest_readings(run, list(channels), MODES_SECONDS), [c.role for c in channels.values()]
    for name, role, column in zip(channels, roles, values.T, strict=True):
        if role != "input" and clips(run, name, column):
            column[:] = np.nan
    return Signals(values, run.meta.rate, {name: c.unit for name, c in channels.items()}, roles.count("input"))

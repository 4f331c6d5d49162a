"""Where the EKF's time goes, on the peers' job and on an imperfect frame: in kernels, or in Python between samples."""

import time
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

import shakeid
from benchmarks.job import Job
from estimator.demands.motion_filter import MotionFilter
from estimator.filters.monitored import MonitoredFilter
from estimator.fitting.window_fit import WindowFit
from estimator.tracking.coordinator import Coordinator
from estimator.tuning.compiled_filter import CompiledFilter
from estimator.tuning.history import SampleHistory
from tests.estimator import imperfect

RUNS = 15
KERNEL, REPLAY, REST = "the filter's kernel", "that kernel, in fits and reruns", "Python: monitoring"
DEMANDS = "demands: their kernel and Python"
PARTS = (
    (CompiledFilter, "run", KERNEL),
    (MotionFilter, "take", DEMANDS),
    (Coordinator, "_do_demands", DEMANDS),
    (SampleHistory, "replay", REPLAY),
    (WindowFit, "_terms", REPLAY),
    (Coordinator, "_do_fit", "Python: fits and reruns"),
    (MonitoredFilter, "process", REST),
)


def clock(owner: type, method: str, part: str, spent: dict[str, float], callers: list[str]) -> None:
    """Adds a method's CPU time to its part, and takes it from the part that called it."""
    original = getattr(owner, method)

    def timed(*arguments: Any, **options: Any) -> Any:
        if callers[-1] == REPLAY:
            return original(*arguments, **options)
        callers.append(part)
        start = time.process_time()
        result = original(*arguments, **options)
        seconds = time.process_time() - start
        spent[callers.pop()] += seconds
        spent[callers[-1]] -= seconds
        return result

    setattr(owner, method, timed)


def main() -> None:
    spent: Any = Counter()
    callers = [""]
    for owner, method, part in PARTS:
        clock(owner, method, part, spent, callers)
    columns, parts = [], list(dict.fromkeys(part for *_, part in PARTS))
    short, long = Job(), Job(samples=100_000)
    rough = imperfect.shake(np.random.default_rng(0), imperfect.TYPICAL, duration=100, rate=1000).rows
    works = {
        "10 s, untuned": (short.product("ekf", short.rig(automatic=True)), len(short.rows)),
        "100 s": (long.product("ekf", long.rig(automatic=False)), len(long.rows)),
        "100 s, rough": (lambda: partial(shakeid.load_rig("frame").build_filter("ekf").process, rough), len(rough)),
    }
    for prepare, samples in works.values():
        runs = []
        for _ in range(RUNS):
            work = prepare()
            spent.clear()
            work()
            runs.append([1e6 * spent[part] / samples for part in parts])
        columns.append(min(runs, key=sum))
    print(f"{'µs a sample':36}", *(f"{name:>15}" for name in works))
    for part, *times in zip(parts, *columns, strict=True):
        print(f"{part:36}", *(f"{each:15.2f}" for each in times))


if __name__ == "__main__":
    main()

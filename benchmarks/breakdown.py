"""Where the EKF's time goes on the peers' job: in its kernels, or in the Python that runs between samples."""

import time
from collections import Counter
from typing import Any

from benchmarks.job import Job
from estimator.demands.motion_filter import MotionFilter
from estimator.filters.monitored import MonitoredFilter
from estimator.fitting.window_fit import WindowFit
from estimator.tracking.coordinator import Coordinator
from estimator.tuning.compiled_filter import CompiledFilter
from estimator.tuning.history import SampleHistory

RUNS = 15
KERNEL, REPLAY, REST = "the filter's kernel", "that kernel, in fits and reruns", "Python: monitoring"
PARTS = (
    (CompiledFilter, "run", KERNEL),
    (MotionFilter, "take", "the kernel for misfit and demands"),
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
    for job, automatic in ((Job(), True), (Job(samples=100_000), False)):
        prepare, runs = job.product("ekf", job.rig(automatic=automatic)), []
        for _ in range(RUNS):
            work = prepare()
            spent.clear()
            work()
            runs.append([1e6 * spent[part] / len(job.rows) for part in parts])
        columns.append(min(runs, key=sum))
    print(f"{'µs a sample':36}{'10 s, untuned':>15}{'100 s':>10}")
    for part, short, long in zip(parts, *columns, strict=True):
        print(f"{part:36}{short:15.2f}{long:10.2f}")


if __name__ == "__main__":
    main()

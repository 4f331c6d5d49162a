"""Runs a study's trials on this machine's cores."""

import logging
import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from estimator.cores import usable_cores
from shakeid.analysis.interrupts import shielding_new_processes
from shakeid.analysis.study.plan import Trial
from shakeid.analysis.study.trial import Outcome, failure, run_trial

ATTEMPTS = 2  # a run that has lost this many workers is probably what ends them
MAX_WORKERS = 61  # Windows can wait on no more
_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def run_locally(trials: Sequence[Trial], workers: int | None = None) -> Generator[tuple[int, Outcome], None, None]:
    """Each trial's number and outcome, as it ends.

    The standard library's pools hang or give up when a worker dies. Here it costs one repeated run.
    """
    count = min(workers or usable_cores(), MAX_WORKERS)
    waiting, deaths = deque(range(len(trials))), Counter[int]()
    processes: dict[Any, Any] = {}  # by the pipe to each
    busy: dict[Any, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                pipe = next((pipe for pipe in processes if pipe not in busy), None) or _start(processes)
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # a dead worker shows when its answer is read
                    pipe.send(trials[busy[pipe]])
            ready: list[Any] = wait(list(busy), timeout=0.5)  # on Windows, Ctrl-C does not end a wait
            for pipe in ready:
                number = busy.pop(pipe)
                try:
                    outcome = pipe.recv()
                except (EOFError, OSError):
                    status = _end(pipe, processes.pop(pipe))
                    deaths[number] += 1
                    if deaths[number] < ATTEMPTS:
                        waiting.appendleft(number)
                        continue
                    outcome = failure(trials[number], f"its worker died {ATTEMPTS} times (exit status {status}).")
                yield number, outcome
    finally:
        for pipe, process in processes.items():
            _end(pipe, process)


def _start(processes: dict[Any, Any]) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    talkative = logging.getLogger("estimator").isEnabledFor(logging.INFO)
    process = context.Process(target=_work, args=(theirs, talkative), daemon=True)
    # Every core has a worker already. Dask does the same, so sums round alike on both.
    added = [name for name in _ONE_THREAD if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        with shielding_new_processes():
            process.start()
    finally:
        for name in added:
            del os.environ[name]
    theirs.close()
    processes[ours] = process
    return ours


def _end(pipe: Any, process: Any) -> int:
    pipe.close()
    process.join(0.2)
    process.kill()
    process.join()
    return int(process.exitcode)


def _work(pipe: Any, talkative: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the study decides when its workers end
    if talkative:
        from shakeid.output.console import show_progress_messages

        show_progress_messages()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_trial(pipe.recv()))

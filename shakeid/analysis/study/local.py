"""An executor for one of this machine's cores."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from shakeid.analysis.interrupts import shielding_new_processes
from shakeid.output.console import show_progress_messages

_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class LocalWorker(Executor):
    """A pool of one process, which is replaced if it dies. In a larger pool, one death fails every run."""

    _pool: ProcessPoolExecutor | None = None

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        with suppress(RuntimeError):  # it is broken, or has been shut down
            if self._pool:
                return self._pool.submit(function, *arguments, **keywords)
        talkative, others = logging.getLogger("estimator").isEnabledFor(logging.INFO), multiprocessing.active_children()
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _begin, (talkative,))
        with shielding_new_processes(), ExitStack() as stack:
            # Every core has a worker already. Dask does the same, so sums round alike on both.
            for name in set(_ONE_THREAD) - os.environ.keys():
                os.environ[name] = "1"
                stack.callback(os.environ.pop, name)
            future = pool.submit(function, *arguments, **keywords)  # starts the process
            self._pool, self._processes = pool, set(multiprocessing.active_children()) - set(others)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """At once: a run may take minutes."""
        if self._pool:
            for process in self._processes:
                process.kill()
            self._pool.shutdown()

    def exit_status(self) -> int | None:
        self.shutdown()
        return next((process.exitcode for process in self._processes), None)


def _begin(talkative: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the study decides when its workers end
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if talkative:
        show_progress_messages()


def _end_with_parent() -> None:
    """A pool's process would wait for ever for a study that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

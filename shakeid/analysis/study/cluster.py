"""Runs a study's trials on a Dask cluster."""

import io
import itertools
import logging
import pickle
import queue
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path, PurePath
from typing import Any

from daq.errors import InputError
from shakeid.analysis.study.plan import Trial
from shakeid.analysis.study.trial import Outcome, failure, run_trial

CONNECT_TIMEOUT = 10  # s
IN_FLIGHT = 2000  # trials at the scheduler at a time
CHECK_WORKERS_AFTER = 5.0  # s without a result, after which the scheduler is asked whether it has workers

log = logging.getLogger("estimator.study")  # reaches the terminal with the estimator's progress messages


def run_on_cluster(trials: Sequence[Trial], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Each trial's number and outcome, as it ends. The scheduler gives a lost worker's trials to the others."""
    with _connect(address) as client:
        unsent, name = iter(enumerate(trials)), uuid.uuid4().hex
        pending: dict[int, Any] = {}
        ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        warned = False
        while client.status == "running":
            for number, trial in itertools.islice(unsent, IN_FLIGHT - len(pending)):
                pending[number] = client.submit(
                    run_packed, packed(trial), key=f"shakeid-{name}-{number}", priority=-number
                )
                pending[number].add_done_callback(lambda _, number=number: ended.put(number))
            if not pending:
                return
            try:
                number = ended.get(timeout=CHECK_WORKERS_AFTER)
            except queue.Empty:
                if not warned and (warned := _has_no_workers(client)):
                    log.info("The scheduler has no workers. Waiting for one; start it with: dask worker %s", address)
                continue
            try:
                outcome = pending.pop(number).result()
            except (Exception, CancelledError) as error:  # it kills every worker, or the scheduler has gone
                outcome = failure(trials[number], error)
            yield number, outcome
        for number, trial in itertools.chain(((number, trials[number]) for number in pending), unsent):
            yield number, failure(trial, f"the connection to the scheduler at {address} was lost.")


class _PortablePickler(pickle.Pickler):
    def reducer_override(self, item: object) -> Any:
        return (Path, (item.as_posix(),)) if isinstance(item, PurePath) else NotImplemented


def packed(trial: Trial) -> bytes:
    """Its paths arrive as the worker's own kind: Linux cannot make a `WindowsPath`, nor Windows a `PosixPath`."""
    _PortablePickler(file := io.BytesIO()).dump(trial)
    return file.getvalue()


def run_packed(trial: bytes) -> Outcome:
    return run_trial(pickle.loads(trial))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install shakeid with its extra: pip install '.[cluster]'") from None
    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cure = "Start one with 'dask scheduler', and give the address that it prints, as in tcp://HOST:8786."
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}). {cure}") from None


def _has_no_workers(client: Any) -> bool:
    try:
        return client.status == "running" and not client.nthreads()
    except (OSError, AttributeError):  # the scheduler went just now
        return False

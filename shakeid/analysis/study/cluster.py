"""An executor for a Dask cluster. Its scheduler gives a lost worker's runs to the others."""

import logging
from contextlib import suppress

from daq.errors import InputError

CONNECT_TIMEOUT = 10  # s
IN_FLIGHT = 2000  # runs at the scheduler at a time

log = logging.getLogger("estimator.study")  # reaches the terminal with the estimator's progress messages


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask. In the checkout, run: pip install '.[cluster]'") from None
        try:
            self.client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cure = "Start one with 'dask scheduler', and give the address that it prints, as in tcp://HOST:8786."
            raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}). {cure}") from None
        self.executors = [self.client.get_executor(pure=False)] * IN_FLIGHT
        self._address, self._warned = address, False

    def trouble(self, idle: bool) -> str | None:
        """Why no more runs will end, if that is so. `idle` says that none has ended of late."""
        if self.client.status != "running":
            return f"the connection to the scheduler at {self._address} was lost."
        with suppress(OSError, AttributeError):  # the scheduler went just now
            if idle and not self._warned and not self.client.nthreads():
                self._warned = True
                log.info("The scheduler has no workers. Waiting for one; start it with: dask worker %s", self._address)
        return None

"""Tells a frozen process from a busy one."""

import time

import psutil

LOOK = 0.5  # s between looks
IDLE = 0.01  # share of a core below which a process is doing nothing
SPINNING = 120.0  # s without a heartbeat after which even a busy process is frozen; no step or compilation is so long


class Watchdog:
    """A process is frozen once it has gone `patience` seconds with neither a heartbeat nor work."""

    def __init__(self, pid: int, patience: float) -> None:
        self._pid, self._patience = pid, patience
        self._looked, self._beats, self._used = time.monotonic(), 0, 0.0
        self._silent = self._idle = 0.0

    def frozen(self, beats: int) -> bool:
        now = time.monotonic()
        if now - self._looked < LOOK:
            return False
        # A longer wait was our own: the computer slept, or the whole run was suspended.
        passed, self._looked = min(now - self._looked, 2 * LOOK), now
        if beats != self._beats:
            self._beats, self._silent, self._idle = beats, 0.0, 0.0
            return False
        try:
            process = psutil.Process(self._pid)
            used = sum(process.cpu_times()[:2])
            # Before its first heartbeat it may rightly be waiting, as for another process's compiler.
            idle = used - self._used < IDLE * passed if beats else process.status() == psutil.STATUS_STOPPED
        except (psutil.Error, OSError):
            return False
        self._used, self._idle = used, self._idle + passed if idle else 0.0
        self._silent += passed if beats else 0.0
        return self._idle > self._patience or self._silent > SPINNING

"""Runs a cloud's kernel on several cores, for as long as that is faster. The result never depends on how many."""

import ctypes
import math
import os
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from estimator.compiler.records import ALIGNMENT
from estimator.cores import usable_cores
from estimator.estimates import Array

LINE = ALIGNMENT // np.dtype(float).itemsize  # numbers in a cache line
PARTICLES_PER_CORE = 1000  # with fewer, the threads would mostly wait for each other
TRIAL = 0.01  # s of the kernel's time over which its pace is judged; some of the scheduler's time slices
RECHECK = 100  # trials on all the threads, before the pace on one is timed again
LONGEST_PAUSE = 128  # trials on one thread, before the others are tried again


def thread_count(particles: int, cores: int | None) -> int:
    if cores is None:
        asked = os.environ.get("OMP_NUM_THREADS", "")  # studies, live runs and job schedulers set it
        cores = min(usable_cores(), int(asked)) if asked.isdecimal() else usable_cores()
    return max(min(cores, particles // PARTICLES_PER_CORE), 1)


class Pacing:
    """Says whether to use the other threads. On busy cores they slow the work, and are left out for ever longer."""

    def __init__(self) -> None:
        self.shared = False
        self._trials_left = self._pause = 1
        self._alone = math.inf  # s per sample on one thread
        self._seconds, self._samples = 0.0, 0

    def add(self, seconds: float, samples: int) -> None:
        self._seconds, self._samples = self._seconds + seconds, self._samples + samples
        if self._seconds < TRIAL or not self._samples:
            return
        pace, self._seconds, self._samples = self._seconds / self._samples, 0.0, 0
        self._trials_left -= 1
        if not self.shared:
            self._alone = pace
            if not self._trials_left:
                self.shared, self._trials_left = True, RECHECK
        elif pace > self._alone:
            self.shared, self._trials_left, self._pause = False, self._pause, min(2 * self._pause, LONGEST_PAUSE)
        else:
            self._pause = max(self._pause // 2, 1)
            if not self._trials_left:
                self.shared, self._trials_left = False, 1


class Threads:
    """`run(memory, rows, *tables, board, thread, out)` is the kernel, and `layout` its module `threads`.

    The other threads start when they are first wanted. They stay in the kernel until this object is dropped.
    """

    def __init__(self, run: Callable[..., int], layout: ModuleType, count: int, *tables: Array) -> None:
        self._run, self._layout, self._tables, self.count = run, layout, tables, count
        self._board = aligned_zeros(layout.THREADS + count, layout.COLUMNS).view(np.int64)
        self._board[layout.SETTINGS, layout.WORKING] = 1
        self._pacing, self._started = Pacing(), False

    def __call__(self, memory: Any, rows: Array, out: Array) -> int:
        if self.count == 1:
            return self._run(memory, rows, *self._tables, self._board, 0, out)
        if self._pacing.shared and not self._started:
            self._start(memory)
        self._board[self._layout.SETTINGS, self._layout.WORKING] = self.count if self._pacing.shared else 1
        start = time.perf_counter()
        taken = self._run(memory, rows, *self._tables, self._board, 0, out)
        self._pacing.add(time.perf_counter() - start, taken)
        return taken

    def _start(self, memory: Any) -> None:
        run, layout, board, tables, nothing = self._run, self._layout, self._board, self._tables, np.empty((0, 0))
        locks, threads = [_allocate() for _ in range(self.count)], list[threading.Thread]()
        for lock in locks:
            _acquire(lock, 1)  # a thread sleeps by acquiring its lock again
        board[layout.THREADS :, layout.LOCK] = locks
        for place, function in ((layout.ACQUIRE, _acquire), (layout.RELEASE, _release)):
            board[layout.SETTINGS, place] = ctypes.cast(function, ctypes.c_void_p).value or 0

        def enter(number: int) -> None:
            run(memory, nothing, *tables, board, number, nothing)

        def stop() -> None:
            board[layout.SETTINGS, layout.STOP] = 1
            enter(0)
            for thread in threads:
                if thread is not threading.current_thread():
                    thread.join(1.0)
            for lock in [] if any(thread.is_alive() for thread in threads) else locks:
                _release(lock)
                _free(lock)

        self._started = True
        weakref.finalize(self, stop)
        with suppress(RuntimeError):  # the parts of a thread that cannot start are done by the others
            for number in range(1, self.count):
                thread = threading.Thread(target=enter, args=(number,), name="particles", daemon=True)
                thread.start()
                threads.append(thread)


def aligned_zeros(rows: int, columns: int) -> Array:
    """A matrix that starts on a cache line."""
    room = np.zeros(rows * columns + LINE)
    return room[-room.ctypes.data % ALIGNMENT // room.itemsize :][: rows * columns].reshape(rows, columns)


# CPython's own locks, because a kernel can sleep on them in the same way on every system.
_allocate = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))
_acquire = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)(("PyThread_acquire_lock", ctypes.pythonapi))
_release = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyThread_release_lock", ctypes.pythonapi))
_free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyThread_free_lock", ctypes.pythonapi))

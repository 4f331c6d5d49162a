"""Shares the parts of a stage among threads. Thread 0 leads: it hands out each stage, and waits for its end.

Each thread has a range of parts of its own, which stay in its core's cache. When those are done it takes what is left
of the others', so the leader never waits for a thread that has not begun. A wait spins briefly, and then sleeps.
"""

from typing import Any

from estimator.compiler.atomics import acquire, exchange, load, pause, release, subtract
from estimator.compiler.vectors import kernel

# `board` is a matrix of integers. Its rows are far enough apart that no two share a cache line.
COLUMNS = 16
SETTINGS, PROGRESS, THREADS = range(3)  # its rows: one for each thread follows the first two
ACQUIRE, RELEASE, WORKING, STOP = range(4)  # of SETTINGS, which Python writes. WORKING threads get parts of their own
PENDING = 0  # of PROGRESS: the parts that are not done, and one more while the leader is awake
LEFT, END, DONE, ASLEEP, LOCK = range(5)  # of a thread. Its parts from END − LEFT to END are unclaimed

SPINS = 1 << 14  # under a millisecond, but longer than Python's usual work between two calls


@kernel
def hand_out(board: Any, parts: int) -> None:
    working = board[SETTINGS, WORKING]
    board[PROGRESS, PENDING] = parts + 1
    for thread in range(working - 1, -1, -1):
        board[THREADS + thread, END] = end = parts * (thread + 1) // working
        exchange(board, THREADS + thread, LEFT, end - parts * thread // working)
        wake(board, thread)


@kernel
def wake(board: Any, thread: int) -> None:
    if load(board, THREADS + thread, ASLEEP) and exchange(board, THREADS + thread, ASLEEP, 0):
        release(board[SETTINGS, RELEASE], board[THREADS + thread, LOCK])


@kernel
def claim(board: Any, thread: int) -> int:
    """A part for this thread to do now, or −1 when none is left. The stage cannot end before it has had the −1."""
    own = owner = THREADS + thread
    for _ in range(len(board) - THREADS):
        left = subtract(board, owner, LEFT, 1) if load(board, owner, LEFT) > 0 else 0
        if left > 0:
            board[own, DONE] += 1
            return board[owner, END] - left
        owner = owner + 1 if owner + 1 < len(board) else THREADS
    done, board[own, DONE] = board[own, DONE], 0
    if done and subtract(board, PROGRESS, PENDING, done) == done:
        release(board[SETTINGS, RELEASE], board[THREADS, LOCK])
    return -1


@kernel
def wait_for_end(board: Any) -> None:
    """The leader waits until every part is done."""
    for _ in range(SPINS):
        if load(board, PROGRESS, PENDING) == 1:
            return
        pause()
    if subtract(board, PROGRESS, PENDING, 1) > 1:
        acquire(board[SETTINGS, ACQUIRE], board[THREADS, LOCK])


@kernel
def wait_for_parts(board: Any, thread: int) -> bool:
    """Another thread waits until there may be work. Returns False when it is to end."""
    own = THREADS + thread
    for _ in range(SPINS):
        if load(board, own, LEFT) > 0:
            return True
        pause()
    exchange(board, own, ASLEEP, 1)
    called = load(board, own, LEFT) > 0 or load(board, SETTINGS, STOP) != 0
    if not (called and exchange(board, own, ASLEEP, 0)):  # whoever else clears ASLEEP releases the lock
        acquire(board[SETTINGS, ACQUIRE], board[own, LOCK])
    return load(board, SETTINGS, STOP) == 0

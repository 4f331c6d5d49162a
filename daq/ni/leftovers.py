"""Remembers our tasks on an NI gRPC server, which keeps a task, and its device, after the client has gone."""

import hashlib
import uuid
from collections.abc import Callable
from contextlib import suppress

import platformdirs
from filelock import BaseFileLock, FileLock


class TaskRegister:
    """A file names each task, and its owner holds a lock beside it. So a task that is in use is never cleared."""

    def __init__(self, server: str) -> None:
        self._folder = platformdirs.user_cache_path("shakeid", appauthor=False) / "ni-tasks"
        self._prefix = hashlib.sha256(server.encode()).hexdigest()[:16]
        self._file = self._folder / f"{self._prefix}-{uuid.uuid4().hex}.task"
        self._lock: BaseFileLock = FileLock(self._file.with_suffix(".lock"), timeout=0, thread_local=False)

    def enter(self, name: str) -> None:
        with suppress(OSError):  # acquisition matters more than the register
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            self._file.write_text(name, encoding="utf-8")

    def leave(self, cleared: bool) -> None:
        with suppress(OSError):
            self._lock.release(force=True)
            for suffix in (".task", ".lock") if cleared else ():
                self._file.with_suffix(suffix).unlink()

    def clear_leftovers(self, clear: Callable[[str], None]) -> None:
        """Call `clear` with the name of each task whose owner has lost it or has died."""
        with suppress(OSError):
            for file in list(self._folder.glob(f"{self._prefix}-*.task")):
                with suppress(OSError):  # such as the lock's timeout, while its owner lives
                    with FileLock(file.with_suffix(".lock"), timeout=0):
                        clear(file.read_text(encoding="utf-8"))
                        file.unlink()
                    file.with_suffix(".lock").unlink()

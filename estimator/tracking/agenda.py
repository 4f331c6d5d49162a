"""When each piece of slow work is due. Times are sample counts, so nothing depends on blocks or the clock."""

from collections.abc import Callable
from enum import Enum
from typing import Any

NEVER = 1 << 62


class Task(Enum):
    """In the order in which they are done. Each value is what the user goes without, should that task fail."""

    RECORD = "the record of the latest motion"
    SHAKING = "the wait for a new baseline"
    YIELD = "the watch for yielding"
    FIT = "the fit to the record and its measured modes"
    REVIEW = "the review of noise and steps"
    DEMANDS = "the search for peak drifts and forces"
    MISFIT = "the test of the residuals"
    FORCES = "the allowance for unmeasured forces"
    DAMAGE = "the watch for damage"


class Agenda:
    """A task may have a job under way: a function, with all its arguments, whose answer is due at a set sample."""

    def __init__(self) -> None:
        self.due = dict.fromkeys(Task, NEVER)
        self.failed: list[Task] = []  # one that fails may be left half done, so it is not run again
        self._jobs: dict[Task, Callable[[], Any]] = {}

    def plan(self, task: Task, sample: int, job: Callable[[], Any] | None = None) -> None:
        """This replaces any job that the task had under way."""
        self._jobs.pop(task, None)
        self.due[task] = NEVER if task in self.failed else sample
        if job:
            self._jobs[task] = job

    def is_busy(self, task: Task) -> bool:
        return task in self._jobs

    def answer(self, task: Task) -> Any:
        """The job is worked out only now. Its arguments are copies, so any earlier moment would give the same."""
        return self._jobs.pop(task)()

    def fail(self, task: Task) -> None:
        self.failed.append(task)
        self.plan(task, NEVER)

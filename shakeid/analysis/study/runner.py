"""From a study's plan to its result."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, suppress
from typing import Any

from daq.errors import InputError
from estimator.cores import usable_cores
from shakeid.analysis.study.cluster import Cluster
from shakeid.analysis.study.local import LocalWorker
from shakeid.analysis.study.plan import Trial
from shakeid.analysis.study.results import Study
from shakeid.analysis.study.summary import Tally
from shakeid.analysis.study.trial import Outcome, failure, packed, run_packed
from shakeid.rig import Rig

ATTEMPTS = 2  # a run that has lost this many workers is probably what ends them
LOOK = 0.5  # s; on Windows, Ctrl-C does not end a wait


def run_study(
    trials: Sequence[Trial],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> Study:
    """Run the trials of `plan_study`. Ctrl-C ends the study early, with the result of the runs that were done."""
    tallies: dict[int, Tally] = {}
    early: dict[int, Outcome] = {}  # those that ended before their turn
    taken, refusals = 0, []

    def take(number: int) -> None:
        trial, outcome = trials[number], early.pop(number)
        tallies.setdefault(trial.group, Tally(trial)).add(outcome)
        if outcome.bad_input:
            refusals.append(outcome.run.error)

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if scheduler is None:
            outcomes = _outcomes(trials, [stack.enter_context(LocalWorker()) for _ in range(workers or usable_cores())])
        else:
            stack.enter_context((cluster := Cluster(scheduler)).client)
            outcomes = _outcomes(trials, cluster.executors, cluster.trouble)
        for number, outcome in outcomes:
            early[number] = outcome
            while taken in early:
                take(taken)
                taken += 1
            progress(taken + len(early))
    for number in sorted(early):
        take(number)
    if len(refusals) == len(trials):  # not bad luck, but a mistake in the rig or the options
        raise InputError(str(refusals[0]))
    cases = [tally.case() for tally in tallies.values()]
    return Study(
        rig=Rig(trials[0].rig).name,
        planned=len(trials),
        completed=sum(case.completed for case in cases),
        failed=sum(case.failed for case in cases),
        cases=cases,
    )


def _outcomes(
    trials: Sequence[Trial], executors: Sequence[Any], trouble: Callable[[bool], str | None] = lambda idle: None
) -> Iterator[tuple[int, Outcome]]:
    """Each trial's number and outcome, as it ends. Each of the `executors` has one trial at a time."""
    waiting, free, deaths = deque(range(len(trials))), list(executors), Counter[int]()
    running: dict[Future[Outcome], tuple[int, Any]] = {}
    idle = False
    while waiting or running:
        if reason := trouble(idle):
            left = [*(number for number, _ in running.values()), *waiting]
            yield from ((number, failure(trials[number], reason)) for number in left)
            return
        while waiting and free:
            number, executor = waiting.popleft(), free.pop()
            running[executor.submit(run_packed, packed(trials[number]))] = number, executor
        idle = not (ended := wait(running, LOOK, FIRST_COMPLETED).done)
        for future in ended:
            number, executor = running.pop(future)
            free.append(executor)
            try:
                outcome = future.result()
            except BrokenExecutor:
                deaths[number] += 1
                if deaths[number] < ATTEMPTS:
                    waiting.appendleft(number)
                    continue
                reason = f"its worker died {ATTEMPTS} times (exit status {executor.exit_status()})."
                outcome = failure(trials[number], reason)
            except Exception as error:  # it kills every worker of a cluster, or the scheduler has gone
                outcome = failure(trials[number], trouble(False) or error)
            yield number, outcome

"""From a study's plan to its result."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from daq.errors import InputError
from shakeid.analysis.study.cluster import run_on_cluster
from shakeid.analysis.study.local import run_locally
from shakeid.analysis.study.plan import Trial
from shakeid.analysis.study.results import Study
from shakeid.analysis.study.summary import Tally
from shakeid.analysis.study.trial import Outcome
from shakeid.rig import Rig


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

    outcomes = run_locally(trials, workers) if scheduler is None else run_on_cluster(trials, scheduler)
    with suppress(KeyboardInterrupt), closing(outcomes):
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

"""Runs one case of a paper as a study, and words its figures."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from daq.errors import InputError
from shakeid.analysis.study.plan import plan_study
from shakeid.analysis.study.results import Case, Score
from shakeid.analysis.study.summary import Tally
from shakeid.analysis.study.sweeps import Settings, with_settings
from shakeid.analysis.study.trial import run_trial
from shakeid.rig import Rig, load_rig


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        return "\n".join(f"| {' | '.join(row)} |" for row in (self.headings, ["---"] * len(self.headings), *self.rows))


def variant(shipped: str, settings: Settings) -> Rig:
    return with_settings(load_rig(shipped), settings)


def repeat(rig: Rig, kind: str, runs: int, options: Settings | None = None, **plan: Any) -> Case:
    """One case of a study. It runs in this process, since a worker would take longer to start than most cases."""
    rig = with_settings(rig, {"filters": {kind: dict(options or {})}})
    trials = plan_study(rig, runs=runs, **plan)
    tally = Tally(trials[0])
    for trial in trials:
        tally.add(run_trial(trial))
    case = tally.case()
    if not case.completed:
        raise InputError(f"{rig.name}: every run of '{kind}' failed. The first: {case.runs[0].error}")
    return case


def figure(value: float | None, digits: int = 2) -> str:
    """Rounded to significant digits, with an exponent only where zeros would be hard to count."""
    if value is None:
        return "–"
    if value and not 1e-3 <= abs(value) < 1e5:
        return np.format_float_scientific(value, digits - 1, unique=False, exp_digits=1).replace("+", "")
    return f"{value:#.{digits}g}".rstrip(".") if abs(value) < 10 ** (digits - 1) else f"{value:.0f}"


def error(scores: Iterable[Score]) -> str:
    """The largest RMSE among these parameters, in % of the truth."""
    return figure(max(100 * score.rmse / score.truth for score in scores))


def covered(scores: Iterable[Score]) -> str:
    """The share of their 95 % intervals that held the truth, in %."""
    return f"{100 * fmean(score.coverage for score in scores):.0f}"


def events(case: Case) -> str:
    """How many runs raised each type of event, or failed."""
    counts = case.events | {"failed": case.failed}
    return ", ".join(f"{kind} {count}" for kind, count in counts.items() if count and kind != "note")

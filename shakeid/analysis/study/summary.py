"""The statistics of one case's runs."""

import math
from collections import Counter
from statistics import fmean, median, stdev

import numpy as np

from estimator.estimates import Z95, Array, Estimate
from shakeid.analysis.study.plan import Trial
from shakeid.analysis.study.results import Case, History, Run, Score
from shakeid.analysis.study.trial import Course, Outcome

SHOWN = 250  # points of a history in the result, at the most


class Tally:
    """Takes a case's runs one by one, and keeps sums of their histories, so memory does not grow with them.

    The sums round differently in another order, so the runs must come in the plan's.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._runs: list[Run] = []
        self._units: dict[str, str | None] = {}
        self._moments: _Moments | None = None

    def add(self, outcome: Outcome) -> None:
        self._runs.append(outcome.run)
        self._units |= outcome.units
        if outcome.course:
            self._moments = self._moments or _Moments(outcome.course)
            self._moments.add(outcome.course, outcome.run.record)

    def case(self) -> Case:
        done = [run for run in self._runs if run.error is None]
        parameters = {name: _final(name, done) for name in (done[0].parameters if done else ())}
        states = self._moments.scores() if self._moments else {}
        history = self._moments.history() if self._moments else None
        states = {name: score for name, score in states.items() if name not in parameters}
        for name, score in (parameters | states).items():
            score.unit = self._units.get(name)
            if history and name in history.cumulative_variance:
                score.cumulative_variance = history.cumulative_variance[name][-1]
        events = Counter(kind for run in done for kind in {event["type"] for event in run.events})
        return Case(
            settings=dict(self._trial.settings),
            filter=self._trial.kind,
            completed=len(done),
            failed=len(self._runs) - len(done),
            seconds=median(run.seconds or 0.0 for run in done) if done else None,
            parameters=parameters,
            states=states,
            events=dict(sorted(events.items())),
            runs=self._runs,
            history=history,
        )


def _final(name: str, runs: list[Run]) -> Score:
    """A parameter at the end of the record."""
    found = [run.parameters[name] for run in runs]
    means = [estimate.mean for estimate in found]
    score = Score(mean=fmean(means), stated_sd=_rms([estimate.sd for estimate in found]))
    score.spread = stdev(means) if len(runs) > 1 else None
    if (truth := runs[0].truth.get(name)) is not None:
        errors = [mean - truth for mean in means]
        score.truth, score.bias, score.rmse = truth, fmean(errors), _rms(errors)
        score.coverage = fmean(_holds(estimate, truth) for estimate in found)
    return score


def _rms(values: list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


def _holds(estimate: Estimate, truth: float) -> bool:
    if estimate.quantiles:
        return estimate.quantiles["0.025"] <= truth <= estimate.quantiles["0.975"]
    return abs(estimate.mean - truth) <= Z95 * estimate.sd


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class _Moments:
    """Running means over the runs, and Welford's sum for the variance of their errors."""

    def __init__(self, first: Course) -> None:
        self._names, self._time = first.names, first.time
        self._mean, self._truth, self._error, self._squares = np.zeros((4, *first.mean.shape))
        self._averages = np.zeros_like(first.averages)
        self._records: set[str | None] = set()
        self._count = 0

    def add(self, course: Course, record: str | None) -> None:
        self._count += 1
        self._records.add(record)
        self._averages += (course.averages - self._averages) / self._count
        if len(self._records) > 1:  # measured records share no clock
            return
        # Each record has a truth of its own, whose spread is not the filter's doing.
        error = course.mean - np.nan_to_num(course.truth)
        change = error - self._error
        self._error += change / self._count
        self._squares += change * (error - self._error)
        self._mean += (course.mean - self._mean) / self._count
        self._truth += (course.truth - self._truth) / self._count

    def scores(self) -> dict[str, Score]:
        """Over every sample of every run."""
        return {
            name: Score(
                bias=_known(error), rmse=_known(square**0.5), stated_sd=_known(variance**0.5), coverage=_known(held)
            )
            for name, (error, square, variance, held) in zip(self._names, self._averages.T, strict=True)
        }

    def history(self) -> History | None:
        if len(self._records) > 1:
            return None
        variance = self._squares / (self._count - 1 if self._count > 1 else math.nan)
        slices = np.diff(self._time)[:, None] * (variance[1:] + variance[:-1]) / 2
        cumulative = np.cumsum(np.vstack([0 * variance[:1], slices]), axis=0)
        shown = np.unique(np.linspace(0, len(self._time) - 1, SHOWN).round().astype(int))

        def named(table: Array) -> dict[str, list[float]]:
            columns = zip(self._names, table[shown].T, strict=True)
            return {name: column.tolist() for name, column in columns if np.isfinite(column).all()}

        return History(
            time=self._time[shown].tolist(),
            mean=named(self._mean),
            truth=named(self._truth),
            cumulative_variance=named(cumulative),
        )

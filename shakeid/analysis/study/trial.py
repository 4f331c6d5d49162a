"""One run of a study. This is all that a worker does."""

import dataclasses
import io
import json
import math
import pickle
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from daq.blocks import Block
from daq.errors import InputError
from estimator.errors import ModelError
from estimator.estimates import Z95, Array
from replay.record import Record
from shakeid.analysis.identify import identify_record
from shakeid.analysis.pipeline import Pipeline
from shakeid.analysis.study.plan import Trial
from shakeid.analysis.study.results import Run
from shakeid.output.blocks import Output
from shakeid.output.export.writers import columns_of
from shakeid.output.results import Result
from shakeid.rig import UPDATING_FILTER, Rig, load_rig

POINTS = 2000  # of a history, at the most
MAX_VALUES = 10**8  # of a simulated record, which is held in memory


class Course(NamedTuple):
    """A run through time. Columns are the states and then the parameters; an unknown truth is NaN."""

    names: tuple[str, ...]
    time: Array
    mean: Array
    truth: Array
    averages: Array  # over every sample, four rows: the error, its square, the stated variance, and the coverage


class Outcome(NamedTuple):
    run: Run
    units: dict[str, str | None] = {}  # noqa: RUF012 (never changed)
    course: Course | None = None
    bad_input: bool = False


def failure(trial: Trial, reason: str | BaseException) -> Outcome:
    bad_input = isinstance(reason, InputError | ModelError)
    text = str(reason) if bad_input or isinstance(reason, str) else f"{type(reason).__name__}: {reason}"
    run = Run(seed=trial.seed, record_seed=trial.record_seed, record=trial.record, error=text)
    return Outcome(run, bad_input=bad_input)


def run_trial(trial: Trial) -> Outcome:
    try:
        return _load_tests(trial) if trial.kind == UPDATING_FILTER else _dynamic(trial)
    except Exception as error:  # whatever it was, the other runs are still worth having
        return failure(trial, error)


class _PortablePickler(pickle.Pickler):
    def reducer_override(self, item: object) -> Any:
        return (Path, (item.as_posix(),)) if isinstance(item, PurePath) else NotImplemented


def packed(trial: Trial) -> bytes:
    """Its paths arrive as the worker's own kind: Linux cannot make a `WindowsPath`, nor Windows a `PosixPath`."""
    _PortablePickler(file := io.BytesIO()).dump(trial)
    return file.getvalue()


def run_packed(trial: bytes) -> Outcome:
    return run_trial(pickle.loads(trial))


def _run(trial: Trial, result: Result, truth: dict[str, float], seconds: float) -> Run:
    found = result.filters[trial.kind]
    if not all(math.isfinite(estimate.mean + estimate.sd) for estimate in found.parameters.values()):
        raise ArithmeticError("the filter ended with an estimate that is not a number")
    return Run(
        seed=trial.seed,
        record_seed=trial.record_seed,
        record=trial.record,
        parameters=found.parameters,
        truth={name: truth[name] for name in found.parameters if math.isfinite(truth.get(name, math.nan))},
        modes=found.modes,
        nis=found.nis,
        events=result.events,
        samples=result.samples,
        seconds=seconds,
    )


def _load_tests(trial: Trial) -> Outcome:
    from shakeid.analysis.load_tests.identify import identify_tests
    from shakeid.analysis.load_tests.model import parameter_units
    from shakeid.analysis.load_tests.simulate import simulate_tests

    simulated = Rig(dataclasses.replace(trial.truth, text=json.dumps(trial.truth.data)))  # as swept
    if not simulated.spec.tests:
        raise simulated.error(("tests",), f"'{UPDATING_FILTER}' needs load tests to simulate. Add them.")
    with tempfile.TemporaryDirectory(prefix="shakeid-") as folder:
        copy = simulate_tests(simulated, Path(folder), trial.record_seed or 0)[-1]
        tests = load_rig(copy).source.data["tests"]  # which name the files just written
        tests = [test | {"file": str(copy.parent / test["file"])} for test in tests]
        rig = Rig(dataclasses.replace(trial.rig, data=trial.rig.data | {"tests": tests}))
        start = time.perf_counter()
        result = identify_tests(rig, passes=trial.passes)
        seconds = time.perf_counter() - start
    truth = {name: unknown.simulated for name, unknown in simulated.spec.parameters.items()}
    return Outcome(_run(trial, result, truth, seconds), parameter_units(rig))


def _dynamic(trial: Trial) -> Outcome:
    rig = Rig(trial.rig)
    record, truth = _measured(rig, trial) if trial.files else _simulated(rig, trial)
    Pipeline(rig, trial.kind, record.rate, trial.seed)  # compiles before the clock starts
    scorer = _Scorer(rig.model.names, truth, record)
    start = time.perf_counter()
    result = identify_record(rig, record, [trial.kind], passes=trial.passes or 1, seed=trial.seed, outputs=scorer)  # type: ignore[arg-type]
    seconds = time.perf_counter() - start - scorer.seconds
    run = _run(trial, result, dict(zip(rig.model.names, truth[-1].tolist(), strict=True)), seconds)
    return Outcome(run, {name: column.unit or None for name, column in columns_of(rig.model).items()}, scorer.course())


def _measured(rig: Rig, trial: Trial) -> tuple[Record, Array]:
    record = rig.open_record(trial.files)
    known = [None] * len(rig.model.states) + [unknown.truth for unknown in rig.spec.parameters.values()]
    return record, np.broadcast_to(np.array(known, dtype=float), (record.samples, len(known)))


@dataclasses.dataclass
class _Held:
    """A record that is already in memory, so that making it is not timed."""

    rate: float
    samples: int
    notes: list[str]
    readings: Array
    spans: list[tuple[int, int]]
    baselines = ()

    def blocks(self, size: int) -> Iterator[Block]:
        for start, stop in self.spans:
            yield from (Block(at, self.readings[at : min(at + size, stop)]) for at in range(start, stop, size))
        if not self.spans or self.spans[-1][1] < self.samples:
            yield Block(self.samples, self.readings[:0])


def _simulated(rig: Rig, trial: Trial) -> tuple[Record, Array]:
    from shakeid.rig.simulator.record import simulated_record

    source = Rig(trial.truth)
    record = simulated_record(source, seed=trial.record_seed or 0, duration=trial.duration, finite=True)
    if record.samples * (len(record.names) + len(source.channels)) > MAX_VALUES:
        raise InputError(f"A run holds {MAX_VALUES:,} values at the most. Give a shorter --duration, and more --runs.")
    whole = record.whole()
    truth = np.full((record.samples, len(rig.model.names)), np.nan)
    for place, name in enumerate(rig.model.names):
        if name in record.names:
            truth[:, place] = whole.truth[:, record.names.index(name)]
    readings = np.ascontiguousarray(whole.readings[:, [source.channels.index(name) for name in rig.channels]])
    return _Held(record.rate, record.samples, record.notes, readings, record.between_gaps(whole)), truth


class _Scorer:
    """Holds each sample's estimates against the truth, in the place of the files that `identify` would write."""

    def __init__(self, names: tuple[str, ...], truth: Array, record: Record) -> None:
        self._names, self._truth, self._record = names, truth, record
        self._kept: list[tuple[Any, ...]] = []
        self._sums = np.zeros((4, len(names)))
        self._count = 0
        self.seconds = 0.0

    def add(self, _: str, output: Output) -> None:
        start, estimates = time.perf_counter(), output.estimates
        if len(estimates) and estimates.first == 0:  # a new pass
            self._kept, self._sums, self._count = [], np.zeros_like(self._sums), 0
        step = round(self._record.rate / estimates.rate)
        numbers = estimates.first + np.arange(len(estimates))
        truth = self._truth[np.minimum(numbers * step, len(self._truth) - 1)]
        with np.errstate(all="ignore"):
            error = estimates.mean - truth
            held = np.where(np.isnan(truth), np.nan, error**2 <= Z95**2 * estimates.variance)
            self._sums += [part.sum(axis=0) for part in (error, error**2, estimates.variance, held)]
        self._count += len(estimates)
        kept = numbers % math.ceil(self._record.samples / step / POINTS) == 0
        self._kept.append((estimates.time[kept], estimates.mean[kept], truth[kept]))
        self.seconds += time.perf_counter() - start

    def course(self) -> Course | None:
        if not self._count:
            return None
        times, means, truths = map(np.concatenate, zip(*self._kept, strict=True))
        return Course(self._names, times, means, truths, self._sums / self._count)

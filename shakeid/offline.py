"""Identification from files: the filter process's own code, without the sockets."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from daq.errors import InputError
from replay.record import Record
from shakeid.outputs import Outputs
from shakeid.pipeline import Pipeline
from shakeid.results import FilterResult, Result
from shakeid.rig import UPDATING_FILTER, Rig, load_rig
from shakeid.rig.schema import ReplaySource

BLOCK = 4096
MAX_PASSES = 100
WEIGHT = 100.0
CONVERGED = 0.1  # passes stop once no parameter moves by more than this many sd

Progress = Callable[[str, int, int], None]  # what is running, samples done, samples in all


def identify(
    rig: Rig | str | os.PathLike[str],
    *files: str | os.PathLike[str],
    filters: Sequence[str] | None = None,
    passes: int | None = None,
    seed: int = 0,
) -> Result:
    """Identify `rig` from a record, or from its load tests. The result has the fields of `shakeid identify --json`."""
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    paths = [Path(file) for file in files]
    kinds = choose_filters(rig, filters, paths)
    if kinds == [UPDATING_FILTER]:
        from shakeid.updating.identify import identify_tests

        return identify_tests(rig, passes=passes)
    return identify_record(rig, rig.open_record(record_paths(rig, paths)), kinds, passes=passes or 1, seed=seed)


def choose_filters(rig: Rig, asked: Sequence[str] | None, paths: Sequence[Path]) -> list[str]:
    """The filters to run. A rig with load tests is identified from those, unless a record is given."""
    kinds = [asked] if isinstance(asked, str) else list(dict.fromkeys(asked or rig.filters))
    for kind in kinds:
        rig.options(kind)
    if not asked and UPDATING_FILTER in kinds:
        kinds = ([kind for kind in kinds if kind != UPDATING_FILTER] or ["ekf"]) if paths else [UPDATING_FILTER]
    if UPDATING_FILTER in kinds and (paths or len(kinds) > 1):
        raise InputError(f"'{UPDATING_FILTER}' reads the rig's 'tests'. Run it alone, with no record.")
    return kinds


def record_paths(rig: Rig, paths: Sequence[Path]) -> list[Path]:
    if paths:
        return list(paths)
    if isinstance(rig.spec.source, ReplaySource):
        return [rig.resolve(file) for file in rig.spec.source.files]
    cure = "Name its file after the rig; 'shakeid simulate' writes a synthetic one."
    raise rig.error((), f"there is no record to identify. {cure}")


def identify_record(
    rig: Rig,
    record: Record,
    kinds: Sequence[str],
    *,
    passes: int = 1,
    weight: float = WEIGHT,
    seed: int = 0,
    outputs: Outputs | None = None,
    progress: Progress | None = None,
) -> Result:
    if not 1 <= passes <= MAX_PASSES:
        raise InputError(f"passes must lie between 1 and {MAX_PASSES}, not {passes}.")
    pipelines = [Pipeline(rig, kind, record.rate, seed) for kind in kinds]
    if passes > 1 and (single := [p.kind for p in pipelines if not hasattr(p.filter, "again")]):
        raise InputError(f"Global iteration is for the Gaussian filters, not '{single[0]}'. Leave out --passes.")

    results: dict[str, FilterResult] = {}
    events: list[dict[str, Any]] = [
        {"type": "note", "time": 0.0, "filter": None, "message": note} for note in record.notes
    ]
    for pipeline in pipelines:
        history: list[dict[str, Any]] = []
        for number in range(1, passes + 1):
            if number > 1:
                again = pipeline.filter.again(weight)  # type: ignore[attr-defined]
                pipeline = Pipeline(rig, pipeline.kind, record.rate, seed)
                pipeline.filter = again
            label = pipeline.kind if passes == 1 else f"{pipeline.kind}, pass {number}"
            raised = _one_pass(pipeline, record, outputs, progress, label)
            history.append(_summary(pipeline.result(), history[-1] if history else None))
            if number > 1 and history[-1]["moved"] < CONVERGED:
                break
        results[pipeline.kind] = pipeline.result()
        results[pipeline.kind].passes = history if passes > 1 else []
        events += [event for event in raised if event["filter"] or len(results) == 1]
    events.sort(key=lambda event: event["time"])
    return Result(rate=pipeline.rate, samples=pipeline.samples, lost=pipeline.lost, filters=results, events=events)


def _one_pass(
    pipeline: Pipeline, record: Record, outputs: Outputs | None, progress: Progress | None, label: str
) -> list[dict[str, Any]]:
    events = []
    for block in record.blocks(BLOCK):
        for output in pipeline.feed(block):
            events += output.events
            if outputs:
                outputs.add(pipeline.kind, output)
        if progress:
            progress(label, block.end, record.samples)
    return events


def _summary(result: FilterResult, before: dict[str, Any] | None) -> dict[str, Any]:
    """One pass: its parameters, and the largest move since the pass before, in sd."""
    moves = [
        abs(found.mean - before["parameters"][name]) / (found.sd or 1.0)
        for name, found in result.parameters.items()
        if before
    ]
    means = {name: found.mean for name, found in result.parameters.items()}
    return {"parameters": means, "moved": max(moves, default=0.0) if before else None, "nis": result.nis}

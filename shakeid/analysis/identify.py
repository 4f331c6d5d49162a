"""Identification from files: the filter process's own code, without the sockets."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from daq.errors import InputError
from estimator.damage.reference import Reference
from estimator.estimates import Filter
from estimator.filters import filter_class
from replay.channels.origins import Origin
from replay.record import Record
from replay.recording.marks import with_baselines
from shakeid.analysis.pipeline import BLOCK, Pipeline
from shakeid.analysis.reduction import add_reduction_cost
from shakeid.analysis.smoothing import Smoothing
from shakeid.output.blocks import Sink
from shakeid.output.results import FilterResult, Result, without_unfounded
from shakeid.rig import UPDATING_FILTER, Rig
from shakeid.rig.schema import ReplaySource

MAX_PASSES = 100
WEIGHT = 100.0
CONVERGED = 0.1  # passes stop once no parameter moves by more than this many sd

Progress = Callable[[str, int, int], None]  # what is running, samples done, samples in all


def choose_filters(
    rig: Rig, asked: Sequence[str] | None, paths: Sequence[Origin], *, smooth: bool = False
) -> list[str]:
    """The filters to run. A rig with load tests is identified from those, unless a record is given."""
    kinds = [asked] if isinstance(asked, str) else list(dict.fromkeys(asked or rig.filters))
    for kind in kinds:
        rig.options(kind)
    if not asked and UPDATING_FILTER in kinds:
        kinds = ([kind for kind in kinds if kind != UPDATING_FILTER] or ["ekf"]) if paths else [UPDATING_FILTER]
    if UPDATING_FILTER in kinds and (paths or len(kinds) > 1):
        raise InputError(f"'{UPDATING_FILTER}' reads the rig's 'tests'. Run it alone, with no record.")
    if smooth and UPDATING_FILTER in kinds:
        raise InputError("Load tests have no samples to smooth. Leave out --smooth.")
    if smooth and (others := [kind for kind in kinds if not hasattr(filter_class(kind), "again")]):
        raise InputError(f"Smoothing is for the Gaussian filters, not '{others[0]}'. Leave out --smooth, or use 'ekf'.")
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
    smooth: bool = False,
    outputs: Sink | None = None,
    progress: Progress | None = None,
    baseline: Reference | None = None,
    ended: list[Pipeline] | None = None,
) -> Result:
    """Each filter's pipeline is added to `ended`, as the record leaves it."""
    if not 1 <= passes <= MAX_PASSES:
        raise InputError(f"passes must lie between 1 and {MAX_PASSES}, not {passes}.")
    pipelines = [Pipeline(rig, kind, record.rate, seed, baseline) for kind in kinds]
    if passes > 1 and (single := [p.kind for p in pipelines if not hasattr(p.filter, "again")]):
        raise InputError(f"Global iteration is for the Gaussian filters, not '{single[0]}'. Leave out --passes.")

    results: dict[str, FilterResult] = {}
    events: list[dict[str, Any]] = [
        {"type": "note", "time": 0.0, "filter": None, "message": note} for note in record.notes
    ]
    for pipeline in pipelines:
        with Smoothing(pipeline, outputs) if smooth else nullcontext() as smoothing:
            pipeline, raised, history = _passes(
                rig, pipeline, record, outputs if smoothing is None else smoothing, progress, passes, weight, seed
            )
            results[pipeline.kind] = found = pipeline.result()
            found.passes = history if passes > 1 else []
            if smoothing:
                raised = smoothing.finish(pipeline, found, raised, progress)
        if ended is not None:
            ended.append(pipeline)
        events += [event for event in raised if event["filter"] or len(results) == 1]
    events = without_unfounded(sorted(events, key=lambda event: event["time"]), results)
    result = Result(rate=pipeline.rate, samples=pipeline.samples, lost=pipeline.lost, filters=results, events=events)
    add_reduction_cost(rig, result)
    return result


def _passes(
    rig: Rig,
    pipeline: Pipeline,
    record: Record,
    outputs: Sink | Smoothing | None,
    progress: Progress | None,
    passes: int,
    weight: float,
    seed: int,
) -> tuple[Pipeline, list[dict[str, Any]], list[dict[str, Any]]]:
    """The last pass's pipeline and events, and a summary of each pass."""
    history: list[dict[str, Any]] = []
    for number in range(1, passes + 1):
        if number > 1:
            again = pipeline.filter.again(weight)
            pipeline = Pipeline(rig, pipeline.kind, record.rate, seed)
            pipeline.filter = again
        label = pipeline.kind if passes == 1 else f"{pipeline.kind}, pass {number}"
        raised = _one_pass(pipeline, record, outputs, progress, label)
        history.append(_summary(pipeline.filter.inner, history[-1] if history else None))
        if number > 1 and history[-1]["moved"] < CONVERGED:
            break
    return pipeline, raised, history


def _one_pass(
    pipeline: Pipeline, record: Record, outputs: Sink | Smoothing | None, progress: Progress | None, label: str
) -> list[dict[str, Any]]:
    events = []
    for block in with_baselines(record.blocks(BLOCK), record.baselines):
        for output in pipeline.feed(block):
            events += output.events
            if outputs is not None:
                outputs.add(pipeline.kind, output)
        if progress:
            progress(label, block.end, record.samples)
    return events


def _summary(result: Filter, before: dict[str, Any] | None) -> dict[str, Any]:
    """One pass: its parameters, and the largest move since the pass before, in sd."""
    moves = [
        abs(found.mean - before["parameters"][name]) / (found.sd or 1.0)
        for name, found in result.parameters.items()
        if before
    ]
    means = {name: found.mean for name, found in result.parameters.items()}
    return {"parameters": means, "moved": max(moves, default=0.0) if before else None, "nis": result.nis}

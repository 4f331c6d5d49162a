"""`--baseline`: measures a healthy record, for other runs to be compared with."""

from collections.abc import Sequence

from daq.errors import InputError
from estimator.damage.reference import Reference
from replay.channels.lookup import find
from replay.channels.origins import Loaded, Origin
from replay.record import Record
from replay.stretch import between_baselines
from shakeid.analysis.pipeline import BLOCK, Pipeline
from shakeid.output.console import say
from shakeid.output.results import FilterResult
from shakeid.rig import Rig


def measure_baseline(rig: Rig, origin: Origin) -> Reference:
    """If Set baseline was pressed during the record, it comes from the last part that can give one."""
    [file] = rig.load([origin])
    refusals = []
    for part in reversed(between_baselines(rig.open_record([file]))):
        try:
            return _measure(rig, file, part)
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _measure(rig: Rig, file: Loaded, record: Record) -> Reference:
    pipeline, changed = Pipeline(rig, "ekf", record.rate), False
    for block in record.blocks(BLOCK):
        changed |= any(event["type"] == "change" for output in pipeline.feed(block) for event in output.events)
    try:
        reference = reference_of(pipeline, pipeline.result())
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    if changed:
        say(f"{file.path}: the specimen changed during this record. The baseline is how it was at first.")
    return reference


def reference_of(pipeline: Pipeline, result: FilterResult) -> Reference:
    """The baseline of a finished run, or an `InputError` that says why it gives none."""
    if not result.parameters:
        raise InputError("it cannot be a baseline, since the rig has no parameters that could change.")
    if result.verdict and result.verdict.grade == "unusable":
        raise InputError(f"it cannot be a baseline, since its fit is unusable. {' '.join(result.verdict.reasons)}")
    if not (reference := pipeline.filter.as_reference()):
        if result.demands and any(drift.yield_force for drift in result.demands.drift):
            raise InputError("it cannot be a baseline, since the specimen yielded in it. Use gentle noise from before.")
        cure = "Record twenty periods or more of broadband noise, and leave the filter's `changes` on."
        raise InputError(f"it cannot be a baseline, since it holds too little steady motion. {cure}")
    return reference


def stated_units(rig: Rig, files: Sequence[Loaded]) -> dict[str, str | None]:
    """Each channel's raw unit: what the files say, or else what the rig implies."""
    return {wanted.name: find(wanted, files).column.unit or wanted.unit for wanted in rig.wanted}

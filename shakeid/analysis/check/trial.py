"""Checks a rig's wiring against a trial run."""

import math
from collections.abc import Collection
from dataclasses import replace
from itertools import combinations

import numpy as np

from daq.blocks import Block
from daq.conditioning import Conditioner, Treatment
from daq.errors import InputError
from estimator.checks.diagnosis import Diagnosis, diagnose
from estimator.checks.screens import Silence, find_silences
from estimator.estimates import Array
from estimator.kernels.common.flags import LARGEST
from estimator.models.description import Model
from estimator.signals.readings import find_clipping
from replay.record import Record
from replay.stretch import arrays
from shakeid.analysis.check.findings import Findings
from shakeid.analysis.check.results import TrialCheck
from shakeid.analysis.check.virtual import judge_virtual
from shakeid.rig import Rig
from shakeid.rig.conditioning import build_conditioner

LEAST_SAMPLES = 128
MOST_READINGS = 4_000_000


def check_trial(rig: Rig, record: Record) -> TrialCheck:
    raw = _read(rig, record)
    columns, rate = _conditioned(rig, raw, record.rate)
    if (usable := int(np.isfinite(columns).any(axis=1).sum())) < LEAST_SAMPLES:
        raise InputError(
            f"The record has {usable} samples at {rate:g} Hz, and a check needs {LEAST_SAMPLES}. "
            "Record some tens of periods of the slowest mode."
        )
    silences = find_silences(columns, len(rig.model.inputs))
    clipped = {j: found for j, y in enumerate(raw.T) if j not in silences and (found := find_clipping(y))}
    with rig.explaining():
        silences, diagnosis = _diagnose(_on_raw_columns(rig), columns, rate, silences, clipped)
    findings = Findings(rig)
    findings.add_silences(silences, rate)
    for j, clipping in clipped.items():
        findings.add_clipping(j, clipping, float(np.nanmax(raw[:, j]) - np.nanmin(raw[:, j])))
    findings.add_wiring(diagnosis.wiring, rate)
    findings.add_misfit([j for j in diagnosis.missed if j not in silences])
    twins = [
        f"'{findings.names[a]}' and '{findings.names[b]}' hold the very same readings. Check their 'from'."
        for a, b in combinations(sorted(set(range(raw.shape[1])) - silences.keys()), 2)
        if raw[-1, a] == raw[-1, b] and np.array_equal(raw[:, a], raw[:, b], equal_nan=True)
    ]
    cut = [f"Only the first {len(raw) / record.rate:.4g} s were checked."] * (len(raw) < record.samples)
    check = TrialCheck(
        rate=record.rate,
        samples=len(raw),
        findings=findings.finished(),
        verified=diagnosis.verified and not twins,
        notes=[*record.notes, *cut, *twins, *findings.notes, *diagnosis.notes],
    )
    judge_virtual(rig.with_rate(record.rate), check)
    return check


def _diagnose(
    model: Model, columns: Array, rate: float, silences: dict[int, Silence], clipped: Collection[int]
) -> tuple[dict[int, Silence], Diagnosis]:
    """A short burst of white shaking looks like a dead input's noise, so the model gives a second opinion."""
    suspect = [j for j, silence in silences.items() if j < len(model.inputs) and silence.how == "unrelated"]
    if suspect:
        others = {j: silence for j, silence in silences.items() if j not in suspect}
        found = diagnose(model, columns, rate, others, clipped)
        if (found.verified or found.wiring.faults) and (np.abs(found.wiring.gain[suspect]) == 1).all():
            return others, found
    return silences, diagnose(model, columns, rate, silences, clipped)


def _read(rig: Rig, record: Record) -> Array:
    """The raw readings of the model's sensors, in its order."""
    raw = next(arrays(record, MOST_READINGS // len(rig.channels)), np.zeros((0, len(rig.channels))))
    raw[~(np.abs(raw) < LARGEST)] = np.nan
    return raw[:, [sensor.column for sensor in rig.model.sensors]]


def _conditioned(rig: Rig, raw: Array, rate: float) -> tuple[Array, float]:
    """With the rig's signs, delays and band limit. Clipped readings stay, since holes would mislead more."""
    step = round(rate / build_conditioner(rig, rate).rate)
    channels = [(sensor.name, rig.spec.channels[sensor.name]) for sensor in rig.model.sensors]
    treatments = [Treatment(name, math.copysign(1, c.scale), None, c.delay, c.hold) for name, c in channels]
    columns = Conditioner(treatments, rate, step, rig.spec.conditioning.band_limit).feed(Block(0, raw)).values
    return columns, rate / step


def _on_raw_columns(rig: Rig) -> Model:
    """Sizes hold the channels' scales, so that a column which is given another's job gets its calibration too."""
    model = rig.model
    sensors = tuple(
        replace(sensor, column=j, size=sensor.size * abs(rig.spec.channels[sensor.name].scale))
        for j, sensor in enumerate(model.sensors)
    )
    return replace(model, inputs=sensors[: len(model.inputs)], measures=sensors[len(model.inputs) :])

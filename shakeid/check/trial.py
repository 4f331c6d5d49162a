"""Checks a rig's wiring against a trial run."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from daq.blocks import Block
from daq.conditioning import Conditioner, Treatment
from daq.errors import InputError
from estimator.checks.diagnosis import diagnose
from estimator.checks.screens import find_clipping, find_silences
from estimator.estimates import Array
from estimator.flags import LARGEST
from estimator.model import Model
from replay.record import Record
from shakeid.check.findings import Findings
from shakeid.check.results import TrialCheck
from shakeid.conditioning import build_conditioner
from shakeid.rig import Rig

LEAST_SAMPLES = 128
MOST_READINGS = 4_000_000
BLOCK = 65536


def check_trial(rig: Rig, record: Record) -> TrialCheck:
    raw = _read(rig, record)
    columns, rate = _conditioned(rig, raw, record.rate)
    if (usable := int(np.isfinite(columns).any(axis=1).sum())) < LEAST_SAMPLES:
        raise InputError(
            f"The record has {usable} samples at {rate:g} Hz, and a check needs {LEAST_SAMPLES}. "
            "Record some tens of periods of the slowest mode."
        )
    findings = Findings(rig)
    silences = find_silences(columns, len(rig.model.inputs))
    findings.add_silences(silences, rate)
    clipped = {j: found for j, y in enumerate(raw.T) if j not in silences and (found := find_clipping(y))}
    for j, clipping in clipped.items():
        findings.add_clipping(j, clipping, float(np.nanmax(raw[:, j]) - np.nanmin(raw[:, j])))
    with rig.explaining():
        diagnosis = diagnose(_on_raw_columns(rig), columns, rate, silences, clipped)
    findings.add_wiring(diagnosis.wiring, rate)
    twins = [
        f"'{findings.names[a]}' and '{findings.names[b]}' hold the very same readings. Check their 'from'."
        for a, b in combinations(sorted(set(range(raw.shape[1])) - silences.keys()), 2)
        if raw[-1, a] == raw[-1, b] and np.array_equal(raw[:, a], raw[:, b], equal_nan=True)
    ]
    cut = [f"Only the first {len(raw) / record.rate:.4g} s were checked."] * (len(raw) < record.samples)
    return TrialCheck(
        rate=record.rate,
        samples=len(raw),
        findings=findings.finished(),
        verified=diagnosis.verified and not twins,
        notes=[*record.notes, *cut, *twins, *findings.notes, *diagnosis.notes],
    )


def _read(rig: Rig, record: Record) -> Array:
    """The raw readings of the model's sensors, in its order."""
    raw = np.full((min(record.samples, MOST_READINGS // len(rig.channels)), len(rig.channels)), np.nan)
    for block in record.blocks(BLOCK):
        if block.first >= len(raw):
            break
        raw[block.first : block.end] = block.values[: len(raw) - block.first]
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

"""Reads the motion that a prediction plays: a record of the rig's inputs, or a file that holds nothing else."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.units import find_unit
from estimator.estimates import Array
from estimator.models.description import Sensor
from estimator.signals.readings import bridged
from replay.channels.assembly import open_record
from replay.channels.lookup import columns_of, find
from replay.channels.origins import Loaded, Origin
from replay.record import Wanted
from replay.stretch import arrays
from replay.table import Column
from replay.timing.clock import is_time, time_column
from shakeid.rig import Rig
from shakeid.rig.dynamics import quantity_of

MOST_SAMPLES = 1_000_000


class Played(NamedTuple):
    inputs: Array  # in SI, without their offsets
    rate: float
    notes: list[str]


class _Input(NamedTuple):
    wanted: Wanted
    size: float  # one unit of the file's, in SI
    offset: float | None
    note: str | None = None


def read_motion(rig: Rig, origins: Sequence[Origin]) -> Played:
    """The file's own clock comes before the rig's rate, since a table's drive file need not be at that rate."""
    files = rig.load(origins)
    inputs = [_input(rig, sensor, files) for sensor in rig.model.inputs]
    wanted, notes = [each.wanted for each in inputs], [each.note for each in inputs if each.note]
    try:
        record = open_record(files, wanted, None)
    except InputError:
        record = open_record(files, wanted, rig.spec.rate)
        notes.append(f"The motion is taken at the rig's rate of {record.rate:g} Hz.")
    if not 2 <= record.samples <= MOST_SAMPLES:
        raise InputError(f"The motion has {record.samples} samples, and may have from 2 to {MOST_SAMPLES:,}.")
    raw = next(arrays(record, MOST_SAMPLES))
    if not (np.fmax.reduce(raw) > np.fmin.reduce(raw)).any():
        raise InputError(f"{files[0].path}: '{wanted[0].name}' never changes, so there is no motion to play.")
    if missing := int(np.isnan(raw).any(axis=1).sum()):
        notes.append(f"{missing} of the motion's {len(raw)} samples are missing, and were bridged by straight lines.")
    values = bridged(raw) * [each.size for each in inputs]
    for column, each, drive in zip(values.T, inputs, rig.model.drives, strict=True):
        found = np.median(column) if drive.order is None else column.mean()  # a table ends as slow as it began
        column -= column[0] if drive.order == 0 else found if each.offset is None else each.offset
    return Played(values, record.rate, notes + record.notes)


def _input(rig: Rig, sensor: Sensor, files: list[Loaded]) -> _Input:
    """A file with no responses is not from the rig's sensors, so its own unit counts, and no calibration."""
    channel, wanted = rig.spec.channels[sensor.name], rig.wanted[sensor.column]
    as_read = _Input(wanted, sensor.size * channel.scale, sensor.offset)
    signals = [f.column for f in columns_of(files) if not f.column.is_text and f.column is not time_column(f.table)]
    if len(signals) != len(rig.model.inputs):
        return as_read
    named = _named(wanted, files, signals)
    if not (column := named or (signals[0] if len(signals) == 1 else None)):
        return as_read
    if not named and is_time(column):
        raise InputError(f"{files[0].path}: it holds only the times '{column.name}', and no motion.")
    unit = find_unit(column.unit or "")
    fits = unit and unit.quantity == quantity_of(rig.spec, channel)
    if named and not fits:
        return as_read
    if unit and not fits:
        raise InputError(f"{files[0].path}: '{column.name}' is in {column.unit}, so it cannot be '{sensor.name}'.")
    told = column.unit if unit else f"{rig.units[sensor.name]}, as the rig has it"
    note = None if named else f"The file's one signal, '{column.name}', is taken as '{sensor.name}', in {told}."
    own = replace(wanted, origin=wanted.origin if named else column.name, unit=None)
    return _Input(own, unit.size if unit else sensor.size, None, note)


def _named(wanted: Wanted, files: list[Loaded], signals: list[Column]) -> Column | None:
    with suppress(InputError):
        found = find(wanted, files).column
        return next((signal for signal in signals if signal is found), None)
    return None

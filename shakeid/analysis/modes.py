"""The job behind `shakeid modes`: from files, with or without a rig, to measured modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import psutil

from daq.blocks import Block
from daq.errors import InputError, suggest
from estimator.estimates import Array
from estimator.modal.identification import MeasuredModes
from estimator.signals.readings import find_clipping
from replay.channels.origins import Origin
from replay.channels.selection import names_input, open_columns
from replay.record import Record
from replay.stretch import arrays, stretch
from shakeid.output.measured import MeasuredMode, ModesResult, Signals

if TYPE_CHECKING:
    from shakeid.rig import Rig

BYTES = 64  # of working memory for each reading


@dataclass(frozen=True)
class Request:
    """Which readings to look at."""

    inputs: Sequence[str] = ()
    channels: Sequence[str] = ()
    rate: float | None = None
    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"--rate is {self.rate:g}. Give the sample rate, in Hz.")


def check_band(band: tuple[float, float] | None, rate: float = math.inf) -> None:
    if band and not 0 <= band[0] < band[1]:
        raise InputError(f"--band is {band[0]:g} {band[1]:g}. Give the lower frequency and then the higher, in Hz.")
    if band and band[0] >= rate / 2:
        raise InputError(
            f"--band starts at {band[0]:g} Hz, but readings at {rate:.6g} Hz hold nothing above {rate / 2:.6g} Hz."
            " Lower it, or check the rate."
        )


def read_files(paths: Sequence[Origin], request: Request) -> Signals:
    if not paths:
        raise InputError("There is no record. Name its file, as in: shakeid modes test.csv")
    chosen = open_columns(paths, request.inputs, request.channels, request.rate)
    record = stretch(chosen.record, request.start, request.end)
    values, notes = read_whole(record, len(chosen.units)), list(record.notes)
    if not (request.inputs or request.channels) and len(chosen.units) > 1:
        likely = [name for name in chosen.units if names_input(name)]
        notes += [
            f"'{name}' is taken as a response. If it drove the structure, give it as --input." for name in likely[:1]
        ]
    return Signals(values, record.rate, chosen.units, chosen.inputs, notes)


def read_with_rig(rig: "Rig", paths: Sequence[Origin], request: Request) -> Signals:
    """The rig's channels, as its filters would see them: with its scales, ranges, delays and band limit."""
    from shakeid.rig.conditioning import build_conditioner

    for flag, given in (("--input", request.inputs), ("--channel", request.channels)):
        for name in given:
            if name not in rig.channels:
                raise rig.error(
                    ("channels",), f"there is no channel '{name}' for {flag}. {suggest(name, rig.channels)}"
                )
    if both := [name for name in request.inputs if name in request.channels]:
        raise InputError(f"'{both[0]}' is given as both --input and --channel. Choose one.")
    inputs = request.inputs or [n for n, one in rig.spec.channels.items() if one.input and n not in request.channels]
    responses = request.channels or [n for n, one in rig.spec.channels.items() if not one.input and n not in inputs]
    if not responses:
        raise rig.error(("channels",), "no channel is left as a response. Name one with --channel.")
    if request.rate:
        rig = rig.with_rate(request.rate)
    record = stretch(rig.open_record(paths), request.start, request.end)
    conditioner = build_conditioner(rig, record.rate)
    conditioned = conditioner.feed(Block(0, read_whole(record, len(rig.channels))))
    units = {name: rig.units[name] for name in (*inputs, *responses)}
    values = conditioned.values[:, [rig.channels.index(name) for name in units]]
    notes = [*record.notes, *dict.fromkeys(notice.message for notice in conditioned.notices)]
    return Signals(values, conditioner.rate, units, len(set(inputs)), notes)


def read_whole(record: Record, channels: int) -> Array:
    if record.samples > (most := psutil.virtual_memory().available // (BYTES * channels)):
        raise InputError(
            f"The record lasts {record.samples / record.rate:.6g} s, and memory holds {most / record.rate:.3g} s of its"
            f" {channels} channels. Take a stretch with --start and --end, or fewer channels with --channel."
        )
    return next(arrays(record, record.samples), np.zeros((0, channels)))


def find(signals: Signals, band: tuple[float, float] | None = None) -> tuple[ModesResult, MeasuredModes]:
    check_band(band, signals.rate)
    found = signals.measure(band)
    result = ModesResult(
        rate=signals.rate,
        samples=len(signals.values),
        inputs=signals.names[: signals.count],
        channels=signals.names[signals.count :],
        modes=[
            MeasuredMode(**vars(mode), share=share, shape_sd=sds)
            for mode, share, sds in zip(found.modes, found.shares, found.shape_sds, strict=True)
        ],
        reason=found.reason,
        tones=found.tones,
        notes=[*signals.notes, *_faults(signals)],
    )
    return result, found


def _faults(signals: Signals) -> list[str]:
    notes = []
    for name, column in zip(signals.names, signals.values.T, strict=True):
        known = column[np.isfinite(column)]
        if not len(known) or known.min() == known.max():
            notes.append(f"'{name}' never changes, and is left out.")
        elif clipping := find_clipping(known):
            notes.append(f"'{name}' clips in {clipping.readings} readings. The worst stretches are left out.")
    return notes

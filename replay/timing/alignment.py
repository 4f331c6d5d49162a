"""Puts columns from one or more tables on one clock, and serves them in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from daq.blocks import Block
from daq.errors import InputError
from replay.table import ROWS_AT_ONCE, Column
from replay.timing.mixed_rates import Scattered
from replay.timing.timeline import Runs

SAME_RATE = 0.002  # clocks that differ by less than this share are taken as one


@dataclass
class Track:
    """The wanted columns of one table."""

    label: str
    columns: dict[int, Column]  # by place in the rig's channel order
    rate: float
    runs: Runs
    start: float | None
    baselines: list[int]
    skip: int = 0  # its samples before the record starts

    @property
    def spans(self) -> list[int]:
        return [self.runs.span(len(column.values)) for column in self.columns.values()]


@dataclass(frozen=True)
class AlignedRecord:
    rate: float
    samples: int
    notes: list[str]
    tracks: list[Track]
    blank_rows_are_gaps: bool
    scattered: list[Scattered] = field(default_factory=list)

    @property
    def start(self) -> float | None:
        """The first sample's time, on the files' clock."""
        return next((track.start + track.skip / self.rate for track in self.tracks if track.start is not None), None)

    @property
    def baselines(self) -> list[int]:
        samples = {row - track.skip for track in self.tracks for row in track.baselines}
        return sorted(sample for sample in samples if 0 <= sample <= self.samples)

    def blocks(self, size: int) -> Iterator[Block]:
        window = size * max(ROWS_AT_ONCE // size, 1) if size < 16 * ROWS_AT_ONCE else 16 * ROWS_AT_ONCE
        end = 0
        for first in range(0, self.samples, window):
            values, present = self._window(first, min(first + window, self.samples))
            edges = np.flatnonzero(np.diff(present, prepend=False, append=False)).tolist()
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                for at in range(start, stop, size):
                    yield Block(first + at, values[at : min(at + size, stop)])
                end = first + stop
        if end < self.samples:  # it ends in a gap
            yield Block(self.samples, values[:0])

    def _window(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The readings of these samples, and which samples any file has."""
        tables: list[Track | Scattered] = [*self.tracks, *self.scattered]
        values = np.full((stop - start, sum(len(each.columns) for each in tables)), np.nan)
        present = np.zeros(stop - start, dtype=bool)
        for track in self.tracks:
            rows = track.runs.rows_of(np.arange(start, stop) + track.skip)
            held = rows >= 0
            present |= held
            if len(rows := rows[held]):
                for place, column in track.columns.items():
                    values[held, place] = column.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        for table in self.scattered:
            table.fill(values, start)
        return values, ~np.isnan(values).all(axis=1) if self.blank_rows_are_gaps else present


def align(tracks: list[Track], notes: list[str], *, several_files: bool, is_recording: bool) -> AlignedRecord:
    """The stretch of time that all the tracks cover."""
    slowest, fastest = min(tracks, key=lambda track: track.rate), max(tracks, key=lambda track: track.rate)
    rates = f"{slowest.label} runs at {slowest.rate:.7g} Hz and {fastest.label} at {fastest.rate:.7g} Hz"
    mismatch = fastest.rate / slowest.rate - 1
    if mismatch > SAME_RATE:
        raise InputError(f"{rates}. These channels must share one rate: resample one of them, or leave it out.")
    rate = tracks[0].rate
    notes = notes + _shift(tracks, rate, several_files)
    samples = min(span - track.skip for track in tracks for span in track.spans)
    if (spare := max(span - samples for track in tracks for span in track.spans)) > 0:
        notes.append(
            f"The channels differ in length. The {samples} samples that all of them cover are used, "
            f"which leaves out up to {spare} ({spare / rate:.3g} s)."
        )
    if mismatch * samples > 0.5:
        notes.append(f"{rates}, so they drift apart by {mismatch * samples:.1f} samples over the record.")
    return AlignedRecord(rate, samples, notes, tracks, is_recording)


def _shift(tracks: list[Track], rate: float, several_files: bool) -> list[str]:
    """Set each track's `skip`, if their clocks overlap enough to be one clock. Returns what to tell the user."""
    subject = "The files" if several_files else "The channels"
    starts = [track.start for track in tracks if track.start is not None]
    if len(starts) < len(tracks):
        reason = "not all of them have a clock"
    else:
        lags = [(max(starts) - start) * rate for start in starts]
        spans = [min(track.spans) for track in tracks]
        if min(span - lag for span, lag in zip(spans, lags, strict=True)) >= min(spans) / 2:
            for track, lag in zip(tracks, lags, strict=True):
                track.skip = round(lag)
            rest = max(abs(lag - round(lag)) for lag in lags) / rate
            within = f", to the nearest sample (within {rest * 1e3:.2g} ms)" if rest * rate > 0.05 else ""
            silent = not several_files and max(lags) < 0.05
            return [] if silent else [f"{subject} are aligned on their shared clock{within}."]
        reason = "their clocks are unrelated"
    if not several_files and len(starts) < len(tracks):
        return []
    return [
        f"{subject} are aligned by row, since {reason}. If they did not start together, set each channel's `delay`."
    ]

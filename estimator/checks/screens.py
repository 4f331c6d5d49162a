"""Finds the channels that sense nothing, from the readings themselves and with no model."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimator.checks.spectra import CLEAR, USABLE
from estimator.estimates import ROUNDING, TINY, Array
from estimator.signals.readings import bridged, mended, runs
from estimator.signals.spectra import noise_floor, transforms

SEGMENTS = 16
LEAST_JUDGED = 512  # samples: in fewer, a sensor near a node can pass for noise
CHANCE = 1e-3  # that an unrelated channel seems coherent
STRONG = 100.0  # power over the noise floor
FAINT = 5.0
TONE = 5  # bins that hum can fill
BURST_RATIO = 6.0  # noise keeps its variance within this factor of the usual
STUCK = 0.05  # of the record
PARTS = 4


class Silence(NamedTuple):
    """`how` is missing, constant or unrelated."""

    how: str
    start: int = 0  # samples
    stop: int | None = None  # None: throughout


def find_silences(columns: Array, inputs: int) -> dict[int, Silence]:
    """The columns that do not follow the motion which the others show. The first `inputs` of them drive the rest."""
    known, y = np.isfinite(columns), mended(columns, inputs)
    found = {j: Silence("missing") for j in np.flatnonzero(~known.any(axis=0)).tolist()}
    constant = np.ptp(y[min(2, len(y) - 1) :], axis=0) == 0  # some loggers start with a row of zeros
    found = {j: Silence("constant") for j in np.flatnonzero(constant).tolist()} | found
    if len(y) >= LEAST_JUDGED:
        found = {j: Silence("unrelated") for j in _unrelated(y, range(y.shape[1]), CLEAR)} | found
    measures = [j for j in range(inputs, y.shape[1]) if j not in found]
    if not (measures and _sustained(y[:, measures])):  # an input rightly stays still while a plucked frame rings down
        found = {j: silence for j, silence in found.items() if j >= inputs or silence.how == "missing"}
    for j in measures:
        others = [other for other in measures if other != j]
        if others and (silence := _dropout(y[:, [j, *others]], known[:, j], known[:, others])):
            found[j] = silence
    return dict(sorted(found.items()))


def moves(columns: Array) -> bool:
    """Whether any column holds more than noise."""
    power = _segments(bridged(columns))[1]
    return bool((power > CLEAR * noise_floor(power)).any())


def _segments(y: Array) -> tuple[np.ndarray, Array]:
    """Welch's (segments, bins, columns) transforms, and the (bins, columns) power."""
    length = min(max(len(y) // SEGMENTS, 16), 4096, len(y))
    lines = transforms(y, length)[:, 1 : int(USABLE * length)]
    return lines, (np.abs(lines) ** 2).mean(axis=0)


def _unrelated(y: Array, suspects: range, strength: float) -> list[int]:
    """The suspects that show only noise, and no coherence, at the frequencies where other columns move."""
    lines, power = _segments(y)
    ratio, unrelated = power / noise_floor(power), []
    for j in suspects:
        moving = ratio > strength
        moving[:, j] = False
        share = moving * power / (power.sum(axis=0) + TINY)  # by power, since hum is on dead channels too
        if not share.any() or np.average(np.log(ratio[:, j] + ROUNDING), weights=share.sum(axis=1)) > np.log(FAINT):
            continue
        cross = np.einsum("sb,sbc->bc", lines[..., j].conj(), lines) / len(lines)
        coherence = np.abs(cross) ** 2 / (power * power[:, j, None] + TINY)
        by_chance = 1 - (CHANCE / moving.sum()) ** (1 / max(0.8 * len(lines) - 1, 1))
        coherent = (coherence > by_chance) & moving
        # Leakage spoils the coherence at a sharp resonance, so many faint bins count as much as the strong ones.
        related = ((coherent * share).sum(axis=0) > 0.05 * share.sum(axis=0)) | (coherent.sum(axis=0) > TONE)
        if not related.any() and not _has_bursts(y[:, j]):
            unrelated.append(j)
    return unrelated


def _has_bursts(y: Array) -> bool:
    """Whether it comes in bursts, as noise does not. Differences leave out a loose input's drift."""
    parts = [part.var() for part in np.array_split(np.diff(y[2:]), SEGMENTS // 2)]
    return bool(max(parts) > BURST_RATIO * np.median(parts))


def _sustained(y: Array) -> bool:
    """Whether strong motion is kept up, as only a working input can do."""
    power = _segments(y)[1]
    if not (power > 10 * STRONG * noise_floor(power)).any():
        return False
    envelope = np.abs(np.fft.ifft(np.fft.fft(y - y.mean(axis=0), axis=0)[: len(y) // 2], len(y), axis=0)) ** 2
    parts = np.array([part.mean(axis=0) for part in np.array_split(envelope, 2 * SEGMENTS)])[1:-1]  # its ends ripple
    energy = (parts / (parts.max(axis=0) + TINY)).mean(axis=1)
    energy /= energy.max()
    gained = np.sort(np.diff(energy).clip(0))[:-2].sum()  # a pluck gives all its energy at once
    return bool(gained > 0.25 or np.mean(energy > 0.9) > 0.4)


def _dropout(y: Array, known: np.ndarray, others_known: np.ndarray) -> Silence | None:
    """A long stretch in which the first column is silent while the other measures move."""
    usual = y[:, 1:].var(axis=0)

    def others_move(start: int, stop: int) -> bool:
        return bool(
            (y[start:stop, 1:].var(axis=0) > 0.25 * usual).all() and others_known[start:stop].mean(axis=0).min() > 0.5
        )

    for how, marks in (("missing", ~known), ("constant", np.diff(y[:, 0], prepend=np.nan) == 0)):
        spans = runs(marks)
        for start, stop in spans[spans[:, 1] - spans[:, 0] > max(STUCK * len(y), 50)].tolist():
            if others_move(start, stop):
                return Silence(how, start, stop)
    edges = np.linspace(0, len(y), PARTS + 1).astype(int).tolist()
    quiet = [
        (start, stop)
        for start, stop in pairwise(edges)
        if stop - start >= LEAST_JUDGED and others_move(start, stop) and _unrelated(y[start:stop], range(1), STRONG)
    ]
    return Silence("unrelated", quiet[0][0], quiet[-1][1]) if quiet else None

"""Makes one list of modes from what the bands found, with each mode in it once."""

from dataclasses import replace

import numpy as np

from estimator.estimates import TINY, Array
from estimator.modal.bands import Record
from estimator.modal.forced import forced_modes
from estimator.modal.peaks import FLANKS, LEAST_FLANK, Lines
from estimator.modal.poles import ALIKE, STRONG, WANDER, Pole, mac, repeats
from estimator.modal.tones import is_harmonic, is_hum, is_tone
from estimator.modal.unforced import EVIDENCE

APART = 0.2  # overlap in time of two modes' power; that of independent ones is 0.5
SHARPER = 2.0  # times
UNDER = 2.5  # half-widths
VAGUE = 0.1  # a frequency with a larger sd is a swell or two, such as a slow pull before a release
FAINTEST = 1e-5  # of a mode's energy: sensors and specimens distort by about as much


def select(record: Record, stable: list[Pole], peaks: list[Pole]) -> tuple[list[Pole], list[Pole]]:
    """The modes, and the tones and harmonics. `peaks` are the `stable` poles that stand out in the responses."""
    peaks = sorted(map(record.responses.measured, peaks), key=lambda pole: pole.decay_sd / (abs(pole.s.real) + TINY))
    if record.inputs:
        # The input may be too noisy, too brief or too still to account for a resonance that is plain to see.
        peaks = [pole for pole in peaks if pole.energy > STRONG and not _in_input(record, pole)]
    tones = _distinct(record, [pole for pole in peaks if is_hum(pole) or is_tone(record, pole)])
    modes = [pole for pole in peaks if not repeats(pole, tones, record.spacing / 2)]
    if record.inputs:
        modes = _distinct(record, [pole for pole in forced_modes(record, stable) if not is_hum(pole)] + modes)
        tones = [pole for pole in tones if not repeats(pole, modes, record.spacing / 2)]
    else:
        modes = _without_wandering(record.responses, _distinct(record, modes))
        for pole in sorted(modes, key=lambda pole: pole.energy):  # one at a time, or two could remove each other
            if _borrows_peak(record.responses, pole, modes):
                modes.remove(pole)
    least = FAINTEST * max((pole.energy for pole in modes), default=0)
    modes = [pole for pole in modes if not _is_distortion(pole, modes) and pole.omega_sd < VAGUE * abs(pole.s)]
    harmonics = [pole for pole in modes if is_harmonic(record, pole, modes)]
    tones = [pole for pole in tones if pole.energy > least and pole.frequency * record.duration > 3]  # fewer is drift
    return [pole for pole in modes if pole not in harmonics], tones + harmonics


def _is_distortion(pole: Pole, modes: list[Pole]) -> bool:
    """Distortion lies above the mode that makes it. An accelerometer's lowest mode can be as faint, and is real."""
    return any(mode.centre < pole.centre and pole.energy <= FAINTEST * mode.energy for mode in modes)


def _distinct(record: Record, poles: list[Pole]) -> list[Pole]:
    """The first of each mode: neighbouring bands overlap."""
    kept: list[Pole] = []
    for pole in poles:
        if pole.centre < record.rate / 2 and not repeats(pole, kept, record.spacing / 2):
            kept.append(pole)
    return kept


def _without_wandering(lines: Lines, poles: list[Pole]) -> list[Pole]:
    """Two peaks with one shape that never sound together are one mode, which moved. Its sd then spans them."""
    kept: list[Pole] = []
    for pole in sorted(poles, key=lambda pole: -pole.energy):
        for i, mode in enumerate(kept):
            apart = abs(pole.centre - mode.centre)
            if (
                apart < WANDER * mode.centre
                and mac(pole.shape, mode.shape) > ALIKE
                and lines.together(pole, mode) < APART
            ):
                share = pole.energy / (pole.energy + mode.energy)
                kept[i] = replace(
                    mode, energy=pole.energy + mode.energy, omega_sd=max(mode.omega_sd, 2 * np.pi * apart * share)
                )
                break
        else:
            kept.append(pole)
    return kept


def _borrows_peak(lines: Lines, pole: Pole, modes: list[Pole]) -> bool:
    """Whether its peak goes when the shapes of the sharper or stronger modes under it are taken out of the readings."""

    def lends(mode: Pole) -> bool:
        apart = abs(mode.centre - pole.centre)
        sharper = SHARPER * mode.half_width < pole.half_width and apart < UNDER * pole.half_width
        return sharper or (mode.energy > pole.energy and apart < mode.half_width + pole.half_width)

    shapes = [mode.shape for mode in modes if lends(mode)]
    if not 0 < len(shapes) < len(pole.shape):
        return False
    rest = np.linalg.qr(np.transpose(shapes), "complete")[0][:, len(shapes) :].conj()
    lines = replace(lines, values=lines.values[: int(lines.peak(pole)[0]) + 5 * lines.reach(pole)] @ rest)
    return lines.evidence(lines.measured(replace(pole, shape=pole.shape @ rest))) < EVIDENCE


def _in_input(record: Record, pole: Pole) -> bool:
    """Whether an input's spectrum stands out at the pole by anything like as much as the responses' does."""
    at, width = record.responses.peak(pole)
    far = FLANKS[2] * width + LEAST_FLANK

    def prominence(lines: Lines, mix: np.ndarray) -> Array:
        below, peak, above = (
            (np.abs(lines.between(at + a, at + b) @ mix) ** 2).sum(axis=0) / (b - a) + TINY
            for a, b in ((-far, -2 * width), (-width, width), (2 * width, far))
        )
        return peak / np.sqrt(below) / np.sqrt(above)

    own = prominence(record.responses, pole.shape.conj())
    return bool((3 * prominence(record.drives, np.eye(record.inputs)) > own).any())

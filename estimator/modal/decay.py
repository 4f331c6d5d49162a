"""A single free decay is a sum of damped sines. Fitting just that pins its poles far better than a subspace can."""

from dataclasses import replace

import numpy as np

from estimator.estimates import ROUNDING, TINY, Array
from estimator.modal.bands import SETTLING, Band
from estimator.modal.poles import SETTLED, STEPS, Pole, sd_of_sum

LEFT = 0.02  # of a mode's energy: what the fit may leave near its frequency, if that is more than noise
WHITE = 2.5  # the residual's power near the mode, over its mean elsewhere
MOST_SAMPLES = 4000


def free_decays(band: Band, poles: list[Pole], others: np.ndarray) -> list[Pole | None]:
    """Each pole refitted, or None unless it rings down undisturbed. `others` are poles that leak into the band."""
    size = (np.abs(band.values) ** 2).sum(axis=1)
    loud = np.flatnonzero(size >= size.max() / 2)
    s = np.array([*(pole.s for pole in poles), *others]) - 2j * np.pi * band.centre
    s = np.minimum(s.real, 0) + 1j * s.imag
    s = s if band.centre else np.append(s, s.conj())
    found: list[Pole | None] = [None] * len(poles)
    for start in loud[[0, -1]] + (SETTLING if band.rate != 2 * band.high else 1):  # a blow, or the end of a pull
        rows = start + np.flatnonzero(band.sound[start:])[:MOST_SAMPLES]
        if None in found and start < len(size) / 2 and len(rows) >= 8 * len(s) + 16:
            fit = _Fit((rows - rows[0]) / band.rate, band.values[rows], s, len(poles), real=not band.centre)
            found = [done or fit.pole(i, poles[i], band.centre) for i, done in enumerate(found)]
    return found


class _Fit:
    """Gauss-Newton steps on the poles, with the amplitudes projected out. The first `wanted` must settle."""

    def __init__(self, time: Array, Y: np.ndarray, s: np.ndarray, wanted: int, *, real: bool) -> None:
        self.time, self.Y = time, Y
        trend = np.vander(time / time[-1], 2 if real else 0)
        for _ in range(STEPS):
            terms = np.hstack([np.exp(np.outer(time, s)), trend])
            inverse = np.linalg.pinv(terms, ROUNDING)
            amplitudes = inverse @ Y
            self.s, self.shapes, self.residual = s, amplitudes[: len(s)], Y - terms @ amplitudes
            slopes = time[:, None] * terms[:, : len(s)]
            slopes -= terms @ (inverse @ slopes)
            gain = np.linalg.pinv((slopes.conj().T @ slopes) * (self.shapes.conj() @ self.shapes.T), ROUNDING)
            self.influence = (slopes.conj() * (self.residual @ self.shapes.conj().T)) @ gain.T
            step = self.influence.sum(axis=0)
            self.moves = np.abs(step) / (np.abs(s.real) + 1 / time[-1])
            if self.moves[:wanted].max() < SETTLED:
                break
            s = s + step / np.maximum(2 * self.moves, 1)
            s = np.minimum(s.real, 1 / time[-1]) + 1j * s.imag

    def pole(self, i: int, first: Pole, centre: float) -> Pole | None:
        s, count = self.s[i], len(self.time)
        turning = np.exp(-1j * s.imag * self.time)
        left, whole = (np.abs(np.fft.fft(y @ first.shape.conj() * turning)) ** 2 for y in (self.residual, self.Y))
        reach = min(int(abs(s.real) * self.time[-1] / np.pi) + 3, count // 8)
        near = np.abs(np.fft.fftfreq(count, 1 / count)) <= reach
        share = left[near].sum() / (whole[near].sum() + TINY)
        undisturbed = share < LEFT or (share < 10 * LEFT and left[near].mean() < WHITE * left[~near].mean())
        sd = sd_of_sum(self.influence[:, i], count // (2 * reach))
        moved = complex(s + 2j * np.pi * centre)
        same = abs(moved - first.s) < 5 * first.decay_sd + 0.2 * abs(first.s.real)
        if not (undisturbed and same and self.moves[i] < SETTLED and 0 < sd < first.decay_sd):
            return None
        return replace(first, s=moved, shape=self.shapes[i], decay_sd=sd, omega_sd=sd)

"""Which stable poles are modes, when the input is measured: those that the frequency response needs.

Near each pole the record's Fourier lines are fitted by least squares, as

    Y = sum over poles of (R U + first + last exp(-jwT)) / (jw - s) + a polynomial times U,

where `first` and `last` are the motion at the record's two ends. This also gives the pole its final value and sd.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.estimates import ROUNDING, TINY, Array
from estimator.modal.bands import Record, sound
from estimator.modal.poles import MOST_DAMPING, MOST_LEVERAGE, SETTLED, STEPS, Pole, repeats, sd_of_sum
from estimator.signals.spectra import rms

REACH = 10.0  # half-widths on either side; with fewer, the polynomial takes over the skirts of the peak
LEAST_LINES = 16  # on either side, for each input
EVIDENCE = 20.0  # log likelihood ratio
COHERENT = 0.3  # what the input explains through the mode, over what is left unexplained at its peak
VISIBLE = 0.25  # the mode's amplitude at its peak, over that of everything else, in the channel that shows it best
RIVAL = 0.05  # of a pole's energy: another with more would spoil its fit, if left out
AT_REST = 0.02  # of the mean square
MOST_SPOILT = 48  # moments of the record that a fit can leave out


@dataclass(frozen=True)
class _Fit:
    terms: np.ndarray  # (lines, terms); those of the first pole's residue come first
    basis: np.ndarray  # orthonormal
    coefficients: np.ndarray
    residual: np.ndarray  # (lines, responses)


class _Window:
    """The lines around a pole."""

    def __init__(self, record: Record, pole: Pole) -> None:
        self.record, self.inputs = record, record.inputs
        least, room = LEAST_LINES * record.inputs * record.spacing, min(pole.centre, record.rate / 2 - pole.centre)
        reach = max(min(REACH * pole.half_width, 0.6 * pole.centre), least, 2.5 * least - room if room < least else 0)
        frequency, lines = record.around(pole.centre, reach)
        self.centre, self.reach = pole.centre, reach
        self.jw, self.Y = 2j * np.pi * frequency, lines[:, self.inputs :]
        U = lines[:, : self.inputs] / rms(lines[:, : self.inputs])
        ends = [np.exp(-self.jw * record.duration)]
        moving = np.abs(np.fft.ifft(self.Y, axis=0)) ** 2
        # A blow at the very start cannot be told from motion at the start.
        if np.abs(U.mean(axis=0)).max() < 0.5 and (moving[:2].max(axis=0) > AT_REST * moving.mean(axis=0)).any():
            ends.append(np.ones(len(U)))
        self.drives = np.column_stack([U, *ends])
        x = ((frequency - pole.centre) / reach)[:, None]
        self.smooth = np.hstack([self.drives, x * self.drives, x * x * U, self._spoilt(moving)])
        self.scales = rms(self.Y)

    def _spoilt(self, moving: Array) -> np.ndarray:
        """Terms that stand for any reading at all at the moments of clipping and gaps, the liveliest first."""
        record, count = self.record, len(self.jw)
        if not len(record.faults):
            return np.zeros((count, 0))
        moments = np.round(record.faults * count / record.length).astype(int) % count
        shares = np.bincount(moments, minlength=count) * count / record.length
        shares = np.maximum(shares, np.maximum(np.roll(shares, 1), np.roll(shares, -1)) / 2)
        harm = np.where(sound(shares), 0, shares * moving.sum(axis=1))
        worst = np.argsort(-harm, kind="stable")[: min(np.count_nonzero(harm), MOST_SPOILT, count // 3)]
        return np.exp(-np.outer(self.jw, worst / (count * record.spacing)))

    def fit(self, s: np.ndarray) -> _Fit:
        terms = np.hstack([*(self.drives * (abs(one.real) / (self.jw - one))[:, None] for one in s), self.smooth])
        gram = terms.conj().T @ terms
        sizes = np.sqrt(gram.diagonal().real + TINY)
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        kept = values > ROUNDING * values[-1]
        mix = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
        basis = terms @ mix
        projected = basis.conj().T @ self.Y
        return _Fit(terms, basis, mix @ projected, self.Y - basis @ projected)

    def part(self, fit: _Fit, i: int, driven: bool = False) -> np.ndarray:
        """What the ith pole adds to the responses."""
        n = self.drives.shape[1]
        own = slice(i * n, i * n + (self.inputs if driven else n))
        return fit.terms[:, own] @ fit.coefficients[own]

    def slopes(self, fit: _Fit, s: np.ndarray, free: int) -> np.ndarray:
        """(poles, lines times responses): how the fit moves with each of the first poles."""
        raw = (self.part(fit, i) / (self.jw - s[i])[:, None] / self.scales for i in range(free))
        return np.array([(one - fit.basis @ (fit.basis.conj().T @ one)).ravel() for one in raw])

    def descend(self, s: np.ndarray, free: int) -> tuple[np.ndarray, _Fit]:
        """Gauss-Newton steps on the first `free` poles, with the residues projected out."""
        fit, resolution = self.fit(s), 2 * np.pi * self.record.spacing
        for _ in range(STEPS):
            self.scales = (rms(fit.residual) + ROUNDING * rms(self.Y)) * np.sqrt(len(self.Y))
            J = self.slopes(fit, s, free)
            step = np.linalg.lstsq(J.conj() @ J.T, J.conj() @ (fit.residual / self.scales).ravel())[0]
            widths = np.maximum(np.abs(s[:free].real), resolution / 4)
            size = np.abs(step / widths).max()
            if size < SETTLED:
                break
            moved = np.append(s[:free] + step / max(2 * size, 1), s[free:])  # by half a half-width at the most
            trial = self.fit(moved)
            if not np.linalg.norm(trial.residual / self.scales) < np.linalg.norm(fit.residual / self.scales):
                break
            s, fit = moved, trial
        return s, fit

    def pole(self, fit: _Fit, s: np.ndarray, i: int) -> Pole:
        n = self.drives.shape[1]
        driven = (
            np.linalg.qr(fit.terms[:, i * n : i * n + self.inputs], mode="r") @ fit.coefficients[i * n :][: self.inputs]
        )
        energy = 2 * min(np.sum(np.abs(self.part(fit, i)) ** 2), np.sum(np.abs(self.Y) ** 2))
        return Pole(complex(s[i]), np.linalg.svd(driven, full_matrices=False)[2][0], float(energy))

    def needs(self, fit: _Fit, s: np.ndarray) -> bool:
        """Whether the input drives the first pole: surely, coherently, and enough to show."""
        part, others = self.part(fit, 0, driven=True), fit.terms[:, self.inputs :]
        own = part - others @ np.linalg.lstsq(others, part, rcond=ROUNDING)[0]  # what no other term could stand in for
        where = np.abs(own / self.scales) ** 2
        weights = where.sum(axis=1) / (where.sum() + TINY)
        noise = weights @ np.abs(fit.residual / self.scales) ** 2 / (1 - fit.basis.shape[1] / len(own))
        noise = np.maximum(noise, 1 / len(own)) + TINY
        gains = where.sum(axis=0) / noise
        evidence = gains.max() * self.record.samples / self.record.length
        peak = np.abs(self.jw - s[0]) ** -4
        top = peak @ np.abs(part) ** 2
        coherent = (top / (peak @ np.abs(fit.residual) ** 2 + TINY)).max()
        visible = np.sqrt(top / (peak @ np.abs(self.Y - part) ** 2 + TINY)).max()
        return bool(evidence > EVIDENCE and coherent > COHERENT and visible > VISIBLE)

    def scatter(self, fit: _Fit, s: np.ndarray, free: int) -> float:
        """The sd of each part of the first pole, from what each line adds to its error."""
        J = self.slopes(fit, s, free)
        influence = (np.linalg.pinv(J.conj() @ J.T)[0] @ J.conj()).reshape(fit.residual.shape)
        leverage = (np.abs(fit.basis) ** 2).sum(axis=1) + np.abs(influence * J[0].reshape(influence.shape)).sum(axis=1)
        terms = (influence * fit.residual / self.scales).sum(axis=1) / (1 - leverage.clip(max=MOST_LEVERAGE))
        return sd_of_sum(terms, max(round(abs(s[0].real) / (4 * np.pi * self.record.spacing)), 2))


def forced_modes(record: Record, stable: list[Pole]) -> list[Pole]:
    """Takes the poles in, strongest first, if they add to those already taken."""
    modes: list[Pole] = []
    stable = sorted(stable, key=lambda pole: -pole.energy)
    for i, pole in enumerate(stable):
        if not repeats(pole, [mode for mode in modes if abs(pole.s - mode.s) < -mode.s.real], record.spacing / 2):
            modes = _with(record, pole, modes, stable[i + 1 :]) or modes
    for _ in range(len(modes)):  # each again, now that its weaker neighbours are known
        pole, *modes = modes
        modes = _with(record, pole, modes, []) or modes
    return modes


def _with(record: Record, pole: Pole, modes: list[Pole], waiting: list[Pole]) -> list[Pole] | None:
    """The modes with the pole as their last, or None if it is no further mode. Poles `waiting` may be more."""
    window = _Window(record, pole)
    apart = [abs(mode.centre - pole.centre) / window.reach for mode in modes]
    close = [i for i, far in enumerate(apart) if far < 1]
    beside = [i for i, far in enumerate(apart) if 1 <= far < 3]
    taken = [pole, *(modes[i] for i in close + beside)]
    for other in waiting:
        if other.energy > RIVAL * pole.energy and abs(other.centre - pole.centre) < window.reach:
            room = (abs(other.centre - one.centre) - 3 * (other.half_width + one.half_width) for one in taken)
            taken += [other] * (min(room) > 3 * record.spacing)
    s = np.array([*(one.s for one in taken), *[pole.s.conjugate()] * (window.reach > pole.centre / 2)])
    s = -np.maximum(np.abs(s.real), 0.1 * record.spacing) + 1j * s.imag
    if len(window.jw) < 1.5 * (len(s) * window.drives.shape[1] + window.smooth.shape[1]):
        return None
    if not window.needs(window.fit(s), s):
        return None
    s, fit = window.descend(s, 1 + len(close))
    found, *moved = (window.pole(fit, s, i) for i in range(1 + len(close)))
    modes = [
        replace(moved[close.index(i)], decay_sd=mode.decay_sd, omega_sd=mode.omega_sd) if i in close else mode
        for i, mode in enumerate(modes)
    ]
    if not (
        all(
            0 < one.damping < MOST_DAMPING and abs(one.centre - window.centre) < window.reach for one in (found, *moved)
        )
        and window.needs(fit, s)
        and not repeats(found, modes, record.spacing / 2)
    ):
        return None
    sd = window.scatter(fit, s, 1 + len(close))
    return [*modes, replace(found, decay_sd=sd, omega_sd=sd)]

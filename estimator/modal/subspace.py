"""Subspace identification in one band, by canonical variates of the past and the future.

The future responses are f = O x + T u + noise, where u holds the future inputs. The past serves as the instrument:
with u regressed out, H0 = cov(f, past) has the rank of the state, and H1, one sample later, gives its poles.
"""

from dataclasses import dataclass

import numpy as np

from estimator.estimates import TINY, Array
from estimator.modal.bands import PASSED, Band, fast_length
from estimator.modal.peaks import Lines
from estimator.modal.poles import Pole
from estimator.modal.rows import Rows, covariance, filtered, whitener

ORDERS = 20  # complex poles; and one more for each channel beyond eight, since more channels see more modes


@dataclass(frozen=True)
class Poles:
    """Those of one order. Each row of the arrays is a pole."""

    order: int
    s: np.ndarray  # rad/s
    shapes: np.ndarray  # complex, by response
    energy: Array  # mean square in the responses
    vectors: np.ndarray  # the eigenvectors, as columns
    duals: np.ndarray  # and their inverse


class Subspace:
    def __init__(self, band: Band, inputs: int, rows: Rows) -> None:
        self.band, self.inputs, self.weights, self._values = band, inputs, rows.weights, rows.values
        self.lags = lags = rows.lags
        columns = rows.values.shape[1]
        C = covariance(rows.values, 2 * lags + 1, rows.weights)
        index = np.arange(len(C)).reshape(-1, columns)
        self._past = p = index[:lags].ravel()
        self._drive = u = index[lags:, :inputs].ravel()
        self._now, self._next = f0, f1 = index[lags:-1, inputs:].ravel(), index[lags + 1 :, inputs:].ravel()
        whole = C[np.ix_(p, p)]
        self._driven = np.linalg.solve(C[np.ix_(u, u)], C[u]).conj().T
        C = C - self._driven @ C[u]
        Wp, Wf = (whitener(C[np.ix_(part, part)]) for part in (p, f0))
        U, S, Vh = np.linalg.svd(Wf @ C[np.ix_(f0, p)] @ Wp.conj().T, full_matrices=False)
        self.highest = min((ORDERS + max(columns - inputs - 8, 0)) * (1 if band.centre else 2), int((S > 1e-6).sum()))
        U, S, Vh = U[:, : self.highest], S[: self.highest], Vh[: self.highest]
        self._state = U.conj().T @ Wf / np.sqrt(S)[:, None]  # the state, from the future
        self._instrument = Vh @ Wp / np.sqrt(S)[:, None]
        self._A = self._state @ C[np.ix_(f1, p)] @ self._instrument.conj().T
        self._C = rows.responses @ C[np.ix_(index[lags, inputs:], p)] @ self._instrument.conj().T
        predicted = S[:, None] * self._instrument
        self._P = predicted @ whole @ predicted.conj().T

    def poles(self, order: int) -> Poles:
        z, vectors = np.linalg.eig(self._A[:order, :order])
        duals = np.linalg.inv(vectors)
        shapes = (self._C[:, :order] @ vectors).T
        power = ((duals @ self._P[:order, :order]) * duals.conj()).sum(axis=1).real
        s = self._continuous(z)
        return Poles(order, s, shapes, 2 * power * (np.abs(shapes) ** 2).sum(axis=1), vectors, duals)

    def joined(self, poles: Poles, members: np.ndarray, shape: np.ndarray) -> tuple[Pole, np.ndarray, np.ndarray]:
        """The one pole that moves as the sum of the `members` does along `shape`, with its two modal filters."""
        n, shape = poles.order, shape / np.linalg.norm(shape)
        left = (poles.shapes[members] @ shape.conj()) @ poles.duals[members]
        right = poles.vectors[:, members] @ poles.duals[members] @ self._P[:n, :n] @ left.conj()
        power = left @ right
        s = self._continuous(left @ self._A[:n, :n] @ right / power)
        return Pole(complex(s), self._C[:, :n] @ right / power, 2 * abs(power)), left, right / power

    def scatter(self, s: complex, left: np.ndarray, right: np.ndarray) -> float:
        """The sd of a pole's real part, and of its imaginary part, from what each sample adds to its error."""
        z = np.exp((s - 2j * np.pi * self.band.centre) / self.band.rate)
        taps = np.zeros((2, len(self._driven)), complex)
        taps[0, self._next] = state = left @ self._state[: len(left)]
        taps[0, self._now] -= z * state
        taps[1, self._past] = right.conj() @ self._instrument[: len(left)]
        taps[:, self._drive] -= taps @ self._driven
        error, instrument = filtered(self._values, taps, len(self.weights)) * np.sqrt(self.weights)
        # Summed by frequency, since the error of a clean decay has next to no power where the instrument has.
        taper = np.minimum(np.hanning(len(error) + 2)[1:-1] * 8, 1)
        noise = np.abs(np.fft.fft(error * taper)) ** 2 / (taper @ taper)
        noise = sum(np.roll(noise, shift) for shift in range(-2, 3)) / 4  # the fit has emptied about one line
        errors, instruments = np.abs(error) ** 2, np.abs(instrument) ** 2
        together = max((errors * instruments).mean() / (errors.mean() * instruments.mean() + TINY), 1)
        variance = together * noise @ np.abs(np.fft.fft(instrument)) ** 2 / len(error)
        return float(np.sqrt(variance / 2) * self.band.rate / abs(z))

    def lines(self) -> Lines:
        """Of the responses, weighted as the rows are, over the part of the band that its filter passes."""
        band, rows = self.band, len(self.weights)
        length = fast_length(rows)
        values = band.values[:rows, self.inputs :] * np.sqrt(self.weights / length)[:, None]
        last, spacing = length // 2 if band.rate == 2 * band.high else int(PASSED * length), band.rate / length
        index = np.arange(-last if band.centre else 1, last)
        return Lines(
            np.fft.fft(values, length, axis=0)[index], band.centre + index[0] * spacing, spacing, rows / length
        )

    def _continuous(self, z: np.ndarray) -> np.ndarray:
        return np.log(z + 1j * TINY) * self.band.rate + 2j * np.pi * self.band.centre

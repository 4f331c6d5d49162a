"""A candidate for a mode, and how two of them are told apart."""

from dataclasses import dataclass

import numpy as np

from estimator.estimates import TINY, Array

MOST_DAMPING = 0.25  # beyond it there is hardly a peak, and filters have poles there
ALIKE = 0.9  # MAC
SIMILAR = 0.75
STRONG = 0.02  # of a response's variance; harmonics have less
DOMINANT = 3.0  # of two modes with one shape, each is this many times the other at its own peak
MOST_LEVERAGE = 0.9  # a line that decides its own fit leaves no residual to scale up
STEPS = 8  # of Gauss and Newton, on poles that a subspace has already found
SETTLED = 1e-3  # of a pole's half-width: a smaller step ends them
WANDER = 0.1  # of its frequency: as far as a mode moves with the size of the motion


@dataclass(frozen=True, eq=False)
class Pole:
    s: complex  # rad/s
    shape: np.ndarray  # complex, by response, each in its own sd over the record, or over the band
    energy: float  # the mean square that it gives, summed over the responses
    decay_sd: float = 0.0  # 1/s
    omega_sd: float = 0.0  # rad/s

    @property
    def frequency(self) -> float:
        return float(abs(self.s) / (2 * np.pi))

    @property
    def damping(self) -> float:
        return float(-self.s.real / abs(self.s))

    @property
    def centre(self) -> float:
        """Hz: the damped frequency."""
        return float(self.s.imag / (2 * np.pi))

    @property
    def half_width(self) -> float:
        """Hz from the centre to half power."""
        return float(abs(self.s.real) / (2 * np.pi))


def mac(first: np.ndarray, second: np.ndarray) -> Array:
    """The modal assurance criterion of each row of one with each row of the other."""
    a, b = np.atleast_2d(first, second)
    sizes = np.outer(np.vecdot(a, a).real, np.vecdot(b, b).real)
    return np.abs(a.conj() @ b.T) ** 2 / (sizes + TINY)


def real_shape(shape: np.ndarray) -> Array:
    """A complex shape, turned to be as nearly real as it can."""
    return (shape * np.exp(-0.5j * np.angle(shape @ shape))).real


def repeats(pole: Pole, modes: list[Pole], resolution: float) -> bool:
    """Whether the pole has neither a peak nor a shape of its own, as when a mode's frequency wanders."""
    beside = [mode for mode in modes if _one_peak(pole, mode, resolution)]
    if not beside:
        return False
    # Within a mode's own bandwidth, shapes are less sure, and any mix of two close modes' shapes is as good as they.
    within = [mode.shape for mode in beside if abs(mode.centre - pole.centre) < mode.half_width + pole.half_width]
    if within and mac(pole.shape, np.linalg.qr(np.transpose(within))[0].T).sum() > (
        ALIKE if len(within) > 1 else SIMILAR
    ):
        return True
    return bool(mac(pole.shape, np.array([mode.shape for mode in beside])).max() > ALIKE)


def _one_peak(a: Pole, b: Pole, resolution: float) -> bool:
    apart = abs(a.centre - b.centre)
    if apart > WANDER * a.frequency + a.half_width + b.half_width:
        return False
    widths = np.maximum([a.half_width, b.half_width], resolution)
    peaks = np.array([a.energy, b.energy]) / widths
    skirts = peaks / (1 + (apart / widths) ** 2)
    return bool((peaks < DOMINANT**2 * skirts[::-1]).any())


def sd_of_sum(terms: np.ndarray, span: int) -> float:
    """Of each part of a complex sum, after Newey and West. The terms are correlated over less than `span` places."""
    span = max(min(span, len(terms) // 4), 1)
    total = np.cumsum(np.pad(terms, span))
    correlated = np.linalg.norm(total[span:] - total[:-span]) / np.sqrt(span * (1 - span / len(terms)))
    return float(max(correlated, np.linalg.norm(terms)) / np.sqrt(2))  # a few terms may cancel by chance

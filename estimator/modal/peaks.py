"""Whether the spectrum has a peak at a pole, and the motion that makes it."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from estimator.estimates import TINY
from estimator.modal.poles import Pole, mac

PROMINENCE = 2.0  # a peak's power over that on both sides of it; a lone mode's is 5 or more
FLANKS = (1.5, 3.5, 8.0, 16.0)  # their edges, in half-widths from the peak; a neighbour may fill one of them
LEAST_FLANK = 8  # lines
OWN = 0.15  # of the peak's power, which the pole must account for; with less, the peak is a neighbour's


@dataclass(frozen=True)
class Lines:
    """Fourier lines, scaled so that their powers add up to the mean square."""

    values: np.ndarray  # (lines, channels)
    first: float  # Hz
    spacing: float  # Hz
    filled: float = 1.0  # the share of the transform's length that was not padding

    def between(self, start: float, stop: float) -> np.ndarray:
        """From `start` to `stop`, in lines."""
        return self.values[max(round(start + 0.5), 0) : max(round(stop + 0.5), 0)]

    def peak(self, pole: Pole) -> tuple[float, float]:
        """The pole's place and half-width, in lines."""
        return (pole.centre - self.first) / self.spacing, max(pole.half_width / self.spacing, 1.0)

    def measured(self, pole: Pole) -> Pole:
        """The pole, with the energy that lies under its peak, along its shape."""
        at, width = self.peak(pole)
        along = self.between(at - 2 * width, at + 2 * width) @ pole.shape.conj() / np.linalg.norm(pole.shape)
        return replace(pole, energy=float(2 * np.vdot(along, along).real / (2 / np.pi * np.arctan(2))))

    def reach(self, pole: Pole) -> int:
        """How many lines on either side hold its motion."""
        return int(4 * self.peak(pole)[1]) + LEAST_FLANK

    def motion(self, pole: Pole, count: int, shift: int = 0, reach: int | None = None) -> np.ndarray:
        """Its complex amplitude through the record, at the rate of `count` lines, shifted up by `shift` lines."""
        at, reach = round(self.peak(pole)[0]), reach or self.reach(pole)
        index = np.arange(max(at - reach, 0), min(at + reach + 1, len(self.values)))
        placed = np.zeros(count, complex)
        placed[(index - at + shift) % count] = self.values[index] @ pole.shape.conj()
        return np.fft.ifft(placed)[: int(count * self.filled)]

    def evidence(self, pole: Pole) -> float:
        """The log likelihood ratio for a peak at the pole, in the mix of channels that shows it best."""
        (at, width), channels = self.peak(pole), self.values.shape[1]
        peak, sides = self.between(at - width, at + width), []
        edges = np.cumsum([FLANKS[0] * width, *np.maximum(np.diff(FLANKS) * width, LEAST_FLANK)])
        for side in (-1, 1):
            parts = (self.between(*sorted((at + side * near, at + side * far))) for near, far in pairwise(edges))
            sides += [kept] if (kept := [part for part in parts if len(part) > 1]) else []
        if not (sides and len(peak)):
            return 0.0
        around = np.vstack([part for side in sides for part in side])
        spread = around.T @ around.conj() / len(around)
        steadied = spread + np.diag(spread.diagonal().real + TINY) * (channels / len(around)) ** 2
        # Whitening cancels neighbouring modes, but lets a shape that was fitted to noise use every channel's.
        whitened = _evidence(pole, peak, sides, np.linalg.solve(steadied, pole.shape), channels - 1, len(around))
        plain = _evidence(pole, peak, sides, pole.shape, 0, len(around))
        directions = np.trace(spread).real ** 2 / (np.vdot(spread, spread).real + TINY)
        return float(max(self.filled * whitened - (channels - 1), self.filled * plain - 1.5 * (directions - 1)))

    def together(self, first: Pole, second: Pole) -> float:
        """How far the two move at the same times: 1 if in step, and 0 if never."""
        reach = max(int(abs(first.centre - second.centre) / self.spacing / 2), 1)
        a, b = (np.abs(self.motion(pole, 4 * reach, reach=reach)) ** 2 for pole in (first, second))
        return float(mac(a, b)[0, 0] ** 0.5)

    def duty(self, pole: Pole) -> float:
        """The share of the record that its motion fills; about 1 for steady random motion."""
        power = np.abs(self.motion(pole, 2 * self.reach(pole) + 1)) ** 2
        return min(2 * float(power.mean() ** 2 / (np.mean(power**2) + TINY)), 1.0)


def _evidence(
    pole: Pole, peak: np.ndarray, sides: list[list[np.ndarray]], mix: np.ndarray, fitted: int, around: int
) -> float:
    """Of a peak in one mix of the channels, which has `fitted` terms that were chosen to quieten `around` lines."""
    mix = mix.conj() / (np.linalg.norm(mix) + TINY)
    top = float(np.mean(np.abs(peak @ mix) ** 2))
    levels = [
        [np.mean(np.abs(part @ mix) ** 2) / max(1 - fitted / around, 0.25) + TINY for part in side] for side in sides
    ]
    level = max(map(min, levels))
    claimed = pole.energy / 4 / len(peak) * mac(pole.shape, mix.conj())[0, 0]
    if top < PROMINENCE * max(min(side[:2]) for side in levels) or claimed < OWN * (top - level):
        return 0.0
    count = len(peak)
    others = sum(min(len(side[np.argmin(own)]), 2 * len(side[0])) for side, own in zip(sides, levels, strict=True))
    pooled = (count * top + others * level) / (count + others)
    return float(count * np.log(pooled / top) + others * np.log(pooled / level))

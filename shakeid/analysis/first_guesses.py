"""First guesses for a draft rig, from the modes that its record shows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.modal.identification import LEAST_READINGS, measure_modes
from estimator.signals.responses import frequency_responses
from estimator.signals.spectra import periodogram

PLACEHOLDER = 3.0  # Hz
DAMPING = 0.02  # where none is measured
WEAK = 0.01  # of the strongest mode's share: a weaker one may be a twist, or the table's
UNEVEN = 3.0  # no storey's guess is further than this factor from a uniform frame's
STILL = 0.25  # an input holds less than this of the resonances' share in the other channels
COHERENT = 0.7


class Guess(NamedTuple):
    """For floors of 1 kg."""

    springs: Array
    damping: float  # the first mode's ratio
    basis: str
    frequency: float  # Hz, of the first mode
    strengths: Mapping[int, float] = {}  # N, of each storey that yielded, from 1
    hardening: float = 0.0


def guess_frame(
    floors: int, responses: Array | None, rate: float | None, inputs: Array | None, *, stacked: bool
) -> Guess:
    """`stacked` says that the responses are sensors of one kind, one on each floor from the bottom up."""
    if responses is None or rate is None or len(responses) < LEAST_READINGS:
        return _uniform(
            floors, PLACEHOLDER, DAMPING, f"a first mode at {PLACEHOLDER:g} Hz, which is only a placeholder"
        )
    found = measure_modes(responses, rate, inputs)
    modes = [mode for mode, share in zip(found.modes, found.shares, strict=True) if share > WEAK * max(found.shares)]
    if not modes:
        power = periodogram(responses[:, -1])[3:]
        if not power.any():
            return guess_frame(floors, None, rate, None, stacked=False)
        frequency = float(power.argmax() + 3) * rate / len(responses)
        return _uniform(floors, frequency, DAMPING, f"{frequency:.3g} Hz, the strongest response. No mode was measured")
    lowest, shape = modes[0], np.array(list(modes[0].shape.values()))
    listed = ", ".join(f"{mode.frequency:.4g}" for mode in modes[:8]) + ", …" * (len(modes) > 8)
    basis = f"the lowest of the modes measured in the record: {listed} Hz"
    guess = _uniform(floors, lowest.frequency, lowest.damping, basis)
    if stacked and len(shape) == floors > 1:
        # A storey's shear is the inertia of all above it, and its stiffness is that over its drift.
        with np.errstate(all="ignore"):
            springs = (2 * np.pi * lowest.frequency) ** 2 * np.cumsum(shape[::-1])[::-1] / np.diff(shape, prepend=0)
        if ((springs > guess.springs / UNEVEN) & (springs < guess.springs * UNEVEN)).all():
            return guess._replace(springs=springs)
    return guess


def _uniform(floors: int, frequency: float, damping: float, basis: str) -> Guess:
    omega = 2 * np.pi * frequency
    springs = np.full(floors, (omega / (2 * np.sin(np.pi / (4 * floors + 2)))) ** 2)
    return Guess(springs, damping, basis, frequency)


def find_input(columns: Array) -> int | None:
    """The column that the others follow, though it has none of their resonances."""
    found = measure_modes(columns, 1.0)
    if columns.shape[1] < 2 or not found.modes:
        return None
    places = [int(name) for name in found.modes[0].shape]
    shapes = np.array([list(mode.shape.values()) for mode in found.modes]) / np.nanstd(columns[:, places], axis=0)
    resonant = np.array(found.shares) @ (shapes**2 / (shapes**2).sum(axis=1, keepdims=True))
    if resonant.min() >= STILL * np.median(resonant):
        return None
    quietest = places[resonant.argmin()]
    others = frequency_responses(columns[:, [j for j in places if j != quietest]], 1.0, columns[:, [quietest]])
    follows = np.average(others.coherence, weights=others.density[:, 1:] * others.density[:, :1] + 1e-300)
    return quietest if follows > COHERENT else None

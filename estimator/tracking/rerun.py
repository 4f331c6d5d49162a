"""The job that learns the specimen: it fits the motion so far, and filters that again from the fit.

A filter that starts from a poor guess, or before it knows the offsets, locks its early mistakes into its covariance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array
from estimator.fitting.refit import Fit
from estimator.tuning.compiled_filter import Belief, CompiledFilter
from estimator.tuning.history import SampleHistory
from estimator.tuning.initialiser import ROUGH_WORTH, Initialiser, tempered
from estimator.tuning.levels import WINDOW, Levels
from estimator.tuning.specimen import Specimen

AGREEMENT = 3.0  # sd; well inside the ten sd that a rerun starts with
CLEAN_INPUT = 0.01  # share of the floor of its spectrum


class Rerun(NamedTuple):
    first: int  # the sample that it began at
    kalman: CompiledFilter  # as it was at its last
    history: SampleHistory  # with its innovations
    levels: Levels
    input_share: float  # of the measured input noise


class Lesson(NamedTuple):
    fit: Fit
    belief: Belief  # for a filter to start from
    initialiser: Initialiser
    agreed: bool = False  # whether the tracker's parameters were those of the fit
    rerun: Rerun | None = None


def learn(
    fit: Callable[[], Fit] | None,
    specimen: Specimen,
    initialiser: Initialiser,
    prior: Belief,
    motion: int,
    again: Callable[[Initialiser, Belief], Rerun | None] | None,
    *,
    always: bool,
) -> Lesson:
    """`motion` is in samples. Unless it is `always` wanted, there is no rerun of a tracker that agrees with the fit."""
    found = fit() if fit else Fit(None)
    if found.rescaled:
        initialiser = initialiser.with_prior(prior := found.rescaled.prior)
    belief, agreed = prior, False
    if found.belief:
        mean, covariance = found.belief
        sd = np.sqrt(covariance.diagonal() * specimen.inflation)
        agreed = bool((np.abs(mean - specimen.parameters) <= AGREEMENT * sd).all())
        # A filter counts every sample in full, and so has to count the modes many times over. But they were measured
        # at one amplitude, so it keeps three sd of room to follow another.
        anchored = mean, covariance / (1 + motion / ROUGH_WORTH / AGREEMENT**2)
        belief = anchored if found.anchored else tempered(found.belief, prior)
    rerun = again(initialiser, belief) if again and (always or not agreed) else None
    return Lesson(found, belief, initialiser, agreed, rerun)


def filter_again(
    history: SampleHistory,
    origin: int,
    specimen: Specimen | None,
    input_share: float,
    initialiser: Initialiser,
    belief: Belief,
    *,
    hold: bool,
    intensity: Array | None = None,
) -> Rerun | None:
    """From sample `origin`. `specimen` gives the sizes of the states and residuals, if known. None if it diverges.

    `intensity` is that of the process noise, where it stands for a virtual input.
    """
    levels = initialiser.find_levels(history.readings(origin, history.end))
    first = origin + levels.skipped + max(levels.rest - 2 * WINDOW, 0)
    residual, swing = (specimen.residual, specimen.peak) if specimen else (None, None)
    # Where an input's spectrum never levels out, the likelihood tells its noise from the tail of its motion.
    shares = [1.0, CLEAN_INPUT] if specimen and initialiser.inputs_without_floor(levels).any() else [input_share]
    reruns = []
    for share in shares:
        kalman = initialiser.start(first, levels, belief, residual, share, swing)
        kalman.s.model.held = hold
        if intensity is not None:
            kalman.s.model.q = intensity
        if specimen:
            kalman.choose_substeps(swing=swing)
        own = history.since(first) if len(shares) > 1 else history
        kalman.s.innovations.scoring = len(shares) > 1
        if own.replay(kalman, history.end):
            kalman.s.innovations.scoring = 0
            reruns.append(Rerun(first, kalman, own, levels, share))
    return min(reruns, key=lambda rerun: rerun.kalman.s.innovations.cost, default=None)

"""The job that finds parameters from a window of motion, in time and against the modes that the window shows.

- A fit in time is the most precise, where the model leaves only noise.
- From guesses far out it may not find the structure, so it is also started from the measured modes.
- A rough model's best fit in time may miss a frequency, since it trades that against what it cannot match. The
  measured modes then anchor it.
- With no measured input they alone give the parameters: no fit in time can tell unknown forces from damping.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from estimator.estimates import Array, Mode
from estimator.fitting import modal_fit
from estimator.fitting.least_squares import Solution
from estimator.fitting.window_fit import WindowFit
from estimator.tuning.compiled_filter import Belief
from estimator.tuning.initialiser import ROUGH_WORTH, Initialiser
from estimator.tuning.motion_record import Window
from estimator.tuning.specimen import Specimen

AGREES = 0.008  # share of a frequency
BETTER = 1.5  # a rough fit that cuts the errors by less may only have traded a weak mode for the shape of a strong one
LOST = 0.15  # a fit that misses one by this share has not found the structure
ABOVE = 2.0  # times the model's highest frequency; modes beyond that are of no use to a fit that has found it


class Aim(Enum):
    """What the tracker's own parameters need."""

    REFINE = auto()  # they leave only noise
    IMPROVE = auto()  # they predict the readings, but better ones may exist
    FIND = auto()  # they predict little
    CHECK = auto()  # they are a rough model's, and stand unless they miss a measured mode
    FOLLOW = auto()  # they are a rough model's after a change, which only moved those that it named
    RECOVER = auto()  # as CHECK, but the model once left only noise, and may do so again
    MODES = auto()  # no input is measured


class Fit(NamedTuple):
    belief: Belief | None  # None: the tracker's own stands
    anchored: bool = False  # whether measured modes set it
    modes: dict[int, Mode] | None = None  # those that were measured, by the model's mode; None if none were sought
    rescaled: modal_fit.ModalFit | None = None  # if every guess had to be scaled to reach them


def refit(window: Window, specimen: Specimen, initialiser: Initialiser, prior: Belief, aim: Aim) -> Fit:
    massless = specimen.numeric.model.massless  # then no mode says how fast the motion is
    fitter = WindowFit(
        window if aim is Aim.FIND or massless else window.averaged_for(specimen.fastest), initialiser, specimen
    )
    if aim is Aim.REFINE:
        return Fit(fitter.refine(specimen.parameters, prior, whiten=False).belief)
    if aim in (Aim.CHECK, Aim.FOLLOW, Aim.MODES):
        return _against_modes(window, specimen, prior, aim, fitter, None)
    near = fitter.refine(specimen.parameters, prior)
    starts = [specimen.parameters, prior[0]]  # the tracker may sit in a false optimum that predicts fairly well
    if massless:  # so may the prior since a change, and no measured modes could lead out of it
        starts.append(initialiser.prior[0])
    best = min(near, *(fitter.search(start, prior) for start in starts), key=lambda found: found.cost)
    if aim is Aim.IMPROVE and near.first_cost - best.cost < near.errors * np.log(BETTER):
        return Fit(specimen.belief)
    if aim is Aim.IMPROVE or fitter.leaves_noise(best.belief[0]):
        return Fit(best.belief)
    return _against_modes(window, specimen, prior, aim, fitter, best if aim is Aim.FIND else None)


def _against_modes(
    window: Window, specimen: Specimen, prior: Belief, aim: Aim, fitter: WindowFit, best: Solution | None
) -> Fit:
    numeric, belief = specimen.numeric, best.belief if best else None
    mean = belief[0] if belief else specimen.parameters
    top = None if aim in (Aim.FIND, Aim.MODES) else ABOVE * specimen.fastest
    measured = modal_fit.measure(numeric, window.rows, window.rate, top)

    def miss(parameters: Array) -> float:
        return modal_fit.worst_miss(numeric, measured, parameters)

    def answer(belief: Belief | None, *, anchored: bool = False, modal: modal_fit.ModalFit | None = None) -> Fit:
        modes = modal_fit.by_mode(numeric, measured, belief[0] if belief else mean)
        return Fit(belief, anchored, modes, modal if modal and modal.factor != 1 else None)

    if (missed := miss(mean)) < AGREES and not specimen.anchored and aim not in (Aim.FOLLOW, Aim.MODES):
        return answer(belief)
    modal = (
        modal_fit.fit_to_modes(numeric, measured, _near(specimen, prior), mean, far=False)
        if aim in (Aim.CHECK, Aim.FOLLOW)
        else None
    )
    if modal is None or miss(modal.belief[0]) > AGREES:
        modal = modal_fit.fit_to_modes(numeric, measured, prior, mean, far=missed > LOST)
    if modal is None or miss(modal.belief[0]) > max(min(missed, LOST), AGREES):
        return answer(belief)
    if aim is Aim.MODES:
        return answer(modal.belief, anchored=True, modal=modal)
    if best:
        free = fitter.refine(modal.belief[0], modal.prior)
        if fitter.leaves_noise(free.belief[0]) or miss(free.belief[0]) < AGREES or not numeric.elastic:
            return answer(free.belief, modal=modal) if free.cost < best.cost else answer(belief)
    if not numeric.elastic:
        return answer(belief)
    joint = fitter.refine(modal.belief[0], modal.belief, ROUGH_WORTH)
    return answer(joint.belief if np.isfinite(joint.cost) else modal.belief, anchored=True, modal=modal)


def _near(specimen: Specimen, prior: Belief) -> Belief:
    """Many sets of stiffnesses give the same frequencies. The tracker's own, or a measured change, tells which."""
    mean = specimen.parameters
    return mean, np.diag(np.where(specimen.units() == np.abs(mean), (2 * AGREES * mean) ** 2, prior[1].diagonal()))


def scaling_advice(factor: float) -> str:
    ratio, way = max(factor, 1 / factor), "higher" if factor > 1 else "lower"
    slip = "Check the masses, the guesses and the sample rate."
    if abs(np.log(ratio**2 / 1000)) < np.log(2):
        wrong = "masses in grams, or stiffnesses in kN/m" if factor > 1 else "masses in tonnes"
        slip = f"That is what {wrong} would give: the rig file takes kg and N/m."
    return (
        f"The measured modes are about {ratio:.2g} times {way} than the guesses give, so the fit began again from"
        f" them. {slip} Unless a force is measured, each stiffness is only as right as the masses."
    )

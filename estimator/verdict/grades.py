"""Grades a fit, by its residuals, its free run and the modes that the readings show."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.errors import ModelError
from estimator.estimates import HUGE, INFORMED_SHARE, Array, Grade, Mode, Verdict
from estimator.fitting import modal_fit
from estimator.fitting.free_run import free_run
from estimator.signals.spectra import noise_floor, periodogram

WRONG_FREQUENCY = 0.05  # share
SURE = WRONG_FREQUENCY / 2  # a measured frequency with a larger sd gets the benefit of the doubt
WRONG_RUN = 0.75  # share of a measure's motion; a shear chain misses a measured steel frame's by 0.35
SAME_SHAPE = 0.9  # modal assurance criterion
SAME_DAMPING = 2.0  # factor
MOST = 0.5  # of the response's variance
MOST_LISTED = 3
CHECK = "Run 'shakeid check' on the record, for swapped, reversed or late channels."


class Fault(NamedTuple):
    grade: Grade
    reason: str


def graded(faults: Sequence[Fault], unexplained: Mapping[str, float]) -> Verdict:
    """The worst grade, with its reasons first."""
    order: list[Grade] = ["unusable", "learning", "rough", "good"]
    faults = sorted(faults, key=lambda fault: order.index(fault.grade))
    return Verdict(faults[0].grade if faults else "good", [fault.reason for fault in faults], dict(unexplained))


def uninformed(covariance: Array, prior: Array) -> list[Fault]:
    """A sum or a ratio of parameters may be well known while each alone is not, so every direction is tried."""
    scale = np.outer(sd := np.sqrt(prior.diagonal()), sd)
    whiten = np.linalg.inv(np.linalg.cholesky(prior / scale))
    shrunk = np.linalg.eigvalsh(whiten @ np.nan_to_num(covariance / scale) @ whiten.T)
    if len(shrunk) and shrunk[0] > INFORMED_SHARE**2:
        reason = "The readings say almost nothing about the parameters, so the values are still the guesses."
        return [Fault("unusable", f"{reason} Excite the specimen more, and check that the sensors respond.")]
    return []


def misfit(channels: Sequence[str]) -> Fault:
    return Fault("rough", f"The model does not fully explain {', '.join(channels)}, as is usual for a real specimen.")


def yielded() -> Fault:
    reason = "The specimen yielded, which this model cannot follow, so it is fitted to the elastic motion alone."
    return Fault(
        "rough", f"{reason} Drifts and strengths come from the measured loops. 'shakeid init' drafts 'yields'."
    )


def softened() -> Fault:
    return Fault(
        "rough",
        "The model fits the gentle motion but not the strongest, in which the specimen may have begun to yield.",
    )


def after_yielding(faults: Sequence[Fault]) -> list[Fault]:
    """Loops that follow a law show that the wiring is right, and a damaged specimen need not be linear."""
    kept = [fault for fault in faults if fault.grade != "unusable"]
    reason = "Since the specimen yielded, the model misses part of its motion. A run of gentle noise would fit it anew."
    return kept + [Fault("rough", reason)] * (len(kept) < len(faults))


def unlike(own: Mode, measured: Mode) -> Fault:
    told = (f"{mode.frequency:.4g} Hz with {100 * mode.damping:.2g} % damping" for mode in (own, measured))
    reason = "The model has a mode at {}, where {} is measured.".format(*told)
    return Fault("rough", f"{reason} The sensors' noise hides its error. For other damping, give each mode its own.")


def stopped(task: str) -> Fault:
    cure = "Identify what followed by itself, with --start."
    return Fault("rough", f"A numerical failure stopped {task}, so the rest of the run went without it. {cure}")


def unseen(frequencies: Sequence[float]) -> list[Fault]:
    """For a rough model's modes that the record does not show."""
    if not frequencies:
        return []
    listed = _listed(np.array(frequencies[:MOST_LISTED])) + " Hz" + " and above" * (len(frequencies) > MOST_LISTED)
    reason = f"The record does not show the model's mode{'s' * (len(frequencies) > 1)} at {listed}."
    doubt = "Such modes are predictions, and so is how the stiffness and drift are shared among the parts."
    return [Fault("rough", f"{reason} {doubt} Add broadband noise that reaches them.")]


def against_modes(numeric: NumericModel, parameters: Array, measured: modal_fit.Measured) -> tuple[list[Fault], bool]:
    """And whether the measured modes confirm the model, in frequency, shape and damping."""
    own, model = measured.modes, modal_fit.model_modes(numeric, parameters, measured.scale)
    pairs = modal_fit.pair(measured, model)
    guessed = modal_fit.model_modes(numeric, numeric.at_rest()[numeric.parameters], measured.scale).frequency
    faults = compare_frequencies(own.frequency, measured.frequency_sd, measured.shares, model.frequency, pairs, guessed)
    alike = [i for i, j in pairs.items() if (own.shapes[i] @ model.shapes[j]) ** 2 > SAME_SHAPE]
    unlike = (set(pairs) - set(alike)) & set(np.flatnonzero(measured.shares > modal_fit.WEAK).tolist())
    alike = [i for i in alike if 1 / SAME_DAMPING < model.damping[pairs[i]] / own.damping[i] < SAME_DAMPING]
    return faults, not (faults or unlike) and measured.shares[alike].sum() > MOST


def compare_frequencies(
    measured: Array, sd: Array, shares: Array, model: Array, pairs: Mapping[int, int], guessed: Array
) -> list[Fault]:
    """`sd` is a share of each `measured` frequency. `pairs` gives the `model`'s mode for each that has one.

    `guessed` are the model's frequencies before the fit.
    """
    misses = {
        i: abs(model[j] / measured[i] - 1) - min(2 * sd[i], WRONG_FREQUENCY) * (sd[i] > SURE) for i, j in pairs.items()
    }
    wrong = [i for i, miss in misses.items() if miss > WRONG_FREQUENCY]
    lacking = [i for i in range(len(measured)) if i not in pairs and shares[i] > modal_fit.WEAK]
    astray = sorted({*modal_fit.astray(measured, shares, model, pairs), *_passed_over(measured, model, pairs, guessed)})
    spare = np.delete(model, list(pairs.values()))
    wrong_shape = [i for i in lacking if (abs(np.log(spare / measured[i])) < modal_fit.FURTHEST).any()]
    astray += [i for i in wrong_shape if i not in astray and abs(spare / measured[i] - 1).min() > WRONG_FREQUENCY]
    if wrong or astray:
        told = [f"{model[pairs[i]]:.4g} Hz where {measured[i]:.4g} Hz is measured" for i in wrong]
        told += [f"no mode near the measured {measured[i]:.4g} Hz" for i in astray]
        right = _listed(np.sort([model[j] for i, j in pairs.items() if i not in wrong]))
        agree = f"The modes at {right} Hz do agree." if right else "No mode agrees."
        cure = "Check the masses, the guesses, the rate and the signs, or add a missing degree of freedom."
        return [Fault("unusable", f"The model has {', and '.join(told)}. {agree} {cure}")]
    if lacking:
        reason = f"The specimen has a mode at {_listed(np.sort(measured[lacking]))} Hz that the model lacks."
        return [Fault("rough", f"{reason} Add it to the model, or remove it with a band limit.")]
    return []


def _passed_over(measured: Array, model: Array, pairs: Mapping[int, int], guessed: Array) -> list[int]:
    """A mode near the first one that was guessed, which the fit has left far below it. A reversed sign does that."""
    if not (len(model) and len(guessed)):
        return []
    from_guess, below = np.abs(np.log(measured / guessed[0])), np.log(model[0] / measured) > modal_fit.FURTHEST
    return sorted(
        set(np.flatnonzero(below & (2 * from_guess < abs(np.log(model[0] / guessed[0])))).tolist()) - set(pairs)
    )


def unexplained_shares(
    numeric: NumericModel, parameters: Array, rows: Array, rate: float, start: float
) -> dict[str, float]:
    """Per measure: the rms by which the model's free run misses it, beyond the noise, over the rms of its motion."""
    model = numeric.model
    try:
        free = free_run(model, rate, dict(zip(model.names[numeric.nx :], parameters, strict=True)), rows, start)
    except ModelError:  # these parameters make no structure
        free = np.full((len(rows), len(model.measures)), np.nan)
    shares = {}
    for sensor, predicted in zip(model.measures, free.T, strict=True):
        known = np.isfinite(readings := rows[:, sensor.column])
        if known.sum() < 64 or not readings[known].std():
            continue
        readings, errors = readings[known], (readings - predicted)[known]
        noise = float(noise_floor(periodogram(readings[:, None]))[0])
        if (motion := readings.var() - noise) > noise:
            missed = errors.var() - noise if np.abs(errors).max() < HUGE else np.inf
            shares[sensor.name] = float(np.sqrt(np.clip(missed / motion, 0, 100)))
    return shares


def against_free_run(unexplained: Mapping[str, float], *, confirmed: bool) -> list[Fault]:
    """With light damping, a fit that the modes have `confirmed` may still drift out of step with the specimen."""
    if not (missed := {name: share for name, share in unexplained.items() if share > WRONG_RUN}):
        return []
    told = ", ".join(f"{name} by {100 * share:.0f} %" for name, share in missed.items())
    return [Fault("rough" if confirmed else "unusable", f"Simulated from the input, the model misses {told}. {CHECK}")]


def _listed(frequencies: Array) -> str:
    return ", ".join(f"{frequency:.4g}" for frequency in frequencies)

"""Grades a fit to load tests, by what it misses and by the peaks of the measured frequency responses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from estimator.estimates import Array, Mode, Verdict
from estimator.fitting.modal_fit import FURTHEST, WEAK
from estimator.updating.measurement import Measurement
from estimator.updating.neumann import Fit
from estimator.verdict import grades as verdict
from estimator.verdict.grades import Fault
from estimator.verdict.summary import summary

WRONG = 0.5  # share of a channel's readings
PROMINENCE = 0.7  # of a peak's height, for it to be a resonance and not noise
FAINT = 0.03  # of the highest peak
WIDTH = 1.5  # lines at half its height; noise makes narrower peaks


def grade(fit: Fit) -> Verdict:
    faults, unexplained = verdict.uninformed(fit.last.covariance, np.diag(fit.last.prior.sd**2)), dict[str, float]()
    for test, curve, assessed in zip(fit.tests, fit.curves, fit.noise_estimates, strict=True):
        measurement = test.measurement
        missed = _missed(measurement, curve, assessed.noise * ~assessed.misfit)
        shares = dict(zip(measurement.channels, missed.tolist(), strict=True))
        unexplained |= {name: max(share, unexplained.get(name, 0.0)) for name, share in shares.items()}
        # Between its peaks, a frequency response owes much to modes and places that a sound model may not have.
        peaks = None if measurement.static else _against_peaks(measurement, fit)
        wrong = [name for name, bad in zip(shares, assessed.misfit, strict=True) if bad and shares[name] > WRONG]
        if peaks is None and wrong:
            told = ", ".join(f"{name} by {100 * shares[name]:.0f} %" for name in wrong)
            cure = "Check the signs, units and places of the sensors and loads, and the supports."
            faults.append(Fault("unusable", f"{measurement.name}: the model misses {told}. {cure}"))
        faults += peaks or []
    faults += [
        Fault("unusable" if event.type == "divergence" else "rough", event.message)
        for event in fit.events
        if event.type in ("divergence", "ambiguous", "misfit", "noise")
    ]
    graded = verdict.graded(faults, unexplained)
    major = [found for item, found in zip(fit.unknowns, fit.parameters.values(), strict=True) if item.scales]
    return replace(graded, summary=summary(graded.grade, modes_of(fit), major, None))


def modes_of(fit: Fit) -> list[Mode]:
    """A mode is a prediction unless some frequency response has a peak for it."""
    model = np.array([mode.frequency for mode in fit.modes])
    dynamic = [test.measurement for test in fit.tests if not test.measurement.static]
    measured = {j for measurement in dynamic for j in _peaks(measurement, model).pairs.values()}
    return [replace(mode, predicted=j not in measured) for j, mode in enumerate(fit.modes)]


def _missed(measurement: Measurement, fitted: np.ndarray, noise: Array) -> Array:
    """Per channel. A lightly damped peak is missed whole by a slightly wrong frequency, so those take the median."""
    errors, sizes = np.abs(measurement.readings - fitted), np.abs(measurement.readings)
    if not measurement.static:
        return np.nanmedian(np.maximum(errors - 2 * noise[:, None], 0.0) / (sizes + 1e-300), axis=1).clip(0, 10)
    beyond_noise = np.maximum(np.nanmean(errors**2, axis=1) - noise**2, 0.0)
    return np.sqrt(beyond_noise / (np.nanmean(sizes**2, axis=1) + 1e-300)).clip(0, 10)


class _Peaks(NamedTuple):
    frequency: Array
    sd: Array  # as shares
    shares: Array  # of the energy
    pairs: dict[int, int]  # the model's mode for each that has one


def _against_peaks(measurement: Measurement, fit: Fit) -> list[Fault] | None:
    """None if the response has no clear peak."""
    model = np.array([mode.frequency for mode in fit.modes])
    if not len((found := _peaks(measurement, model)).frequency):
        return None
    guessed = np.array([mode.frequency for mode in fit.structure.modes(fit.last.prior.start, fit.last.covariance)])
    return verdict.compare_frequencies(found.frequency, found.sd, found.shares, model, found.pairs, guessed)


def _peaks(measurement: Measurement, model: Array) -> _Peaks:
    omega = measurement.experiment.omega
    assert omega is not None
    order = np.argsort(omega)
    power = (np.abs(np.nan_to_num(measurement.readings)[:, order]) / (measurement.peaks[:, None] + 1e-300)) ** 2
    height = np.sqrt(power.mean(axis=0))
    found, shape = find_peaks(height, height=FAINT * height.max(), prominence=0, width=WIDTH)
    sharp = shape["prominences"] > PROMINENCE * height[found]
    found, widths = found[sharp], shape["widths"][sharp]
    if not (len(found) and len(model)):
        return _Peaks(np.empty(0), np.empty(0), np.empty(0), {})
    frequency, spacing = omega[order][found] / (2 * np.pi), np.gradient(omega[order])[found] / omega[order][found]
    energy = height[found] ** 2 * widths * spacing
    # The strongest peaks choose first, so that a weak one, such as a twist, takes no mode from them.
    pairs: dict[int, int] = {}
    for i in np.argsort(energy)[::-1].tolist():
        distance = np.abs(np.log(model / frequency[i]))
        distance[list(pairs.values())] = np.inf
        if distance.min() < (FURTHEST if energy[i] > WEAK * energy.sum() else verdict.WRONG_FREQUENCY):
            pairs[i] = int(distance.argmin())
    return _Peaks(frequency, spacing / 2, energy / energy.sum(), pairs)

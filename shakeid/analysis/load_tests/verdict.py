"""Grades a fit to load tests, by what it misses and by the peaks of the measured frequency responses."""

import numpy as np
from scipy.signal import find_peaks

from estimator.estimates import Array, Verdict
from estimator.fitting.modal_fit import FURTHEST, WEAK
from estimator.updating.measurement import Measurement
from estimator.updating.neumann import Fit
from estimator.verdict import grades as verdict
from estimator.verdict.grades import Fault

WRONG = 0.5  # share of a channel's readings
PROMINENCE = 0.7  # of a peak's height, for it to be a resonance and not noise
FAINT = 0.03  # of the highest peak
WIDTH = 1.5  # lines at half its height; noise makes narrower peaks


def grade(fit: Fit) -> Verdict:
    faults, unexplained = verdict.uninformed(fit.last.covariance, fit.last.prior.sd), dict[str, float]()
    for test, curve, assessed in zip(fit.tests, fit.curves, fit.noise_estimates, strict=True):
        measurement = test.measurement
        missed = _missed(measurement, curve, assessed.noise * ~assessed.misfit)
        shares = dict(zip(measurement.channels, missed.tolist(), strict=True))
        unexplained |= {name: max(share, unexplained.get(name, 0.0)) for name, share in shares.items()}
        # Between its peaks, a frequency response owes much to modes and places that a sound model may not have.
        peaks = None if measurement.static else _against_peaks(measurement, np.array([m.frequency for m in fit.modes]))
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
    return verdict.graded(faults, unexplained)


def _missed(measurement: Measurement, fitted: np.ndarray, noise: Array) -> Array:
    """Per channel. A lightly damped peak is missed whole by a slightly wrong frequency, so those take the median."""
    errors, sizes = np.abs(measurement.readings - fitted), np.abs(measurement.readings)
    if not measurement.static:
        return np.nanmedian(np.maximum(errors - 2 * noise[:, None], 0.0) / (sizes + 1e-300), axis=1).clip(0, 10)
    beyond_noise = np.maximum(np.nanmean(errors**2, axis=1) - noise**2, 0.0)
    return np.sqrt(beyond_noise / (np.nanmean(sizes**2, axis=1) + 1e-300)).clip(0, 10)


def _against_peaks(measurement: Measurement, model: Array) -> list[Fault] | None:
    """None if the response has no clear peak."""
    omega = measurement.experiment.omega
    assert omega is not None
    order = np.argsort(omega)
    power = (np.abs(np.nan_to_num(measurement.readings)[:, order]) / (measurement.peaks[:, None] + 1e-300)) ** 2
    height = np.sqrt(power.mean(axis=0))
    found, shape = find_peaks(height, height=FAINT * height.max(), prominence=0, width=WIDTH)
    sharp = shape["prominences"] > PROMINENCE * height[found]
    found, widths = found[sharp], shape["widths"][sharp]
    if not (len(found) and len(model)):
        return None
    frequency, spacing = omega[order][found] / (2 * np.pi), np.gradient(omega[order])[found] / omega[order][found]
    energy = height[found] ** 2 * widths * spacing
    # The strongest peaks choose first, so that a weak one, such as a twist, takes no mode from them.
    pairs: dict[int, int] = {}
    for i in np.argsort(energy)[::-1].tolist():
        distance = np.abs(np.log(model / frequency[i]))
        distance[list(pairs.values())] = np.inf
        if distance.min() < (FURTHEST if energy[i] > WEAK * energy.sum() else verdict.WRONG_FREQUENCY):
            pairs[i] = int(distance.argmin())
    return verdict.compare_frequencies(frequency, spacing / 2, energy / energy.sum(), model, pairs)

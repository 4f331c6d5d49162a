"""Storey drifts, live and smoothed, beside band-passed double integration, on frames that are not their model."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft, integrate

from estimator.estimates import Z95
from tests.estimator.demands.frames import frame_rig, live_and_smoothed
from tests.estimator.imperfect import DRIFT, ROUGH, TYPICAL, G, quakes, shake

RATE, ALL = 200, (1, 2, 3)
CASES = {  # the flaws, and the floors that have a sensor
    "typical": (TYPICAL, ALL),
    "rough": (ROUGH, ALL),
    "typical, yielding": (replace(TYPICAL, yields=0.004), ALL),
    "typical, no sensor on floor 2": (TYPICAL, (1, 3)),
    "rough, no sensor on floor 2": (ROUGH, (1, 3)),
    "typical, roof only": (TYPICAL, (3,)),
}
CORNERS = (0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.4)  # Hz
TOP = 40.0  # Hz


def integrated(rows: np.ndarray, floors: tuple[int, ...], highpass: float, corner: float) -> np.ndarray:
    """Drifts by a Butterworth band-pass run both ways, with the sensors' high-pass undone.

    A floor with no sensor lies on the straight line between its neighbours.
    """
    size, relative = 2 * len(rows), G * (rows[:, 1:] - rows[:, :1])
    f = fft.rfftfreq(size, 1 / RATE)[1:, None]
    gain = (1 + highpass / (1j * f)) / (1 + (corner / f) ** 8) / (1 + (f / TOP) ** 8) / -((2 * np.pi * f) ** 2)
    spectrum = fft.rfft(relative - relative.mean(axis=0), size, axis=0)[1:] * gain
    x = fft.irfft(np.pad(spectrum, ((1, 0), (0, 0))), size, axis=0)[: len(rows)]
    return x @ np.array([np.interp(ALL, (0, *floors), unit) for unit in np.eye(len(floors) + 1)[1:]]) @ DRIFT.T


def errors(found: np.ndarray, truth: np.ndarray) -> list[float]:
    """The rms error of all storeys' drifts over their rms, and the worst peak's error over the largest peak."""
    peaks = [np.abs(drifts).max(axis=0) for drifts in (found, truth)]
    return [np.linalg.norm(found - truth) / np.linalg.norm(truth), np.abs(peaks[0] - peaks[1]).max() / peaks[1].max()]


def compare(name: str, seeds: range, folder: Path) -> None:
    flaws, floors = CASES[name]
    rig, ours, theirs = frame_rig(folder, flaws.coupling, floors), [], []
    for seed in seeds:
        specimen = shake(np.random.default_rng(seed), flaws, quakes, rate=RATE)
        rows, truth = specimen.rows[:, [0, *floors]], specimen.drifts
        theirs.append([errors(integrated(rows, floors, flaws.coupling, corner), truth) for corner in CORNERS])
        ours.append([])
        for estimates, demands in live_and_smoothed(rig, rows, RATE):
            held = np.abs(estimates.mean[:, :3] - truth.cumsum(axis=1)) < Z95 * estimates.sd[:, :3]
            peaks, sds = np.array([(drift.peak, drift.sd) for drift in demands.drift]).T
            peaks_held = np.abs(peaks - np.abs(truth).max(axis=0)) < Z95 * sds
            true_shear = np.abs(specimen.base_shear).max()
            shear = abs(demands.base_shear.peak / true_shear - 1)
            peaks_held = np.append(peaks_held, shear * true_shear < Z95 * demands.base_shear.sd)
            energy = abs(demands.drift[0].energy / integrate.trapezoid(specimen.base_shear, truth[:, 0]) - 1)
            ours[-1].append([*errors(estimates.extras[:, :3], truth), held.mean(), peaks_held.mean(), shear, energy])
    (live, smoothed), peer = 100 * np.mean(ours, axis=0), 100 * np.mean(theirs, axis=0)
    best = peer[:, 0].argmin()
    print(name)
    for label, (rms, peak, held, peaks_held, shear, energy) in (("live", live), ("smoothed", smoothed)):
        bands = f"bands hold {held:3.0f} % of samples, {peaks_held:3.0f} % of peaks"
        print(f"  {label:11}rms {rms:4.1f} %, peak {peak:4.1f} %; {bands}; shear {shear:.1f} %, energy {energy:.0f} %")
    print(f"  integrated rms {peer[best, 0]:4.1f} %, peak {peer[best, 1]:4.1f} %, above {CORNERS[best]} Hz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in CASES:
            compare(name, range(options.first, options.first + options.seeds), Path(folder))


if __name__ == "__main__":
    main()

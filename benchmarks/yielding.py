"""Strength, drift and lasting loss of frames that yield, drawn at random or from OpenSeesPy; and the speed of it.

python -m benchmarks.yielding [CASE…] [--seeds 100]
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import shakeid
from estimator.estimates import Z95, Array, Monitored
from tests.estimator import specimens
from tests.estimator.demands import drawn
from tests.estimator.yielding import frames, opensees_frames

CASES = "checked", "alone", "undamaged", "steel", "concrete", "speed"
Figures = dict[str, list[tuple[float, float]]]  # by name: each error and its sd


def figures(estimator: Monitored, drifts: Array, strengths: Array, residuals: Array, left: Array) -> Figures:
    """The strength, residual drift and loss are those of the storey that drifts most."""
    found, true = estimator.demands.drift, np.abs(drifts).max(axis=0)
    most = found[storey := int(true.argmax())]
    spring = estimator.parameters[f"k{storey + 1}"]
    peaks = [((each.peak - peak) / true.max(), each.sd / true.max()) for each, peak in zip(found, true, strict=True)]
    known = {"peak": [max(peaks, key=lambda pair: abs(pair[0]))], "every peak": peaks}
    if most.yield_force:
        known["strength"] = [(most.yield_force / strengths[storey] - 1, most.yield_force_sd / strengths[storey])]
    if most.residual is not None:
        known["residual"] = [((most.residual - residuals[storey]) / true.max(), most.residual_sd / true.max())]
        known["residual, if taken as 0"] = [(residuals[storey] / true.max(), np.nan)]
    if spring.change is not None:
        known["loss"] = [(spring.change + 1 - left[storey], spring.change_sd)]
    return known


def trial(case: str, seed: int) -> tuple[Figures, dict[str, bool]]:
    if case in opensees_frames.LAWS:
        import openseespy.opensees as ops

        run = opensees_frames.shaken(ops, case, seed, peak=np.random.default_rng(seed).uniform(4, 10))
        estimator = shakeid.load_rig(opensees_frames.rig(yields=True)).build_filter("ekf", opensees_frames.RATE)
        estimator.process(drawn.rows_of(run))
        strengths, ductility = opensees_frames.STRENGTH, opensees_frames.ductilities(run)
        left = np.array([opensees_frames.share_left(run, storey) if case == "concrete" else 1 for storey in range(3)])
        residuals = run.drifts[-opensees_frames.RATE :].mean(axis=0)
    else:
        frame, run, rig = frames.shaken(
            "alone" if case == "alone" else "checked", seed, degrading=0.08 * (case != "undamaged")
        )
        estimator = drawn.filtered(frame, run, frames.with_yields(rig, frame, seed) if case == "checked" else rig)[0]
        strengths, left, residuals = frame.strength, run.left, frames.residuals(frame, run)
        ductility = frames.ductilities(frame, run).max(axis=0)
    unusable, storeys = estimator.verdict().grade == "unusable", np.arange(1, len(left) + 1)
    yielded = np.isin(storeys, [event.details["storey"] for event in estimator.events if event.type == "yield"])
    changed = np.isin(storeys, [int(e.details["parameter"][1:]) for e in estimator.events if e.type == "change"])
    faults = {
        "unusable": unusable,
        "yield of an elastic storey": (yielded & (ductility < 0.7)).any(),
        "no yield at a ductility over 2.5": (~yielded & (ductility > 2.5)).any(),
        "change of a storey that lost under 2 %": (changed & (left > 0.98)).any(),
        "no change for a loss over 10 %": (~changed & (left < 0.9)).any(),
    }
    return figures(estimator, run.drifts, strengths, residuals, left), faults


def report(case: str, trials: list[tuple[Figures, dict[str, bool]]]) -> None:
    print(f"{case}, {len(trials)} frames")
    for name in dict.fromkeys(name for found, _ in trials for name in found):
        errors, sd = np.abs([pair for found, _ in trials for pair in found.get(name, [])]).T
        median, high = 100 * np.percentile(errors, [50, 95])
        held = f"sd {100 * np.median(sd):.1f}, intervals hold {100 * np.mean(errors < Z95 * sd):.0f} %"
        print(f"  {name:25}{len(errors):4} given {median:5.1f} ({high:3.0f}); {held * bool(sd[0] == sd[0])}")
    print("  " + "; ".join(f"{name}: {sum(faults[name] for _, faults in trials)}" for name in trials[0][1]))


def speed() -> None:
    """Eight storeys at 1 kHz, through noise and three earthquakes that make them yield."""
    rng = np.random.default_rng(1000)
    frame = replace(specimens.yielding(rng, specimens.draw(rng, 8), 0.08), rate=1000.0)
    sensors = specimens.fit_sensors(rng, frame)
    quakes = [specimens.Motion("quake", 50, size) for size in (3, 4, 5)]
    rows = drawn.rows_of(specimens.shake(rng, frame, sensors, [frames.REST, frames.NOISE, *quakes]))
    rig = specimens.rig(rng, frame, sensors)
    for name in ("linear", "with yields"):
        built, seconds = shakeid.load_rig(frames.with_yields(rig, frame, 0) if "yields" in name else rig), []
        for _ in range(4):
            estimator, start = built.build_filter("ekf", frame.rate), time.process_time()
            estimator.process(rows)
            seconds.append(time.process_time() - start)
        storeys = sum(drift.yield_force is not None for drift in estimator.demands.drift)
        times = len(rows) / frame.rate / np.median(seconds[1:])
        print(
            f"{name}: {times:.0f} times real time over {len(rows) / frame.rate:.0f} s, in which {storeys} storeys yield"
        )


def main(description: str, cases: Sequence[str], trial: Callable[..., Any], speed: Callable[[], None]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", default=cases)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    print("Errors in per cent, or in points of loss: the median (the 95th percentile).")
    for case in options.cases:
        if case == "speed":
            speed()
            continue
        with multiprocessing.get_context("spawn").Pool() as pool:
            report(case, pool.map(partial(trial, case), range(options.first, options.first + options.seeds), 1))


if __name__ == "__main__":
    main(__doc__, CASES, trial, speed)

"""Predictions for a motion 1.5 times as strong as any seen, virtual channels, and the speed of a prediction.

python -m benchmarks.prediction [CASE…] [--seeds 100]
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np

import shakeid
from benchmarks.yielding import Figures, main
from tests.estimator import specimens
from tests.estimator.specimens import G, Motion
from tests.estimator.yielding import frames

CASES = "yields", "linear", "elastic", "floor", "table", "speed"
Trial = tuple[Figures, dict[str, bool]]


def fitted(rng: np.random.Generator, frame: specimens.Frame, case: str, last: Motion) -> tuple[Any, ...]:
    """The rig, its fit of noise and an earthquake, and the same specimen's run through the `last` motion after them."""
    sensors, rest = specimens.fit_sensors(rng, frame), Motion("rest", 20)
    before = [frames.REST, frames.NOISE, Motion("rest", 10), Motion("quake", 50, last.size / 1.5), rest]
    run, rig = specimens.shake(rng, frame, sensors, [*before, last, rest]), specimens.rig(rng, frame, sensors)
    rig = frames.with_yields(rig, frame, int(rng.integers(2**32))) if case == "yields" else rig
    cut = round(run.starts[len(before)] * frame.rate)
    fit = shakeid.identify(rig, {name: values[:cut] for name, values in run.columns.items()})
    return rig, fit, replace(run, table=run.table[cut:], drifts=run.drifts[cut:], shears=run.shears[cut:])


def predicted(case: str, seed: int) -> Trial:
    """Every other frame degrades, which its rig does not say."""
    rng = np.random.default_rng(seed)
    frame = specimens.yielding(rng, specimens.draw(rng), 0.08 * (seed % 2))
    rig, fit, run = fitted(rng, frame, case, Motion("quake", 50, 0.6 if case == "elastic" else 4.5))
    try:
        demands = shakeid.predict(rig, {"table": run.table / G}, fit=fit, rate=frame.rate).demands
    except shakeid.InputError:
        return {}, {"refused": True}
    true, shear = np.abs(run.drifts).max(axis=0), np.abs(run.shears[:, 0]).max()
    peaks = [((d.peak - peak) / true.max(), d.sd / true.max()) for d, peak in zip(demands.drift, true, strict=True)]
    figures = {"worst storey": [max(peaks, key=lambda pair: abs(pair[0]))], "every storey": peaks}
    figures["storey that drifts most"] = [peaks[true.argmax()]]
    figures["base shear"] = [(demands.base_shear.peak / shear - 1, demands.base_shear.sd / shear)]
    return figures, {"refused": False}


def unsensed(case: str, seed: int) -> Trial:
    """The middle floor of five; or the table under three storeys, whose stiffnesses are known from an earlier test."""
    rng = np.random.default_rng(seed)
    frame = specimens.draw(rng, 5 if case == "floor" else 3)
    sensors, check = specimens.fit_sensors(rng, frame), [frames.NOISE, Motion("rest", 10)] * (case == "floor")
    run = specimens.shake(rng, frame, sensors, [frames.REST, *check, Motion("quake", 50, 0.5), Motion("rest", 10)])
    rig, name = specimens.rig(rng, frame, sensors), "a3" if case == "floor" else "table"
    rig["channels"][name]["virtual"], _ = True, run.columns.pop(name)
    true = (run.shears[:, 3] - run.shears[:, 2]) / frame.mass[2] if case == "floor" else run.table
    for number, k in enumerate(frame.stiffness().sum(axis=1).tolist() * (case == "table"), 1):
        rig["parameters"][f"k{number}"] = {"guess": k, "sd": 0.02 * k}
    figures, strong = {}, np.abs(true) > 0.2 * np.abs(true).max()
    for label, smooth in (("live", False), ("smoothed", True)):
        found = shakeid.identify(rig, run.columns, smooth=smooth).estimates["ekf"]
        errors, sd = (found[name] - true) / true.std(), found[f"{name}_sd"] / true.std()
        figures[f"{label}, rms"] = [(np.sqrt(np.mean(errors**2)), np.nan)]
        figures[f"{label}, large values"] = list(zip(errors[strong][::10], sd[strong][::10], strict=True))
    return figures, {}


def trial(case: str, seed: int) -> Trial:
    return (unsensed if case in ("floor", "table") else predicted)(case, seed)


def speed() -> None:
    """Eight storeys that yield, and 40 s of motion at 1 kHz."""
    rng = np.random.default_rng(1000)
    frame = replace(specimens.yielding(rng, specimens.draw(rng, 8), 0.08), rate=1000.0)
    rig, fit, run = fitted(rng, frame, "yields", Motion("quake", 40 / frame.period, 4.5))
    rig, seconds = shakeid.load_rig(rig), []
    for _ in range(4):
        start = time.perf_counter()
        shakeid.predict(rig, {"table": run.table[:40_000] / G}, fit=fit, rate=frame.rate)
        seconds.append(time.perf_counter() - start)
    top = frame.modes()[0][-1]
    print(f"A prediction takes {np.median(seconds[1:]):.2f} s, with modes up to {top:.0f} Hz.")


if __name__ == "__main__":
    main(__doc__, CASES, trial, speed)

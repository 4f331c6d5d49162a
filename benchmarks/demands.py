"""Peak drifts and their sd on specimens drawn at random, live and smoothed, beside double integration."""

import argparse
import multiprocessing
from functools import partial

import numpy as np

from estimator.estimates import Z95
from tests.estimator.demands import drawn
from tests.estimator.demands.frames import smoothed

CASES = "elastic", "swept", "wrong model", "poor sensor", "yielding", "half the floors"


def trial(case: str, seed: int) -> dict[str, list[float]]:
    frame, run, rig, sensors = drawn.drawn(case, seed)
    estimator, live = drawn.filtered(frame, run, rig)
    usable, demands = estimator.verdict().grade != "unusable", estimator.demands
    later = smoothed(estimator, drawn.rows_of(run), live)[1]
    found = {"usable": [usable]}
    for name, own in (("live", demands), ("smoothed", later)):
        found[name] = [drawn.peak_error([drift.peak for drift in own.drift], run)]
        found[f"{name} held"] = list(drawn.peaks_in_sd(own, run) < Z95)
    for corner in drawn.CORNERS:
        found[str(corner)] = [drawn.peak_error(np.abs(drawn.integrated(frame, run, sensors, corner)).max(axis=0), run)]
    shear, true = demands.base_shear, np.abs(run.shears[:, 0]).max()
    found |= {"shear": [abs(shear.peak / true - 1)], "shear held": [abs(shear.peak - true) < Z95 * shear.sd]}

    work = ((run.shears[1:] + run.shears[:-1]) * np.diff(run.drifts, axis=0)).sum(axis=0) / 2
    given = [(drift, true) for drift, true in zip(demands.drift, work, strict=True) if drift.energy]
    found["energy held"] = [abs(drift.energy - true) < Z95 * drift.energy_sd for drift, true in given]
    springs = list(zip(estimator.parameters.values(), drawn.secant_stiffnesses(run), strict=False))
    springs *= usable and case != "yielding"  # a permanent drift leaves no one stiffness to compare with
    found["stiffness"] = [abs(spring.mean / true - 1) for spring, true in springs]
    found["stiffness held"] = [abs(spring.mean - true) < Z95 * spring.sd for spring, true in springs]
    return found


def report(case: str, trials: list[dict[str, list[float]]]) -> None:
    def gathered(name: str) -> np.ndarray:
        return 100 * np.array([value for found in trials for value in found[name]] or [np.nan], float)

    def errors(name: str) -> str:
        return "{:5.1f} ({:3.0f}, {:3.0f})".format(*np.percentile(gathered(name), [50, 95, 100]))

    print(f"{case}: {gathered('usable').mean():.0f} % of the fits are usable")
    for name in ("live", "smoothed", "shear", "stiffness"):
        print(f"  {name:11}{errors(name)}; intervals hold {gathered(f'{name} held').mean():.1f} %")
    corner = min(map(str, drawn.CORNERS), key=lambda corner: np.median(gathered(corner)))
    print(f"  integrated {errors(corner)}, above {corner} of the first frequency")
    print(f"  {len(gathered('energy held'))} energies; intervals hold {gathered('energy held').mean():.1f} %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    print("Errors in per cent: the median (the 95th percentile, the worst).")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for case in options.cases:
            report(case, pool.map(partial(trial, case), range(options.first, options.first + options.seeds), 1))


if __name__ == "__main__":
    main()

"""Monitoring on frames that are not their model: losses named, false alarms, and how often the intervals hold.

python -m benchmarks.imperfect [--seeds 8] [--hours 10] [--only losses|alarms|coverage]
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import shakeid
from estimator.estimates import Z95, Monitored
from tests.estimator import imperfect
from tests.estimator.imperfect import ROUGH, TYPICAL, gradual, shake, sudden

FLAWS = {"typical": TYPICAL, "rough": ROUGH}
STOREYS = ("k1", "k2", "k3")
ONSET = 33.0  # s: in the strong part of the third earthquake
HEALTHY_RUN = 600  # s


def identified(specimen: Any) -> Monitored:
    estimator = shakeid.load_rig("frame").build_filter("ekf", rate=200)
    estimator.process(specimen.rows)
    return estimator


def changes(estimator: Monitored) -> list[Any]:
    return [event for event in estimator.events if event.type == "change"]


def damaged(motion: Any, loss: float, when: Any, seeds: int) -> Iterator[tuple[Monitored, Any, int, np.ndarray]]:
    for number, (_, flaws, storey) in enumerate(itertools.product(range(seeds), FLAWS.values(), range(3))):
        truth = -loss * (np.arange(3) == storey)
        specimen = shake(np.random.default_rng([1, number]), flaws, motion, left=1 + truth, when=when)
        yield identified(specimen), specimen, storey, truth


def losses(seeds: int) -> None:
    print("motion   loss, %  runs  named  misnamed  delay, s: median  95 %  size error, points: median  95 %  held, %")
    cases = [(motion, loss, ONSET, sudden(ONSET)) for motion in ("noise", "quakes") for loss in (0.05, 0.1, 0.15, 0.3)]
    for motion, loss, onset, when in [*cases, ("noise", 0.25, 20.0, gradual(20, 50))]:
        delays, errors, held, wrong, frequencies = [], [], [], 0, []
        for estimator, specimen, storey, truth in damaged(getattr(imperfect, motion), loss, when, seeds):
            raised = changes(estimator)
            if [event.details["parameter"] for event in raised] == [STOREYS[storey]] and raised[0].time > onset:
                delays.append(raised[0].time - onset)
            else:
                wrong += bool(raised)
            found = np.array([(p.change, p.change_sd) for p in map(estimator.parameters.get, STOREYS)], dtype=float)
            errors.append(100 * abs(found[storey, 0] - truth[storey]))
            held += (abs(found[:, 0] - truth) < Z95 * found[:, 1]).tolist()
            frequencies += _frequencies(estimator, specimen)
        delay = "{:18.2f}{:6.2f}".format(*np.percentile(delays, [50, 95])) if delays else " " * 24
        error = "{:28.1f}{:6.1f}".format(*np.nanpercentile(errors, [50, 95]))
        name = motion if onset == ONSET else "gradual"
        counts = f"{name:9}{100 * loss:7.0f}{len(errors):6}{len(delays):7}{wrong:10}"
        print(f"{counts}{delay}{error}{100 * np.mean(held):9.0f}   {_summary(frequencies)}", flush=True)


def alarms(hours: float) -> None:
    """Each run has its own masses, gains and lags, and the kinds of motion take turns."""
    kinds = list(itertools.product(("noise", "quakes", "gentle_then_strong"), FLAWS))
    runs, counts = round(3600 * hours / HEALTHY_RUN), dict.fromkeys(("change", "divergence", "unusable"), 0)
    for number in range(runs):
        motion, flaws = kinds[number % len(kinds)]
        rng = np.random.default_rng([2, number])
        estimator = identified(shake(rng, FLAWS[flaws], getattr(imperfect, motion), duration=HEALTHY_RUN))
        for found in [*(event.type for event in estimator.events), estimator.verdict().grade]:
            if found in counts:
                counts[found] += 1
                print(f"  run {number}, {flaws}, {motion}: {found}", flush=True)
    print(f"{runs} healthy runs of {HEALTHY_RUN} s: {counts}")


def coverage(seeds: int) -> None:
    for motion in ("noise", "quakes", "gentle_then_strong", "sweep"):
        frequencies, grades = [], []
        for number, (_, flaws) in enumerate(itertools.product(range(2 * seeds), FLAWS.values())):
            specimen = shake(np.random.default_rng([3, number]), flaws, getattr(imperfect, motion))
            estimator = identified(specimen)
            frequencies += _frequencies(estimator, specimen)
            grades += [estimator.verdict().grade, *(event.type for event in changes(estimator))]
        told = {grade: grades.count(grade) for grade in set(grades)}
        print(f"healthy, {motion:20}{_summary(frequencies)}  {told}", flush=True)


def _frequencies(estimator: Monitored, specimen: Any) -> list[tuple[float, float]]:
    """Each mode's error and sd, as shares."""
    pairs = zip(estimator.modes, specimen.frequencies, strict=True)
    return [(abs(mode.frequency / truth - 1), mode.frequency_sd / truth) for mode, truth in pairs]


def _summary(frequencies: list[tuple[float, float]]) -> str:
    errors, sds = 100 * np.array(frequencies).T
    held = 100 * np.mean(errors < Z95 * sds)
    return f"frequencies: median error {np.median(errors):.2f} %, worst {errors.max():.1f} %, held {held:.0f} %"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--hours", type=float, default=10)
    parser.add_argument("--only", choices=("losses", "alarms", "coverage"))
    options = parser.parse_args()
    for part, size in ((losses, options.seeds), (alarms, options.hours), (coverage, options.seeds)):
        if options.only in (None, part.__name__):
            part(size)


if __name__ == "__main__":
    main()

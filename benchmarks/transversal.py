"""The transversal filters: their speed beside filterpy's EKF, and their accuracy on a chaotic oscillator."""

import argparse
import math

import numpy as np

import shakeid
from benchmarks.job import Job
from benchmarks.peers import with_filterpy
from estimator.estimates import Array
from shakeid.analysis.identify import WEIGHT
from shakeid.rig import Rig
from shakeid.rig.simulator.record import simulated_record

STEPS = (1, 2, 5, 10, 20)  # ms
PASSES = 3
FILTERS = {
    "ekf": ("ekf", {}),
    "ltl": ("ltl", {}),
    "mtrl": ("mtrl", {}),
    "ltl, split 0.5": ("ltl", {"matrix": "factorised"}),
    "mtrl, split 0.5": ("mtrl", {"matrix": "factorised"}),
    "ltl, split 0": ("ltl", {"matrix": "factorised", "split": 0}),
    "mtrl, split 0": ("mtrl", {"matrix": "factorised", "split": 0}),
}


def speed() -> None:
    job = Job()
    peer = job.measure(with_filterpy.ekf(job))
    timings = {"filterpy ekf": peer} | {kind: job.measure(job.product(kind)) for kind in ("ekf", "ltl", "mtrl")}
    print(f"{'12 states':<16}{'µs/sample':>10}{'× filterpy':>12}{'k error %':>11}")
    for name, (time, error) in timings.items():
        print(f"{name:<16}{time:>10.2f}{peer[0] / time:>12.1f}{error:>11.3f}")


def worst_errors(rig: Rig, name: str, rows: Array, rate: float) -> tuple[float, float]:
    """The worst parameter's error in %, and the worst in stated sd."""
    kind, options = FILTERS[name]
    estimator = rig.build_filter(kind, rate, **options)
    estimator.process(rows)
    for _ in range(PASSES - 1):
        estimator = estimator.again(WEIGHT)
        estimator.process(rows)
    truth = np.array([unknown.simulated for unknown in rig.spec.parameters.values()])
    mean, sd = np.transpose([(found.mean, found.sd) for found in estimator.parameters.values()])
    return 100 * np.abs(mean / truth - 1).max(), (np.abs(mean - truth) / sd).max()


def accuracy(seeds: int) -> None:
    """Every step sees the same motions: each record is simulated at the shortest step, and then thinned."""
    rig = shakeid.load_rig("duffing_chaotic")
    rig.spec = rig.spec.model_copy(update={"rate": 1000.0})
    records = [simulated_record(rig, seed=seed).whole().readings for seed in range(seeds)]
    print(f"\nChaotic Duffing oscillator, {PASSES} passes: the worst parameter's error in % (and in stated sd),")
    print(f"as the median of {seeds} records, and then [the number with an error above 5 %]")
    print(f"{'step':<16}" + "".join(f"{f'{step} ms':>20}" for step in STEPS))
    for name in FILTERS:
        cells = []
        for step in STEPS:
            errors = np.array([worst_errors(rig, name, rows[::step], 1000 / step) for rows in records])
            percent, sds = np.median(errors, axis=0)
            digits = max(1 - math.floor(math.log10(percent)), 0)
            cells.append(f"{percent:.{digits}f} ({sds:.1f}) [{(errors[:, 0] > 5).sum()}]")
        print(f"{name:<16}" + "".join(f"{cell:>20}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=9, help="records for the accuracy table; 0 leaves it out")
    seeds = parser.parse_args().seeds
    speed()
    if seeds > 0:
        accuracy(seeds)


if __name__ == "__main__":
    main()

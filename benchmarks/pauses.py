"""How long single calls of `step` take, with the garbage collector on. Fits and monitoring happen inside steps.

A filter does the same work at the same sample in every run. So each sample's least time over a few runs is its time
on a quiet machine.
"""

import gc
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import shakeid
from benchmarks.job import Job
from estimator.estimates import Array
from shakeid.rig import Rig

RUNS = 5


def step_times(rig: Rig, kind: str, rows: Array) -> Array:
    estimator, times = rig.build_filter(kind), np.empty(len(rows))
    gc.collect()
    for i, row in enumerate(rows):
        start = time.perf_counter()
        estimator.step(row)
        times[i] = time.perf_counter() - start
    return times


def demo_rows() -> Array:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "shakeid", "simulate", "demo", "--out", str(path := Path(folder, "demo.csv"))]
        subprocess.run(command, check=True, capture_output=True)
        return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]


def main() -> None:
    job, demo = Job(), (shakeid.load_rig("demo"), demo_rows())
    cases = {
        "ekf, the demo": ("ekf", *demo),
        "ekf, untuned": ("ekf", job.rig(automatic=True), job.rows),
        "ekf": ("ekf", job.rig(), job.rows),
        "rbpf, the demo": ("rbpf", *demo),
    }
    print(f"{'µs; p99.9 should be under 1000':32}{'median':>9}{'p99':>9}{'p99.9':>9}{'worst':>9}")
    for name, (kind, rig, rows) in cases.items():
        times = np.min([step_times(rig, kind, rows) for _ in range(RUNS)], axis=0)
        print(f"{name:32}" + "".join(f"{1e6 * value:9.1f}" for value in np.percentile(times, [50, 99, 99.9, 100])))


if __name__ == "__main__":
    main()

"""The filters beside their peers on one job, in one run. Peers that are not installed are left out.

python -m benchmarks.speed [--repeats 5] [--quick]
"""

import argparse
import importlib
import os
import subprocess
from collections.abc import Callable

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0")

from benchmarks.job import Job  # noqa: E402 (the thread counts must be set first)
from benchmarks.peers.problem import Prepare  # noqa: E402

# The product's row, the row that it is compared with, and the least ratio of their speeds.
TARGETS = (
    ("ekf, untuned", "C++ Eigen EKF", 0.5),
    ("ekf, 100 s", "C++ Eigen EKF, 100 s", 2),
    ("ekf, 80 states", "C++ Eigen EKF, 80 states", 1.5),
    ("ekf, untuned", "filterpy EKF", 30),
    ("ekf, step", "dynamax EKF, per call", 8),
    ("ekf, step", "filterpy EKF", 25),
    ("ukf", "dynamax UKF, scan", 3),
    ("ekf, untuned", "ekf", 1 / 4),
    ("ltl", "filterpy EKF", 1),
    ("mtrl", "filterpy EKF", 1),
    ("bootstrap", "numpy bootstrap", 6),
    ("rbpf", "numpy bootstrap", 3),
)


def peer(module: str, function: str, *arguments: object) -> Callable[[], Prepare]:
    return lambda: getattr(importlib.import_module(f"benchmarks.peers.with_{module}"), function)(*arguments)


def contenders(quick: bool) -> dict[str, tuple[Job, Callable[[], Prepare]]]:
    job = Job()
    rows: dict[str, Callable[[], Prepare]] = {
        "ekf, untuned": lambda: job.product("ekf", job.rig(automatic=True)),
        "filterpy EKF": peer("filterpy", "ekf", job),
    }
    if quick:
        return {name: (job, build) for name, build in rows.items()}
    long, large, steady = Job(samples=100_000), Job(20), job.rig(drift=False)
    rows |= {
        "ekf": lambda: job.product("ekf"),
        "C++ Eigen EKF": peer("eigen", "ekf", job),
        "dynamax EKF, scan": peer("dynamax", "scan", job, "ekf"),
        "ekf, step": lambda: job.product("ekf", stepwise=True),
        "dynamax EKF, per call": peer("dynamax", "ekf_per_call", job),
        "ukf": lambda: job.product("ukf"),
        "dynamax UKF, scan": peer("dynamax", "scan", job, "ukf"),
        "ltl": lambda: job.product("ltl"),
        "mtrl": lambda: job.product("mtrl"),
        "bootstrap": lambda: job.product("bootstrap", steady, particles=1000),
        "rbpf": lambda: job.product("rbpf", steady, particles=1000),
        "numpy bootstrap": peer("numpy", "bootstrap", job),
    }
    return {name: (job, build) for name, build in rows.items()} | {
        "ekf, 100 s": (long, lambda: long.product("ekf")),
        "C++ Eigen EKF, 100 s": (long, peer("eigen", "ekf", long)),
        "ekf, 80 states": (large, lambda: large.product("ekf")),
        "C++ Eigen EKF, 80 states": (large, peer("eigen", "ekf", large)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="only the EKF and filterpy")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    ready = {}
    for name, (job, build) in contenders(arguments.quick).items():
        try:
            ready[name] = job, build()
        except (ImportError, OSError, subprocess.CalledProcessError) as error:
            print(f"{name} is left out: {error}")
    # Taking turns spreads the machine's slow spells over all of them.
    rounds = [
        {name: job.measure(prepare, 1) for name, (job, prepare) in ready.items()} for _ in range(arguments.repeats)
    ]
    best = {name: min(results[name] for results in rounds) for name in ready}

    print(f"{'':28}{'µs/sample':>10}{'worst k error, %':>18}")
    for name, (microseconds, error) in best.items():
        print(f"{name:28}{microseconds:10.2f}{error:18.3f}")
    print(f"\n{'':56}{'speed':>8}{'target':>8}")
    for ours, other, target in TARGETS:
        if ours in best and other in best:
            ratio = best[other][0] / best[ours][0]
            print(f"{f'{ours} / {other}':56}{ratio:7.2f}×{target:7.2f}×  {'met' if ratio >= target else 'MISSED'}")


if __name__ == "__main__":
    main()

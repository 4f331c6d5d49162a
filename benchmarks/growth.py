"""How the EKF's cost and compilation grow with the number of storeys, each with a sensor.

python -m benchmarks.growth [STOREYS…]
"""

import os
import sys
import tempfile
import time

from benchmarks.job import Job
from estimator.compiler.cache import CACHE_VARIABLE


def main() -> None:
    print(f"{'storeys':>8}{'states':>8}{'compile, s':>12}{'µs/sample':>11}{'ns / (storeys² · sensors)':>27}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as os.environ[CACHE_VARIABLE]:
        for storeys in map(int, sys.argv[1:] or (3, 10, 20, 35, 50)):
            job = Job(storeys, samples=3000)
            prepare, start = job.product("ekf", reruns=False, changes=False), time.perf_counter()
            prepare()
            compiling = time.perf_counter() - start
            microseconds, _ = job.measure(prepare)
            scaled = 1e3 * microseconds / storeys**3
            print(f"{storeys:8}{4 * storeys:8}{compiling:12.1f}{microseconds:11.2f}{scaled:27.2f}")


if __name__ == "__main__":
    main()

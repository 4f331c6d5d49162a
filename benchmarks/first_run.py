"""A first `shakeid identify`, with no kernels cached, against the next one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from estimator.compiler.cache import CACHE_VARIABLE

RIGS, RUNS, TARGET = ("demo", "frame"), 3, 3


def seconds(words: list[str], cache: str) -> float:
    start, environment = time.perf_counter(), os.environ | {CACHE_VARIABLE: cache}
    subprocess.run([sys.executable, "-m", "shakeid", *words], check=True, capture_output=True, env=environment)
    return time.perf_counter() - start


def main() -> None:
    print(f"{'a minute of':12}{'first, s':>10}{'next, s':>10}{f'ratio, aim {TARGET}':>15}")
    with tempfile.TemporaryDirectory() as folder:
        for rig in RIGS:
            record = str(Path(folder, f"{rig}.csv"))
            seconds(["simulate", rig, "--out", record, "--duration", "60"], folder)
            caches = [tempfile.mkdtemp(dir=folder) for _ in range(RUNS)]
            runs = [[seconds(["identify", rig, record], cache) for _ in range(2)] for cache in caches]
            first, later = map(min, zip(*runs, strict=True))
            print(f"{rig:12}{first:10.1f}{later:10.1f}{first / later:15.1f}")


if __name__ == "__main__":
    main()

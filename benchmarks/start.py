"""From typing the command to the first sample, once the kernels are cached."""

import argparse
import statistics

from benchmarks._live import watch_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rig", default="demo")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    # The first run fills the cache, and does not count.
    _, *times = (watch_run(options.rig, "--duration", 0.2).first_sample for _ in range(options.repeats + 1))
    print(f"first sample after {statistics.median(times):.2f} s (median), {max(times):.2f} s (worst); target: 3 s")


if __name__ == "__main__":
    main()

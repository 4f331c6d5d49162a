"""What `identify --smooth` costs beside `identify`, on a long record of an imperfect frame: four channels at 1 kHz."""

import argparse
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from daq.blocks import Block
from shakeid.analysis.identify import identify_record
from tests.estimator.demands.frames import frame_rig
from tests.estimator.imperfect import TYPICAL, quakes, shake

RATE = 1000


@dataclass
class Repeated:
    """One minute of earthquakes again and again, so that no reader is timed."""

    minute: np.ndarray
    samples: int
    rate: float = RATE
    notes: list[str] = field(default_factory=list)
    baselines = ()

    def blocks(self, size: int) -> Iterator[Block]:
        for first in range(0, self.samples, size):
            yield Block(first, self.minute[np.arange(first, min(first + size, self.samples)) % len(self.minute)])


def cost(minute: np.ndarray, minutes: int, smooth: bool) -> tuple[float, float]:
    """CPU seconds, and the process's peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        rig = frame_rig(Path(folder), TYPICAL.coupling)
    identify_record(rig, Repeated(minute, RATE), ["ekf"], smooth=smooth)  # loads the kernels
    start = time.process_time()
    identify_record(rig, Repeated(minute, minutes * len(minute)), ["ekf"], smooth=smooth)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=int, nargs="*", default=[1, 60])
    minute = shake(np.random.default_rng(0), TYPICAL, quakes, rate=RATE).rows
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        pool.apply(cost, (minute, 1, True))  # compiles
        for minutes in parser.parse_args().minutes:
            (plain, _), (both, memory) = (pool.apply(cost, (minute, minutes, smooth)) for smooth in (False, True))
            times = f"filtered in {plain:.2f} s, and with smoothing in {both:.2f} s: {both / plain:.1f} times"
            print(f"{minutes} min: {times}; peak memory {memory:.0f} MB")


if __name__ == "__main__":
    main()

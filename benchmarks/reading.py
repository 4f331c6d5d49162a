"""Time and memory to open and replay a record, as it grows to ten million rows.

Run as `python -m benchmarks.reading [ROWS]`. The peer is `numpy.loadtxt` or npTDMS, reading the same file whole.
"""

import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from nptdms import ChannelObject, TdmsFile, TdmsWriter

from replay.channels.assembly import open_record
from replay.record import Wanted

NAMES = ("table", "a1", "a2", "a3")
RATE = 1000
SEGMENT = 100  # samples, as in a recording


def write_csv(path: Path, rows: int) -> None:
    readings = [",".join(f"{value:.6f}" for value in row) for row in np.random.default_rng(0).normal(size=(RATE, 4))]
    one_second = "".join(f"@.{n:03d},{row}\n" for n, row in enumerate(readings))
    with path.open("w", encoding="utf-8") as file:
        file.write(f"time,{','.join(NAMES)}\n")
        file.writelines(one_second.replace("@", str(second)) for second in range(rows // RATE))


def write_tdms(path: Path, rows: int) -> None:
    values = np.random.default_rng(0).normal(size=SEGMENT)
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("readings", name, values, {"wf_increment": 1 / RATE}) for name in NAMES])
    first = path.stat().st_size
    with TdmsWriter(path, "a") as writer:
        writer.write_segment([ChannelObject("readings", name, values) for name in NAMES])
    segment = path.read_bytes()[first:]
    with path.open("ab") as file:
        file.writelines([segment] * (rows // SEGMENT - 2))


def replay(path: Path) -> int:
    record = open_record([path], [Wanted(name, name, None) for name in NAMES], None)
    return sum(len(block.values) for block in record.blocks(4096))


def peer(path: Path) -> int:
    if path.suffix == ".csv":
        return len(np.loadtxt(path, delimiter=",", skiprows=1))
    return len(TdmsFile.read(path)["readings"][NAMES[0]][:])


def measure(read: Callable[[Path], int], path: Path) -> tuple[int, float, float]:
    """Rows, seconds, and the most MB that the process grew by."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    rows = read(path)
    seconds = time.perf_counter() - start
    done.set()
    return rows, seconds, (max(sizes) - sizes[0]) / 1e6


def main() -> None:
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    print(f"{'format':6} {'rows':>11} {'s':>7} {'µs/row':>7} {'MB':>6} {'time/peer':>10}")
    fresh = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for kind, write in (("csv", write_csv), ("tdms", write_tdms)):
            for rows in (most // 100, most // 10, most):
                write(path := Path(folder, f"record.{kind}"), rows)
                count, seconds, megabytes = fresh.apply(measure, (replay, path))
                peer_count, peer_seconds, _ = fresh.apply(measure, (peer, path))
                assert count == peer_count == rows
                ratio = seconds / peer_seconds
                print(f"{kind:6} {rows:11,} {seconds:7.2f} {1e6 * seconds / rows:7.2f} {megabytes:6.0f} {ratio:10.2f}")


if __name__ == "__main__":
    main()

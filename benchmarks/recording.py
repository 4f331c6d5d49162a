"""Writes an hour of four channels in the recorder's segments, and times reading it back."""

import tempfile
import time
from pathlib import Path

import numpy as np
from nptdms import TdmsFile

import shakeid
from daq.blocks import Block
from replay.recording.file import RecordingFile
from replay.recording.recorder import PERIOD

RATE = 51200 / 31  # an NI 9234 at its slowest
HOUR = 3600


def main() -> None:
    rig, rng = shakeid.load_rig("frame"), np.random.default_rng(0)
    rows = rng.standard_normal((round(2 * PERIOD * RATE), len(rig.channels)))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        file = RecordingFile(Path(folder) / "hour.tdms", dict.fromkeys(rig.channels, "g"), RATE, {})
        marks, end = {"": time.perf_counter()}, 0
        while end < HOUR * RATE:
            block = Block(end, rows[: round(PERIOD * RATE * rng.uniform(0.8, 1.2))])  # live segments vary in length
            file.append(block)
            end = block.end
        file.close()
        marks["write"] = time.perf_counter()
        record = rig.open_record([file.path])
        marks["open as a record"] = time.perf_counter()
        assert sum(len(block.values) for block in record.blocks(4096)) == end
        marks["read every block"] = time.perf_counter()
        TdmsFile.read(file.path)
        marks["npTDMS alone, whole file"] = time.perf_counter()
    print(f"An hour at {RATE:.0f} Hz, {file.size / 1e6:.0f} MB")
    for name, seconds in zip(list(marks)[1:], np.diff(list(marks.values())), strict=True):
        print(f"  {name:26}{seconds:6.2f} s")


if __name__ == "__main__":
    main()

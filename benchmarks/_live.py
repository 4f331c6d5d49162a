"""Runs the real `shakeid run` for the live benchmarks, and watches it from outside."""

import json
import multiprocessing
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import yaml

import rig_configs
from daq.link.sockets import Endpoint
from shakeid.messages import EstimateBlock, Status
from shakeid.rig import load_rig
from shakeid.subscriber import subscribe

SPAWN = multiprocessing.get_context("spawn")


@contextmanager
def simulated_rig(name: str, rate: float, **changes: Any) -> Iterator[Path]:
    """A shipped rig at another rate, on the simulated table. Its filters are compiled, so that none starts late."""
    rig = yaml.safe_load((Path(rig_configs.__file__).parent / f"{name}.yaml").read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{name}.yaml")
        text = yaml.safe_dump(rig | {"rate": rate} | changes, sort_keys=False)
        path.write_text(text, encoding="utf-8")
        for kind in (loaded := load_rig(path)).filters:
            loaded.build_filter(kind, rate)
        yield path


@dataclass
class Watched:
    result: dict[str, Any]
    statuses: list[Status]
    memory: list[float]  # MB resident in all of the run's processes, at each status
    received: int  # samples that the subscriber got estimates of


def watch_run(rig: str | Path, *words: object, topics: tuple[str, ...] = ("",)) -> Watched:
    (publish,) = Endpoint.private(1)
    command = [sys.executable, "-m", "shakeid", "run", rig, *words, "--publish", publish, "--no-view", "--json"]
    statuses, memory, received = [], [], 0
    with subscribe(str(publish), topics=topics) as stream, tempfile.TemporaryFile() as errors:
        with psutil.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=errors) as run:
            while not (statuses and statuses[-1].ended) and run.poll() is None:
                for message in stream.poll(0.1):
                    if isinstance(message, EstimateBlock):
                        received += len(message.time)
                    elif isinstance(message, Status):
                        statuses.append(message)
                        memory += [_resident(run)] if message.source == "live" else []
            output = run.communicate()[0]
        if run.returncode or not received:
            errors.seek(0)
            raise SystemExit(errors.read().decode())
    return Watched(json.loads(output), statuses, memory, received)


def growth(memory: list[float]) -> str:
    """The peaks of the second and the last quarter; the first holds the start-up."""
    quarter = max(1, len(memory) // 4)
    early, late = max(memory[quarter : 2 * quarter]), max(memory[-quarter:])
    return f"{early:.1f} MB in the second quarter, {late:.1f} MB in the last ({late - early:+.1f})"


def _resident(run: psutil.Process) -> float:
    total = 0
    with suppress(psutil.Error):
        for process in (run, *run.children(recursive=True)):
            total += process.memory_info().rss
    return total / 1e6

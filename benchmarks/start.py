"""From typing the command to the first readings, the first picture and the first estimate: cold, and then cached.

The picture is the dashboard's first answer that holds readings to draw. A browser's own start is not counted.
"""

import argparse
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

from daq.link.sockets import Endpoint
from shakeid.messages import EstimateBlock, Samples
from shakeid.subscriber import subscribe

MARKS = ("page", "readings", "picture", "estimate", "caught up")
CAUGHT_UP = 0.25  # s of latency
LOOK = 0.1  # s between requests to the dashboard


def time_start(words: list[str], cache: str) -> dict[str, float]:
    """Seconds to each of `MARKS`."""
    publish, page = Endpoint.private(2)
    command = [sys.executable, "-m", "shakeid", "run", *words, "--publish", str(publish), "--port", str(page.port)]
    screenless = {key: value for key, value in os.environ.items() if not key.endswith(("DISPLAY", "BROWSER"))}
    opener, marks = urllib.request.build_opener(urllib.request.ProxyHandler({})), dict[str, float]()
    with subscribe(str(publish)) as stream, tempfile.TemporaryFile() as said:
        start = time.time()
        environment = screenless | {"SHAKEID_CACHE": cache}
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=said, stderr=said, env=environment) as run:
            while len(marks) < len(MARKS) and run.poll() is None:
                time.sleep(LOOK / 5 if "picture" in marks else LOOK)
                for message in stream.poll():
                    if isinstance(message, Samples):
                        marks.setdefault("readings", time.time() - start)
                    elif isinstance(message, EstimateBlock):
                        marks.setdefault("estimate", time.time() - start)
                        if time.time() - message.stamp < CAUGHT_UP:
                            marks.setdefault("caught up", time.time() - start)
                if "picture" not in marks:
                    with suppress(OSError), opener.open(f"http://127.0.0.1:{page.port}/refresh?groups=signals") as got:
                        plots = json.load(got).get("plots")
                        marks.setdefault("page", time.time() - start)
                        if plots and plots["signals"]["sources"]["signal0"]["time"]:
                            marks["picture"] = time.time() - start
            run.send_signal(signal.SIGTERM)
        if len(marks) < len(MARKS):
            said.seek(0)
            raise SystemExit(said.read().decode())
    return marks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rig", default="demo")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"Seconds from the command: median (worst) of {options.repeats}. The picture's target is 5 s.")
    print(f"{'':22}", *(f"{mark:>13}" for mark in MARKS))
    with tempfile.TemporaryDirectory() as folder:
        record = str(Path(folder, "record.csv"))
        simulate = [sys.executable, "-m", "shakeid", "simulate", options.rig, "--out", record, "--duration", "120"]
        subprocess.run(simulate, check=True, capture_output=True)
        # A device compiles nothing of its own, and neither does a replay. The simulated table does.
        for source, words in (("replayed", ["--replay", record]), ("simulated", ["--duration", "120"])):
            caches = [tempfile.mkdtemp(dir=folder) for _ in range(options.repeats)]
            for state in ("cold", "cached"):
                runs = [time_start([options.rig, *words], cache) for cache in caches]
                times = ([run[mark] for run in runs] for mark in MARKS)
                cells = (f"{statistics.median(each):.1f} ({max(each):.1f})" for each in times)
                print(f"{f'{source}, {state}':22}", *(f"{cell:>13}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()

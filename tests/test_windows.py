"""Real runs in a Windows console of their own. `.ci/windows/run` runs these under Wine."""

import ctypes
import json
import os
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
from nptdms import TdmsFile

from daq.link.sockets import Endpoint
from shakeid.live.supervision.windows import staying_awake
from tests.shakeid.live.lab import Audience, is_running, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="these need a Windows console")

# The command, with a thread that does to its console what an .order file's name says, once there is a child.
CONSOLE = """
import ctypes, multiprocessing, os, sys, threading, time
from pathlib import Path
from shakeid import cli

kernel = ctypes.windll.kernel32

def act():
    while not ((orders := list(Path().glob("*.order"))) and multiprocessing.active_children()):
        time.sleep(0.1)
    if orders[0].stem == "ctrl-c":
        kernel.GenerateConsoleCtrlEvent(0, 0)
    else:  # Windows runs the handlers on a new thread, and ends the process when that ends
        thread = kernel.CreateThread(None, 0, ctypes.windll.kernelbase.CtrlRoutine, 2, 0, None)
        kernel.WaitForSingleObject(thread, -1)
        os._exit(0)

kernel.SetConsoleCtrlHandler(None, False)
threading.Thread(target=act, daemon=True).start()
cli.main()
"""


@pytest.fixture(scope="module")
def demo():
    """Its result. It also compiles the kernels, so that no other test's patience is spent on that."""
    words = f"-m shakeid demo --duration 3 --no-view --json --publish {Endpoint.private(1)[0].port}".split()
    done = subprocess.run([sys.executable, *words], input=b"", capture_output=True, check=False, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr("tests.shakeid.live.lab.PATIENCE", 300)  # Wine starts processes slowly


class Run:
    def __init__(self, folder, *words):
        self.folder, (self.publish, self.port) = folder, (endpoint.port for endpoint in Endpoint.private(2))
        words = "demo", "--duration", 300, "--json", "--publish", self.publish, "--port", self.port, *words
        self.process = psutil.Popen(
            [sys.executable, "-c", CONSOLE, *map(str, words)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=folder,
            creationflags=subprocess.CREATE_NO_WINDOW, env=os.environ | {"BROWSER": "cmd /c rem %s"},
        )  # fmt: skip
        self._ended = ThreadPoolExecutor(1).submit(self.process.communicate)  # a full pipe would hold the command up
        self.audience, self.errors, self.children = Audience(self.publish, [self]), "", []

    def order(self, name):
        self.children = self.process.children()
        (self.folder / f"{name}.order").touch()

    def finish(self):
        output, errors = self._ended.result(120)
        self.errors = errors.decode(errors="replace")
        assert self.process.returncode == 0 and "Traceback" not in self.errors, self.errors
        wait_for(lambda: not any(map(is_running, self.children)))
        return json.loads(output or "null")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.audience.stream.close()


def recorded(folder):
    return len(TdmsFile.read(folder / "raw.tdms")["readings"]["a1"])


def test_the_demo_loses_nothing(demo):
    assert (demo["samples"], demo["lost"], list(demo["filters"])) == (3000, 0, ["ekf"])


def test_the_demo_ends_on_ctrl_c_with_its_page_told_and_its_recording_identifies_alike(tmp_path, demo):
    (folder := tmp_path / "Prüfung 1").mkdir()
    opener, pages = urllib.request.build_opener(urllib.request.ProxyHandler({})), []
    with Run(folder, "--record", "raw.tdms") as run:

        def refreshed():
            with suppress(OSError), opener.open(f"http://127.0.0.1:{run.port}/refresh", timeout=30) as page:
                pages.append(page.read())
                return True

        run.audience.until(lambda: run.audience.processed() > 3000)
        latency = run.audience.status.latency
        run.audience.until(refreshed)
        run.order("ctrl-c")
        wait_for(lambda: not refreshed() or b"ENDED" in pages[-1], lambda: time.sleep(0.3))
        result = run.finish()
    assert b"ENDED" in pages[-1] and latency > 0
    assert result["samples"] + result["lost"] == recorded(folder)
    words = f"-m shakeid identify demo raw.tdms --json --estimates e.csv --end {result['samples'] / 1000}".split()
    again = subprocess.run(
        [sys.executable, *words], cwd=folder, input=b"", capture_output=True, check=True, timeout=300
    )
    live, offline = (each["filters"]["ekf"]["parameters"]["k2"] for each in (result, json.loads(again.stdout)))
    assert offline["mean"] == pytest.approx(live["mean"], rel=1e-3)
    assert sorted(path.name for path in folder.iterdir()) == ["ctrl-c.order", "e.csv", "raw.tdms"]


def test_ctrl_c_while_the_children_start_ends_quietly(tmp_path):
    with Run(tmp_path, "--no-view") as run:
        run.order("ctrl-c")
        assert run.finish()["samples"] == 0


def test_closing_the_console_saves_the_result_and_the_files(tmp_path, demo):
    with Run(tmp_path, "--no-view", "--record", "raw.tdms", "--estimates", "e.npz") as run:
        run.audience.until_more(500)
        run.order("close")
        run.finish()
    (saved,) = tmp_path.glob("shakeid-result-*.json")
    result = json.loads(saved.read_text(encoding="utf-8"))
    assert result["samples"] + result["lost"] == recorded(tmp_path)
    assert len(np.load(tmp_path / "e.npz")["k1"]) == result["samples"] > 0


def test_the_computer_is_kept_awake_only_meanwhile():
    def required():
        before = ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_ulong(0x80000000))
        ctypes.windll.kernel32.SetThreadExecutionState(before)
        return before & 1

    with staying_awake():
        assert required()
    assert not required()

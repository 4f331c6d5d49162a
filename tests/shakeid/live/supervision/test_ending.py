"""However a run ends, its recording, its files and its result are kept."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from nptdms import TdmsFile

from daq.blocks import Block, Notice
from daq.pacing import Bounded
from daq.threaded import Threaded
from shakeid import load_rig
from shakeid.analysis.pipeline import Pipeline
from shakeid.live.processes.backlog import Backlog
from shakeid.live.watchdog import Watchdog
from tests.daq.board import Board
from tests.daq.taking import Taken, write_rig
from tests.shakeid.live.lab import STIFFNESS, assert_as_offline, wait_for

IMPATIENT = """
import sys
from shakeid import cli
from shakeid.live.supervision import supervisor

supervisor.FROZEN = 2.0
sys.exit(cli.main())
"""


def test_a_closed_terminal_and_more_ctrl_c_cost_neither_the_files_nor_the_result(lab, record, rows):
    audience, (terminal, theirs) = lab.audience(topics=["event"]), os.openpty()
    words = f"-m shakeid run frame --no-view --publish {lab.publish} --record raw.tdms --estimates e.npz --replay"
    with psutil.Popen(
        [sys.executable, *words.split(), record], stdout=subprocess.PIPE, stderr=theirs, cwd=lab.folder
    ) as run:
        try:
            os.close(theirs)
            audience.until_more(300)
            os.close(terminal), run.stdout.close()  # as a `tee` does on Ctrl-C
            run.send_signal(signal.SIGINT)
            status = audience.until_end()
            while not list(lab.folder.glob("*.json")) and run.poll() is None:
                run.send_signal(signal.SIGINT)
                time.sleep(0.02)
            run.wait(60)
        finally:
            with suppress(psutil.NoSuchProcess):
                run.kill()
    (saved,) = lab.folder.glob("shakeid-result-*.json")
    result = json.loads(saved.read_text(encoding="utf-8"))
    assert (
        result["samples"] + result["lost"]
        == status.acquired
        == len(TdmsFile.read(lab.folder / "raw.tdms")["readings"]["a1"])
    )
    assert len(np.load(lab.folder / "e.npz")["k1"]) == result["samples"]
    assert_as_offline(result, rows[: result["samples"]])


def test_a_frozen_filter_is_replaced_so_that_a_run_of_set_length_ends_whole(lab, record, rows):
    audience = lab.audience(topics=["event"])
    words = "run", "frame", "--no-view", "--json", "--publish", lab.publish, "--replay", record, "--duration", 2
    run = lab.python("-c", IMPATIENT, *words)
    audience.until(lambda: audience.status)
    run.listeners(lab.publish)[0].suspend()
    result = run.finish()
    assert (result["samples"], result["lost"]) == (2000, 0) and "frozen" in run.errors
    assert_as_offline(result, rows[:2000])


def test_a_silent_board_shows_no_signal_and_gives_no_estimates(lab):
    with closing(Board(lab.folder)) as board:
        audience = lab.audience(topics=["event"])
        run = lab.run(rig=write_rig(lab.folder, "frame_serial", source={"port": str(board.port)}))
        audience.until(lambda: audience.status and audience.status.source == "silent")
        run.interrupt()
        result = run.finish(1)
    assert (result["samples"], result["filters"]) == (0, {}) and "no sample came" in run.errors


class Hanging:
    """A device whose driver never returns, after this many samples."""

    def __init__(self, samples):
        self.samples, self.freed = samples, threading.Event()

    def open(self):
        return 100.0

    def blocks(self):
        yield Block(0, np.ones((self.samples, 1)))
        self.freed.wait()

    def close(self):
        pass


@pytest.mark.parametrize(("samples", "gaps"), [(0, []), (4, [(4, 6)])])
def test_a_run_of_set_length_ends_although_the_driver_hangs(monkeypatch, samples, gaps):
    for name in ("pacing.START", "threaded.HUNG", "threaded.CLOSE_TIMEOUT"):
        monkeypatch.setattr(f"daq.{name}", 0.05)
    monkeypatch.setattr("daq.pacing.GRACE", 0.5)
    with closing(Bounded(Threaded(device := Hanging(samples), 1), 0.1, hardware=True)) as source:
        taken = Taken(source).all()
    device.freed.set()
    assert (taken.count, taken.gaps, taken.said("does not answer")) == (samples, gaps, ["device"])


def test_a_process_is_frozen_only_if_it_neither_beats_nor_works(monkeypatch):
    monkeypatch.setattr("shakeid.live.watchdog.LOOK", 0.05)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as idle:
        beating, starting, stuck = (Watchdog(idle.pid, 0.1) for _ in range(3))
        wait_for(lambda: beating.frozen(time.perf_counter_ns()) or starting.frozen(0) or stuck.frozen(1))
        time.sleep(0.06)
        assert not beating.frozen(time.perf_counter_ns()) and not starting.frozen(0) and stuck.frozen(1)
        idle.communicate(b"\n")


def test_only_a_filter_that_keeps_losing_ground_skips():
    def skips(behinds):
        backlog = Backlog()
        return any([backlog.hopeless(behind, 100.0) for behind in behinds])  # noqa: C419

    assert skips(np.arange(0, 6, 0.05))
    assert not skips([0.01, 0.02] * 10 + list(np.arange(60, 0, -0.1)))  # catching up after a stall


@pytest.mark.parametrize("conditioning", [{}, {"rate": 300}])
def test_a_skip_is_counted_and_keeps_the_runs_clock_and_the_estimates(rows, compiled, tmp_path, conditioning):
    pipeline = Pipeline(load_rig(write_rig(tmp_path, conditioning=conditioning)), "ekf", 1000.0)
    outputs = [
        *pipeline.feed(Block(0, rows[:8000])),
        *pipeline.skip(Block(60_001, rows[:0], (Notice("device", 9000, "Gone."),)), "A cure"),
        *pipeline.feed(Block(60_001, rows[60_001:70_000] * np.linspace(1, 2, 9999)[:, None])),
    ]
    events = [(event["type"], event["time"], event.get("samples")) for output in outputs for event in output.events]
    assert [event for event in events if event[0] != "misfit"] == [("gap", 8.0, 52_001), ("device", 9.0, None)]
    assert (pipeline.samples, pipeline.lost) == (17_999, 52_001)
    assert sum(len(output.estimates) for output in outputs) < 18.6 * pipeline.rate
    assert outputs[-1].estimates.time[-1] == pytest.approx(70, abs=0.05)
    result = pipeline.result()
    assert [result.parameters[k].mean for k in ("k1", "k2", "k3")] == pytest.approx([STIFFNESS] * 3, rel=0.01)
    assert 60 < result.demands.acceleration[2].time < 70 and "skipped" in result.demands.notes[-1]

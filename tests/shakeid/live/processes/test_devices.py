"""Simulated devices drive the real processes, with and without faults. The audience checks every status's accounts."""

from contextlib import closing

import numpy as np
import psutil
import pytest
from nptdms import TdmsFile
from scipy.interpolate import CubicSpline

import shakeid
from tests.daq.board import Board, frame
from tests.daq.ni.device import SLOWEST, TERMINALS, NiDevice, Task
from tests.daq.taking import PATIENCE, write_rig
from tests.shakeid.live.lab import CHANNELS, RATE, STIFFNESS

VOLTS_PER_G = np.array([0.1012, 0.0994, 0.1027, 0.0981])
G_PER_COUNT = 0.004


@pytest.fixture
def device(rows):
    motion = CubicSpline(np.arange(len(rows)) / RATE, rows)
    yield (device := NiDevice(lambda ticks, rate: VOLTS_PER_G * motion(ticks / rate % (len(rows) / RATE)) + 0.002))
    device.stop()


@pytest.fixture
def ni_rig(lab, device):
    return write_rig(lab.folder, "frame_ni", source={"server": device.address, "settle": 0.1})


@pytest.fixture
def board(lab, rows):
    counts = np.clip(np.round(rows[::2] / G_PER_COUNT) + 11, -512, 511).astype(int).tolist()
    with closing(Board(lab.folder)) as board:
        board.damaged = ()

        def firmware(tick):
            data = frame(tick, counts[tick % len(counts)])
            return data[:9] + b"\x55" + data[9:] if tick in board.damaged else data

        board.stream(firmware, RATE / 2)
        yield board


@pytest.fixture
def serial_rig(lab, board):
    return write_rig(lab.folder, "frame_serial", source={"port": str(board.port)})


def recording(lab):
    (path,) = (lab.folder / "recordings").iterdir()
    return path


def assert_right(result):
    found = result["filters"]["ekf"]["parameters"]
    assert [found[name]["mean"] for name in ("k1", "k2", "k3")] == pytest.approx([STIFFNESS] * 3, rel=0.01)


def assert_accounted(lab, result, status):
    """The result, the stream and the recording agree on every sample. Returns the gaps' lengths."""
    stored = TdmsFile.read(recording(lab))
    missing = np.isnan(stored["readings"]["table"][:])
    gaps = [event["samples"] for event in result["events"] if event["type"] == "gap"]
    assert status.acquired == result["samples"] + result["lost"] == len(missing)
    assert result["lost"] == missing.sum() == sum(gaps)
    assert [size for channel in stored["gaps"].channels()[1:] for size in channel[:]] == gaps
    return gaps


def test_an_ni_device_gives_the_stiffnesses_and_its_recording_the_same_bits(lab, ni_rig):
    audience = lab.audience()
    run = lab.run("--duration", 3, "--estimates", "live.npz", rig=ni_rig)
    status, result = audience.until_end(), run.finish()
    assert_right(result)
    assert assert_accounted(lab, result, status) == [] and result["samples"] == np.ceil(3 * SLOWEST)
    assert "1651.613 Hz" in run.errors

    again = lab.start("identify", ni_rig, recording(lab), "--json", "--estimates", "again.npz").finish()
    assert (again["filters"], again["rate"]) == (result["filters"], result["rate"])
    with np.load(lab.folder / "live.npz") as live, np.load(lab.folder / "again.npz") as replayed:
        assert len(live["k1"]) > SLOWEST - 20
        for name in "time", "x3", "k1", "c2_sd":
            np.testing.assert_array_equal(live[name], replayed[name])


def test_an_ni_overrun_and_an_unplug_are_gaps(lab, ni_rig, device):
    audience = lab.audience()
    run = lab.run(rig=ni_rig)
    audience.until_more(3000)
    device.failure = -200279
    audience.until(lambda: audience.events("overrun") and audience.events("gap"))
    device.plugged = False
    audience.until(lambda: audience.events("device"))
    device.plugged = True
    audience.until(lambda: len(audience.events("gap")) == 2)
    audience.until_more(1000)
    run.interrupt()
    status, result = audience.until_end(), run.finish()
    assert len(assert_accounted(lab, result, status)) == 2
    assert_right(result)


def test_a_triggered_task_goes_on_at_once_after_its_process_is_killed(lab, device):
    names = dict(zip(CHANNELS, TERMINALS, strict=True))
    gains = dict(zip(TERMINALS, 1 / VOLTS_PER_G, strict=True))
    device.saved["Frame"] = Task(gains=gains, names=names, rate=SLOWEST, triggered=True)
    source = {"type": "nidaqmx", "server": device.address, "task": "Frame"}
    audience = lab.audience()
    run = lab.run(rig=write_rig(lab.folder, source=source, channel={name: {"scale": 1} for name in CHANNELS}))
    assert device.started.wait(PATIENCE)
    device.trigger()
    audience.until_more(200)
    run.acquisition.kill()
    audience.until(lambda: audience.events("restart"))
    audience.until_more(200)
    run.interrupt()
    assert [event["type"] for event in run.finish()["events"]].count("gap") == 1


def test_a_serial_board_gives_the_stiffnesses_through_corrupt_bytes_and_an_unplug(lab, serial_rig, board):
    audience = lab.audience()
    run = lab.run(rig=serial_rig)
    audience.until_more(900)
    board.damaged = range(board.ticks + 50, board.ticks + 53)
    audience.until(lambda: audience.events("corrupt") and audience.events("gap"))
    board.unplug()
    audience.until(lambda: audience.events("device"))
    board.plug()
    audience.until(lambda: len(audience.events("gap")) == 2)
    audience.until_more(400)
    run.interrupt()
    status, result = audience.until_end(), run.finish()
    assert assert_accounted(lab, result, status)[0] == 3
    assert_right(result)
    assert shakeid.identify(serial_rig, recording(lab)).lost == result["lost"]


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="this system cannot limit another process's files")
def test_a_full_disk_is_loud_and_the_estimate_goes_on(lab, serial_rig):
    audience = lab.audience()
    run = lab.run(rig=serial_rig)
    audience.until_more(200)
    run.acquisition.rlimit(psutil.RLIMIT_FSIZE, (recording(lab).stat().st_size + 1000, psutil.RLIM_INFINITY))
    audience.until(lambda: audience.events("recording"))
    audience.until(lambda: audience.processed() > audience.events("recording")[0].time * RATE / 2 + 900)
    run.interrupt()
    status, result = audience.until_end(), run.finish(status=1)
    assert (result["samples"], result["lost"]) == (status.acquired, 0)
    assert "CANNOT BE WRITTEN" in run.errors and "is incomplete" in run.errors
    assert_right(result)
    (length,) = {len(TdmsFile.read(recording(lab))["readings"][name]) for name in CHANNELS}
    assert 100 < length <= status.acquired - 800


def test_no_record_leaves_no_file_even_from_hardware(lab, serial_rig):
    assert lab.run("--duration", 0.2, "--no-record", rig=serial_rig).finish()["samples"] > 0
    assert not list(lab.folder.rglob("*.tdms"))

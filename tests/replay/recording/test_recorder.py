"""Recordings, as plain npTDMS and a replay see them."""

import errno
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from nptdms import TdmsFile

from daq.blocks import Block, Notice
from daq.errors import InputError
from replay.recording.file import RecordingFile
from replay.recording.recorder import Recorder
from replay.recording.trigger import LevelTrigger
from shakeid.rig.sources import build_recorder
from tests.daq.taking import PATIENCE, make_rig

RATE = 51200 / 31


def rows(first, count):
    return Block(first, np.arange(first, first + count)[:, None] + np.arange(4) / 7)


def readings(path):
    return np.column_stack([channel[:] for channel in TdmsFile.read(path)["readings"].channels()])


def hear(recorder, position, words):
    deadline, heard = time.monotonic() + PATIENCE, []
    while not any(words in notice.message for notice in heard):
        assert time.monotonic() < deadline, heard
        heard += recorder.write(rows(position, 0))
        time.sleep(0.01)
    return heard


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.tdms"


@pytest.fixture
def file(path):
    return RecordingFile(path, dict.fromkeys("abcd", "g"), RATE, {})


def test_it_holds_the_readings_gaps_and_all_that_explains_them(tmp_path, path):
    rig = make_rig(tmp_path, "frame_ni", name="Größe 'A'/1", channel={"a3": {"iepe": None, "scale": 2}})
    recorder = build_recorder(rig, RATE, path)
    gone = Block(10, np.empty((0, 4)), (Notice("device", 10, "gone…"),))
    for block in rows(0, 10), gone, rows(70_010, 5), rows(70_020, 0):
        assert recorder.write(block) == ()
    assert recorder.close() == recorder.close() == () and recorder.failed is None

    stored, expected = TdmsFile.read(path), rows(0, 70_020).values
    expected[10:70_010] = expected[70_015:] = np.nan
    assert np.array_equal(readings(path), expected, equal_nan=True)
    assert stored.properties == {"shakeid_format": 1, "name": rig.name, "rig": rig.source.text, "first_sample": 0}
    channels = stored["readings"].channels()
    assert {c.name: c.properties["unit_string"] for c in channels} == {"table": "g", "a1": "g", "a2": "g", "a3": "V"}
    assert channels[0].properties["rate"] == RATE and channels[0].time_track()[31] == pytest.approx(31 / RATE)
    assert abs(channels[0].properties["wf_start_time"] - np.datetime64("now")) < np.timedelta64(5, "m")
    assert [c[:].tolist() for c in stored["gaps"].channels()] == [[10, 70_015], [70_000, 5]]
    assert [list(c[:]) for c in stored["notices"].channels()] == [[10], ["device"], ["gone…"]]

    record = rig.open_record([path])
    assert record.rate == RATE
    assert [(block.first, block.end) for block in record.blocks(100)] == [(0, 10), (70_010, 70_015), (70_020, 70_020)]


def test_hardware_is_recorded_by_default_and_nothing_is_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.strftime", lambda pattern: "now")
    rig = make_rig(tmp_path, "frame_serial")
    recorders = [build_recorder(rig, RATE) for _ in range(2)]
    for number, recorder in enumerate(recorders):
        recorder.write(rows(0, number + 1))
        recorder.close()
    assert [r.path for r in recorders] == [tmp_path / "recordings" / n for n in ("rig-now.tdms", "rig-now-2.tdms")]
    with pytest.raises(InputError, match="never overwrites"):
        build_recorder(rig, RATE, recorders[0].path)
    assert len(readings(recorders[0].path)) == 1
    assert build_recorder(rig, RATE, replay=[recorders[0].path]) is None
    assert build_recorder(make_rig(tmp_path), RATE) is None
    assert build_recorder(make_rig(tmp_path, "frame_serial", recording={"enabled": False}), RATE) is None


def test_a_recording_of_nothing_leaves_no_file(tmp_path):
    recorder = build_recorder(make_rig(tmp_path, recording={"enabled": True, "folder": "deep/down"}), RATE)
    assert recorder.path.parent == tmp_path / "deep/down" and recorder.path.exists()
    recorder.close()
    assert not recorder.path.exists()


@pytest.mark.parametrize(
    ("name", "trigger", "words"),
    [
        ("run.csv", None, r"ends in \.tdms"),
        ("rig.yaml/run.tdms", None, "cannot record here"),
        ("run.tdms", {"channel": "tabel", "level": 1}, "Did you mean 'table'"),
        ("run.tdms", {"channel": "table", "level": 1, "before": 600}, "memory holds"),
    ],
)
def test_what_cannot_be_recorded_is_refused_before_the_run(tmp_path, name, trigger, words):
    with pytest.raises(InputError, match=words):
        build_recorder(make_rig(tmp_path, recording={"trigger": trigger}), 51200, tmp_path / name)
    assert not (tmp_path / name).exists()


KILLED = """
import os, signal, sys, time, pathlib, numpy as np
from daq.blocks import Block
from replay.recording.recorder import Recorder
from replay.recording.file import RecordingFile
recorder = Recorder(RecordingFile(pathlib.Path(sys.argv[1]), dict.fromkeys("abcd", "g"), 100, {}))
for n in range(78):
    recorder.write(Block(n, n + np.arange(4)[None] / 7))
    time.sleep(0.01)
os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
"""


def test_a_kill_costs_a_quarter_of_a_second_at_most_and_any_cut_is_readable(path):
    assert subprocess.run([sys.executable, "-c", KILLED, path], check=False).returncode != 0
    stored = readings(path)
    assert len(stored) >= 78 - 25 and np.array_equal(stored, rows(0, len(stored)).values)
    whole = path.read_bytes()
    for cut in range(1, 600, 23):
        path.write_bytes(whole[:-cut])
        first = TdmsFile.read(path)["readings"]["a"][:]
        assert len(first) >= 20 and np.array_equal(first, np.arange(len(first)))


@pytest.fixture
def disk(file, monkeypatch):
    """Its `room`, in bytes, is what the file may grow to. A write that meets it is cut short, as on a real disk."""

    class Disk:
        room = 10**9
        awake = threading.Event()

        def __getattr__(self, name):
            return getattr(real, name)

        def __enter__(self):
            return self

        def __exit__(self, *error):
            real.close()

        def write(self, data):
            self.awake.wait()
            if real.tell() >= self.room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real.write(data[: self.room - real.tell()])

    real = file._file
    monkeypatch.setattr(file, "_file", disk := Disk())
    disk.awake.set()
    return disk


def test_a_full_disk_is_loud_and_costs_nothing_if_space_is_freed(file, disk, path):
    recorder, disk.room = Recorder(file), file.size + 1000
    recorder.write(rows(0, 500))
    assert len(hear(recorder, 500, "No space left")) == 1 and "incomplete" in recorder.failed
    assert len(readings(path)) == 0
    recorder.write(rows(500, 500))
    disk.room = 10**9
    hear(recorder, 1000, "Nothing was lost")
    assert recorder.close() == () and recorder.failed is None
    assert np.array_equal(readings(path), rows(0, 1000).values)


def test_a_stalled_disk_holds_nobody_up_and_what_memory_cannot_hold_is_a_gap(file, disk, path):
    disk.awake.clear()
    recorder = Recorder(file, backlog=10_000)
    heard = [notice for first in range(0, 1000, 100) for notice in recorder.write(rows(first, 100))]
    disk.awake.set()
    heard += recorder.close()
    stored = readings(path)
    lost = np.isnan(stored[:, 0]).sum()
    assert len(stored) == 1000 and 700 <= lost <= 800
    assert np.array_equal(stored[:-lost], rows(0, 1000 - lost).values)
    assert len(heard) == 2 and "BEING LOST" in heard[0].message and f"lacks {lost} samples" in heard[1].message


def test_a_nearly_full_disk_is_pointed_out_at_the_start(file, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: type("Usage", (), {"free": 32 * RATE * 90}))
    assert "only 90 s" in Recorder(file).close()[0].message


@pytest.mark.parametrize("size", [1, 37, 10_000])
def test_the_trigger_ignores_offset_and_drift_and_keeps_the_time_before(size):
    signal = 512 + np.linspace(0, 3, 6000) + np.random.default_rng(0).normal(0, 0.1, 6000)
    signal[0], signal[5000:] = np.nan, 500
    trigger = LevelTrigger(0, 2.0, 1.5, 20)
    kept = [b for at in range(0, 6000, size) for b in trigger.feed(Block(at, signal[at : at + size, None]))]
    assert (trigger.fired, kept[0].first) == (5000, 4970)
    assert np.array_equal(np.concatenate([block.values[:, 0] for block in kept]), signal[4970:])


@pytest.mark.parametrize(("level", "first", "words"), [(0.5, 700, "fired; "), (0.9, 900, "never fired")])
def test_a_triggered_recording_says_where_it_starts(tmp_path, path, level, first, words):
    trigger = {"channel": "a1", "level": level, "before": 0.2}
    recorder = build_recorder(make_rig(tmp_path, "frame_serial", recording={"trigger": trigger}), 500, path)
    counts = rows(0, 1000).values
    counts[:, 1] = 200 * (np.arange(1000) >= 800)  # 0.8 g
    (notice,) = recorder.write(Block(0, counts)) + recorder.close()
    assert words in notice.message and TdmsFile.read(path).properties["first_sample"] == first
    assert np.array_equal(readings(path), counts[first:])

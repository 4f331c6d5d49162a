"""A recording comes first on a small disk."""

import os
import subprocess
import sys
import tempfile
from contextlib import closing

import numpy as np
import pytest

import shakeid
from daq.blocks import Block
from daq.errors import InputError
from daq.link.wire import Packet
from replay import spool
from replay.disk_space import Reservation, spare_room
from shakeid.live.processes.held_samples import HeldPackets
from shakeid.output.files import Outputs
from shakeid.output.report.page import Page
from shakeid.rig.sources import build_recorder
from tests.shakeid.commands.test_inspect_and_init import run
from tests.shakeid.live.lab import CHANNELS, shaken_frame, wait_for
from tests.shakeid.output.test_files import READERS, RIG, output, written
from tests.small_disk import usage_of, used

SIZE = 4_000_000
KEPT = "kept for a recording"


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """It is the temporary folder too, so that no other test's recording is seen."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("shutil.disk_usage", usage_of(tmp_path, SIZE))
    return tmp_path


def fill(outputs, samples):
    for first in range(0, samples, 500):
        outputs.add("ekf", output(first, 500))


@pytest.mark.parametrize("suffix", READERS)
def test_scratch_ends_while_its_file_still_fits_and_the_user_is_warned_first(suffix, disk):
    outputs, heard = Outputs(RIG, ["ekf"], disk / f"out{suffix}", None), []
    outputs.warn_through(heard.append, None)
    fill(outputs, 30_000)
    assert SIZE / 5 < used(disk) <= SIZE / 4
    assert len(heard) == 2 and "room for only 3 s" in heard[0] and "end here" in heard[1]
    with pytest.raises(InputError, match=r"(?s)cut short.*shakeid identify"):
        outputs.finish(None)
    assert 2400 < len(READERS[suffix](disk / f"out{suffix}")["time"]) <= SIZE / 4 / (43 * 8)


def test_idle_scratch_gives_its_space_to_a_named_recording_and_spares_earlier_estimates(disk):
    earlier = written(disk / "out.csv", output(0, 5)).read_bytes()
    outputs, heard = Outputs(RIG, ["ekf"], disk / "out.csv", None), []
    outputs.warn_through(heard.append, 2.5)
    fill(outputs, 2500)
    assert not heard and used(outputs.folder)
    with closing(build_recorder(RIG, 100.0, disk / "01-quake.tdms", named=True)):  # ten minutes take 3.5 MB
        wait_for(lambda: heard)
        outputs.add("ekf", output(2500, 10))
        assert len(heard) == 1 and "given up" in heard[0] and not used(outputs.folder)
    with pytest.raises(InputError, match=r"(?s)out\.csv: not written.*recording needed.*shakeid identify"):
        outputs.finish(None)
    assert (disk / "out.csv").read_bytes() == earlier


def hold_packets(disk):
    with closing(HeldPackets(0)) as held:
        held.put([Packet.of(0, Block(0, np.zeros((10, 4))), 0.0)])


def read_text(disk):
    (disk / "long.csv").write_text("time,a\n" + "".join(f"{row / 10},{row % 3}\n" for row in range(500)))
    shakeid.read(disk / "long.csv")


def smooth(disk):
    shakeid.identify(RIG, dict(zip(CHANNELS, shaken_frame(256).T, strict=True)), smooth=True)


WRITERS = {
    "a page": lambda disk: Page("day").write(disk / "day.html"),
    "a simulated record": lambda disk: run("simulate", "frame", "--duration", 0.1, "--out", disk / "made.csv"),
    "samples that wait for a filter": hold_packets,
    "parsed text": read_text,
    "smoothing": smooth,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_nothing_else_takes_a_recordings_room_until_it_ends(kind, disk, monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 1000)
    with closing(build_recorder(RIG, 1000.0, disk / "run.tdms")), pytest.raises((InputError, OSError), match=KEPT):
        WRITERS[kind](disk)
    assert {path.name for path in disk.iterdir()} <= {"long.csv"}
    WRITERS[kind](disk)


def test_a_short_recording_reserves_only_its_duration(disk):
    with closing(build_recorder(RIG, 1000.0, disk / "run.tdms", duration=10)):
        assert SIZE - spare_room(disk) == pytest.approx(10 * 1000 * 4 * 8, rel=0.15)


def test_a_reservation_ends_with_its_process(disk, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
        with monkeypatch.context() as patch:
            patch.setattr(os, "getpid", lambda: other.pid)
            Reservation(disk, 1000, 600)
        assert spare_room(disk) == SIZE - 600_000
        other.communicate(b"\n")
    assert spare_room(disk) == SIZE and not list(disk.iterdir())

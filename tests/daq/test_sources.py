"""The contract that every source keeps, and the pacing of those that have no clock of their own."""

import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from daq import pacing
from daq.blocks import Block, Notice
from daq.errors import InputError
from shakeid.rig.sources import SOURCES, build_source, is_hardware
from tests.daq.board import Board, frame
from tests.daq.ni.device import SLOWEST, NiDevice
from tests.daq.taking import Taken, make_rig


def nidaqmx(folder, stack):
    device = NiDevice(lambda ticks, rate: np.sin(ticks[:, None] + np.arange(4)))
    stack.callback(device.stop)
    return make_rig(folder, "frame_ni", source={"server": device.address, "settle": 0.05}), SLOWEST


def serial(folder, stack):
    board = stack.enter_context(closing(Board(folder)))
    board.stream(lambda tick: frame(tick, [tick % 100, 1, 2, 3]), 500)
    return make_rig(folder, "frame_serial", source={"port": str(board.port)}), 500


def replay(folder, stack):
    table = np.column_stack([np.arange(900) / 800, np.random.default_rng(0).normal(size=(900, 4))])
    np.savetxt(folder / "record.csv", table, delimiter=",", header="time,table,a1,a2,a3", comments="")
    return make_rig(folder, source={"type": "replay", "files": "record.csv"}, rate=None), 800


def simulation(folder, stack):
    return make_rig(folder, source={"type": "simulation"}), 1000


RIGS = {rig.__name__: rig for rig in (nidaqmx, serial, replay, simulation)}


@pytest.mark.parametrize("kind", SOURCES)
def test_the_contract(kind, tmp_path):
    with ExitStack() as stack:
        rig, rate = RIGS[kind](tmp_path, stack)
        source = stack.enter_context(closing(build_source(rig, duration=0.3)))
        taken = Taken(source)
        time.sleep(0.2)  # as while the filters compile: no sample may be taken yet
        start = time.monotonic()
        taken.all()
        assert time.monotonic() - start > 0.2
        assert taken.rate == pytest.approx(rate, rel=1e-12)
        assert np.array_equal(taken.numbers, np.arange(np.ceil(0.3 * rate)))
        assert taken.values.shape[1] == 4 and np.isfinite(taken.values).all()
        assert len(np.unique(taken.values, axis=0)) >= 100  # no block's array was reused for a later one
        assert is_hardware(rig) == (kind in ("nidaqmx", "serial")) and not is_hardware(rig, [tmp_path])
        source.close()
        with closing(build_source(rig)) as again:  # closing has let go of the device
            assert again.open() == taken.rate


def test_every_speed_and_block_size_gives_the_files_readings(tmp_path):
    rig, _ = replay(tmp_path, None)
    expected = np.loadtxt(tmp_path / "record.csv", delimiter=",", skiprows=1)[:, 1:]
    for speed, size in (0, None), (20, None), (20, 1), (0, 7):
        taken = Taken(build_source(rig, speed=speed, block_size=size, duration=99)).all()
        assert np.array_equal(taken.values, expected)
        assert max(len(block.values) for block in taken.blocks) <= (size or 900)


def test_what_the_reader_noticed_reaches_the_user(tmp_path):
    replay(tmp_path, None)
    taken = Taken(build_source(make_rig(tmp_path), replay=[tmp_path / "record.csv"], speed=0)).all()
    assert taken.said("800") == ["note"]


class Clock:
    now = 0.0

    def perf_counter(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def test_pacing_is_never_early_never_silent_and_catches_up(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    notice = Notice("note", 3000, "")
    stored = [Block(0, np.ones((1000, 1))), Block(3000, np.ones((999, 1)), (notice,)), Block(4200, np.ones((0, 1)))]
    served = []
    for block in pacing.paced(stored, 1000, 1024):
        served.append((clock.now, block))
        clock.now += 0.08 * (block.end == 100)  # the caller is held up
    full = [(now, block) for now, block in served if len(block.values)]
    assert all(
        now == pytest.approx(block.end / 1000, abs=1.1e-3) and now > block.end / 1000 - 1e-9 for now, block in full
    )
    assert np.diff([now for now, _ in served]).max() < 0.1
    assert sum(len(block.values) for _, block in full) == 1999 and np.median([len(b.values) for _, b in full]) == 2
    assert {block.first for _, block in served if not len(block.values)} == {1000, 3999, 4200}
    assert [block.first for _, block in served if block.notices] == [3000]


@pytest.mark.parametrize(
    ("base", "changes", "options", "words"),
    [
        ("frame", {}, {"speed": -1}, "--speed"),
        ("frame", {}, {"speed": float("nan")}, "--speed"),
        ("frame", {}, {"duration": 0}, "--duration"),
        ("frame_serial", {}, {"speed": 2}, "own pace"),
        ("frame_serial", {"channel": {"a1": {"iepe": "1 V/g"}}}, {}, "for NI devices"),
        ("frame_serial", {"source": {"counter": 1}}, {}, "carries its own"),
    ],
)
def test_what_makes_no_sense_is_refused(tmp_path, base, changes, options, words):
    with pytest.raises(InputError, match=words):
        build_source(make_rig(tmp_path, base, **changes), **options)

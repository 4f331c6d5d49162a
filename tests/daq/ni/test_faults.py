"""What the NI source does when the device or its server fails."""

import time
from contextlib import closing

import numpy as np
import pytest
from nidaqmx._stubs import nidaqmx_pb2 as pb

from daq.ni import source as ni_source
from tests.daq.ni.device import SLOWEST, TERMINALS
from tests.daq.ni.ramps import assert_one_true_gap, ramps
from tests.daq.taking import Taken


def test_timed_out_reads_lose_nothing_and_keep_the_channels_apart(build, device):
    device.most = 7
    taken = Taken(build()).more(200)
    assert max(len(block.values) for block in taken.blocks) == 7
    assert np.array_equal(taken.values, ramps(np.arange(taken.count), SLOWEST))


@pytest.mark.parametrize("code", [-200279, -200361, -200010, -200714])
def test_an_overrun_is_a_gap_of_the_time_that_was_missed(build, device, code):
    taken = Taken(build()).more(200)
    time.sleep(0.5)
    device.failure = code
    taken.more(200)
    assert taken.said("overran") == ["overrun"]
    assert_one_true_gap(taken)


def test_an_unplugged_device_is_waited_for(build, device):
    taken = Taken(build()).more(200)
    device.plugged = False
    taken.hear("is gone").wait(0.6)
    device.plugged = True
    taken.more(200)
    assert taken.said("is gone") == taken.said("is back") == ["device"]
    assert len(device.tasks) == 1
    assert_one_true_gap(taken)


def test_a_dead_server_is_waited_for(build, device):
    taken = Taken(build()).more(200)
    device.stop()
    taken.hear("is gone")
    device.serve()
    assert_one_true_gap(taken.more(200))


def test_a_device_that_falls_silent_is_restarted(build, device, monkeypatch):
    monkeypatch.setattr(ni_source, "STALL", 0.2)
    taken = Taken(build()).more(200)
    device.stalled = True
    taken.hear("stopped sending")
    device.stalled = False
    assert_one_true_gap(taken.more(200))


def test_a_run_of_set_length_ends_although_the_device_never_returns(build, device, monkeypatch):
    monkeypatch.setattr("daq.pacing.GRACE", 0.1)
    taken = Taken(build(rate=2048, duration=0.25)).more(50)
    device.plugged = False
    assert taken.all().gaps == [(taken.count, 512 - taken.count)]


def test_a_late_first_block_is_waited_for_longer_each_time(build, device, monkeypatch):
    monkeypatch.setattr(ni_source, "STALL", 0.05)
    monkeypatch.setattr(ni_source, "FIRST_BLOCK", 0.3)
    device.stalled = True
    taken = Taken(build()).hear("not begun").hear("is back").wait(0.4)
    device.stalled = False
    assert taken.more(10).said("is gone") == ["device"] and not taken.gaps


def test_the_devices_fault_flags_are_reported_once_by_channel(build, device, monkeypatch):
    monkeypatch.setattr("daq.ni.faults.LOOK", 0.02)
    taken = Taken(build()).more(50)
    device.flags = {
        pb.READ_ATTRIBUTE_OVERLOADED_CHANS_EXIST: TERMINALS[1:2],
        pb.READ_ATTRIBUTE_OPEN_CHANS_EXIST: TERMINALS[3:],
    }
    taken.more(300)
    assert (taken.said("'u1' is overloaded"), taken.said("'u3' is not connected")) == (["clipping"], ["device"])
    assert not taken.gaps and not taken.said("'u0'")


@pytest.mark.parametrize(("code", "overruns"), [(-200281, 0), (-200019, 1)])
def test_a_lasting_error_is_told_once_and_not_as_an_unplug(build, device, monkeypatch, code, overruns):
    monkeypatch.setattr(ni_source, "RETRY", 0.06)
    monkeypatch.setattr("daq.ni.outages.STEADY", 0.05)
    taken = Taken(build(rate=2048)).more(200)
    device.failure, device.lasting = code, True
    taken.until(lambda: device.starts > 5)
    assert len(taken.notices) == 2 + overruns and taken.said(str(code)) == taken.said("in the set-up") == ["device"]
    device.failure = None
    assert_one_true_gap(taken.hear("steadily again"))
    device.failure = code
    taken.until(lambda: len(taken.said(str(code))) == 2)


def test_what_keeps_a_task_from_restarting_is_told_once(build, device, monkeypatch):
    monkeypatch.setattr(ni_source, "RETRY", 0.06)
    taken = Taken(build()).more(10)
    device.plugged = False
    assert not taken.hear("is gone").wait(0.15).said("cannot be restarted")
    device.plugged = True
    with closing(build()) as other:
        other.open()
        assert taken.hear("Another program is using").wait(0.2).said("cannot be restarted") == ["device"]
    taken.hear("is back").more(10)

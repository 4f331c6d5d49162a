"""The NI source, through the real nidaqmx package, against a simulated device."""

import json
import sys
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from typer.testing import CliRunner

from daq.errors import InputError
from daq.ni import source as ni_source
from shakeid.cli import build_app
from shakeid.sources import build_source
from tests.daq.ni_device import SLOWEST, TERMINALS, G, NiDevice
from tests.daq.taking import Taken, make_rig

STEP = 1e-6  # V per tick, so that a reading tells its tick


def ramps(ticks, rate):
    return ticks[:, None] * STEP + np.arange(4)


def ticks_of(taken):
    return np.round(taken.values[:, 0] / STEP).astype(int)


@pytest.fixture
def device():
    yield (device := NiDevice(ramps))
    device.stop()


@pytest.fixture
def build(device, tmp_path):
    """A source of four plain voltages, unless `channels` are given."""
    with ExitStack() as stack:

        def build(channels=None, rate=500, duration=None, **source):
            channels = channels or {f"u{n}": {"from": terminal} for n, terminal in enumerate(TERMINALS)}
            rig = make_rig(
                tmp_path,
                source={"type": "nidaqmx", "server": device.address} | source,
                rate=rate,
                model={"type": "equations", "states": {"x": "-x"}},
                parameters={},
                channels={name: {"measures": "x"} | keys for name, keys in channels.items()},
            )
            return stack.enter_context(closing(build_source(rig, duration=duration)))

        yield build


def test_the_rate_is_the_one_that_the_device_chose(build, device):
    taken = Taken(build()).more(100)
    assert taken.rate == SLOWEST
    assert taken.said("cannot sample at 500 Hz, and runs at 1651.613 Hz") == ["note"]
    (task,) = device.tasks.values()
    assert task.buffer >= 10 * SLOWEST and task.buffer % round(SLOWEST / 50) == 0


def test_a_rate_that_the_device_has_needs_no_remark(build):
    taken = Taken(build(rate=25600)).more(1000)
    assert (taken.rate, taken.notices) == (25600, [])


def test_each_sensor_is_read_in_its_channels_unit_and_order_over_the_whole_range(build, device):
    device.volts = lambda ticks, rate: np.tile([1.0, 2.0, 3.0, 4.0], (len(ticks), 1))
    channels = {
        "force": {"from": TERMINALS[3], "iepe": "20 mV/N", "unit": "kN"},
        "velocity": {"from": TERMINALS[1], "iepe": "100 mV/(in/s)", "unit": "mm/s"},
        "in_g": {"from": TERMINALS[0], "iepe": "10 mV/(m/s²)", "unit": "g"},
        "in_si": {"from": TERMINALS[2], "iepe": "0.1 V/g"},
    }
    taken = Taken(build(channels, settle=0)).more(10)
    assert taken.values[0] == pytest.approx([0.2, 20 * 25.4, 100 / G, 30 * G], rel=1e-12)
    (task,) = device.tasks.values()
    assert np.allclose(list(task.limits.values()), [-5, 5])


def test_iepe_sensors_settle_before_sample_zero(build, monkeypatch):
    monkeypatch.setattr(ni_source, "IEPE_SETTLING", 0.2)
    taken = Taken(build({"a": {"from": TERMINALS[0], "iepe": "1 V/g", "unit": "g"}})).more(10)
    assert (taken.numbers[0], ticks_of(taken)[0], taken.gaps) == (0, round(0.2 * SLOWEST), [])


def test_timed_out_reads_lose_nothing_and_keep_the_channels_apart(build, device):
    device.most = 7
    taken = Taken(build()).more(200)
    assert max(len(block.values) for block in taken.blocks) == 7
    assert np.array_equal(taken.values, ramps(np.arange(taken.count), SLOWEST))


def assert_one_true_gap(taken):
    """The numbering slips from the device's own clock by no more than the time that a few calls take."""
    slips = np.unique(ticks_of(taken) - taken.numbers)
    assert len(taken.gaps) == 1 and len(slips) <= 2 and np.abs(slips).max() < 0.3 * SLOWEST


@pytest.mark.parametrize("code", [-200279, -200361])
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


def test_channels_that_are_out_of_phase_are_pointed_out(build, device):
    device.filter_delays = {TERMINALS[0]: 0.024}
    channels = {"a": {"from": TERMINALS[0], "iepe": "1 V/g"}, "u": {"from": TERMINALS[1]}}
    with closing(build(channels, settle=0)) as source:
        taken = Taken(source).more(1)
    assert taken.said("a 0.024 s, u unknown") and taken.said("AC-coupled (a)")
    device.filter_delays[TERMINALS[1]] = 0.024
    channels["u"]["coupling"] = "ac"
    assert not Taken(build(channels, rate=2048, settle=0)).more(1).notices


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channels": {"a": {"from": "Dev9/ai0"}}}, "channel 'a'.*-200220.*shakeid devices"),
        ({"channels": {"a": {"from": "cDAQ1Mod1/ai7"}}}, "-200170.*shakeid devices"),
        ({"channels": {"a": {"from": "cDAQ1Mod1/ai0:3"}}}, "one input"),
        ({"channels": {"a": {"from": 1}}}, "from: cDAQ1Mod1/ai0"),
        ({"channels": {"a": {"from": TERMINALS[0]}, "b": {"from": TERMINALS[0]}}}, "already reads"),
        ({"channels": {"a": {"from": TERMINALS[0], "unit": "g"}}}, "reads volts.*scale"),
        ({"channels": {"a": {"from": TERMINALS[0], "unit": "mm", "iepe": "1 V/g"}}}, "reads acceleration"),
        ({"channels": {"a": {"from": TERMINALS[0], "iepe": 100}}}, "100 mV/g"),
        ({"channels": {"a": {"from": TERMINALS[0], "iepe": "1 V/g"}}, "excitation": 0.004}, "0.002.*excitation"),
        ({"excitation": 2}, "amperes"),
        ({"input_range": 10}, "5 V.*input_range"),
        ({"rate": 1e5}, "51200.*`rate`"),
        ({"rate": None}, "Add `rate`"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_cure_and_leaves_no_task(build, device, settings, words):
    with pytest.raises(InputError, match=f"rig.yaml.*{words}"):
        build(**settings).open()
    assert not device.tasks


def test_a_device_in_use_is_refused_at_opening(build):
    build().open()
    with pytest.raises(InputError, match="Another program"):
        build().open()


def test_a_server_that_is_not_there_is_named(build, device):
    device.stop()
    with pytest.raises(InputError, match=f"no NI-DAQmx answers at {device.address}"):
        build().open()


@pytest.mark.skipif(sys.platform == "win32", reason="the driver is found through the registry there")
def test_with_no_driver_it_says_what_to_install(build, monkeypatch):
    monkeypatch.setattr("nidaqmx._lib.find_library", lambda name: None)
    with pytest.raises(InputError, match=r"Install it from|Windows and Linux only"):
        build(server=None).open()
    listing = CliRunner().invoke(build_app("devices"), ["devices"])
    assert listing.exit_code == 0 and "None: " in listing.output and "Serial ports" in listing.output


def test_the_devices_command_lists_the_inputs(device):
    command = ["devices", "--server", device.address]
    found = json.loads(CliRunner().invoke(build_app("devices"), [*command, "--json"]).stdout)
    assert found["nidaqmx"][1] == {"name": "cDAQ1Mod1", "product": "NI 9234", "channels": TERMINALS}
    assert "cDAQ1Mod1 (NI 9234): cDAQ1Mod1/ai0" in CliRunner().invoke(build_app("devices"), command).output

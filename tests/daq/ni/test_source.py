"""The NI source, through the real nidaqmx package, against a simulated device."""

import json
import sys
from contextlib import closing

import numpy as np
import pytest
from nidaqmx import constants as ni
from typer.testing import CliRunner

from daq.errors import InputError
from shakeid.cli import build_app
from tests.daq.ni.device import BESIDE, SLOWEST, TERMINALS, G, Task
from tests.daq.taking import Taken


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


def test_channels_that_are_out_of_phase_are_pointed_out(build, device):
    device.filter_delays = {TERMINALS[0]: 0.024}
    channels = {"a": {"from": TERMINALS[0], "iepe": "1 V/g"}, "u": {"from": TERMINALS[1]}}
    with closing(build(channels, settle=0)) as source:
        taken = Taken(source).more(1)
    assert taken.said("a 0.024 s, u unknown") and taken.said("AC-coupled (a)")
    device.filter_delays[TERMINALS[1]] = 0.024
    channels["u"]["coupling"] = "ac"
    assert not Taken(build(channels, rate=2048, settle=0)).more(1).notices


@pytest.mark.parametrize("task", [None, "Frame"])
@pytest.mark.parametrize(("beside", "told"), [("NI 9215", ["note"]), ("NI 9234", [])])
def test_unlike_modules_that_keep_their_delays_to_themselves_are_pointed_out(build, device, task, beside, told):
    device.beside, names = beside, {"a": TERMINALS[0], "u": BESIDE[0]}
    device.saved["Frame"] = Task(gains=dict.fromkeys(names.values(), 1.0), names=names, rate=SLOWEST)
    taken = Taken(build({name: {} if task else {"from": names[name]} for name in names}, task=task)).more(1)
    assert taken.said("(NI 9215, NI 9234), which may lag") == taken.said("`delay`") == told


@pytest.mark.parametrize("task", [None, "Frame"])
def test_a_slow_module_is_made_as_fast_as_it_can_be_and_its_true_rate_is_told(build, device, task):
    device.beside = "NI 9219"
    names = {"a": TERMINALS[0], "f": BESIDE[1], "spare": BESIDE[2]}
    device.saved["Frame"] = Task(gains=dict.fromkeys(names.values(), 1.0), names=names, rate=SLOWEST)
    channels = {name: {} if task else {"from": names[name]} for name in ("a", "f")}
    taken = Taken(build(channels, task=task)).more(SLOWEST / 2)
    assert len(np.unique(taken.values[:, 1])) >= 50
    assert taken.said("of f were put into their high-speed mode") == ["note"]
    assert taken.said("'f' is converted only 100 times a second") == taken.said("is converted") == ["device"]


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
        ({"wiring": "rse"}, "pseudodifferential.*`wiring`"),
        ({"channels": {"a": {"from": TERMINALS[0], "bridge": "full"}}}, "mV/V.*`scale`"),
        ({"task": "Absent"}, "'Absent'.*NI MAX"),
        ({"task": "Frame", "input_range": 2}, "its own 'input_range'"),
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


def test_single_ended_wiring_reaches_the_device_and_an_unstated_one_is_pointed_out(build, device):
    kinds = ni.TerminalConfiguration
    device.wirings = [kinds.DIFF.value, kinds.RSE.value, kinds.NRSE.value]
    channels = {"a": {"from": TERMINALS[0]}, "b": {"from": TERMINALS[1], "wiring": "nrse"}}
    with closing(build(channels)) as source:
        assert Taken(source).more(1).said("reads a as differential") == ["note"]
    assert not Taken(build(channels, wiring="rse")).more(1).said("differential")
    assert [list(task.wiring.values()) for task in device.tasks.values()] == [device.wirings[1:]]


def test_a_bridge_is_read_in_millivolts_per_volt(build, device):
    device.volts = lambda ticks, rate: np.full((len(ticks), 4), 0.01)
    cells = [{"bridge": "full"}, {"bridge": {"excitation": 10}}]
    channels = {f"f{n}": {"from": TERMINALS[n], "unit": "kN", "scale": 2.5} | cell for n, cell in enumerate(cells)}
    assert Taken(build(channels)).more(1).values[0] == pytest.approx([4, 1])


def test_a_device_in_use_is_refused_at_opening(build):
    build().open()
    with pytest.raises(InputError, match="Another program"):
        build().open()


def test_a_server_that_is_not_there_is_named(build, device):
    device.stop()
    with pytest.raises(InputError, match=f"no NI-DAQmx answers at {device.address}.*::1.*`address`"):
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

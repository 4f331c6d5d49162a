"""Tasks saved in NI MAX, and the tasks that a dead run or another program holds."""

from functools import partial
from types import SimpleNamespace

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx import constants as ni
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.system.storage import PersistedTask

from daq.errors import InputError
from daq.ni import source as ni_source
from tests.daq.ni.device import TERMINALS, Task
from tests.daq.ni.ramps import assert_one_true_gap, ramps
from tests.daq.taking import Taken


def die(source):
    source.open()
    source._driver._register._lock.release()  # as the system does when a process is killed


@pytest.fixture
def saved(device, monkeypatch):
    """The task Frame, as NI MAX has it."""
    monkeypatch.setattr("daq.ni.leftovers.WATCH", 0.05)
    names = dict(zip(["Base", "Spare", "Roof"], TERMINALS, strict=False))
    device.saved["Frame"] = Task(gains=dict.fromkeys(names.values(), 1.0), names=names, rate=2048.0)
    return device.saved["Frame"]


@pytest.fixture
def stranger(device):
    """Loads and starts Frame as another program would, and gives a function that reads five samples of it."""
    with grpc.insecure_channel(device.address, [("grpc.enable_http_proxy", 0)]) as channel:

        def load():
            task = PersistedTask("Frame", grpc_options=nidaqmx.GrpcSessionOptions(channel, "Frame")).load()
            task.start()
            return partial(AnalogMultiChannelReader(task.in_stream).read_many_sample, np.empty((3, 5)), 5)

        yield load


BASE = {"base": {}}


def test_the_task_of_a_run_that_died_is_cleared(build, device):
    die(build())
    (old,) = device.tasks
    Taken(build()).more(10)
    assert len(device.tasks) == 1 and old not in device.tasks


def test_a_saved_task_is_had_again_after_a_death_and_after_a_cut(build, device, saved):
    die(build(BASE, task="Frame"))
    taken = Taken(build(BASE, task="Frame")).more(200)
    device.stop()
    taken.hear("is gone")
    device.serve()
    assert_one_true_gap(taken.more(200))


def test_a_saved_task_that_another_program_has_since_loaded_is_left_alone(build, device, saved, stranger, tmp_path):
    die(build(BASE, task="Frame"))
    device.restart()
    stranger()
    theirs = device.tasks["Frame"]
    with pytest.raises(InputError, match="another program is running this task"):
        build(BASE, task="Frame").open()
    assert device.tasks["Frame"] is theirs and not list(tmp_path.rglob("*.task"))


def test_a_leftover_that_another_program_reads_is_left_alone(build, device, saved, stranger, monkeypatch):
    die(build(BASE, task="Frame"))
    read = stranger()
    monkeypatch.setattr("daq.ni.leftovers.time", SimpleNamespace(sleep=lambda _: read()))
    with pytest.raises(InputError, match="Another program is using"):
        build().open()
    assert read() == 5


def test_closing_leaves_a_task_that_has_taken_the_name_of_ours(build, device, saved, stranger):
    (source := build(BASE, task="Frame")).open()
    device.restart()
    read = stranger()
    source.close()
    assert read() == 5


def test_a_saved_task_keeps_its_clock_and_trigger_and_is_matched_by_name_and_unit(build, device, saved, monkeypatch):
    monkeypatch.setattr(ni_source, "FIRST_BLOCK", 0.05)
    for keys, words in [({"from": "Rof"}, "Did you mean 'Roof'"), ({"from": "Roof", "unit": "mm"}, "`unit: in`")]:
        with pytest.raises(InputError, match=words):
            build({"top": keys}, task="Frame").open()
    saved.triggered = True
    channels = {"top": {"from": "Roof", "unit": "in"}, "base": {"unit": "mm", "scale": 25.4}}
    taken = Taken(build(channels, task="Frame")).hear("start trigger").wait(0.3)
    with pytest.raises(InputError, match="another program is running this task"):
        build(channels, task="Frame").open()
    device.trigger()
    taken.more(50)
    assert taken.rate == 2048 and not taken.said("is gone")
    assert np.array_equal(taken.values, ramps(np.arange(taken.count), 2048)[:, [2, 0]])


def sensor(kind, **properties):
    return {"AI_MEAS_TYPE": ni.UsageTypeAI[kind]} | properties


LOOP = sensor("CURRENT", AI_CURRENT_UNITS=ni.CurrentUnits.AMPS)
LASER = sensor("CURRENT", AI_CURRENT_UNITS=ni.CurrentUnits.FROM_CUSTOM_SCALE, AI_CUSTOM_SCALE_NAME="Laser")
RVDT = sensor("POSITION_ANGULAR_RVDT", AI_RVDT_UNITS=ni.AngleUnits.DEGREES)
TORQUE = sensor("TORQUE_BRIDGE", AI_TORQUE_UNITS=ni.TorqueUnits.NEWTON_METERS)


def rosette(measures):
    kind = {"AI_ROSETTE_STRAIN_GAGE_ROSETTE_MEAS_TYPE": ni.StrainGageRosetteMeasurementType[measures]}
    return sensor("ROSETTE_STRAIN_GAGE", AI_STRAIN_UNITS=ni.StrainUnits.STRAIN, **kind)


@pytest.mark.parametrize(
    ("properties", "unit", "true"),
    [
        (LOOP, "mm", "A"),
        (LASER, "m", "mm"),
        (RVDT, "rad", "deg"),
        (TORQUE, "kN", "N·m"),
        (rosette("CARTESIAN_STRAIN_X"), "microstrain", "strain"),
        (sensor("PRESSURE_BRIDGE", AI_PRESSURE_UNITS=ni.PressureUnits.BAR), "N", "bar"),
        (sensor("TEDS", AI_TEDS_UNITS="g"), "m/s²", "g"),
    ],
)
def test_a_saved_task_in_another_unit_is_refused_whatever_its_sensor(build, device, saved, properties, unit, true):
    saved.sensor, device.scales = properties, {"Laser": "mm"}
    with pytest.raises(InputError, match=f"Write `unit: {true}`"):
        build({"base": {"unit": unit}}, task="Frame").open()
    assert not Taken(build({"base": {"unit": true}}, rate=2048, task="Frame")).more(1).notices


@pytest.mark.parametrize(
    ("properties", "label", "unit"),
    [
        (LASER, "", "mm"),
        (LASER, "travel", "mm"),
        (TORQUE, "", "Nm"),
        (rosette("PRINCIPAL_STRAIN_ANGLE"), "", "deg"),
        (sensor("POWER"), "", "V"),
    ],
)
def test_a_unit_that_cannot_be_checked_is_pointed_out(build, device, saved, properties, label, unit):
    saved.sensor, device.scales = properties, {"Laser": label}
    taken = Taken(build({"base": {"unit": unit}, "roof": {"unit": unit, "scale": 1}}, task="Frame")).more(1)
    assert taken.said("'base'") == taken.said(f"taken to be in {unit}") == ["note"]


@pytest.mark.parametrize("code", [-200279, -88709, -200281])
def test_a_trigger_that_has_come_is_not_waited_for_after_a_fault(build, device, saved, code):
    saved.triggered = True
    taken = Taken(build(BASE, task="Frame")).hear("start trigger")
    device.trigger()
    taken.more(200)
    device.failure = code
    assert_one_true_gap(taken.more(200))


def test_a_trigger_that_has_not_come_is_still_waited_for_after_a_fault(build, device, saved):
    saved.triggered = True
    taken = Taken(build(BASE, task="Frame")).hear("start trigger")
    device.failure = -88709
    assert taken.hear("trigger again").wait(0.1).count == 0
    device.trigger()
    assert not taken.more(10).gaps


def test_a_saved_task_that_stays_silent_after_a_restart_is_reported(build, device, saved, monkeypatch):
    monkeypatch.setattr(ni_source, "FIRST_BLOCK", 0.1)
    taken = Taken(build(BASE, task="Frame")).more(10)
    device.failure, device.stalled = -200279, True
    assert taken.hear("not begun").said("overran")

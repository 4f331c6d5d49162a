"""A simulated NI 9234, with another module beside it, behind the gRPC transport of the real nidaqmx package."""

import copy
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import grpc
import numpy as np
from nidaqmx import constants as ni
from nidaqmx._stubs import nidaqmx_pb2 as pb
from nidaqmx._stubs import nidaqmx_pb2_grpc
from session_pb2 import SESSION_INITIALIZATION_BEHAVIOR_ATTACH_TO_EXISTING as ATTACH
from session_pb2 import SESSION_INITIALIZATION_BEHAVIOR_INITIALIZE_NEW as NEW

G, INCH, POUND = 9.80665, 0.0254, 4.4482216152605
# Each unit in SI, and each unit of sensitivity in volts per SI unit.
SIZES = {
    "accel": {ni.AccelUnits.G.value: G, ni.AccelUnits.METERS_PER_SECOND_SQUARED.value: 1},
    "velocity": {ni.VelocityUnits.INCHES_PER_SECOND.value: INCH, ni.VelocityUnits.METERS_PER_SECOND.value: 1},
    "force": {ni.ForceUnits.POUNDS.value: POUND, ni.ForceUnits.NEWTONS.value: 1},
}
SENSITIVITIES = {
    ni.AccelSensitivityUnits.MILLIVOLTS_PER_G.value: 1e-3 / G,
    ni.VelocityIEPESensorSensitivityUnits.MILLIVOLTS_PER_MILLIMETER_PER_SECOND.value: 1,
    ni.VelocityIEPESensorSensitivityUnits.MILLIVOLTS_PER_INCH_PER_SECOND.value: 1e-3 / INCH,
    ni.ForceIEPESensorSensitivityUnits.MILLIVOLTS_PER_NEWTON.value: 1e-3,
    ni.ForceIEPESensorSensitivityUnits.MILLIVOLTS_PER_POUND.value: 1e-3 / POUND,
}
TERMINALS = [f"cDAQ1Mod1/ai{number}" for number in range(4)]
BESIDE = [terminal.replace("Mod1", "Mod2") for terminal in TERMINALS]  # wired to the same four voltages
HIGH_RESOLUTION, HIGH_SPEED = ni.ADCTimingMode.HIGH_RESOLUTION.value, ni.ADCTimingMode.HIGH_SPEED.value
CONVERSIONS = {HIGH_RESOLUTION: 2, HIGH_SPEED: 100}  # a second, of an NI 9219
LVDT = {"AI_MEAS_TYPE": ni.UsageTypeAI.POSITION_LINEAR_LVDT, "AI_LVDT_UNITS": ni.LengthUnits.INCHES}
SLOWEST = 51200 / 31


@dataclass
class Task:
    gains: dict = field(default_factory=dict)  # terminal: units per volt
    limits: dict = field(default_factory=dict)  # terminal: volts
    coupling: dict = field(default_factory=dict)
    wiring: dict = field(default_factory=dict)
    names: dict = field(default_factory=dict)  # a saved task's channel: its terminal
    modes: dict = field(default_factory=dict)  # terminal: the timing mode of its converter
    sensor: dict = field(default_factory=lambda: LVDT)  # the properties of each of a saved task's channels
    descriptions: dict = field(default_factory=dict)
    rate: float = 0.0
    continuous: bool = False
    triggered: bool = False
    armed: bool = False  # it has started, and waits for its trigger
    buffer: int = 10_000
    next: int | None = None  # the next tick of the device's clock to be read, while it runs

    def properties(self):
        return {getattr(pb, f"CHANNEL_ATTRIBUTE_{name}"): getattr(v, "value", v) for name, v in self.sensor.items()}


class NiDevice(nidaqmx_pb2_grpc.NiDAQmxServicer):
    """`volts(ticks, rate)` gives the four terminals' voltages, a row per tick. Ticks count from the first start."""

    def __init__(self, volts):
        self.volts = volts
        self.tasks = {}
        self.beside = "NI 9234"  # the product in the second slot
        self.filter_delays = {}
        self.saved = {}  # as in NI MAX
        self.scales = {}  # likewise, each custom scale's unit
        self.flags = {}  # the id of a fault's flag: the terminals that have it
        self.wirings = [ni.TerminalConfiguration.PSEUDO_DIFF.value]  # the first is the default
        self.plugged = True
        self.stalled = False
        self.most = math.inf  # samples that a read brings before it times out
        self.failure = None  # the error of the next read
        self.lasting = False  # that error is every read's
        self.starts = 0
        self.served = 0
        self.started = threading.Event()
        self._owner = self._epoch = None
        self.address = "127.0.0.1:0"
        self.serve()

    def serve(self):
        self._server = grpc.server(ThreadPoolExecutor(4))
        nidaqmx_pb2_grpc.add_NiDAQmxServicer_to_server(self, self._server)
        self.address = f"127.0.0.1:{self._server.add_insecure_port(self.address)}"
        self._server.start()

    def stop(self):
        """As a cut connection does, it leaves the tasks, and their hold on the device."""
        self._server.stop(0).wait()

    def restart(self):
        """The server forgets its tasks."""
        self.tasks.clear()
        self._owner = None

    def trigger(self):
        """One edge, which starts the tasks that wait for it."""
        for task in self.tasks.values():
            if task.armed:
                self._run(task)

    def _run(self, task):
        now = time.monotonic()
        self._epoch = self._epoch or now
        task.next, task.armed = math.ceil((now - self._epoch) * task.rate), False

    def _fail(self, context, code, text):
        context.set_trailing_metadata([("ni-error", str(code))])
        context.abort(grpc.StatusCode.UNKNOWN, text)

    def _task(self, request, context):
        if not self.plugged:
            self._fail(context, -88709, "The device is no longer present.")
        return self._known(request, context)

    def _known(self, request, context):
        if request.task.name not in self.tasks:
            self._fail(context, -200088, "Task specified is invalid or does not exist.")
        return self.tasks[request.task.name]

    def _mode(self, task, terminal):
        """None if its module has no timing modes."""
        return task.modes.get(terminal, HIGH_RESOLUTION) if terminal in BESIDE and self.beside == "NI 9219" else None

    def _verify(self, task, context):
        if len({self._mode(task, terminal) for terminal in task.gains} - {None}) > 1:
            self._fail(context, -200106, "The property must have the same value for all channels on this device.")

    def _converted(self, task, terminal, ticks):
        if mode := self._mode(task, terminal):
            period = task.rate / CONVERSIONS[mode]
            ticks = np.floor(ticks / period) * period
        return np.clip(self.volts(ticks, task.rate)[:, int(terminal[-1])], -5.1, 5.1)

    def _is_new(self, request, context):
        """The server tells its sessions apart by name alone."""
        new = request.session_name not in self.tasks
        if request.initialization_behavior == (ATTACH if new else NEW):
            code = grpc.StatusCode.FAILED_PRECONDITION if new else grpc.StatusCode.ALREADY_EXISTS
            context.abort(code, "No such session." if new else "The session exists.")
        return new

    def _add(self, request, context, kind=None):
        task, terminal = self._task(request, context), request.physical_channel
        if terminal not in TERMINALS + BESIDE:
            self._fail(context, -200170 if terminal.startswith("cDAQ1Mod1/") else -200220, "No such thing.")
        gain = 1.0
        if kind:
            if request.current_excit_source_raw != ni.ExcitationSource.INTERNAL.value:
                self._fail(context, -200077, "The sensor has no supply.")
            if request.current_excit_val != 0.002:
                self._fail(context, -200077, "AI.Excit.Val: you can select 0.002.")
            gain = 1 / (
                request.sensitivity * SENSITIVITIES[request.sensitivity_units_raw] * SIZES[kind][request.units_raw]
            )
        limits = request.min_val / gain, request.max_val / gain
        task.wiring[terminal] = self.wirings[0] if request.terminal_config_raw == -1 else request.terminal_config_raw
        if max(map(abs, limits)) > 5.001 or task.wiring[terminal] not in self.wirings:
            self._fail(context, -200077, "AI.Max: you can select up to 5 V, pseudodifferential.")
        task.gains[terminal], task.limits[terminal] = gain, limits
        task.coupling[terminal] = (ni.Coupling.AC if kind else ni.Coupling.DC).value

    def CreateTask(self, request, context):
        new, name = self._is_new(request, context), request.session_name
        self.tasks.setdefault(name, Task())
        return pb.CreateTaskResponse(task={"name": name}, new_session_initialized=new)

    def LoadTask(self, request, context):
        new, name = self._is_new(request, context), request.session_name
        if name not in self.saved:
            self._fail(context, -200088, "Task specified is invalid or does not exist.")
        self.tasks.setdefault(name, copy.deepcopy(self.saved[name]))
        return pb.LoadTaskResponse(task={"name": name}, new_session_initialized=new)

    def GetTaskAttributeString(self, request, context):
        task = self._known(request, context)
        values = {
            pb.TASK_ATTRIBUTE_CHANNELS: task.names or task.gains,
            pb.TASK_ATTRIBUTE_NAME: [request.task.name],
            pb.TASK_ATTRIBUTE_DEVICES: sorted({terminal.partition("/")[0] for terminal in task.gains}),
        }
        return pb.GetTaskAttributeStringResponse(value=", ".join(values[request.attribute_raw]))

    def SetChanAttributeString(self, request, context):
        self._task(request, context).descriptions[request.channel] = request.value
        return pb.SetChanAttributeStringResponse()

    def GetChanAttributeString(self, request, context):
        task = self._task(request, context)
        values = {
            pb.CHANNEL_ATTRIBUTE_CHAN_DESCR: task.descriptions.get(request.channel, ""),
            pb.CHANNEL_ATTRIBUTE_PHYSICAL_CHAN_NAME: task.names.get(request.channel, request.channel),
        } | task.properties()
        return pb.GetChanAttributeStringResponse(value=values[request.attribute_raw])

    def GetScaleAttributeString(self, request, context):
        return pb.GetScaleAttributeStringResponse(value=self.scales[request.scale_name])

    def GetReadAttributeUInt64(self, request, context):
        """The position of the next read."""
        return pb.GetReadAttributeUInt64Response(value=self._task(request, context).next or 0)

    def CreateAIBridgeChan(self, request, context):
        """The terminal's voltage is the bridge's output."""
        per_unit = {ni.BridgeUnits.VOLTS_PER_VOLT.value: 1, ni.BridgeUnits.MILLIVOLTS_PER_VOLT.value: 1e-3}[
            request.units_raw
        ]
        if request.max_val * per_unit > 0.025 or request.bridge_config_raw != ni.BridgeConfiguration.FULL_BRIDGE.value:
            self._fail(context, -200077, "You can select a full bridge, up to 25 mV/V.")
        self._task(request, context).gains[request.physical_channel] = 1 / (per_unit * request.voltage_excit_val)
        return pb.CreateAIBridgeChanResponse()

    def GetReadAttributeBool(self, request, context):
        if request.attribute_raw not in (pb.READ_ATTRIBUTE_OVERLOADED_CHANS_EXIST, pb.READ_ATTRIBUTE_OPEN_CHANS_EXIST):
            self._fail(context, -200452, "The device does not have this property.")
        self._flagged = self.flags.get(request.attribute_raw, [])
        return pb.GetReadAttributeBoolResponse(value=bool(self._flagged))

    def GetReadAttributeString(self, request, context):
        return pb.GetReadAttributeStringResponse(value=", ".join(self._flagged))

    def GetTimingAttributeInt32(self, request, context):
        return pb.GetTimingAttributeInt32Response(value_raw=ni.SampleTimingType.SAMPLE_CLOCK.value)

    def SetTimingAttributeInt32(self, request, context):
        self._task(request, context).continuous = request.value_raw == ni.AcquisitionType.CONTINUOUS.value
        return pb.SetTimingAttributeInt32Response()

    def GetTrigAttributeInt32(self, request, context):
        kind = ni.TriggerType.DIGITAL_EDGE if self._task(request, context).triggered else ni.TriggerType.NONE
        return pb.GetTrigAttributeInt32Response(value_raw=kind.value)

    def DisableStartTrig(self, request, context):
        if (task := self._task(request, context)).next is not None:
            self._fail(context, -200557, "The property cannot be set while the task is running.")
        task.triggered = False
        return pb.DisableStartTrigResponse()

    def CreateAIAccelChan(self, request, context):
        self._add(request, context, "accel")
        return pb.CreateAIAccelChanResponse()

    def CreateAIVelocityIEPEChan(self, request, context):
        self._add(request, context, "velocity")
        return pb.CreateAIVelocityIEPEChanResponse()

    def CreateAIForceIEPEChan(self, request, context):
        self._add(request, context, "force")
        return pb.CreateAIForceIEPEChanResponse()

    def CreateAIVoltageChan(self, request, context):
        self._add(request, context)
        return pb.CreateAIVoltageChanResponse()

    def SetChanAttributeInt32(self, request, context):
        if request.attribute_raw == pb.CHANNEL_ATTRIBUTE_AI_COUPLING:
            self._task(request, context).coupling[request.channel] = request.value_raw
        if request.attribute_raw == pb.CHANNEL_ATTRIBUTE_AI_ADC_TIMING_MODE:
            task = self._task(request, context)
            task.modes[task.names.get(request.channel, request.channel)] = request.value_raw
        return pb.SetChanAttributeInt32Response()

    def GetChanAttributeInt32(self, request, context):
        task = self._task(request, context)
        if request.attribute_raw != pb.CHANNEL_ATTRIBUTE_CHAN_TYPE:
            self._verify(task, context)
        values = {
            pb.CHANNEL_ATTRIBUTE_CHAN_TYPE: ni.ChannelType.ANALOG_INPUT.value,
            pb.CHANNEL_ATTRIBUTE_AI_COUPLING: task.coupling.get(request.channel),
            pb.CHANNEL_ATTRIBUTE_AI_TERM_CFG: task.wiring.get(request.channel),
            pb.CHANNEL_ATTRIBUTE_AI_ADC_TIMING_MODE: self._mode(task, task.names.get(request.channel, request.channel)),
        } | task.properties()
        if values.get(request.attribute_raw) is None:
            self._fail(context, -200452, "The device does not have this property.")
        return pb.GetChanAttributeInt32Response(value_raw=values[request.attribute_raw])

    def GetChanAttributeDouble(self, request, context):
        if request.channel not in self.filter_delays:
            self._fail(context, -200452, "The device does not have this property.")
        return pb.GetChanAttributeDoubleResponse(value=self.filter_delays[request.channel])

    def CfgSampClkTiming(self, request, context):
        if request.rate > 51200:
            self._fail(context, -200077, "SampClk.Rate: the maximum is 51200.")
        task = self._task(request, context)
        task.rate = 51200 / min(31, math.floor(51200 / request.rate))
        task.continuous = request.sample_mode_raw == ni.AcquisitionType.CONTINUOUS.value
        return pb.CfgSampClkTimingResponse()

    def GetTimingAttributeDouble(self, request, context):
        return pb.GetTimingAttributeDoubleResponse(value=self._task(request, context).rate)

    def SetBufferAttributeUInt32(self, request, context):
        self._task(request, context).buffer = request.value
        return pb.SetBufferAttributeUInt32Response()

    def TaskControl(self, request, context):
        task = self._task(request, context)
        if self._owner not in (None, request.task.name):
            self._fail(context, -50103, "The specified resource is reserved.")
        self._owner = request.task.name
        assert task.continuous
        self._verify(task, context)
        return pb.TaskControlResponse()

    def StartTask(self, request, context):
        if (task := self._task(request, context)).triggered:
            task.armed = True
        else:
            self._run(task)
        self.starts += 1
        self.started.set()
        return pb.StartTaskResponse()

    def StopTask(self, request, context):
        task = self._task(request, context)
        task.next, task.armed = None, False
        return pb.StopTaskResponse()

    def ClearTask(self, request, context):
        self._known(request, context)
        del self.tasks[request.task.name]
        self._owner = None if self._owner == request.task.name else self._owner
        if not self.plugged:
            self._fail(context, -88709, "The device is no longer present.")
        return pb.ClearTaskResponse()

    def GetReadAttributeUInt32(self, request, context):
        return pb.GetReadAttributeUInt32Response(value=len(self._task(request, context).gains))

    def ReadAnalogF64(self, request, context):
        task, wanted = self._task(request, context), request.num_samps_per_chan
        if failure := self.failure:
            self.failure, task.next = failure if self.lasting else None, None
            self._fail(context, failure, f"The read failed. Task Name: {request.task.name}")
        if task.armed:
            time.sleep(request.timeout)
            return pb.ReadAnalogF64Response(status=-200284, read_array=np.zeros(request.array_size_in_samps))
        if task.next is None or (time.monotonic() - self._epoch) * task.rate - task.next > task.buffer:
            self._fail(context, -200279, "The application cannot keep up.")
        wait = math.inf if self.stalled else self._epoch + (task.next + wanted) / task.rate - time.monotonic()
        time.sleep(max(0, min(wait, request.timeout)))
        ready = 0 if self.stalled else math.floor((time.monotonic() - self._epoch) * task.rate) - task.next
        count = max(0, min(wanted, ready, self.most))
        ticks = task.next + np.arange(count)
        task.next, self.served = task.next + count, self.served + count
        array = np.full(request.array_size_in_samps, 999.0)
        array[: count * len(task.gains)] = np.ravel(
            [self._converted(task, t, ticks) * g for t, g in task.gains.items()]
        )
        status = 0 if count == wanted else -200284
        return pb.ReadAnalogF64Response(status=status, read_array=array, samps_per_chan_read=count)

    def GetSystemInfoAttributeUInt32(self, request, context):
        return pb.GetSystemInfoAttributeUInt32Response(value=24)  # any part of the driver's version

    def GetSystemInfoAttributeString(self, request, context):
        return pb.GetSystemInfoAttributeStringResponse(value="cDAQ1, cDAQ1Mod1")

    def GetDeviceAttributeString(self, request, context):
        module = request.device_name == "cDAQ1Mod1"
        if request.attribute_raw == pb.DEVICE_ATTRIBUTE_PRODUCT_TYPE:
            products = {"cDAQ1": "cDAQ-9174", "cDAQ1Mod1": "NI 9234", "cDAQ1Mod2": self.beside}
            return pb.GetDeviceAttributeStringResponse(value=products[request.device_name])
        return pb.GetDeviceAttributeStringResponse(value=", ".join(TERMINALS) if module else "")

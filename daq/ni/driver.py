"""Everything that is asked of NI-DAQmx apart from reading: reaching it, setting a task up, and its errors in words."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import nidaqmx
from nidaqmx import constants as ni
from nidaqmx.errors import DaqError, DaqNotFoundError, DaqNotSupportedError, Error, RpcError
from nidaqmx.system import System

from daq.errors import InputError
from daq.units import STANDARD_GRAVITY

BUFFER = 20.0  # s that the driver can hold while this process is held up
READS_PER_SECOND = 50
_CURES = {
    (-200220, -200170): "Correct the channel's `from`; 'shakeid devices' lists what is connected.",
    (-50103,): "Another program is using the device. Close it, such as a test panel of NI MAX, or another run.",
    (-200077,): "Change the setting that it names: `rate`, `input_range`, `excitation`, `range` or `coupling`.",
    (-201003, -88705, -88709): "Check the device's cable and power.",
}


@dataclass(frozen=True)
class NiChannel:
    name: str
    terminal: str  # such as cDAQ1Mod1/ai0
    limits: tuple[float, float]  # V, or SI for an IEPE sensor
    quantity: str = "voltage"  # or what an IEPE sensor reads
    sensitivity: float = 1.0  # V per SI unit
    unit_size: float = 1.0  # the readings are given in this unit
    coupling: str | None = None


class Driver:
    """The NI-DAQmx of this computer, or the one behind an NI gRPC Device Server at `server` (HOST:PORT)."""

    def __init__(self, server: str | None = None, blame: Callable[[str], InputError] = InputError) -> None:
        self._server, self._blame = server, blame
        self._channel: Any = None

    def close(self) -> None:
        if self._channel is not None:
            self._channel.close()
            self._channel = None

    def devices(self) -> list[dict[str, Any]]:
        with self.explaining():
            system = System.remote(self._options()) if self._server else System.local()
            return [
                {
                    "name": device.name,
                    "product": device.product_type,
                    "channels": device.ai_physical_chans.channel_names,
                }
                for device in system.devices
            ]

    def claim(self, channels: Sequence[NiChannel], rate: float, excitation: float) -> tuple[nidaqmx.Task, float]:
        """A continuous task that is ready to start, and the rate that the device chose."""
        with self.explaining():
            task = nidaqmx.Task(grpc_options=self._options() if self._server else None)
        try:
            for channel in channels:
                with self.explaining(f"channel '{channel.name}' ({channel.terminal})"):
                    _add(task, channel, excitation)
            with self.explaining():
                timing, continuous = task.timing, ni.AcquisitionType.CONTINUOUS
                timing.cfg_samp_clk_timing(rate, sample_mode=continuous, samps_per_chan=max(2, round(BUFFER * rate)))
                rate = float(timing.samp_clk_rate)
                size = read_size(rate)
                task.in_stream.input_buf_size = 2 * size * max(1, round(BUFFER * rate / size / 2))  # even, for DMA
                task.control(ni.TaskMode.TASK_COMMIT)  # reserves the device, and keeps IEPE powered across restarts
        except BaseException:
            release(task)
            raise
        return task, rate

    @contextmanager
    def explaining(self, subject: str = "the task") -> Iterator[None]:
        try:
            yield
        except DaqNotFoundError:
            raise self._blame(
                "the NI-DAQmx driver is not installed. Install it from ni.com/downloads, "
                "or with 'python -m nidaqmx installdriver', and restart the computer."
            ) from None
        except DaqNotSupportedError:
            raise self._blame(
                "NI-DAQmx runs on Windows and Linux only. Run 'shakeid acquire' on one of those."
            ) from None
        except RpcError as error:
            cure = "Start the NI gRPC Device Server there, or correct the address."
            raise self._blame(f"no NI-DAQmx answers at {self._server} ({error.rpc_code.name}). {cure}") from None
        except DaqError as error:
            cure = next((cure for codes, cure in _CURES.items() if error.error_code in codes), "")
            raise self._blame(f"NI-DAQmx refused {subject}: {in_words(error)} {cure}".rstrip()) from None

    def _options(self) -> Any:
        try:
            import grpc
        except ImportError:
            raise self._blame('reaching an NI server needs gRPC. Run: pip install "nidaqmx[grpc]"') from None
        if self._channel is None:
            settings = {"enable_http_proxy": 0, "max_reconnect_backoff_ms": 1000, "keepalive_time_ms": 10_000}
            self._channel = grpc.insecure_channel(self._server, [(f"grpc.{k}", v) for k, v in settings.items()])
        return nidaqmx.GrpcSessionOptions(self._channel, "")


def read_size(rate: float) -> int:
    return max(1, round(rate / READS_PER_SECOND))


def in_words(error: Exception) -> str:
    return " ".join(str(error).split())[:600]


def release(task: nidaqmx.Task) -> None:
    with suppress(Error), warnings.catch_warnings():  # a vanished device fails even this
        warnings.simplefilter("ignore")
        task.close()


def _add(task: nidaqmx.Task, channel: NiChannel, excitation: float) -> None:
    """Every unit and limit is stated, since the package's defaults are g, inches, pounds, ±5 and 4 mA."""
    add, span = task.ai_channels, {"min_val": channel.limits[0], "max_val": channel.limits[1]}
    iepe = span | {"current_excit_source": ni.ExcitationSource.INTERNAL, "current_excit_val": excitation}
    match channel.quantity:
        case "acceleration":
            added = add.add_ai_accel_chan(
                channel.terminal,
                units=ni.AccelUnits.METERS_PER_SECOND_SQUARED,
                sensitivity=1e3 * channel.sensitivity * STANDARD_GRAVITY,
                sensitivity_units=ni.AccelSensitivityUnits.MILLIVOLTS_PER_G,
                **iepe,
            )
        case "velocity":
            added = add.add_ai_velocity_iepe_chan(
                channel.terminal,
                units=ni.VelocityUnits.METERS_PER_SECOND,
                sensitivity=channel.sensitivity,  # V/(m/s) is mV/(mm/s)
                sensitivity_units=ni.VelocityIEPESensorSensitivityUnits.MILLIVOLTS_PER_MILLIMETER_PER_SECOND,
                **iepe,
            )
        case "force":
            added = add.add_ai_force_iepe_chan(
                channel.terminal,
                units=ni.ForceUnits.NEWTONS,
                sensitivity=1e3 * channel.sensitivity,
                sensitivity_units=ni.ForceIEPESensorSensitivityUnits.MILLIVOLTS_PER_NEWTON,
                **iepe,
            )
        case _:
            added = add.add_ai_voltage_chan(channel.terminal, units=ni.VoltageUnits.VOLTS, **span)
    if channel.coupling:
        added.ai_coupling = ni.Coupling[channel.coupling.upper()]


def mismatches(task: nidaqmx.Task, channels: Sequence[NiChannel], rate: float) -> list[str]:
    """What shifts some channels in phase against others, as far as the device will tell."""
    delays, coupled = {}, []
    for channel in channels:
        with suppress(Error):  # not every device has these properties
            handle = task.ai_channels[channel.terminal]
            handle.ai_filter_delay_units = ni.DigitalWidthUnits.SECONDS
            delays[channel.name] = handle.ai_filter_delay
        with suppress(Error):
            coupled += [channel.name] * (task.ai_channels[channel.terminal].ai_coupling == ni.Coupling.AC)
    notes = []
    lags = [delays.get(channel.name, 0.0) for channel in channels]
    if (max(lags) - min(lags)) * rate > 0.1:
        listed = ", ".join(f"{c.name} {f'{delays[c.name]:.6g} s' if c.name in delays else 'unknown'}" for c in channels)
        notes.append(f"The converters' filters lag by different times: {listed}. Each channel's `delay` should say so.")
    if 0 < len(coupled) < len(channels):
        notes.append(
            f"Only some channels are AC-coupled ({', '.join(coupled)}), so they lead the others at low frequencies, "
            "which biases the damping. Give all channels the same `coupling` if the device allows it."
        )
    return notes

"""The source and the recorder that a rig asks for."""

import itertools
import math
import re
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from daq.blocks import Source
from daq.errors import InputError, suggest
from daq.pacing import Bounded
from daq.units import find_unit
from replay.source import ReplaySource
from shakeid.conditioning import iepe_unit_size, raw_limits
from shakeid.rig import Rig

if TYPE_CHECKING:
    from daq.ni.driver import NiChannel
    from replay.recorder import Recorder
    from replay.trigger import LevelTrigger

FOLDER = "recordings"


class Playback(NamedTuple):
    speed: float
    duration: float | None
    seed: int
    block_size: int | None


def build_source(
    rig: Rig,
    *,
    replay: Sequence[Path] = (),
    speed: float = 1.0,
    duration: float | None = None,
    seed: int = 0,
    block_size: int | None = None,
) -> Source:
    """The rig's source, or a replay of these files, not yet opened. `speed` 0 is unpaced."""
    if not (speed == 0 or 1e-6 <= speed < math.inf):
        raise InputError(f"--speed is {speed:g}. Give 1 for real time, or 0 for as fast as the filters go.")
    if duration is not None and not 0 < duration <= 1e9:
        raise InputError(f"--duration is {duration:g}. Give a positive number of seconds, or leave it out.")
    playback, settings, hardware = (
        Playback(speed, duration, seed, block_size),
        rig.spec.source,
        is_hardware(rig, replay),
    )
    if replay:
        source: Source = ReplaySource(partial(rig.open_record, replay), speed, block_size)
    elif settings is None:
        raise rig.error((), f"the rig has no 'source'. Add one ({', '.join(SOURCES)}), or give --replay FILE.")
    elif hardware and speed != 1:
        raise rig.error(("source", "type"), "a device keeps its own pace. Leave --speed out, or give --replay FILE.")
    else:
        source = SOURCES[settings.type].build(rig, settings, playback)
    return source if duration is None else Bounded(source, duration, hardware=hardware)


def is_hardware(rig: Rig, replay: Sequence[Path] = ()) -> bool:
    """Whether the readings can be had only once."""
    return not replay and rig.spec.source is not None and SOURCES[rig.spec.source.type].hardware


def _replay(rig: Rig, settings: Any, playback: Playback) -> Source:
    files = [rig.resolve(file) for file in settings.files]
    return ReplaySource(partial(rig.open_record, files), playback.speed, playback.block_size)


def _simulation(rig: Rig, settings: Any, playback: Playback) -> Source:
    from shakeid.simulation.record import simulated_record

    load = partial(simulated_record, rig, seed=playback.seed, duration=playback.duration)
    return ReplaySource(load, playback.speed, playback.block_size)


def _nidaqmx(rig: Rig, settings: Any, playback: Playback) -> Source:
    from daq.ni.source import NiSource

    channels = [_ni_channel(rig, name) for name in rig.channels]
    for first, second in itertools.combinations(channels, 2):
        if first.terminal.casefold() == second.terminal.casefold():
            message = f"channel '{first.name}' already reads {first.terminal}. Give each its own input."
            raise rig.error(("channels", second.name, "from"), message)
    options = {"excitation": settings.excitation, "settle": settings.settle, "server": settings.server}
    return NiSource(channels, _asked_rate(rig), **options, blame=partial(rig.error, ("source",)))


def _ni_channel(rig: Rig, name: str) -> "NiChannel":
    from daq.ni.driver import NiChannel

    channel, terminal = rig.spec.channels[name], str(rig.spec.channels[name].origin or name)
    if not re.fullmatch(r"/?[^/:,]+/[^/:,]+", terminal):
        message = "give its one input on the device, as in `from: cDAQ1Mod1/ai0`. 'shakeid devices' lists them."
        raise rig.error(("channels", name), message)
    limits = raw_limits(rig, name)
    assert limits, "an NI source always has a range"
    low, high = limits
    if channel.iepe:
        size = iepe_unit_size(rig, name)
        inside = size * (1 - 1e-6)  # so that rounding cannot carry the limits past the device's own
        return NiChannel(name, terminal, (low * inside, high * inside), *channel.iepe, size, channel.coupling)
    unit = rig.units[name]
    if unit and find_unit(unit) != find_unit("V") and "scale" not in channel.model_fields_set:
        raise rig.error(
            ("channels", name),
            f"the device reads volts, and this channel is in {unit}. Give `scale` ({unit} per volt) for a sensor "
            "with its own supply, or the sensitivity of an IEPE sensor, as in `iepe: 100 mV/g`.",
        )
    return NiChannel(name, terminal, (low, high), coupling=channel.coupling)


def _serial(rig: Rig, settings: Any, playback: Playback) -> Source:
    from daq.serial_port.port import Port
    from daq.serial_port.source import SerialSource

    for name, channel in rig.spec.channels.items():
        if channel.iepe or channel.coupling:
            raise rig.error(("channels", name), "`iepe` and `coupling` are for NI devices. Give `scale` instead.")
    return SerialSource(
        Port(settings.port, settings.baud),
        _asked_rate(rig),
        {name: channel.origin for name, channel in rig.spec.channels.items()},
        binary=settings.format == "binary",
        counter=settings.counter,
        blame=partial(rig.error, ("source",)),
    )


def _asked_rate(rig: Rig) -> float:
    if rig.spec.rate is None:
        raise rig.error(("source",), "a device needs the sample rate. Add `rate`, in Hz, at the top of the rig file.")
    return rig.spec.rate


class SourceType(NamedTuple):
    build: Callable[[Rig, Any, Playback], Source]
    hardware: bool


SOURCES = {
    "nidaqmx": SourceType(_nidaqmx, hardware=True),
    "serial": SourceType(_serial, hardware=True),
    "replay": SourceType(_replay, hardware=False),
    "simulation": SourceType(_simulation, hardware=False),
}


def build_recorder(
    rig: Rig, rate: float, path: Path | None = None, *, replay: Sequence[Path] = ()
) -> "Recorder | None":
    """A recorder to `path`, or to a new file if the rig records by default. `replay` is as for `build_source`."""
    settings = rig.spec.recording
    by_default = is_hardware(rig, replay) if settings.enabled is None else settings.enabled and not replay
    if path is None and not by_default:
        return None
    from replay.recorder import Recorder
    from replay.recording_file import RecordingFile

    if path is not None and path.suffix.lower() != ".tdms":
        raise InputError(f"{path}: recordings are TDMS files. Give a name that ends in .tdms.")
    trigger, units = _trigger(rig, rate), {name: _raw_unit(rig, name) for name in rig.channels}
    folder = rig.resolve(settings.folder) if settings.folder else Path(FOLDER)
    stem = f"{rig.source.path.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in itertools.count(1):
        target = path or folder / f"{stem}{f'-{attempt}' if attempt > 1 else ''}.tdms"
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            file = RecordingFile(target.absolute(), units, rate, {"name": rig.name, "rig": rig.source.text})
            break
        except OSError as error:
            if not isinstance(error, FileExistsError) or not target.parent.is_dir():
                cure = "Choose another place with --record FILE, or with `folder` under `recording`."
                raise InputError(f"{target}: cannot record here: {error.strerror}. {cure}") from None
            if path:
                raise InputError(f"{path}: it exists, and a recording never overwrites. Choose a new name.") from None
    return Recorder(file, trigger)


def _raw_unit(rig: Rig, name: str) -> str:
    channel, source = rig.spec.channels[name], rig.spec.source
    if abs(channel.scale) == 1 or channel.iepe:
        return rig.units[name] or ""
    return "V" if source and source.type == "nidaqmx" else ""


def _trigger(rig: Rig, rate: float) -> "LevelTrigger | None":
    from replay.recorder import BACKLOG
    from replay.trigger import LevelTrigger

    if (trigger := rig.spec.recording.trigger) is None:
        return None
    if trigger.channel not in rig.channels:
        message = f"unknown channel '{trigger.channel}'. {suggest(trigger.channel, rig.channels)}"
        raise rig.error(("recording", "trigger", "channel"), message)
    if trigger.before > (most := BACKLOG / 2 / (8 * len(rig.channels) * rate)):
        raise rig.error(("recording", "trigger", "before"), f"at this rate, memory holds {most:.0f} s at the most.")
    level = trigger.level / abs(rig.spec.channels[trigger.channel].scale)
    return LevelTrigger(rig.channels.index(trigger.channel), level, trigger.before, rate)

"""The source and the recorder that a rig asks for."""

import itertools
import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from daq.blocks import Source
from daq.errors import InputError, suggest
from daq.pacing import Bounded
from daq.threaded import Threaded
from daq.units import find_unit
from replay.file_names import numbered
from replay.source import ReplaySource
from shakeid.rig import Rig
from shakeid.rig.conditioning import iepe_unit_size, raw_limits

if TYPE_CHECKING:
    from daq.ni.channels import NiChannel
    from replay.recording.recorder import Recorder
    from replay.recording.trigger import LevelTrigger

FOLDER = "recordings"
NI_KEYS = ("iepe", "coupling", "wiring", "bridge")


class Playback(NamedTuple):
    speed: float
    duration: float | None
    seed: int
    block_size: int | None
    resumed: bool


def build_source(
    rig: Rig,
    *,
    replay: Sequence[Path] = (),
    speed: float = 1.0,
    duration: float | None = None,
    seed: int = 0,
    block_size: int | None = None,
    threaded: bool = False,
    resumed: bool = False,
) -> Source:
    """The rig's source, or a replay of these files, not yet opened. `speed` 0 is unpaced.

    A `threaded` device goes on yielding blocks, and can be closed, even if its driver hangs.
    A `resumed` one carries on a run that has had samples, so it waits for no start trigger.
    """
    if not (speed == 0 or 1e-6 <= speed < math.inf):
        raise InputError(f"--speed is {speed:g}. Give 1 for real time, or 0 for as fast as the filters go.")
    if duration is not None and not 0 < duration <= 1e9:
        raise InputError(f"--duration is {duration:g}. Give a positive number of seconds, or leave it out.")
    playback = Playback(speed, duration, seed, block_size, resumed)
    settings, hardware = rig.spec.source, is_hardware(rig, replay)
    if replay:
        source: Source = ReplaySource(partial(rig.open_record, replay), speed, block_size)
    elif settings is None:
        raise rig.error((), f"the rig has no 'source'. Add one ({', '.join(SOURCES)}), or give --replay FILE.")
    elif hardware and speed != 1:
        raise rig.error(("source", "type"), "a device keeps its own pace. Leave --speed out, or give --replay FILE.")
    else:
        source = SOURCES[settings.type](rig, settings, playback)
    lead_time = getattr(source, "lead_time", float)
    if hardware and threaded:
        source = Threaded(source, len(rig.channels))
    return source if duration is None else Bounded(source, duration, hardware=hardware, lead_time=lead_time)


def is_hardware(rig: Rig, replay: Sequence[Path] = ()) -> bool:
    """Whether the readings can be had only once."""
    return not replay and rig.spec.source is not None and rig.spec.source.type in HARDWARE


def _replay(rig: Rig, settings: Any, playback: Playback) -> Source:
    files = [rig.resolve(file) for file in settings.files]
    return ReplaySource(partial(rig.open_record, files), playback.speed, playback.block_size)


def _simulation(rig: Rig, settings: Any, playback: Playback) -> Source:
    from shakeid.rig.simulator.record import simulated_record

    load = partial(simulated_record, rig, seed=playback.seed, duration=playback.duration)
    return ReplaySource(load, playback.speed, playback.block_size)


def _nidaqmx(rig: Rig, settings: Any, playback: Playback) -> Source:
    from daq.ni.source import NiSource

    channels = [
        _saved_channel(rig, name) if settings.task else _ni_channel(rig, name, settings.wiring) for name in rig.channels
    ]
    for first, second in itertools.combinations(channels, 2):
        if first.terminal.casefold() == second.terminal.casefold():
            message = f"channel '{first.name}' already reads {first.terminal}. Give each its own input."
            raise rig.error(("channels", second.name, "from"), message)
    options = {key: getattr(settings, key) for key in ("excitation", "settle", "server", "task")}
    return NiSource(
        channels, _asked_rate(rig), **options, resumed=playback.resumed, blame=partial(rig.error, ("source",))
    )


def _saved_channel(rig: Rig, name: str) -> "NiChannel":
    from daq.ni.channels import NiChannel

    channel = rig.spec.channels[name]
    if key := next((key for key in NI_KEYS if getattr(channel, key)), None):
        raise rig.error(("channels", name, key), "a saved task has its own. Set it in NI MAX, and remove it here.")
    scaled = "scale" in channel.model_fields_set and channel.scale != -1
    return NiChannel(name, str(channel.origin or name), (-math.inf, math.inf), unit=None if scaled else rig.units[name])


def _ni_channel(rig: Rig, name: str, usual_wiring: str | None) -> "NiChannel":
    from daq.ni.channels import Bridge, NiChannel

    channel, terminal = rig.spec.channels[name], str(rig.spec.channels[name].origin or name)
    if not re.fullmatch(r"/?[^/:,]+/[^/:,]+", terminal):
        message = "give its one input on the device, as in `from: cDAQ1Mod1/ai0`. 'shakeid devices' lists them."
        raise rig.error(("channels", name), message)
    limits = raw_limits(rig, name)
    assert limits, "an NI source always has a range"
    low, high = limits
    if bridge := channel.bridge:
        if channel.iepe or channel.wiring:
            raise rig.error(("channels", name, "bridge"), "a bridge takes neither `iepe` nor `wiring`. Remove one.")
        if "scale" not in channel.model_fields_set:
            cure = f"Give `scale`: the sensor's capacity in {rig.units[name] or 'SI'}, over its rated output in mV/V."
            raise rig.error(("channels", name), f"a bridge is read in mV/V. {cure}")
        return NiChannel(name, terminal, limits, coupling=channel.coupling, bridge=Bridge(**bridge.model_dump()))
    if channel.iepe:
        size = iepe_unit_size(rig, name)
        inside = size * (1 - 1e-6)  # so that rounding cannot carry the limits past the device's own
        return NiChannel(
            name, terminal, (low * inside, high * inside), *channel.iepe, size, channel.coupling, channel.wiring
        )
    unit = rig.units[name]
    if unit and find_unit(unit) != find_unit("V") and "scale" not in channel.model_fields_set:
        raise rig.error(
            ("channels", name),
            f"the device reads volts, and this channel is in {unit}. Give `scale` ({unit} per volt) for a sensor "
            "with its own supply, or the sensitivity of an IEPE sensor, as in `iepe: 100 mV/g`.",
        )
    return NiChannel(name, terminal, (low, high), coupling=channel.coupling, wiring=channel.wiring or usual_wiring)


def _serial(rig: Rig, settings: Any, playback: Playback) -> Source:
    from daq.serial_port.port import Port
    from daq.serial_port.source import SerialSource

    for name, channel in rig.spec.channels.items():
        if key := next((key for key in NI_KEYS if getattr(channel, key)), None):
            raise rig.error(("channels", name), f"keys such as `{key}` are for NI devices. Give `scale` instead.")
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


SOURCES = {"nidaqmx": _nidaqmx, "serial": _serial, "replay": _replay, "simulation": _simulation}
HARDWARE = ("nidaqmx", "serial")  # their readings can be had only once, so they are recorded by default


def build_recorder(
    rig: Rig,
    rate: float,
    path: Path | None = None,
    *,
    replay: Sequence[Path] = (),
    named: bool = False,
    duration: float | None = None,
) -> "Recorder | None":
    """A recorder to `path`, or to a new file if the rig records by default. `replay` and `duration` are the source's.

    A `named` one begins in mid-run with its first block, and waits for no trigger.
    """
    settings = rig.spec.recording
    by_default = is_hardware(rig, replay) if settings.enabled is None else settings.enabled and not replay
    if path is None and not by_default:
        return None
    from replay.recording.file import RecordingFile
    from replay.recording.recorder import Recorder

    if path is not None and path.suffix.lower() != ".tdms":
        raise InputError(f"{path}: recordings are TDMS files. Give a name that ends in .tdms.")
    trigger, units = None if named else _trigger(rig, rate), {name: _raw_unit(rig, name) for name in rig.channels}
    for target in numbered(path or Path(f"{new_name(rig)}.tdms")):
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
    return Recorder(file, trigger, from_zero=not named, duration=duration)


def new_name(rig: Rig, folder: Path | None = None) -> Path:
    """A name with the present time, in `folder` or else where the rig keeps its recordings."""
    folder = folder or (rig.resolve(rig.spec.recording.folder) if rig.spec.recording.folder else Path(FOLDER))
    return folder / f"{rig.source.path.stem}-{time.strftime('%Y%m%d-%H%M%S')}"


def claim_folder(name: Path) -> Path:
    """Make a folder that no other run has: `name`, with a number if that is taken."""
    with suppress(OSError):  # the recorder then fails there too, and says why
        name.parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(1):
            with suppress(FileExistsError):
                (folder := name if number == 1 else Path(f"{name}-{number}")).mkdir()
                return folder
    return name


def _raw_unit(rig: Rig, name: str) -> str:
    channel, source = rig.spec.channels[name], rig.spec.source
    if channel.bridge:
        return "mV/V"
    if abs(channel.scale) == 1 or channel.iepe:
        return rig.units[name] or ""
    return "V" if source and source.type == "nidaqmx" and not source.task else ""


def _trigger(rig: Rig, rate: float) -> "LevelTrigger | None":
    from replay.recording.recorder import BACKLOG
    from replay.recording.trigger import LevelTrigger

    if (trigger := rig.spec.recording.trigger) is None:
        return None
    if trigger.channel not in rig.channels:
        message = f"unknown channel '{trigger.channel}'. {suggest(trigger.channel, rig.channels)}"
        raise rig.error(("recording", "trigger", "channel"), message)
    if trigger.before > (most := BACKLOG / 2 / (8 * len(rig.channels) * rate)):
        raise rig.error(("recording", "trigger", "before"), f"at this rate, memory holds {most:.0f} s at the most.")
    level = trigger.level / abs(rig.spec.channels[trigger.channel].scale)
    return LevelTrigger(rig.channels.index(trigger.channel), level, trigger.before, rate)

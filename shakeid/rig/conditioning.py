"""The conditioning that a rig asks for."""

import math

from daq.conditioning import Conditioner, Treatment
from daq.units import size_in_si
from shakeid.rig import Rig
from shakeid.rig.keys.hardware import NiSource

OVERSAMPLING = 5  # the filters' least rate, in band limits: less coarsens the input, and more colours the noise
BRIDGE_RANGE = 20.0  # mV/V; within that of NI's bridge modules, and five times a load cell's output
MAX_STEP = 2000
MAX_DELAY = 10**6  # raw samples


def build_conditioner(rig: Rig, source_rate: float) -> Conditioner:
    band_limit = rig.spec.conditioning.band_limit
    step = _step(rig, source_rate)
    low, high = source_rate / MAX_STEP / 2, source_rate / step / 2
    if band_limit and not low <= band_limit < high:
        raise rig.error(
            ("conditioning", "band_limit"),
            f"with readings at {source_rate:g} Hz and filters at {source_rate / step:g} Hz, "
            f"the band limit must lie between {low:g} and {high:g} Hz. Change it, or remove it.",
        )
    treatments = []
    for name, channel in rig.spec.channels.items():
        if abs(channel.delay) * source_rate > MAX_DELAY:
            limit = f"{MAX_DELAY / source_rate:g} s at {source_rate:g} Hz"
            raise rig.error(("channels", name, "delay"), f"the delay is in seconds, and the limit is {limit}.")
        treatments.append(Treatment(name, channel.scale, raw_limits(rig, name), channel.delay, channel.hold))
    return Conditioner(treatments, source_rate, step, band_limit)


def _step(rig: Rig, source_rate: float) -> int:
    """The largest decimation that keeps the filters at or above the rate wanted of them."""
    settings = rig.spec.conditioning
    place: tuple[str, ...]
    if settings.rate:
        wanted, place = settings.rate, ("conditioning", "rate")
    elif settings.band_limit:
        wanted, place = OVERSAMPLING * settings.band_limit, ("conditioning", "band_limit")
    elif isinstance(rig.spec.source, NiSource) and rig.spec.rate:  # the device may be unable to run so slowly
        wanted, place = rig.spec.rate, ("rate",)
    else:
        return 1
    ratio = source_rate / wanted * (1 + 1e-6)  # a rate from a time column may fall a hair short
    if ratio >= MAX_STEP + 1:
        message = f"this would decimate {source_rate:g} Hz by {ratio:.0f}, and the limit is {MAX_STEP}."
        raise rig.error(place, f"{message} Raise it, or sample more slowly.")
    return max(1, math.floor(ratio))


def raw_limits(rig: Rig, name: str) -> tuple[float, float] | None:
    """Where a channel's raw readings end, if the rig tells."""
    channel, source = rig.spec.channels[name], rig.spec.source
    if channel.range or not isinstance(source, NiSource) or source.task:
        return channel.range
    if channel.bridge:
        return -BRIDGE_RANGE, BRIDGE_RANGE
    end = source.input_range / (channel.iepe.volts * iepe_unit_size(rig, name) if channel.iepe else 1)
    return -end, end


def iepe_unit_size(rig: Rig, name: str) -> float:
    """An IEPE channel's raw readings are in its `unit`. This is that unit in SI."""
    iepe, unit = rig.spec.channels[name].iepe, rig.units[name]
    assert iepe
    try:
        return size_in_si(unit, iepe.quantity) if unit else 1.0
    except ValueError:
        message = f"this sensor reads {iepe.quantity}, but the channel is in {unit}. Correct one of the two."
        raise rig.error(("channels", name, "iepe"), message) from None

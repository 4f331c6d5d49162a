"""What a rig file says of its sensors' own dynamics."""

import math
from collections.abc import Iterator

from daq.units import si_unit
from estimator.errors import ModelError, Place
from estimator.models.description import Estimated, Response
from shakeid.rig.keys.hardware import NiSource
from shakeid.rig.schema import Channel, RigFile

NI_HIGHPASS = 0.5  # Hz, of an NI 9234's AC coupling


def highpass_of(rig: RigFile, channel: Channel) -> float:
    """It comes from the rig file and not from the device, so that a recording gives the live run's estimates."""
    if channel.highpass is not None:
        return channel.highpass
    coupled = channel.coupling == "ac" or (channel.iepe is not None and channel.coupling != "dc")
    return NI_HIGHPASS if coupled and isinstance(rig.source, NiSource) and channel.input != "base_displacement" else 0.0


def response_of(rig: RigFile, name: str, quantity: str | None) -> Response:
    """`quantity` is what the channel reads, where the model tells."""
    channel, place = rig.channels[name], ("channels", name)
    if channel.geophone and quantity not in ("velocity", None):
        raise ModelError(f"a geophone reads velocity, not {quantity}. Correct one of the two.", (*place, "geophone"))
    if "delay" in channel.estimated and channel.hold:
        raise ModelError("the delay of a held input cannot be estimated. Give a number.", (*place, "delay"))
    if "scale" in channel.estimated and not channel.scale:
        where = ("parameters", channel.estimated["scale"])
        raise ModelError("a scale of 0 would erase the reading. Guess the sensor's nominal scale, such as 1.", where)
    highpass = highpass_of(rig, channel)
    if rig.rate and 2 * highpass >= rig.rate:
        raise ModelError(f"should be in Hz, and far below the rate of {rig.rate:g} Hz.", (*place, "highpass"))
    geophone = (channel.geophone.frequency, channel.geophone.damping) if channel.geophone else None
    estimated = {key: Estimated(parameter, getattr(channel, key)) for key, parameter in channel.estimated.items()}
    return Response(name, si_unit(quantity) if quantity else None, highpass, geophone, **estimated)


def sensor_values(rig: RigFile) -> Iterator[tuple[Place, float | str, str | None, float]]:
    """Where a channel may name a parameter: the place, what it holds, its unit and its least value."""
    for name, channel in rig.channels.items():
        for key, parameter in channel.estimated.items():
            yield ("channels", name, key), parameter, "s" if key == "delay" else None, -math.inf
        if channel.geophone:
            yield ("channels", name, "geophone", "frequency"), channel.geophone.frequency, "Hz", 0.0
            yield ("channels", name, "geophone", "damping"), channel.geophone.damping, None, 0.0

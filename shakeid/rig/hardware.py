"""The rig file's keys for hardware, conditioning and recording."""

from typing import Literal

from shakeid.rig.base import Section


class NiSource(Section):
    type: Literal["nidaqmx"]


class SerialSource(Section):
    type: Literal["serial"]


class HardwareChannel(Section):
    """The keys that describe a channel's sensor."""


class Conditioning(Section):
    pass


class Recording(Section):
    pass

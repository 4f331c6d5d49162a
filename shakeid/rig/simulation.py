"""The rig file's keys for the simulated table."""

from typing import Literal

from shakeid.rig.base import Section


class SimulationSource(Section):
    type: Literal["simulation"]

"""The rig file's keys for beams, trusses and load tests."""

from typing import Literal

from shakeid.rig.base import Section


class Beam(Section):
    type: Literal["beam"]


class Truss(Section):
    type: Literal["truss"]


class LoadTest(Section):
    type: str


class StructureChannel(Section):
    """The keys that place a channel on a beam or truss."""

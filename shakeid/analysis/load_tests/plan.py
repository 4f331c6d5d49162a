"""One of a rig's tests, short of its data: which channels it reads, in which units, under which loads."""

import re
from typing import NamedTuple

import numpy as np

from daq.errors import InputError, suggest
from daq.units import find_unit, si_unit, size_in_si
from estimator.errors import ModelError, Place
from estimator.estimates import Array
from estimator.updating.response import Experiment
from shakeid.analysis.load_tests.layouts import MOTIONS, Layout
from shakeid.rig.schema import Channel, RigFile
from shakeid.rig.structures import MAX_ROWS, FrequencyResponse, LoadSteps, MovingLoad

KINDS = ("receptance", "mobility", "accelerance")  # by the order of the derivative
SWEPT = {"moving_load": ("position", "m"), "load_steps": ("factor", ""), "frf": ("frequency", "Hz")}
_MAX_FORCES = 10_000_000  # rows times free motions


class Scale(NamedTuple):
    """What one unit of a reading is."""

    quantity: str
    size: float  # in SI; per N for a frequency response


def scale_of(text: str | None, per_force: bool) -> Scale | None:
    """Understands a unit such as mm or, for a frequency response, g/N and (m/s²)/kN."""
    text, force = text or "", None
    if per_force:
        if not (match := re.fullmatch(r"\s*\(?(.+?)\)?\s*/\s*\(?(\w+)\)?\s*", text)):
            return None
        text, force = match[1], find_unit(match[2])
        if force is None or force.quantity != "force":
            return None
    unit = find_unit(text)
    return unit and Scale(unit.quantity, unit.size / (force.size if force else 1.0))


class Plan:
    """It raises `ModelError`, so use it under `rig.explaining()`."""

    def __init__(self, rig: RigFile, layout: Layout, index: int) -> None:
        self.test, self.layout = rig.tests[index], layout
        self.place: Place = ("tests", index)
        self.dynamic = isinstance(self.test, FrequencyResponse)
        self.swept, self.swept_unit = SWEPT[self.test.type]
        self.channels = self._choose(rig)
        self.reading = [each.options for each in rig.reading]
        self.gauges = {name: layout.gauge(channel, ("channels", name)) for name, channel in self.channels.items()}
        if isinstance(self.test.noise, dict):
            self._check_names(self.test.noise, self.channels, "noise")

    def experiment(self, sweep: Array, quantities: list[str]) -> Experiment:
        """`sweep` holds the rows' positions, factors or frequencies; `quantities`, what each channel's data are."""
        test, gauges = self.test, list(self.gauges.values())
        if len(sweep) > (limit := min(MAX_ROWS, _MAX_FORCES // self.layout.structure.size)):
            cure = "Narrow its 'band'." if self.dynamic else "Average neighbouring rows."
            raise ModelError(f"it has {len(sweep):,} rows; the limit for this model is {limit:,}. {cure}", self.place)
        sensors, rigidities = np.array([g.vector for g in gauges]), tuple(g.rigidity for g in gauges)

        def local(x: Array) -> Array:
            return np.array([gauge.local(x) for gauge in gauges])

        if isinstance(test, MovingLoad):
            _, forces_at = self.layout.track(test, self.place)
            forces, near = np.zeros((len(sweep), sensors.shape[1])), np.zeros((len(gauges), len(sweep)))
            for axle in test.axles:
                forces += axle.load * forces_at(sweep - axle.behind)
                near += axle.load * local(sweep - axle.behind)
            return Experiment(sensors, forces, near, rigidities)
        if isinstance(test, LoadSteps):
            points = [self.layout.load(load, (*self.place, "loads", i)) for i, load in enumerate(test.loads)]
            (vectors, xs), sizes = map(np.array, zip(*points, strict=True)), np.array([p.load for p in test.loads])
            return Experiment(sensors, np.outer(sweep, sizes @ vectors), np.outer(local(xs) @ sizes, sweep), rigidities)
        vector, x = self.layout.load(test.force, (*self.place, "force"))
        if not vector.any():
            raise ModelError("this force acts on a fixed support, so nothing moves. Move it.", (*self.place, "force"))
        if not self.layout.structure.has_mass:
            raise ModelError("a frequency response needs inertia. Give the model its 'mass'.", self.place)
        orders = tuple(MOTIONS.index(quantity) if quantity in MOTIONS else 0 for quantity in quantities)
        return Experiment(sensors, vector[None], local(np.array([x])), rigidities, 2 * np.pi * sweep, orders)

    def stated(self, name: str) -> Scale:
        """The unit that the rig file gives a channel's readings and noise in, in this test."""
        test, own, unit = self.test, self.gauges[name].quantity, self.channels[name].unit
        try:
            scale = Scale(own, size_in_si(unit, own) if unit else 1.0)
        except InputError as error:
            raise ModelError(str(error), ("channels", name, "unit")) from None
        if not isinstance(test, FrequencyResponse):
            return scale
        if test.unit:
            found = scale_of(test.unit, per_force=True)
            if found is None or not self.allows(name, found.quantity):
                example = f"({si_unit(self.quantity(name))})/N"
                message = f"'{test.unit}' does not fit '{name}'. Write its response per force, such as {example}."
                raise ModelError(message, (*self.place, "unit"))
            return found
        if self.quantity(name) != own and unit and own == "acceleration":
            message = f"'{name}' is in {unit}, which is no unit of {test.kind}. Add this test's 'unit', such as mm/N."
            raise ModelError(message, (*self.place, "kind"))
        return scale._replace(quantity=self.quantity(name))

    def quantity(self, name: str) -> str:
        """What the channel's data are in this test, unless their unit says otherwise."""
        own = self.gauges[name].quantity
        if isinstance(self.test, FrequencyResponse) and self.test.kind and own in MOTIONS:
            return MOTIONS[KINDS.index(self.test.kind)]
        return own

    def allows(self, name: str, quantity: str) -> bool:
        """Where `kind` is left out, a unit may say that a motion's response is any of the three."""
        open_ = isinstance(self.test, FrequencyResponse) and self.test.kind is None
        return quantity == self.quantity(name) or (open_ and {quantity, self.quantity(name)} <= set(MOTIONS))

    def gain(self, name: str) -> float:
        """From a number in the file to the `stated` unit. A test's own `unit` says that the file is calibrated."""
        scale = self.channels[name].scale
        return float(np.sign(scale)) if getattr(self.test, "unit", None) else scale

    def noise(self, name: str) -> float:
        """In SI, or NaN. A channel's own `noise` is that of one reading, so it says nothing of a spectrum."""
        given = self.test.noise.get(name) if isinstance(self.test.noise, dict) else self.test.noise
        if given is None and not self.dynamic:
            given = self.channels[name].noise
        return given * self.stated(name).size if given else np.nan

    def offset(self, name: str) -> float:
        """In SI."""
        return 0.0 if self.dynamic else (self.channels[name].offset or 0.0) * self.stated(name).size

    def _choose(self, rig: RigFile) -> dict[str, Channel]:
        """The test's own list, or else every channel that can tell something in it."""
        blind = {"base_shear"} if self.dynamic else {"base_shear", "velocity", "relative_velocity", "acceleration"}
        usable = {name: c for name, c in rig.channels.items() if c.measures is not None and c.measures not in blind}
        if not usable:
            needed = "a motion" if self.dynamic else "a deflection"
            raise ModelError(f"no channel measures anything in this test. Add one that measures {needed}.", self.place)
        self._check_names(self.test.channels or {}, usable, "channels")
        for name in self.test.channels or usable:
            for key in usable[name].estimated:
                raise ModelError(f"load tests cannot estimate a {key}. Give a number.", ("channels", name, key))
        return {name: usable[name] for name in self.test.channels or usable}

    def _check_names(self, names: dict, known: dict[str, Channel], key: str) -> None:
        for name in names:
            if name not in known:
                message = f"'{name}' is not a channel that this test can read. {suggest(name, known)}"
                raise ModelError(message, (*self.place, key, name))

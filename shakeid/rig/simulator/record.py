"""The record that a rig's own model would give on a simulated table."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daq.blocks import Block
from daq.errors import InputError, suggest
from estimator.compiler.cache import load
from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array
from estimator.models.schemes import check_scheme
from estimator.simulation.distortion import Distortion
from estimator.simulation.sensors import Sensors
from estimator.simulation.table import MOST_SUBSTEPS, Table
from shakeid.rig import Rig
from shakeid.rig.conditioning import MAX_DELAY
from shakeid.rig.keys.simulation import MAX_SECONDS, SimulationSource
from shakeid.rig.simulator import flaws
from shakeid.rig.simulator.motions import Context, build_motions
from shakeid.rig.simulator.schedule import plan_damage, plan_faults, samples_of

ENDLESS = 2**62  # samples
USUAL_PERIODS = 50  # of the slowest mode: how long a motion with no end runs, where an end is needed
PILOT_SAMPLES = 1024
SAMPLES_PER_CYCLE = 25  # of the fastest mode, when the rig gives no rate
PROCESS_STREAM, NOISE_STREAM, OFFSET_STREAM = 2, 3, 4


class Simulated(NamedTuple):
    """Consecutive samples, with the truth behind them."""

    first: int
    readings: Array  # (samples, channels), raw; NaN throughout a gap
    truth: Array  # (samples, names) in SI: the states, the parameters and the virtual channels


@dataclasses.dataclass(frozen=True)
class SimulatedRecord:
    """A `replay.record.Record`. Every pass over it gives the same bits."""

    rig: Rig
    played: Rig  # the same, with sensors on its virtual channels too
    table: Table
    distortion: Distortion
    sensors: Sensors
    gaps: list[tuple[int, int]]
    samples: int  # ENDLESS if nothing ends it
    seed: int
    notes: list[str]
    baselines = ()

    @property
    def rate(self) -> float:
        return self.table.rate

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.played.model.names, *self.rig.spec.virtual)

    def pieces(self) -> Iterator[Simulated]:
        """The record from its start, some hundreds of samples at a time."""
        model, channels = self.played.model, self.played.spec.channels.values()
        order = np.argsort([sensor.column for sensor in model.sensors])
        sizes = np.array([sensor.size for sensor in model.sensors])[order] * [channel.scale for channel in channels]
        low, high = np.transpose([channel.range or (-math.inf, math.inf) for channel in channels])
        real = len(self.rig.channels)
        rng = np.random.default_rng([self.seed, NOISE_STREAM])
        own = [self.table.numeric.model.names.index(state.name) for state in model.states]  # flaws may add others
        stretches, again = itertools.tee(self.table.stretches(self.samples))
        distorted = self.distortion.applied(stretch.signals for stretch in again)
        with self.rig.explaining():
            for (first, states, parameters, true), signals in zip(stretches, distorted, strict=True):
                readings = np.clip(self.sensors.read(first, signals, rng)[:, order] / sizes, low, high)
                for start, stop in self.gaps:
                    readings[max(start - first, 0) : max(stop - first, 0)] = np.nan
                truth = np.hstack([states[:, own], parameters[:, : len(model.parameters)], true[:, order[real:]]])
                yield Simulated(first, readings[:, :real], truth)

    def whole(self) -> Simulated:
        """All of a record that ends, in memory."""
        if self.samples == ENDLESS:
            raise ValueError("This record has no end. Give it a duration.")
        _, readings, truth = zip(*self.pieces(), strict=True)
        return Simulated(0, np.concatenate(readings), np.concatenate(truth))

    def blocks(self, size: int) -> Iterator[Block]:
        position = 0
        for piece in self.pieces():
            for start, stop in self.between_gaps(piece):
                for at in range(start, stop, size):
                    yield Block(piece.first + at, piece.readings[at : min(at + size, stop)])
                position = piece.first + stop
        if position < self.samples:
            yield Block(self.samples, piece.readings[:0])

    def between_gaps(self, piece: Simulated) -> list[tuple[int, int]]:
        """The runs of a piece's rows that were sampled."""
        kept = np.ones(len(piece.readings), dtype=int)
        for start, stop in self.gaps:
            kept[max(start - piece.first, 0) : max(stop - piece.first, 0)] = 0
        edges = np.flatnonzero(np.diff(kept, prepend=0, append=0)).tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))


def simulated_record(
    rig: Rig, *, seed: int = 0, duration: float | None = None, finite: bool = False
) -> SimulatedRecord:
    """The rig's raw readings on the simulated table, with its kernels compiled.

    It lasts `duration`, or the source's, or until the motions end. If they never do, it is endless unless `finite`.
    """
    if duration is not None and not 0 < duration <= MAX_SECONDS:
        raise InputError(f"The duration is {duration:g}. Give a positive number of seconds, up to {MAX_SECONDS:g}.")
    given, own_rig, rig = rig.spec.source, rig, rig.with_sensors(rig.spec.virtual)
    source = given if isinstance(given, SimulationSource) else SimulationSource(type="simulation")
    with rig.explaining():
        table, period = _table(rig, source, seed)
        ends = [motion.duration for motion in table.motions if motion.duration]
        shaking = max(ends, default=math.inf)
        usual = (
            shaking if shaking < math.inf else USUAL_PERIODS * period + max((m.ramp for m in table.motions), default=0)
        )
        own = source.duration or source.rest + (usual if finite else shaking)
        # The default noise must not depend on the `duration` asked for, so a shorter record is the start of a longer.
        rms = _pilot(table, min(usual, own - source.rest) if own > source.rest else usual)
    duration = duration or own
    samples = ENDLESS if duration == math.inf else max(1, math.ceil(duration * table.rate - 1e-6))
    gaps = [samples_of(fault, table.rate) for fault in source.faults if fault.type == "gap"]
    notes = [
        f"The simulated {name} is {unknown.simulated:g}, the middle of its prior, because it has no 'truth'."
        for name, unknown in rig.spec.parameters.items()
        if unknown.truth is None
    ]
    sensors = (
        flaws.distortion(rig, source.flaws, table.rate, period, seed),
        _sensors(rig, source, table.rate, rms, seed),
    )
    return SimulatedRecord(own_rig, rig, table, *sensors, gaps, samples, seed, notes)


def _table(rig: Rig, source: SimulationSource, seed: int) -> tuple[Table, float]:
    """The table, and the period of the guessed model's slowest mode."""
    states = [state.name for state in rig.model.states]
    for name in source.initial.keys() - states:
        raise rig.error(("source", "initial", name), f"'{name}' is not a state. {suggest(name, states)}")
    model, truth, changes = plan_damage(flaws.flawed_structure(rig, source.flaws, seed), source.damage)
    numeric = NumericModel(model)
    check_scheme(model, source.scheme, ("source", "scheme"))
    load(model, "simulate", source.scheme)
    period = numeric.slowest_period(numeric.at_rest()) or 1.0
    fastest = max(numeric.poles(numeric.at_rest()).max() / (2 * np.pi), 1 / period)
    rate = rig.spec.rate or _round_up(SAMPLES_PER_CYCLE * fastest)
    delays = np.array([rig.spec.channels[sensor.name].delay for sensor in model.sensors])
    delays += flaws.spread(source.flaws.lag, len(delays), seed, 2)
    if np.abs(delays).max() * rate > MAX_DELAY:
        name = model.sensors[np.abs(delays).argmax()].name
        raise rig.error(("channels", name, "delay"), f"the delay is in seconds, and the limit is {MAX_DELAY / rate:g}.")
    motions = build_motions(rig, source, Context(rate, (1 / period, fastest), seed))
    initial = np.array([source.initial.get(state.name, 0.0) for state in model.states])
    stream = (seed, PROCESS_STREAM)
    table = Table(
        numeric, rate, truth, motions, initial, delays, stream, source.rest, changes, source.substeps, source.scheme
    )
    if table.substeps_for(truth, initial) > 10 * MOST_SUBSTEPS:
        message = f"the true model moves far too fast to simulate at {rate:g} Hz."
        raise rig.error(("rate",), f"{message} Raise 'rate', or check the model's values and their units.")
    return table, period


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value)


def _pilot(table: Table, span: float) -> Array:
    """Each sensor's rms over `span` seconds of shaking the healthy structure, from a short run at a low rate."""
    pilot = dataclasses.replace(table, rest=0.0, changes=(), delays=0 * table.delays, substeps=None)
    slow = dataclasses.replace(pilot, rate=PILOT_SAMPLES / span)
    if slow.rate < table.rate:
        excess = max(slow.substeps_for(slow.parameters, slow.initial) / (MOST_SUBSTEPS / 10), 1)
        pilot = dataclasses.replace(slow, rate=min(slow.rate * excess, table.rate))
    samples = min(math.ceil(span * pilot.rate), 8 * PILOT_SAMPLES)
    return np.sqrt(np.mean(np.concatenate([part.signals for part in pilot.stretches(samples)]) ** 2, axis=0))


def _sensors(rig: Rig, source: SimulationSource, rate: float, rms: Array, seed: int) -> Sensors:
    for name in source.sensors.keys() - rig.channels:
        raise rig.error(("source", "sensors", name), f"unknown channel '{name}'. {suggest(name, rig.channels)}")
    noise = source.noise_share * rms
    offsets = source.offset_share * rms * np.random.default_rng([seed, OFFSET_STREAM]).uniform(-1, 1, len(rms))
    for j, sensor in enumerate(rig.model.sensors):
        for settings in (rig.spec.channels[sensor.name], source.sensors.get(sensor.name)):
            if settings and settings.noise is not None:
                noise[j] = settings.noise * sensor.size
            if settings and settings.offset is not None:
                offsets[j] = settings.offset * sensor.size
    shares = [(rig.spec.channels[sensor.name].rate or rate) / rate for sensor in rig.model.sensors]
    return Sensors(offsets, noise, plan_faults(rig, source.faults, rate, rms), shares)

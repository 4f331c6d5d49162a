"""The motions that a rig asks of the simulated table."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from daq.errors import InputError, suggest
from daq.units import find_unit, size_in_si
from estimator.errors import Place
from estimator.models.description import Sensor
from estimator.simulation import motions
from estimator.simulation.motions import STILL, Motion
from shakeid.rig import Rig
from shakeid.rig.dynamics import quantity_of
from shakeid.rig.keys.simulation import Earthquake, Harmonic, Noise, Programme, Recorded, SimulationSource, Sweep
from shakeid.rig.schema import ElementModel, ShearFrame

if TYPE_CHECKING:
    from replay.table import Signal

GENTLE = 0.5  # m/s² rms: the default shaking
STROKE = 0.01  # m rms: the default displacement of an element, which any actuator can play
TOP_SHARE = 0.2  # of the sample rate: where a default band ends at the latest
MOTION_STREAM = 1


class Context(NamedTuple):
    """What the motions' defaults rest on."""

    rate: float
    modes: tuple[float, float]  # Hz: the guessed model's slowest and fastest
    seed: int


def build_motions(rig: Rig, source: SimulationSource, context: Context) -> list[Motion]:
    """One motion per input, in SI."""
    names = [sensor.name for sensor in rig.model.inputs]
    if source.motion and not names:
        raise rig.error(("source", "motion"), "no channel is an 'input', so nothing can move. Add one, or remove this.")
    for name in source.motions.keys() - names:
        raise rig.error(("source", "motions", name), f"'{name}' is not an input channel. {suggest(name, names)}")
    built = []
    for index, sensor in enumerate(rig.model.inputs):
        place: Place = ("source", "motions", sensor.name) if sensor.name in source.motions else ("source", "motion")
        settings = source.motions.get(sensor.name) or source.motion or (None if source.motions else Noise(type="noise"))
        seed = context.seed, MOTION_STREAM, index
        motion = _motion(rig, settings, sensor, context, seed, place) if settings else STILL
        if not isinstance(settings, Recorded) and motion.top > context.rate / 2:
            message = f"it reaches {motion.top:g} Hz, which readings at {context.rate:g} Hz cannot show."
            raise rig.error(place, f"{message} Keep it below {context.rate / 2:g} Hz, or raise 'rate'.")
        built.append(motion)
    return built


def _motion(rig: Rig, given: Any, sensor: Sensor, context: Context, seed: tuple[int, ...], place: Place) -> Motion:
    size, ceiling = sensor.size, TOP_SHARE * context.rate
    if (own_seed := getattr(given, "seed", None)) is not None:
        seed = own_seed, *seed[1:]
    match given:
        case Harmonic(amplitude=amplitude, frequency=frequencies, phase=phase):
            amplitudes, phases = (np.resize(values, len(frequencies)) for values in (amplitude, phase))
            shape = motions.harmonic(list(size * amplitudes), frequencies, list(np.radians(phases)))
            return Motion(shape, max(frequencies), given.duration or math.inf, given.ramp)
        case Programme(motions=parts):
            built = [
                _motion(rig, part, sensor, context, (*seed, n), (*place, "motions", n)) for n, part in enumerate(parts)
            ]
            return motions.one_after_another(built)
        case Sweep(band=band):
            shape = motions.sweep(size * given.amplitude, *band, given.duration, given.spacing == "log")
            return Motion(shape, max(band), given.duration, given.ramp)
        case Noise():
            top = min(1.3 * context.modes[1], ceiling)
            low, high = given.band or (0.25 * min(context.modes[0], top), top)
            rms = _gentle(rig, sensor, low, high) if given.rms is None else size * given.rms
            ramp = 10 / high if given.ramp is None else given.ramp
            return Motion(motions.band_noise(rms, low, high, seed), high, given.duration or math.inf, ramp)
        case Earthquake(duration=duration, frequency=frequency):
            top = min(10 * frequency, ceiling)
            low, high = given.band or (0.01 * top, top)
            if duration * high > 2e5:
                raise rig.error(place, "an earthquake holds 200 000 cycles at the most. Shorten it, or lower its band.")
            shape = motions.earthquake(size * given.peak, duration, frequency, given.damping, low, high, seed)
            return Motion(shape, high, duration)
    return _recorded(rig, given, sensor, place)


def _gentle(rig: Rig, sensor: Sensor, low: float, high: float) -> float:
    """The rms, in SI, of this input when it accelerates the structure gently."""
    model, channel = rig.spec.model, rig.spec.channels[sensor.name]
    if linear := rig.linear:  # a force gives the mass that it acts on the same gentle acceleration
        tap, mass = linear.tap(sensor.name), linear.system.at(linear.guess)[1]
        return GENTLE * (mass.diagonal().max() / abs(tap.weights).max() if tap.kind == "force" else 1.0)
    if isinstance(model, ElementModel):
        return _stroke(rig, model)
    if not isinstance(model, ShearFrame):
        return sensor.size
    if channel.input == "force":
        return GENTLE * _guess(rig, model.storeys[(channel.floor or 1) - 1].mass)
    order = {"base_velocity": 1, "base_displacement": 2}.get(channel.input or "", 0)
    return GENTLE / math.sqrt(np.mean((2 * np.pi * np.linspace(low, high)) ** (2 * order)))


def _stroke(rig: Rig, model: ElementModel) -> float:
    """An rms of one yield drift takes an element to about three, which shows its strength and its hardening."""
    if not (model.yields and model.spring):
        return STROKE
    force, spring = (_guess(rig, value) for value in (model.yields.force, model.spring))
    return force / spring


def _guess(rig: Rig, value: float | str) -> float:
    return rig.spec.parameters[value].moments[0] if isinstance(value, str) else value


def _recorded(rig: Rig, given: Recorded, sensor: Sensor, place: Place) -> Motion:
    signal = _column(rig, given, sensor.name, place)
    if (rate := given.rate or signal.rate) is None:
        raise rig.error(place, f"{given.file} has no even clock. Give the motion a 'rate', in Hz.")
    values = np.asarray(signal.values)
    if len(values) < 2 or np.iscomplexobj(values) or not np.isfinite(values).all():
        raise rig.error(
            place, f"'{signal.name}' in {given.file} needs a real number in every row, and two rows or more."
        )
    size = sensor.size
    if signal.unit and find_unit(signal.unit):
        try:
            size = size_in_si(signal.unit, quantity_of(rig.spec, rig.spec.channels[sensor.name]))
        except InputError as error:
            raise rig.error(place, f"'{signal.name}' in {given.file} does not suit this input: {error}") from None
    # The curve is a cubic between samples, so a few steps for each are enough.
    return Motion(motions.tabulated(values * size * given.scale, rate), rate / 20, (len(values) - 1) / rate, given.ramp)


def _column(rig: Rig, given: Recorded, channel: str, place: Place) -> "Signal":
    from replay.channels.assembly import read_signals

    try:
        signals = [signal for signal in read_signals(rig.resolve(given.file)) if not signal.is_clock]
    except InputError as error:
        raise rig.error((*place, "file"), str(error)) from None
    if given.origin is None and len(signals) == 1:
        return signals[0]
    wanted = channel if given.origin is None else given.origin
    for signal in signals:
        if wanted in (signal.name, signal.column):
            return signal
    hint = suggest(str(wanted), [signal.name for signal in signals])
    raise rig.error((*place, "from"), f"{given.file} has no signal '{wanted}'. Name one with 'from'. {hint}")

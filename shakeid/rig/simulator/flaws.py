"""A simulated specimen that is not the rig's model, as no real one is."""

import numpy as np

from estimator.estimates import Array
from estimator.simulation.distortion import Distortion
from shakeid.rig import Rig
from shakeid.rig.keys.laws import BoucWen
from shakeid.rig.keys.simulation import NAMED_FLAWS, Flaws
from shakeid.rig.schema import ShearFrame, Unknown

FLAW_STREAM = 5
TWIST_FREQUENCY = 1.85  # times the slowest mode's, which puts it between a frame's first two


def spread(size: float, count: int, seed: int, which: int) -> Array:
    """Even steps from −`size` to `size`, in a random order."""
    return size * np.random.default_rng([seed, FLAW_STREAM, which]).permutation(np.linspace(-1, 1, count))


def flawed_structure(rig: Rig, flaws: Flaws, seed: int) -> Rig:
    """The rig with the masses, joints and slip that its frame really has."""
    if not (flaws.mass or flaws.beams or flaws.slip):
        return rig
    frame, unknowns = rig.spec.model, dict(rig.spec.parameters)
    if not isinstance(frame, ShearFrame):
        if flaws in NAMED_FLAWS.values():
            return rig
        message = "only a shear frame takes 'mass', 'beams' and 'slip'. Give the other flaws, such as {gain: 0.02}."
        raise rig.error(("source", "flaws"), message)
    storeys, usual_height = [], max(storey.height or 0.0 for storey in frame.storeys) or 1.0
    for storey, error in zip(frame.storeys, spread(flaws.mass, len(frame.storeys), seed, 0).tolist(), strict=True):
        spring, changed = _true(storey.spring, unknowns), dict[str, object]()
        changed["height"] = storey.height or usual_height
        if not isinstance(storey.mass, str):  # the filter finds an unknown one for itself
            changed["mass"] = storey.mass * (1 + error)
        if flaws.beams and spring > 0 and storey.beam is None:
            changed["beam"] = spring * (storey.height or usual_height) ** 2 / (2 * flaws.beams)
        if flaws.slip and spring > 0 and storey.bouc_wen is None:  # Dahl's friction is this case of Bouc and Wen's law
            changed["bouc_wen"] = BoucWen(stiffness=flaws.slip * spring, beta=0.0, gamma=1 / flaws.slip_at)
        storeys.append(storey.model_copy(update=changed))
    return rig.with_model(frame.model_copy(update={"storeys": storeys}))


def distortion(rig: Rig, flaws: Flaws, rate: float, period: float, seed: int) -> Distortion:
    """What the sensors make of the true signals. `period` is the slowest mode's."""
    channels = [rig.spec.channels[sensor.name] for sensor in rig.model.sensors]
    base = next((j for j, channel in enumerate(channels) if channel.input == "base_acceleration"), None)
    top = max((channel.floor or 1 for channel in channels), default=1)
    heights = np.array([(c.floor or 1) / top * (c.measures == "acceleration" and base is not None) for c in channels])
    kinds = [channel.input or channel.measures or "" for channel in channels]
    coupled = np.array(
        [kind.endswith("acceleration") and not c.highpass for kind, c in zip(kinds, channels, strict=True)]
    )
    return Distortion(
        gains=1 + spread(flaws.gain, len(channels), seed, 1),
        corners=coupled * 2 * np.pi * flaws.highpass / rate,
        twists=flaws.twist * np.sqrt(heights),
        twist_angle=2 * np.pi * TWIST_FREQUENCY / (period * rate),
        base=base or 0,
    )


def _true(value: float | str | None, unknowns: dict[str, Unknown]) -> float:
    return unknowns[value].simulated if isinstance(value, str) else value or 0.0

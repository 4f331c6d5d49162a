"""Peaks that are no modes: steady tones, and the harmonics that a nonlinear specimen makes of its own modes."""

from itertools import combinations_with_replacement

import numpy as np

from estimator.estimates import TINY
from estimator.modal.bands import Record
from estimator.modal.peaks import Lines
from estimator.modal.poles import STRONG, Pole

PROVEN = 3.0  # sds of damping
PLAIN = 30.0  # sds of damping, which no machine's wandering gives
SLIGHT = 0.002  # structures seldom have less damping
MAINS = (50.0, 60.0)  # Hz
MAINS_ERROR = 0.004  # of the frequency
HUM = 20  # multiples; above them, too many frequencies lie near one by chance
RAYLEIGH = 0.52  # the sd of the envelope of a mode that noise drives, over its mean
RIPPLE = 0.12  # the same for a tone, which may start and stop
RUNNING = 0.24  # the upper two thirds of a mode's envelope vary by more, and a strong tone's by less
ENVELOPE_LINES = 24  # on either side: enough to follow a start or a stop
FAINT = 0.01  # a harmonic's energy over that of the mode that makes it
FAINTER = 0.003  # the same for sums and differences, of which there are many to match by chance
LOCKED = 0.4  # coherence of a harmonic's phase with that of its modes
LOOSELY = 0.1  # which will do for a fainter one at a whole multiple
DISTINCT = 15.0  # sds from a multiple: modes that one blow set going keep step for a while, but at their own frequency
HIGHEST = 9  # harmonic


def is_hum(pole: Pole) -> bool:
    """Whether it is at a multiple of the mains frequency, and does not plainly ring down."""
    errors = (abs(pole.frequency / (mains * np.clip(round(pole.frequency / mains), 1, HUM)) - 1) for mains in MAINS)
    slight = SLIGHT if -pole.s.real < PROVEN * pole.decay_sd else SLIGHT / 2
    return bool(min(errors) < MAINS_ERROR and pole.damping < slight and -pole.s.real < PLAIN * pole.decay_sd)


def is_tone(record: Record, pole: Pole) -> bool:
    """Whether a peak in the responses neither dies away nor comes and goes, as that of a machine does not."""
    decay, sd = -pole.s.real * record.duration, pole.decay_sd * record.duration  # time constants in the record
    if PROVEN * sd < decay < 2 or decay > PLAIN * sd:
        return False  # a ring-down
    if decay <= 0 or decay + 2 * sd < 1:
        return True
    lines = record.responses
    reach = max(lines.reach(pole), ENVELOPE_LINES)
    envelope = np.abs(lines.motion(pole, 4 * reach, reach=reach))
    ends = len(envelope) // 20  # they ripple
    envelope = envelope[ends:-ends]
    if (decay > PROVEN * sd and pole.damping > SLIGHT) or (pole.damping > 2 * SLIGHT and decay > 2):
        # A machine whose speed wanders seems damped, but its envelope is steadier than chance allows.
        return bool(
            envelope.std() < np.clip(RAYLEIGH * (1 - 3 / decay**0.5), RIPPLE / 2, RAYLEIGH * 0.6) * envelope.mean()
        )
    at, width = lines.peak(pole)
    beyond = np.vstack([lines.between(at - 2 * reach, at - reach), lines.between(at + reach, at + 2 * reach)])
    floor = np.median(np.abs(beyond @ pole.shape.conj()) ** 2) / np.log(2) if len(beyond) else 0.0
    noise = reach * floor / (np.sum(np.abs(lines.between(at - reach, at + reach) @ pole.shape.conj()) ** 2) + TINY)
    if decay > (PROVEN + 1) * sd:
        noise = max(noise - width * reach / (np.pi * (1.5 * reach) ** 2), 0)  # less the mode's own skirts
    running = envelope[envelope >= envelope.max() / 3]
    steady = np.hypot(RIPPLE, 1.3 * noise**0.5)
    if pole.energy > STRONG and envelope.std() > 0.8 * RAYLEIGH * envelope.mean():  # its own bursts passed for noise
        steady = min(steady, RUNNING)
    return bool(running.std() < steady * running.mean())


def is_harmonic(record: Record, pole: Pole, modes: list[Pole]) -> bool:
    """Whether it keeps step with a power or a product of much stronger modes."""
    scales = record.scales[record.inputs :] / record.scales[record.inputs :].max()

    def faint(mode: Pole) -> bool:
        """Also in the channels' own units: a sensor that tilts as it swings has little but the harmonic on one axis."""
        own, other = (np.linalg.norm(one.shape * scales) ** 2 / np.linalg.norm(one.shape) ** 2 for one in (pole, mode))
        return bool(pole.energy < FAINT * mode.energy or pole.energy * own < FAINT * mode.energy * other)

    strong = sorted(modes, key=lambda mode: -mode.energy)[:3]
    products = [[(mode, 1)] * n for mode in strong if faint(mode) for n in range(2, HIGHEST + 1)]
    strong = [mode for mode in strong if mode.energy > 10 * pole.energy]
    signed = [(mode, sign) for mode in strong for sign in (1, -1)]
    for count in (2, 3):
        mixed = combinations_with_replacement(signed, count)
        products += [list(some) for some in mixed if pole.energy < FAINTER * some[0][0].energy]
    return any(_locked(record.responses, pole, product) for product in products)


def _locked(lines: Lines, pole: Pole, product: list[tuple[Pole, int]]) -> bool:
    width = pole.half_width + sum(mode.half_width for mode, _ in product) + lines.spacing
    sd = np.hypot(pole.omega_sd, sum(mode.omega_sd for mode, _ in product)) / (2 * np.pi)
    if abs(sum(sign * mode.centre for mode, sign in product) - pole.centre) > min(width, DISTINCT * sd):
        return False
    count = 2 * (lines.reach(pole) + sum(lines.reach(mode) for mode, _ in product))
    phase = sum(sign * np.angle(lines.motion(mode, count)) for mode, sign in product)
    shift = round(lines.peak(pole)[0]) - sum(sign * round(lines.peak(mode)[0]) for mode, sign in product)
    own = lines.motion(pole, count, shift)
    locked = abs(np.sum(np.abs(own) * own * np.exp(-1j * phase)) / np.vdot(own, own)) ** 2
    multiple = all(mode is product[0][0] and sign > 0 for mode, sign in product)
    return bool(locked > (LOOSELY if multiple and pole.energy < FAINTER * product[0][0].energy else LOCKED))

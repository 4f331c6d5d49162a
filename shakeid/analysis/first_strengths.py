"""First guesses for a draft rig whose record shows yielding, from its storeys' loops. No filter is compiled."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from estimator.estimates import Array
from estimator.tuning.history import Conversion
from estimator.tuning.motion_record import Window
from estimator.yielding.episode import STEADY
from estimator.yielding.loops import Gauges
from estimator.yielding.monitor import YieldMonitor
from shakeid.analysis.first_guesses import DAMPING, UNEVEN, Guess
from shakeid.rig import load_rig

BEFORE = 1000  # periods that are searched, up to the largest shear
FEWEST = 8  # samples in a period
HARDENING = (0.02, 0.5)  # the least and the most that is guessed


def with_strengths(guess: Guess, rows: Array, units: Sequence[str | None], rate: float) -> Guess:
    """`rows` are accelerations: the table's, and then each floor's from the bottom up."""
    floors, period = len(guess.springs), rate / guess.frequency
    if period < FEWEST:
        return guess
    channels: list[dict[str, object]] = [{"input": "base_acceleration"}]
    channels += [{"measures": "acceleration", "floor": n + 1} for n in range(floors)]
    model = load_rig(
        {
            "model": {"type": "shear_frame", "storeys": [{"mass": 1.0, "spring": float(k)} for k in guess.springs]},
            "channels": {f"a{n}": keys | {"unit": units[n] or "m/s^2"} for n, keys in enumerate(channels)},
        }
    ).model
    monitor = YieldMonitor(model, rate)
    monitor.gauges = _gauges(guess.springs)
    springs = _follow(monitor, rows, Conversion(model), rate, period)
    springs = np.where(np.isnan(springs), guess.springs, springs)
    # Loops so far from the modes are a faulty sensor's.
    if not monitor.pasts or np.abs(np.log(springs / guess.springs))[list(monitor.pasts)].max() > np.log(UNEVEN):
        return guess
    backbones = {storey + 1: past.backbone for storey, past in sorted(monitor.pasts.items())}
    return guess._replace(
        springs=springs,
        damping=min(guess.damping, DAMPING),  # what was measured includes the yielding
        basis="the loops of the gentle motion before the record's yielding",
        strengths={storey: backbone.strength for storey, backbone in backbones.items()},
        hardening=float(np.clip(np.median([backbone.hardening for backbone in backbones.values()]), *HARDENING)),
    )


def _gauges(springs: Array) -> Gauges:
    """For floors of 1 kg, a storey's shear is minus the sum of the accelerations above it."""
    n = len(springs)
    shear, drift = -np.triu(np.ones((n, n + 1)), 1), np.diff(np.eye(n + 1), axis=0)
    static, alone = np.zeros(n, bool), np.ones(n, bool)
    return Gauges(list(range(n)), shear, drift, 0 * drift, static, alone, springs, np.empty(0), np.full(n + 1, 2))


def _follow(monitor: YieldMonitor, rows: Array, in_si: Conversion, rate: float, period: float) -> Array:
    """Shows the monitor a period at a time, as a filter does. Returns the stiffnesses before the first yielding."""
    shear, step = in_si(rows)[:, 1:].sum(axis=1), round(period)
    shear = shear[known := np.flatnonzero(np.isfinite(shear))]
    largest = int(known[np.abs(shear - np.median(shear)).argmax()]) if len(known) else 0
    rows = rows[max(largest - BEFORE * step, 0) : largest + 2 * STEADY * step]
    springs = np.full(rows.shape[1] - 1, np.nan)
    for end in range(step, len(rows) + 1, step):
        monitor.weigh(in_si(rows[end - step : end]))
        if episode := monitor.episode:
            episode.add(rows[episode.end : end])
            episode.look()
        else:
            episode = monitor.begin(partial(Window, rows[:end], 1, rate, end, end, in_si), period, None)
        if episode:
            springs = np.where(np.isnan(springs), episode.stiffness, springs)
            monitor.news(end / rate)
            if episode.is_over:
                monitor.finish()
    return springs

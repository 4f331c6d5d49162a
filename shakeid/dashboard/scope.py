"""What the page shows of the readings alone, for every rig: levels, spectra and measured modes."""

from typing import TypedDict

import numpy as np

from estimator.estimates import Array
from estimator.signals.spectra import density
from shakeid.dashboard.state import Measured, Run
from shakeid.dashboard.status import Tone, plus_minus
from shakeid.output.report.style import typeset

LEVEL_SECONDS = 2.0  # for which a peak stays on view
HIGH = 0.8  # of the range
SPECTRUM_SECONDS = 16.0
MOST_NUMBERS = 2**18  # of one analysis, which bounds its time
FEWEST = 64  # samples
LINES = 400  # about one for each pixel or two


class Level(TypedDict):
    text: str
    share: float | None  # of the range; None if the rig does not give one
    tone: Tone


def clips(run: Run, name: str, values: Array) -> bool:
    """The conditioning has made clipped readings missing ones, and raised an event that names the channel."""
    told = (event.type == "clipping" and f"'{name}'" in event.message for event in run.events)
    return bool(np.isnan(values).any()) and any(told)


def level(run: Run, name: str) -> Level:
    channel, samples = run.meta.channels[name], run.samples
    values = samples.recent([name], samples.end - LEVEL_SECONDS)[:, 1]
    if clips(run, name, values):
        return {"text": "CLIPPING", "share": 1.0, "tone": "bad"}
    if not len(known := values[np.isfinite(values)]):
        return {"text": "NO READINGS" * bool(len(values)), "share": None, "tone": "bad"}
    peak, share = f"peak {np.abs(known).max():.3g} {typeset(channel.unit)}".strip(), None
    if channel.range:
        low, high = channel.range
        share = min(float(np.abs(2 * known - low - high).max() / (high - low)), 1.0)
        peak = f"{peak.removeprefix('peak ')}, {100 * share:.0f} % of range"
    if len(known) >= FEWEST and known.min() == known.max():
        return {"text": f"FLAT at {known[0]:.3g}", "share": share, "tone": "warn"}
    return {"text": peak, "share": share, "tone": "warn" if (share or 0) >= HIGH else "plain"}


def latest_readings(run: Run, names: list[str], seconds: float) -> Array:
    """One row a sample, with NaN for any that this subscriber missed."""
    rate = run.meta.rate
    rows = run.samples.recent(names, run.samples.end - min(seconds, MOST_NUMBERS / len(names) / rate))
    places = np.round((rows[:, 0] - rows[:1, 0]) * rate).astype(int)
    values = np.full((places.max(initial=-1) + 1, len(names)), np.nan)
    values[places] = rows[:, 1:]
    return values


def spectra(run: Run, names: list[str]) -> Array:
    """Rows of frequency and each channel's amplitude density. Where lines crowd, the largest stands for them."""
    values = latest_readings(run, names, SPECTRUM_SECONDS)
    if len(values) < FEWEST:
        return np.empty((0, 1 + len(names)))
    frequencies, amplitudes = density(values, run.meta.rate, 1 << (len(values) // 2).bit_length() - 1)
    firsts = np.unique(np.geomspace(1, len(frequencies), LINES).astype(int)) - 1
    largest = np.maximum.reduceat(amplitudes, firsts)
    centres = np.add.reduceat(frequencies, firsts) / np.diff(firsts, append=len(frequencies))
    return np.column_stack([centres, np.where(largest > 0, largest, np.nan)])


def mode_rows(measured: Measured | None) -> list[list[str]]:
    return [
        [str(number), plus_minus(m.frequency, m.frequency_sd, 1, 3), plus_minus(m.damping, m.damping_sd, 100, 2)]
        for number, m in enumerate(measured.modes if measured else [], 1)
    ]


def modes_caption(measured: Measured | None) -> str:
    return f"Measured from {measured.start:.0f} to {measured.end:.0f} s" if measured else "No modes measured yet"

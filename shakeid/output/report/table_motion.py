"""The report's account of the motion that the table achieved."""

from collections.abc import Callable, Mapping

import numpy as np
from bokeh.models import PrintfTickFormatter

from estimator.estimates import Array, Mode
from estimator.kernels.common.flags import LARGEST
from estimator.models.description import Sensor
from estimator.signals.ground_motion import SPECTRUM_DAMPING, integrals, response_spectrum
from shakeid.output.campaign import G, TablePeaks
from shakeid.output.export.spool import Spool
from shakeid.output.report.page import Page
from shakeid.output.report.style import MEASURED, add_legend, colour, plot
from shakeid.output.results import FilterResult, Result
from shakeid.rig import Rig
from shakeid.rig.sensors import highpass_of

ORDERS = {"base_displacement": 0, "base_velocity": 1, "base_acceleration": 2}
MOST_SAMPLES = 2**20  # a longer record is cut to this many around its largest reading
LEAST_SAMPLES = 64
BELOW, ABOVE = 0.1, 3.0  # the band, in the lowest and the highest natural frequency
SAMPLES_PER_PERIOD = 8  # with fewer, a sampled oscillator misses its own peak by over 7 %
FREQUENCIES = 100


def add_table_motion(page: Page, rig: Rig, result: Result, spools: Mapping[str, Spool]) -> None:
    sensors = [s for s in rig.model.inputs if rig.spec.channels[s.name].input in ORDERS]
    kind = next((kind for kind, spool in spools.items() if spool.complete and len(spool) >= LEAST_SAMPLES), None)
    if not (sensors and kind and result.rate):
        return
    rate, modes = result.rate, result.filters[kind].modes
    band = _band(modes, rate, len(spools[kind]) / rate)
    frequencies = np.geomspace(*band, FREQUENCIES)
    title = f"Response spectrum, {100 * SPECTRUM_DAMPING:g} % damping"
    made = plot(title, "frequency (Hz)", "pseudo-acceleration (g)", height=320, x_axis_type="log", x_range=band)
    made.xaxis.formatter, made.y_range.start = PrintfTickFormatter(format="%s"), 0
    made.xaxis.ticker = [float(f"{digit}e{power}") for power in range(-3, 6) for digit in (1, 2, 5)]
    rows, lines = [], {}
    for index, sensor in enumerate(sensors):
        first, values = _readings(spools[kind], sensor)
        motion = _motion(rig, sensor, values, rate, band, result.filters[kind])
        displacement, velocity, acceleration = np.abs(motion).max(axis=1)
        peaks = (f"{value:.3g}" for value in (acceleration / G, 1000 * velocity, 1000 * displacement))
        rows.append([sensor.name, f"{first / rate:.1f} to {(first + len(values)) / rate:.1f}", *peaks])
        spectrum = response_spectrum(motion[2], rate, frequencies) / G
        lines[sensor.name] = made.line(frequencies, spectrum, color=colour(index), line_width=2)
    if modes:
        at = [mode.frequency for mode in modes]
        lines["the specimen's modes"] = made.vspan(at, line_color=MEASURED, line_dash="dashed", line_width=1.5)
    add_legend(made, lines)

    page.section("The table's motion")
    headings = ["Channel", "Time (s)", "Peak acceleration (g)", "Peak velocity (mm/s)", "Peak displacement (mm)"]
    page.table(headings, rows, range(1, 5))
    page.note(
        f"What is integrated from the readings leaves out motion below {band[0]:.2g} Hz, and what is differentiated "
        f"leaves out motion above {band[1]:.3g} Hz."
    )
    page.figures([made])


def table_peaks(rig: Rig, result: Result, spools: Mapping[str, Spool]) -> dict[str, TablePeaks]:
    """By input channel, from the first of the spools."""
    (kind, spool), rate, peaks = next(iter(spools.items())), result.rate, {}
    for sensor in rig.model.inputs:
        if rate and rig.spec.channels[sensor.name].input in ORDERS and len(spool) >= LEAST_SAMPLES and spool.complete:
            band = _band(result.filters[kind].modes, rate, len(spool) / rate)
            motion = _motion(rig, sensor, _readings(spool, sensor)[1], rate, band, result.filters[kind])
            peaks[sensor.name] = TablePeaks(*np.abs(motion).max(axis=1)[::-1].tolist())
    return peaks


def _motion(
    rig: Rig, sensor: Sensor, values: Array, rate: float, band: tuple[float, float], outcome: FilterResult
) -> Array:
    order = ORDERS[str(rig.spec.channels[sensor.name].input)]
    return integrals(values, rate, order, band, _transfer(rig, sensor.name, outcome))


def _band(modes: list[Mode], rate: float, seconds: float) -> tuple[float, float]:
    top = min(rate / SAMPLES_PER_PERIOD, ABOVE * modes[-1].frequency if modes else np.inf)
    return min(max(BELOW * modes[0].frequency if modes else 0.0, 2 / seconds), top / 4), top


def _readings(spool: Spool, sensor: Sensor) -> tuple[int, Array]:
    """The first sample, and the channel's motion in SI from there. Missing readings are bridged by straight lines."""

    def column(piece: Array) -> Array:
        values = spool.split(piece).readings[:, sensor.column] * sensor.size
        return np.where(np.abs(values) < LARGEST, values, np.nan)

    first = 0
    if len(spool) > MOST_SAMPLES:
        spans = [
            (np.ptp(v[np.isfinite(v)]) if np.isfinite(v).any() else 0, len(v)) for v in map(column, spool.pieces())
        ]
        ranges, lengths = zip(*spans, strict=True)
        first = int(np.clip(sum(lengths[: np.argmax(ranges)]) - MOST_SAMPLES // 2, 0, len(spool) - MOST_SAMPLES))
    values = np.concatenate([column(piece) for piece in spool.pieces(first, first + MOST_SAMPLES)])
    known = np.flatnonzero(np.isfinite(values))
    values = np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
    return first, values - values.mean()


def _transfer(rig: Rig, name: str, outcome: FilterResult) -> Callable[[Array], Array]:
    """From the table's motion to this channel's conditioned readings, but for a delay."""
    channel = rig.spec.channels[name]

    def value(given: float | str) -> float:
        return outcome.parameters[given].mean if isinstance(given, str) else given

    def transfer(s: Array) -> Array:
        found = np.full_like(s, channel.scale / value(channel.estimated.get("scale", channel.scale)))
        if highpass := highpass_of(rig.spec, channel):
            found *= s / (s + 2 * np.pi * highpass)
        if geophone := channel.geophone:
            omega = 2 * np.pi * value(geophone.frequency)
            found *= s**2 / (s**2 + 2 * value(geophone.damping) * omega * s + omega**2)
        return found

    return transfer

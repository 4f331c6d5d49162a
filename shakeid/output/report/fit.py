"""The report's two checks on a model: running it free, and what the filter's predictions leave over."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import PrintfTickFormatter

from estimator.estimates import Z95, Array
from estimator.fitting.free_run import free_run
from estimator.models.description import Sensor
from estimator.signals.whiteness import LAGS, Whiteness
from shakeid.output.export.spool import Spool
from shakeid.output.report import residuals
from shakeid.output.report.page import Page
from shakeid.output.report.style import MEASURED, add_legend, labelled, plot, typeset
from shakeid.output.report.thinning import joined, limits, thin
from shakeid.output.results import Result
from shakeid.rig import Rig

NUMBERS = 2**23  # the most that one filter's checks hold in memory
LEAST = 200  # samples
MAX_CHANNELS = 12  # that are plotted; tables hold them all
SPANS = 2000
CLOSE_UP = 10  # periods of the slowest mode
SETTLED = 5.0  # residuals count once every parameter's sd is within this multiple of its last


class Stretch(NamedTuple):
    """The samples on which one filter is checked."""

    kind: str
    shade: str
    time: Array
    readings: Array
    predicted: Array
    settled: int  # the first sample after the filter had learnt the parameters


def stretch_of(rig: Rig, kind: str, shade: str, spool: Spool, after: float) -> Stretch | None:
    """The samples from time `after`; of a long record, the part with the strongest response. None if too few."""
    model = rig.model
    first, room = spool.index_of(after), NUMBERS // spool.width
    if len(spool) - first < LEAST:
        return None

    def read(start: int) -> Array:
        return np.vstack(list(spool.pieces(start, start + room)))

    def strength(start: int) -> float:
        response = spool.split(read(start)).readings[:, model.measures[-1].column]
        return float(np.var(response[np.isfinite(response)])) if np.isfinite(response).any() else 0.0

    starts = [*range(first, len(spool) - room, room), max(len(spool) - room, first)]
    rows = spool.split(read(max(starts, key=strength) if len(starts) > 1 else first))
    sd = rows.sd[:, len(model.states) :]
    learning = np.flatnonzero((sd > SETTLED * sd[-1]).any(axis=1))
    settled = min(learning[-1] + 1, len(sd) // 2) if len(learning) else 0
    return Stretch(kind, shade, rows.time.copy(), rows.readings.copy(), rows.predicted.copy(), settled)


def _percent(share: float) -> str:
    return "–" if math.isnan(share) else "unbounded" if share > 100 else f"{100 * share:.{2 if share < 0.01 else 1}f} %"


def _between(time: Array) -> str:
    return f"{time[0]:.1f} to {time[-1]:.1f}"


def _note_unplotted(page: Page, rig: Rig) -> None:
    if len(rig.model.measures) > MAX_CHANNELS:
        page.note(f"The first {MAX_CHANNELS} channels are plotted.")


def add_free_run(page: Page, rig: Rig, result: Result, stretches: Sequence[Stretch]) -> None:
    model, units = rig.model, rig.units
    assert result.rate
    runs = {}
    for stretch in stretches:
        means = {name: found.mean for name, found in result.filters[stretch.kind].parameters.items()}
        if all(math.isfinite(means.get(parameter.name, math.nan)) for parameter in model.parameters):
            runs[stretch.kind] = free_run(model, result.rate, means, stretch.readings, stretch.time[0])
    stretches = [stretch for stretch in stretches if stretch.kind in runs]
    if not stretches:
        page.note("No filter ended with a full set of parameters.")
        return
    page.note(
        "The model with its final parameters, driven by the measured inputs and never corrected by the measured "
        "response. The error is the RMS difference over the RMS of the measurement. This is the record that the model "
        "was identified from, so another record is a harder test. Light damping or chaos magnifies a small error."
    )
    rows = []
    for stretch in stretches:
        for sensor, free in zip(model.measures, runs[stretch.kind].T, strict=True):
            measured = stretch.readings[:, sensor.column]
            peaks = (f"{np.nanmax(np.abs(values), initial=0):.4g}" for values in (measured, free))
            error = _percent(residuals.error_share(measured, free))
            rows.append([sensor.name, stretch.kind, _between(stretch.time), error, *peaks, typeset(units[sensor.name])])
    page.table(["Channel", "Filter", "Time (s)", "Error", "Measured peak", "Model's peak", "Unit"], rows, (2, 3, 4, 5))

    modes = [mode.frequency for mode in result.filters[stretches[0].kind].modes if mode.frequency > 0]
    reach = min(max(CLOSE_UP / modes[0], 50 / result.rate) if modes else math.inf, np.ptp(stretches[0].time) / 5) / 2
    figures = []
    for index, sensor in enumerate(model.measures[:MAX_CHANNELS]):
        curves = {"measured": (MEASURED, stretches[0].time, stretches[0].readings[:, sensor.column])}
        curves |= {f"{item.kind} model": (item.shade, item.time, runs[item.kind][:, index]) for item in stretches}
        _, time, measured = curves["measured"]
        peak = time[np.argmax(np.nan_to_num(np.abs(measured)))]
        label = labelled(sensor.name, units[sensor.name])
        figures.append(_overlay(sensor.name, label, curves, -math.inf, math.inf))
        figures.append(_overlay(f"{sensor.name}, around its peak", label, curves, peak - reach, peak + reach))
    page.figures(figures, columns=2)
    _note_unplotted(page, rig)


def _overlay(title: str, label: str, curves: Mapping[str, tuple[str, Array, Array]], start: float, end: float) -> Any:
    measured = curves["measured"][2]
    made = plot(title, "time (s)", label, y_range=limits(measured))  # a model that blows up must not flatten it
    made.x_range.range_padding = 0
    lines = {}
    for name, (shade, time, values) in curves.items():
        rows = joined(thin(np.column_stack([time, values])[(time >= start) & (time <= end)], SPANS))
        width = 3 if name == "measured" else 1.2
        lines[name] = made.line(*rows.T, color=shade, line_width=width, line_join="bevel")
    add_legend(made, lines)
    return made


def add_residuals(page: Page, rig: Rig, result: Result, stretches: Sequence[Stretch]) -> None:
    assert result.rate
    page.note(
        "A residual is a reading less the filter's prediction of it, counted once the parameters had settled. A model "
        "that misses nothing leaves white residuals: a flat spectrum, and 95 % of the correlations within the shading. "
        "Otherwise the stated uncertainties may be too small. NIS, the normalised innovation squared, should be near 1."
    )
    rows, figures, units = [], [], rig.units
    for index, sensor in enumerate(rig.model.measures):
        found = []
        for stretch in stretches:
            measured = stretch.readings[stretch.settled :, sensor.column]
            residual = measured - stretch.predicted[stretch.settled :, index]
            white, nis = residuals.whiteness(residual), result.filters[stretch.kind].nis
            row = [
                sensor.name,
                stretch.kind,
                _between(stretch.time[stretch.settled :]),
                "–" if nis is None else f"{nis:.2f}",
            ]
            if white is None:
                rows.append([*row, "–", "–", "–", "too few readings to judge"])
                continue
            size = f"{residuals.rms(residual):.3g} {typeset(units[sensor.name])}"
            share = residuals.error_share(np.where(np.isfinite(residual), measured, np.nan), measured - residual)
            rows.append([*row, size, _percent(share), f"{white.largest:.2f}", white.verdict])
            found.append((stretch, residual, white))
        if found and index < MAX_CHANNELS:
            figures += _residual_plots(sensor, units[sensor.name], result.rate, found)
    headings = [
        "Channel",
        "Filter",
        "Time (s)",
        "Filter's NIS",
        "RMS",
        "Of the signal",
        "Largest correlation",
        "Verdict",
    ]
    page.table(headings, rows, range(2, 7))
    page.figures(figures, columns=2)
    _note_unplotted(page, rig)


def _residual_plots(
    sensor: Sensor, unit: str | None, rate: float, found: Sequence[tuple[Stretch, Array, Whiteness]]
) -> list[Any]:
    density = f"{typeset(unit) or 'amplitude'} per √Hz"
    spectra = plot(f"{sensor.name}: spectra", "frequency (Hz)", density, x_axis_type="log", y_axis_type="log")
    correlations = plot(f"{sensor.name}: autocorrelation of the residual", "lag (samples)", "correlation")
    spectra.xaxis.formatter = PrintfTickFormatter(format="%s")
    first, _, white = found[0]
    measured = residuals.spectrum(first.readings[first.settled :, sensor.column], rate)
    lines = {"measured": spectra.line(*measured, color=MEASURED, line_width=2)}
    lags = np.arange(1, LAGS + 1)
    dots = {"if white": correlations.varea(lags, -Z95 * white.sd, Z95 * white.sd, color=MEASURED, alpha=0.3)}
    for stretch, residual, white in found:
        lines[f"{stretch.kind} residual"] = spectra.line(*residuals.spectrum(residual, rate), color=stretch.shade)
        dots[stretch.kind] = correlations.scatter(lags, white.correlation, color=stretch.shade, size=5)
    add_legend(spectra, lines)
    add_legend(correlations, dots)
    return [spectra, correlations]

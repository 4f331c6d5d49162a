"""The section of the `identify` report that sets the model's modes beside those measured with no model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimator.compiler.numeric import NumericModel
from estimator.estimates import Array, Mode
from estimator.fitting.free_run import free_run
from estimator.modal.poles import mac, real_shape
from estimator.models.description import Model
from estimator.signals.responses import frequency_responses
from shakeid.output.measured import Signals, percent
from shakeid.output.report import modal_plots as plots
from shakeid.output.report.fit import Stretch
from shakeid.output.report.page import Page
from shakeid.output.report.style import MEASURED
from shakeid.output.results import Result
from shakeid.rig import Rig

APART = 1.5  # modes whose frequencies differ by a larger factor are no pair


class Partner(NamedTuple):
    """The model's mode that goes with a measured one."""

    mode: Mode
    shape: Array  # at the sensors, scaled to match the measured one
    mac: float


def add_comparison(page: Page, rig: Rig, result: Result, stretches: Sequence[Stretch]) -> None:
    assert result.rate
    model, first = rig.model, stretches[0]
    units = {sensor.name: rig.units[sensor.name] for sensor in model.sensors}
    signals = Signals(
        first.readings[:, [sensor.column for sensor in model.sensors]], result.rate, units, len(model.inputs)
    )
    found = signals.measure()
    page.note(
        "The measured modes come from the readings alone, as 'shakeid modes' finds them, so they check the model. "
        "The MAC compares shapes at the sensors: 1 is alike, and under 0.9 is poor. A model may rightly lack a mode "
        "with a small share of the motion, such as a twist."
    )
    fitted = {
        stretch.kind: {name: one.mean for name, one in result.filters[stretch.kind].parameters.items()}
        for stretch in stretches
    }
    stretches = [
        s for s in stretches if all(math.isfinite(fitted[s.kind].get(p.name, math.nan)) for p in model.parameters)
    ]
    if found.modes:
        pairs = {
            s.kind: _pair(model, fitted[s.kind], result.filters[s.kind].modes, found.modes, signals) for s in stretches
        }
        _add_table(page, result, found.modes, found.shares, pairs)
        _add_shapes(page, found.modes, pairs, stretches)
    else:
        page.text(f"No modes were measured. {found.reason}")
    if model.inputs:
        page.note(
            "The model's frequency responses come from simulating it on the same input, so both are averaged alike. "
            "Dashed lines mark the measured modes. Where the coherence is far below 1, the measured curve means little."
        )
        measured = frequency_responses(signals.responses, result.rate, signals.inputs)
        curves = {"measured": (MEASURED, measured)}
        for stretch in stretches:
            free = free_run(model, result.rate, fitted[stretch.kind], first.readings, first.time[0])
            if np.isfinite(free[-1]).all() and np.nanmax(np.abs(free)) < 1e100:
                curves[f"{stretch.kind} model"] = stretch.shade, frequency_responses(free, result.rate, signals.inputs)
        x_range = plots.frequency_range(measured.frequency, found.modes)
        page.figures(plots.response_plots(signals, curves, x_range, found.modes), columns=3)


def _at_sensors(model: Model, parameters: Mapping[str, float], modes: Sequence[Mode]) -> np.ndarray:
    """(modes, measures): what each sensor would read of each mode, in its own unit."""
    numeric = NumericModel(model)
    rest = numeric.at_rest(np.array([parameters[item.name] for item in model.parameters]))
    A, C = (
        np.nan_to_num(jacobian(rest)[:, : numeric.nx]) for jacobian in (numeric.slope_jacobian, numeric.sense_jacobian)
    )
    poles, vectors = np.linalg.eig(A)
    nearest = []
    for mode in modes:
        nearest.append(np.abs(poles - 2 * np.pi * mode.frequency * np.exp(1j * np.arccos(-mode.damping))).argmin())
        poles[nearest[-1]] = np.inf  # modes may share a frequency
    return (C @ vectors[:, nearest]).T / [sensor.size for sensor in model.measures]


def _pair(
    model: Model, parameters: Mapping[str, float], modes: Sequence[Mode], measured: Sequence[Mode], signals: Signals
) -> dict[int, Partner]:
    """By the measured modes' places: the likest first, by frequency and shape together."""
    if not modes:
        return {}
    columns = [signals.names.index(name) - signals.count for name in measured[0].shape]
    sizes = np.nanstd(signals.responses[:, columns], axis=0)
    ours = np.array([real_shape(shape / sizes) * sizes for shape in _at_sensors(model, parameters, modes)[:, columns]])
    theirs = np.array([list(mode.shape.values()) for mode in measured])
    if len({signals.units[name] for name in measured[0].shape}) == 1:  # or the smallest unit would decide the MAC
        sizes = np.ones(len(columns))
    alike = mac(theirs / sizes, ours / sizes)
    apart = np.abs(np.log(np.divide.outer([mode.frequency for mode in measured], [mode.frequency for mode in modes])))
    cost, pairs = np.where(apart < math.log(APART), apart / math.log(APART) + 1 - alike, np.inf), {}
    while np.isfinite(cost).any():
        i, j = map(int, np.unravel_index(cost.argmin(), cost.shape))
        scale = (theirs[i] / sizes**2) @ ours[j] / ((ours[j] / sizes**2) @ ours[j] + 1e-300)
        pairs[i] = Partner(modes[j], scale * ours[j], float(alike[i, j]))
        cost[i] = cost[:, j] = np.inf
    return pairs


def _add_table(
    page: Page,
    result: Result,
    measured: Sequence[Mode],
    shares: Sequence[float],
    pairs: Mapping[str, Mapping[int, Partner]],
) -> None:
    rows: list[tuple[float, list[str]]] = []
    for kind, partners in pairs.items():
        for i, (mode, share) in enumerate(zip(measured, shares, strict=True)):
            row = [kind, f"{mode.frequency:.4g}", "none", "", "", f"{100 * mode.damping:.2f}", "", percent(share)]
            if partner := partners.get(i):
                row[2:4] = (
                    f"{partner.mode.frequency:.4g}",
                    f"{100 * (partner.mode.frequency / mode.frequency - 1):+.2f}",
                )
                row[4], row[6] = (
                    f"{partner.mac:.3f}" if len(mode.shape) > 1 else "–",
                    f"{100 * partner.mode.damping:.2f}",
                )
            rows.append((mode.frequency, row))
        for mode in result.filters[kind].modes:
            if not any(mode is partner.mode for partner in partners.values()):
                row = [kind, "not seen", f"{mode.frequency:.4g}", "", "", "", f"{100 * mode.damping:.2f}", ""]
                rows.append((mode.frequency, row))
    headings = ["Filter", "Measured (Hz)", "Model (Hz)", "Difference (%)", "MAC"]
    headings += ["Measured damping (%)", "Model's damping (%)", "Share of the motion (%)"]
    page.table(headings, [row for _, row in sorted(rows, key=lambda row: row[0])], range(1, 8))


def _add_shapes(
    page: Page, measured: Sequence[Mode], pairs: Mapping[str, Mapping[int, Partner]], stretches: Sequence[Stretch]
) -> None:
    figures: list[Any] = []
    for i, mode in enumerate(measured):
        models = {s.kind: (s.shade, pairs[s.kind][i].shape) for s in stretches if i in pairs[s.kind]}
        if models and len(mode.shape) > 1 and len(figures) < plots.MAX_PLOTTED:
            shapes = {"measured": (MEASURED, np.array(list(mode.shape.values())))} | models
            figures.append(plots.shape_plot(f"{mode.frequency:.4g} Hz", list(mode.shape), shapes))
    page.figures(figures, columns=4)

"""Results as a notebook shows them. Plots are plain SVG, so that a saved notebook needs no scripts to show them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from estimator.estimates import Z95, Array, where
from shakeid.output import prediction
from shakeid.output.campaign import CampaignResult, findings, tables_of
from shakeid.output.display import html_of
from shakeid.output.measured import ModesResult
from shakeid.output.report.style import colour, labelled
from shakeid.output.report.thinning import limits, settled, thin
from shakeid.output.results import Result
from shakeid.output.series import Columns
from shakeid.output.tables import MAX_EVENTS, demand_rows, mode_rows, parameter_rows, virtual_rows
from shakeid.output.trends import trends

MAX_PLOTS = 12
WIDTH, HEIGHT, LEFT, TOP, RIGHT, BOTTOM = 320, 190, 52, 38, 12, 34  # px
SPANS = 250
SHADES = {"good": "#0072B2", "rough": "#E69F00"}
CELL = 'style="padding: 2px 10px; text-align: right"'
WARNING = "#D55E00"


@html_of.register
def result_html(result: Result) -> str:
    rate = f" at {result.rate:.6g} Hz" if result.rate else ""
    parts = [_text(f"{result.samples:,} samples{rate}, {result.lost:,} lost.")]
    for kind, found in result.filters.items():
        series = result.estimates[kind] if result.estimates.complete and kind in list(result.estimates) else None
        if verdict := found.verdict:
            words = " ".join(filter(None, [f"Verdict ({kind}): {verdict.grade}.", verdict.summary, *verdict.reasons]))
            parts.append(_text(words, SHADES.get(verdict.grade, WARNING)))
        if found.parameters:
            parts.append(_table(*parameter_rows(found.parameters, series.units if series else {})))
        if found.modes:
            parts.append(_table(*mode_rows(found.modes)))
        if found.demands:
            parts.append(_table(*demand_rows(found.demands, strengths=found.has_unreached_strength)))
        if found.virtual:
            parts.append(_table(*virtual_rows(found.virtual, series.units if series else {})))
        if series:
            estimated = [name for name, estimate in found.parameters.items() if estimate.at_least is None]
            parts += [_history(series, name) for name in estimated[:MAX_PLOTS]]
    parts += [_text(f"{e.get('time') or 0:.2f} s, {e['type']}: {e['message']}") for e in result.events[:MAX_EVENTS]]
    return _block(parts)


@html_of.register
def prediction_html(result: prediction.Prediction) -> str:
    parts = [_table(*grid) for grid in prediction.tables_of(result)]
    lines: dict[str, list[tuple[float, ...]]] = {}
    for level in result.curve if len(result.curve) > 1 else ():
        for drift in level.demands.drift:
            name = where("storey", drift.storey, drift.direction)
            lines.setdefault(name, []).append((abs(level.scale), 1000 * drift.peak, 1000 * Z95 * drift.sd))
    parts += [_plot(f"Peak drift, {name} (mm)", "scale", {"": np.array(points)}) for name, points in lines.items()]
    return _block([*parts, *map(_text, prediction.notes_of(result))])


@html_of.register
def modes_html(result: ModesResult) -> str:
    parts = [_text(result.summary())]
    parts.append(_table(*mode_rows(result.modes)) if result.modes else _text(f"No modes. {result.reason}", WARNING))
    for number, mode in enumerate(result.modes[:MAX_PLOTS], 1):
        if len(mode.shape) > 1:
            points = np.array([(j, value, 0.0) for j, value in enumerate(mode.shape.values(), 1)])
            title, label = f"Mode {number}: {mode.frequency:.4g} Hz", f"channel: {', '.join(mode.shape)}"[:50]
            parts.append(_plot(title, label, {"": points}, (-1.1, 1.1), counted=True))
    return _block([*parts, *map(_text, result.remarks())])


@html_of.register
def campaign_html(result: CampaignResult) -> str:
    parts = [_text(f"Run {number}: {line}", WARNING) for number, line in findings(result)]
    parts += [_table(*table) for table in tables_of(result)]
    for trend in trends(result):
        lines = {name: np.array(points) for name, points in trend.lines.items() if points}
        title = f"{trend.title} {trend.label[trend.label.index('(') :]}"
        parts.append(_plot(title, "run", lines, counted=True))
    return _block(parts + [_text(f"Run {n}: {note}") for n, run in enumerate(result.runs, 1) for note in run.notes])


@html_of.register
def columns_html(columns: Columns) -> str:
    parts = [_text(repr(columns)[1:-1]), *map(_text, columns.notes)]
    for name in list(columns)[1 : 1 + MAX_PLOTS]:
        rows = thin(np.column_stack([columns["time"], columns[name], 0 * columns["time"]]), SPANS)
        parts.append(_plot(labelled(name, columns.units.get(name)), "time (s)", {"": rows}))
    return _block(parts)


def _history(series: Columns, name: str) -> str:
    rows = np.column_stack([series["time"], series[name], Z95 * series[f"{name}_sd"]])
    rows = rows[:: len(rows) // (2 * SPANS) + 1]
    reach = limits(settled(rows[:, 1], rows[:, 1] - rows[:, 2], rows[:, 1] + rows[:, 2]))
    return _plot(f"{labelled(name, series.units[name])}, with its 95 % band", "time (s)", {"": rows}, reach)


def _block(parts: Iterable[str]) -> str:
    # Those classes keep a notebook from taking a user's $ for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(text: str, shade: str | None = None) -> str:
    style = f' style="border-left: 5px solid {shade}; padding-left: 10px"' if shade else ""
    return f"<p{style}>{escape(text)}</p>"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], *_: object) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag} {CELL}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{line('th', headings)}{''.join(line('td', row) for row in rows)}</table>"


def _ticks(low: float, high: float, least: float = 0.0) -> list[float]:
    rough = (high - low) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = max(next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough), least)
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _plot(
    title: str,
    label: str,
    lines: Mapping[str, Array],
    reach: tuple[float, float] | None = None,
    *,
    counted: bool = False,
) -> str:
    """Each line is rows of x, y and the half-width of a band. With `counted`, x is a whole number."""
    lines = {name: rows[np.isfinite(rows).all(axis=1)] for name, rows in lines.items()}
    x, y, half = np.vstack(list(lines.values())).T
    if not len(x):
        return ""
    (left, right), (low, high) = limits(x), reach or limits(y - half, y + half)
    width, height = WIDTH - LEFT - RIGHT, HEIGHT - TOP - BOTTOM

    def across(value: Array | float) -> Array:
        return np.asarray(LEFT + width * (value - left) / (right - left))

    def up(value: Array | float) -> Array:
        return np.asarray(TOP + height * (1 - np.clip((value - low) / (high - low), 0, 1)))

    def points(xs: Array, ys: Array) -> str:
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across(xs), up(ys), strict=True))

    def words(at: object, level: object, text: str, anchor: str = "middle") -> str:
        return f'<text x="{at}" y="{level}" text-anchor="{anchor}">{escape(text)}</text>'

    parts = [words(WIDTH / 2, 14, title), words(LEFT + width / 2, HEIGHT - 4, label)]
    for tick in _ticks(low, high):
        parts.append(f'<path d="M{LEFT} {up(tick):.1f}h{width}" stroke="#8884"/>')
        parts.append(words(LEFT - 4, f"{up(tick) + 4:.1f}", f"{tick:.6g}", "end"))
    parts += [words(f"{across(t):.1f}", TOP + height + 14, f"{t:.6g}") for t in _ticks(left, right, float(counted))]
    for index, (x, y, half) in enumerate(rows.T for rows in lines.values()):
        band = points(np.r_[x, x[::-1]], np.r_[y - half, (y + half)[::-1]])
        parts.append(f'<polygon points="{band}" fill="{colour(index)}" opacity=".2"/>' * bool(half.any()))
        parts.append(f'<polyline points="{points(x, y)}" fill="none" stroke="{colour(index)}" stroke-width="1.5"/>')
        if counted:
            dots = zip(across(x), up(y), strict=True)
            parts += [f'<circle cx="{a:.1f}" cy="{b:.1f}" r="3" fill="{colour(index)}"/>' for a, b in dots]
    legend = "".join(f'<tspan dx="8" fill="{colour(index)}">{escape(name)}</tspan>' for index, name in enumerate(lines))
    parts.append(f'<text x="{LEFT}" y="30">{legend}</text>')
    style = "font: 11px sans-serif; fill: currentColor; display: inline-block"
    return f'<svg width="{WIDTH}" height="{HEIGHT}" role="img" style="{style}">{"".join(parts)}</svg>'

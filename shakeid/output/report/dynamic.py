"""The report of `identify` and `run`."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource

from estimator.estimates import Z95, Array
from replay.recording.marks import MARK, is_mark
from shakeid.output.export.scratch import CURE
from shakeid.output.export.spool import Spool
from shakeid.output.report import fit, monitoring
from shakeid.output.report.demands import add_demands
from shakeid.output.report.modal_comparison import add_comparison
from shakeid.output.report.page import Page, signature
from shakeid.output.report.style import (
    add_legend,
    colour,
    draw_band,
    interval,
    labelled,
    line_width,
    mark_changes,
    plot,
)
from shakeid.output.report.table_motion import add_table_motion
from shakeid.output.report.thinning import Envelope, limits, settled
from shakeid.output.results import Result
from shakeid.output.tables import caveat, change_of, figures_of, mode_rows, virtual_rows, with_sd
from shakeid.rig import Rig

MAX_HISTORIES = 24
MAX_EVENTS = 1000
MAX_WARNINGS = 6
SPANS = 1000
SERIOUS = ("limit", "change", "nonlinear", "sensor", "monitoring", "divergence", "degenerate", "overload", "clipping")


def build_report(
    rig: Rig, result: Result, spools: Mapping[str, Spool], records: Sequence[Path], baseline: Path | None = None
) -> Page:
    shades = {kind: colour(index) for index, kind in enumerate(result.filters)}
    page = Page(rig.name, signature())
    _add_summary(page, result, spools, records)
    spools = {kind: spool for kind, spool in spools.items() if kind in result.filters and len(spool)}
    if baseline:
        page.text(f"Changes are against {baseline.name}.")
    _add_marks(page, result)
    if rig.model.parameters:
        page.section("Parameters")
        _add_parameters(page, rig, result)
    page.section("Modes")
    _add_modes(page, result)
    add_demands(page, rig, result, spools, shades)
    add_table_motion(page, rig, result, spools)
    if rig.model.virtual:
        page.section("Virtual channels")
        _add_virtual(page, rig, result, spools, shades)
    if rig.model.parameters and spools:
        page.section("Histories")
        _add_histories(page, rig, result, spools, shades)

    curves = (outcome.amplitude_dependence for outcome in result.filters.values())
    if curve := next((curve for curve in curves if curve and curve.change and len(curve.amplitudes) > 1), None):
        page.section("Stiffness against amplitude")
        monitoring.add_amplitude_dependence(
            page, curve, next(s.unit for s in rig.model.states if s.name == curve.state)
        )

    # The final parameters describe the structure only since it last changed.
    after = max((event["time"] for event in result.events if event["type"] == "change"), default=-math.inf)
    stretches = [found for kind in spools if (found := fit.stretch_of(rig, kind, shades[kind], spools[kind], after))]
    for heading, add in (
        ("Model beside measurement", add_comparison),
        ("Simulated and measured response", fit.add_free_run),
        ("Residual checks", fit.add_residuals),
    ):
        page.section(heading)
        if math.isfinite(after):
            page.text(f"Only what followed the last change, found at {after:.2f} s, is used here.")
        if stretches:
            add(page, rig, result, stretches)
        else:
            page.note(f"This needs at least {fit.LEAST} samples.")

    page.section("Events")
    _add_events(page, result.events)
    page.section("Rig")
    page.note(rig.source.path.name)
    page.code(rig.source.text)
    return page


def _add_summary(page: Page, result: Result, spools: Mapping[str, Spool], records: Sequence[Path]) -> None:
    for kind, outcome in result.filters.items():
        if outcome.verdict:
            monitoring.add_verdict(page, outcome.verdict, f" ({kind})" * (len(result.filters) > 1))
    source = ", ".join(path.name for path in records) or "A run with no recording"
    seconds = max((len(spool) for spool in spools.values() if spool.complete), default=0) / (result.rate or 1)
    rate = f", filtered at {result.rate:.6g} Hz" if result.rate else ""
    page.text(
        f"{source}: {f'{seconds:.1f} s, ' * bool(seconds)}{result.samples:,} samples{rate}; {result.lost:,} lost."
    )
    if result.lost:
        page.warning(f"{result.lost:,} samples were lost. The filter predicted across the gaps.")
    if not all(spool.complete for spool in spools.values()):
        page.warning(
            f"The plots and checks stop early or are missing, because the disk was short of space or failed. {CURE}"
        )
    if yielded := monitoring.yield_warning(result):
        page.warning(f"Yield: {yielded}")
    serious = sorted((e for e in result.events if e["type"] in SERIOUS), key=lambda e: SERIOUS.index(e["type"]))
    for event in serious[:MAX_WARNINGS]:
        by = f" ({event['filter']})" if event.get("filter") and len(result.filters) > 1 else ""
        message = monitoring.change_warning(result, event) if event["type"] == "change" else event["message"]
        page.warning(f"{event['type'].capitalize()} at {event['time']:.2f} s{by}: {message}")
    if len(serious) > MAX_WARNINGS:
        page.warning(f"{len(serious) - MAX_WARNINGS} more warnings are under Events.")


def _add_marks(page: Page, result: Result) -> None:
    """The user's own notes: those of this run, and those that its record holds."""
    for event in result.events:
        if event["type"] == MARK:
            page.headline(f"Note at {event['time']:.2f} s: {event['message']}")
        elif event["type"] == "note" and is_mark(note := event["message"].partition(": ")[2]):
            page.headline(note)


def _add_parameters(page: Page, rig: Rig, result: Result) -> None:
    rows = []
    for parameter in rig.model.parameters:
        prior = f"{parameter.guess:g} ± {parameter.sd:g}"
        if parameter.uniform:
            prior = f"{parameter.low:g} to {parameter.high:g}"
        for kind, outcome in result.filters.items():
            if found := outcome.parameters.get(parameter.name):
                ends = np.clip(interval(found.mean, found.sd, found.quantiles), parameter.low, parameter.high)
                span = " to ".join(with_sd(end, found.sd)[0] for end in ends)
                figures = [*figures_of(found), span * (found.at_least is None)]
                rows.append(
                    [parameter.name, kind, *figures, parameter.unit or "", change_of(found), prior, caveat(found)]
                )
    page.table(
        ["Parameter", "Filter", "Estimate", "± sd", "95 % interval", "Unit", "Change ± sd", "Prior", ""],
        rows,
        (2, 3, 4, 6, 7),
    )


def _add_modes(page: Page, result: Result) -> None:
    rows = [[row[0], kind, *row[1:]] for kind, found in result.filters.items() for row in mode_rows(found.modes).rows]
    if not rows:
        page.note("The identified model has no mode of vibration about rest.")
        return
    rows.sort(key=lambda row: int(row[0]))
    page.table(["Mode", "Filter", "Frequency (Hz)", "± sd", "Damping (%)", "± sd", ""], rows, range(2, 6))


def _add_virtual(page: Page, rig: Rig, result: Result, spools: Mapping[str, Spool], shades: Mapping[str, str]) -> None:
    """Of the first filter, with the 95 % band."""
    for kind, found in list(result.filters.items())[:1]:
        page.table(*virtual_rows(found.virtual, rig.model.units))
        figures = []
        for channel in rig.model.virtual[:MAX_HISTORIES] if kind in spools else ():
            band = _bands(spools[kind], slice(channel.place, channel.place + 1), result.rate or 1, extras=True)
            figures.append(
                plot(channel.name, "time (s)", labelled(channel.name, channel.unit), y_range=limits(1.5 * band[1]))
            )
            source = ColumnDataSource(dict(zip(("time", "mean", "low", "high"), map(np.ravel, band), strict=True)))
            draw_band(figures[-1], source, shades[kind], 1)
        page.figures(figures)


def _bands(spool: Spool, columns: slice, rate: float, *, extras: bool = False) -> tuple[Array, ...]:
    """Thinned times, then the means, lows and highs of these columns."""
    envelope = Envelope(1 + 3 * (columns.stop - columns.start), 1 / rate, SPANS)
    for rows in map(spool.split, spool.pieces()):
        mean, sd = (rows.extras, rows.extra_sd) if extras else (rows.mean, rows.sd)
        mean, reach = mean[:, columns], Z95 * sd[:, columns]
        envelope.add(np.column_stack([rows.time, mean, mean - reach, mean + reach]))
    thinned = envelope.between()
    return thinned[:, 0], *np.hsplit(thinned[:, 1:], 3)


def _add_histories(
    page: Page, rig: Rig, result: Result, spools: Mapping[str, Spool], shades: Mapping[str, str]
) -> None:
    page.note(
        "Each estimate with its 95 % band, the mean ± 1.96 sd. The wide early band runs off the axis. "
        "Drag on a plot to zoom."
    )
    parameters, first = rig.model.parameters[:MAX_HISTORIES], len(rig.model.states)
    columns = slice(first, first + len(parameters))
    bands = {kind: _bands(spool, columns, result.rate or 1) for kind, spool in spools.items()}
    figures = []
    for index, parameter in enumerate(parameters):
        own = {
            kind: (time, *(part[:, index].clip(parameter.low, parameter.high) for part in parts))
            for kind, (time, *parts) in bands.items()
            if result.filters[kind].parameters[parameter.name].at_least is None
        }
        if not own:
            continue
        reach = limits(*(settled(*band[1:]) for band in own.values()))
        made = plot(parameter.name, "time (s)", labelled(parameter.name, parameter.unit), y_range=reach)
        made.x_range.range_padding = 0
        lines: dict[str, Any] = {}
        for kind, band in own.items():
            source = ColumnDataSource(dict(zip(("time", "mean", "low", "high"), band, strict=True)))
            lines[kind] = draw_band(made, source, shades[kind], line_width(len(lines), len(own)))
        changes = [e for e in result.events if e["type"] == "change" and e.get("parameter") == parameter.name]
        mark_changes(made, ColumnDataSource({"time": [event.get("onset", event["time"]) for event in changes]}))
        add_legend(made, lines)
        figures.append(made)
    page.figures(figures, columns=2 if len(figures) in (1, 2, 4) else 3)
    if len(rig.model.parameters) > MAX_HISTORIES:
        page.note(f"The first {MAX_HISTORIES} parameters are plotted; --estimates writes them all.")


def _add_events(page: Page, events: Sequence[Mapping[str, Any]]) -> None:
    if not events:
        page.note("None.")
        return
    rows = [[f"{e['time']:.2f}", e["type"], e.get("filter") or "", e["message"]] for e in events[:MAX_EVENTS]]
    page.table(["Time (s)", "Type", "Filter", "Message"], rows, (0,))
    if len(events) > MAX_EVENTS:
        page.note(f"… and {len(events) - MAX_EVENTS} more; --json lists them all.")

"""Results as tables in the terminal."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from estimator.estimates import Demands, Drift, Estimate, Mode, Peak, where
from shakeid.output.results import Result

MAX_EVENTS = 30
LOWER_BOUND = "sd is a lower bound"
PREDICTED = "predicted, not measured"
UNYIELDED = "no yield seen"


class Grid(NamedTuple):
    """A table for a page."""

    headings: list[str]
    rows: list[list[str]]
    numbers: Container[int]


def console(*, stderr: bool = False) -> Console:
    """A console that shows users' names as they are, never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def with_sd(mean: float, sd: float) -> tuple[str, str]:
    """A value and its sd, both rounded to the sd's second digit."""
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        return f"{mean:.6g}", f"{sd:.2g}"
    decimals = 1 - math.floor(math.log10(sd))
    if -3 <= decimals <= 6:
        return f"{round(mean, decimals):.{max(decimals, 0)}f}", f"{round(sd, decimals):.{max(decimals, 0)}f}"
    digits = min(max(math.floor(math.log10(max(abs(mean), sd))) + decimals, 1), 9)
    return f"{mean:.{digits}e}", f"{sd:.1e}"


def at_least(strength: float) -> str:
    return f"at least {float(f'{strength:.3g}'):.7g}"


def figures_of(estimate: Estimate) -> tuple[str, str]:
    """A parameter's value and sd. A strength that was never reached has neither."""
    return with_sd(estimate.mean, estimate.sd) if estimate.at_least is None else (at_least(estimate.at_least), "")


def caveat(estimate: Estimate) -> str:
    if estimate.at_least is not None:
        return UNYIELDED
    if not estimate.informed:
        return "not informed by the data"
    return LOWER_BOUND * estimate.sd_is_lower_bound


def signed_percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:+z.{decimals}f} %".replace("-", "−")


def change_of(estimate: Estimate) -> str:
    """Against the baseline, with its sd. Light damping can seldom be sized, and is then left blank."""
    if (
        estimate.change is None
        or estimate.change_sd is None
        or estimate.at_least is not None
        or not 2 * estimate.change_sd < max(abs(estimate.change), 1)
    ):
        return ""
    return f"{signed_percent(estimate.change)} ± {max(100 * estimate.change_sd, 0.1):.1f}"


def verdict_text(grade: str, reasons: Sequence[str]) -> Text:
    """The grade, and then one reason a line."""
    colour = {"good": "green", "rough": "yellow", "unusable": "red"}.get(grade, "blue")
    return Text.assemble(
        "verdict: ", (f" {grade} ", f"bold reverse {colour}"), *(f"\n  {reason}" for reason in reasons if reason)
    )


def text_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: Container[int], **look: Any) -> Table:
    """`numbers` are the columns to align on the right, counted from 0."""
    columns = (Column(text, justify="right" if at in numbers else "left") for at, text in enumerate(headings))
    table = Table(*columns, box=box.SIMPLE_HEAD, **look)
    for row in rows:
        table.add_row(*row)
    return table


def parameter_rows(parameters: Mapping[str, Estimate], units: Mapping[str, str | None]) -> Grid:
    rows = [[n, *figures_of(p), units.get(n) or "", change_of(p), caveat(p)] for n, p in parameters.items()]
    return Grid(["Parameter", "Estimate", "± sd", "Unit", "Change ± sd", ""], rows, (1, 2, 4))


def parameter_table(parameters: Mapping[str, Estimate], units: Mapping[str, str | None]) -> Table:
    _, rows, numbers = parameter_rows(parameters, units)
    change = "change" * any(map(change_of, parameters.values()))
    return text_table(["parameter", "estimate", "± sd", "unit", change, ""], rows, numbers)


def mode_rows(modes: Sequence[Mode], heading: str = "", cells: Sequence[str] = ()) -> Grid:
    """The last column holds `cells`, or else the caveats."""
    cells = cells or [PREDICTED if mode.predicted else LOWER_BOUND * mode.sd_is_lower_bound for mode in modes]
    rows = [
        [str(number), *with_sd(m.frequency, m.frequency_sd), *with_sd(100 * m.damping, 100 * m.damping_sd), cell]
        for number, (m, cell) in enumerate(zip(modes, cells, strict=True), 1)
    ]
    return Grid(["Mode", "Frequency (Hz)", "± sd", "Damping (%)", "± sd", heading], rows, range(1, 5 + bool(heading)))


def mode_table(modes: Sequence[Mode], heading: str = "", cells: Sequence[str] = ()) -> Table:
    _, rows, numbers = mode_rows(modes, heading, cells)
    return text_table(["mode", "frequency, Hz", "± sd", "damping, %", "± sd", heading], rows, numbers)


def _peak_row(name: str, found: Peak, unit: str, size: float = 1.0, remark: str = "") -> list[str]:
    if found.time is None:
        return [name, "–", "", "", "", "too small to tell from noise"]
    return [name, *with_sd(found.peak / size, found.sd / size), unit, f"{found.time:.2f}", remark]


def _strength_rows(name: str, drift: Drift) -> list[list[str]]:
    if drift.yield_force is None:
        return [[name, at_least(drift.shear), "", "N", "", UNYIELDED]] if drift.shear else []
    return [
        [name, *with_sd(drift.yield_force, drift.yield_force_sd or 0.0), "N", "", f"ductility {drift.ductility:.1f}"]
    ]


def demand_rows(demands: Demands, *, strengths: bool = False) -> Grid:
    """Strengths are listed if they are asked for, or once any storey has yielded."""
    rows = []
    storeys = [where("storey", drift.storey or n, drift.direction) for n, drift in enumerate(demands.drift, 1)]
    for storey, drift in zip(storeys, demands.drift, strict=True):
        ratio = "" if drift.ratio is None else f"ratio {100 * drift.ratio:.3g} %"
        rows.append(_peak_row(f"peak drift, {storey}", drift, "mm", 0.001, ratio))
    for storey, drift in zip(storeys, demands.drift, strict=True):
        if drift.residual is not None and drift.residual_sd is not None:
            figures = with_sd(1000 * drift.residual, 1000 * drift.residual_sd)
            rows.append([f"residual drift, {storey}", *figures, "mm", "", ""])
    if strengths or any(drift.yield_force for drift in demands.drift):
        for storey, drift in zip(storeys, demands.drift, strict=True):
            rows += _strength_rows(f"strength, {storey}", drift)
    if shear := demands.base_shear:
        rows.append(_peak_row(where("peak base shear", None, shear.direction), shear, "N"))
    for n, found in enumerate(demands.acceleration, 1):
        rows.append(_peak_row(where("peak accel., floor", found.storey or n, found.direction), found, "m/s²"))
    return Grid(["Demand", "Estimate", "± sd", "Unit", "Time (s)", ""], rows, (1, 2, 4))


def virtual_rows(peaks: Mapping[str, Peak | None], units: Mapping[str, str | None]) -> Grid:
    rows = [
        _peak_row(name, found, units.get(name) or "") if found else [name, "", "", "", "", "not revealed"]
        for name, found in peaks.items()
    ]
    return Grid(["Virtual channel", "Peak", "± sd", "Unit", "Time (s)", ""], rows, (1, 2, 4))


def print_result(result: Result, units: Mapping[str, str | None]) -> None:
    """`units` gives the units of parameters and virtual channels, where known."""
    out = console()
    rate = f" at {result.rate:.6g} Hz" if result.rate else ""
    out.print(f"{result.samples} samples{rate}, {result.lost} lost")
    for kind, found in result.filters.items():
        figures = ({} if found.nis is None else {"NIS": found.nis}) | found.diagnostics
        out.print(f"\n{kind}", style="bold", end="  ")
        out.print(", ".join(f"{name} {value:.4g}" for name, value in figures.items()))
        if found.verdict:
            out.print(verdict_text(found.verdict.grade, [found.verdict.summary, *found.verdict.reasons]))
        if found.parameters:
            out.print(parameter_table(found.parameters, units))
        if found.modes:
            out.print(mode_table(found.modes))
        if found.demands:
            _, rows, numbers = demand_rows(found.demands, strengths=found.has_unreached_strength)
            table = text_table(
                ["demand", "estimate", "± sd", "unit", "time, s", ""], rows, numbers, collapse_padding=True
            )
            out.print(table, *found.demands.notes, sep="\n")
        if found.virtual:
            out.print(text_table(*virtual_rows(found.virtual, units)))
    for event in result.events[:MAX_EVENTS]:
        source = f" ({event['filter']})" if event.get("filter") else ""
        out.print(f"{event.get('time') or 0:8.2f} s  {event['type']}{source}: {event['message']}")
    if len(result.events) > MAX_EVENTS:
        out.print(f"… and {len(result.events) - MAX_EVENTS} more events; --json lists them all.")
